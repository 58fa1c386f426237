"""A rough fit, and the Laplace approximation to the likelihood around it, on which the reparametrisation rests.

Nothing here changes the posterior: a poor approximation only makes sampling slower.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.strategy.strata import Layout
from bafta_pymc.cells.system import process

_SWEEPS = 20
_FIRST_NOISE_SD = 0.2
_LEAST_SD = 1e-3


@dataclass
class Linearised:
    """A source on the scale of the terms: `target` ~ Normal(its cells' value + slope * bias, `variance` + ...)."""

    source: Observed
    target: np.ndarray
    variance: np.ndarray
    # Puts a log-normal source's bias and noise on that scale; zero for any other.
    slope: np.ndarray
    # (row, observed cell): how much each row moves with each cell.
    loadings: sparse.csr_array
    # The variance that the true counts add.
    count_variance: np.ndarray
    # What the pilot's terms and biases leave of the target.
    residual: np.ndarray
    has_cell_noise: bool

    @property
    def reach(self) -> dict[str, np.ndarray]:
        """By the name of each SD, how much of its square is in each row's variance."""
        return {
            "sigma": self.has_cell_noise * (self.loadings**2).sum(axis=1),
            f"{self.source.name}_noise_sd": self.slope**2,
        }

    def weights(self, theta: Mapping[str, np.ndarray]) -> np.ndarray:
        unknown = sum(theta[name] ** 2 * reach for name, reach in self.reach.items() if name in theta)
        return np.asarray(1 / (self.variance + self.count_variance + unknown))


@dataclass
class Pilot:
    theta: dict[str, np.ndarray]
    # The sum of the terms on the sampled grid, less the intercept's prior mean.
    terms: np.ndarray
    sources: list[Linearised]


def first_pilot(data: CellData, layout: Layout) -> Pilot:
    """The terms fitted to the direct estimates by least squares."""
    theta = {name: value for term in data.terms for name, value in process(term).typical_values().items()}
    theta |= dict.fromkeys(data.coefficients, 0.0) | ({"sigma": _FIRST_NOISE_SD} if data.spec.cell_noise else {})
    theta |= {f"{s.name}_noise_sd": _FIRST_NOISE_SD for s in data.sources if s.has_noise}
    theta |= {f"{s.name}_bias_sd": 0.5 for s in data.sources if s.bias_dims is not None}
    arrays = {name: np.array(value) for name, value in theta.items()}
    flat = np.full(len(data.cells), data.spec.centre)
    at = [data.link.of(source.clipped_direct()) for source in data.sources]
    sources = [_linearise(data, source, flat, 0.0, point) for source, point in zip(data.sources, at, strict=True)]
    terms = fitted_terms(layout, sources, arrays, [source.residual for source in sources], ridge=1.0)
    predictor = flat + terms.ravel()[layout.position(data.dims)]
    return Pilot(arrays, terms, [_linearise(data, s, predictor, 0.0, x) for s, x in zip(data.sources, at, strict=True)])


def pilot_at(data: CellData, layout: Layout, theta: Mapping[str, np.ndarray], mode: Mapping[str, np.ndarray]) -> Pilot:
    """Around a mode of the sampled model. `theta` names the hyperparameters."""
    theta = {name: mode[name] if name in data.coefficients else np.maximum(mode[name], _LEAST_SD) for name in theta}
    terms = sum(spread(mode[stratum.name], stratum.dims, data.dims) for stratum in layout.strata)
    terms = np.broadcast_to(terms, layout.shape(data.dims))
    predictor = data.spec.centre + terms.ravel()[layout.position(data.dims)]
    predictor += data.design(data.cells) @ np.array([theta[name] for name in data.coefficients])
    values = data.link.inverse(np.clip(predictor + mode.get("cell_noise", 0.0), -60, 30))
    sources = []
    for source in data.sources:
        at = data.link.of(np.bincount(source.pair_row, source.pair_share * values[data.places(source)]))
        bias = 0.0 if source.bias_dims is None else mode[f"{source.name}_bias"].ravel()[data.bias_index(source)]
        sources.append(_linearise(data, source, predictor, bias, at))
    return Pilot(theta, terms, sources)


def fitted_terms(
    layout: Layout,
    sources: list[Linearised],
    theta: Mapping[str, np.ndarray],
    values: list[np.ndarray],
    ridge: float,
) -> np.ndarray:
    """A weighted regression of a value for each row on the terms, by backfitting, as an array over the sampled grid."""
    loadings = sparse.vstack([source.loadings for source in sources]).tocsr()
    left = np.concatenate(values)
    weights = np.concatenate([source.weights(theta) for source in sources])
    dims = layout.grid.dims
    strata = layout.strata[::-1]
    effects = [np.zeros(stratum.shape) for stratum in strata]
    positions = [layout.position(stratum.dims) for stratum in strata]
    totals = [layout.totals(weights @ loadings, stratum.dims) for stratum in strata]
    for _ in range(_SWEEPS):
        for stratum, effect, position, total in zip(strata, effects, positions, totals, strict=True):
            penalty = max(ridge * len(stratum.dims) ** 2, 1e-9)
            step = (layout.totals((weights * left) @ loadings, stratum.dims) - penalty * effect) / (total + penalty)
            effect += step
            left = left - loadings @ step.ravel()[position]
    found = sum(spread(effect, stratum.dims, dims) for stratum, effect in zip(strata, effects, strict=True))
    return np.broadcast_to(found, layout.shape(dims))


def spread(values: np.ndarray, dims: tuple[str, ...], wider: list[str] | tuple[str, ...]) -> np.ndarray:
    """An array whose last axes are `dims`, ready to broadcast against one whose last axes are `wider`."""
    lead = np.ndim(values) - len(dims)
    padded = np.reshape(values, np.shape(values) + (1,) * (len(wider) - len(dims)))
    order = [*dims, *(dim for dim in wider if dim not in dims)]
    return padded.transpose(*range(lead), *(lead + order.index(dim) for dim in wider))


def _linearise(
    data: CellData, source: Observed, predictor: np.ndarray, bias: np.ndarray | float, at: np.ndarray
) -> Linearised:
    """Around the values `at` of its rows, on the scale of the terms."""
    link = data.link
    places = data.places(source)
    cell, value = link.inverse(np.clip(predictor[places], -60, 30)), link.inverse(np.clip(at, -60, 30))
    whole = np.bincount(source.pair_row, source.pair_share * cell)
    loading = source.pair_share * link.slope(cell) / link.slope(whole)[source.pair_row]
    slope = source.has_noise * np.minimum(value / link.slope(value), 20)
    step = slope * np.log(source.direct / value) if source.has_noise else (source.direct - value) / link.slope(value)
    people = np.bincount(source.pair_row, data.population.ravel()[source.pair_cell])
    return Linearised(
        source,
        at + step,
        source.variance_of_direct(value) / link.slope(value) ** 2,
        slope,
        sparse.csr_array((loading, (source.pair_row, places)), (len(at), len(data.cells))),
        data.has_true_counts / (people * link.slope(value)),
        at + step - link.of(whole) - slope * bias,
        data.spec.cell_noise,
    )
