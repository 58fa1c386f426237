"""A rough normal stand-in for the likelihood, from which the sampler's coordinates are built.

Nothing here changes the posterior: a poor stand-in only makes sampling slower.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.special import expit, logit

from bafta_pymc.cells.basis import Stratum, by_squared_loadings, from_rows
from bafta_pymc.prevalence.data import PrevalenceData
from bafta_pymc.prevalence.sources import Observed

_ROUNDS = 8


@dataclass
class Linearised:
    """A source on the logit scale: `target` ~ Normal(logit prevalence + slope * bias, `variance` + ...)."""

    target: np.ndarray
    variance: np.ndarray
    # Turns a log-normal source's bias and noise into logits; zero for any other.
    slope: np.ndarray
    # The share of the cell noise's variance that is left after aggregating, and the true counts' own variance.
    dilution: np.ndarray
    count_variance: np.ndarray
    residual: np.ndarray
    bias: np.ndarray

    def weights(self, noise: float) -> np.ndarray:
        return 1 / (self.variance + self.count_variance + noise * (self.dilution + self.slope**2))


@dataclass
class Reference:
    """A ridge regression of the sources on the terms."""

    sources: list[Linearised]
    predictor: np.ndarray  # on the whole grid
    # The variance of the cell noise and of each log-normal source's, taken to be alike.
    noise: float


@dataclass
class Evidence:
    """What a source says of some rows, each as (row, time).

    A row is seen as `target` + `slope` * its bias, with a precision of
    `seen` / (`fixed` + `per_sigma` * sigma^2 + `per_noise` * noise^2).
    """

    seen: np.ndarray
    fixed: np.ndarray
    per_sigma: np.ndarray
    per_noise: np.ndarray
    slope: np.ndarray
    target: np.ndarray


def reference_fit(data: PrevalenceData) -> Reference:
    sizes = [data.size(term.dims) for term in data.terms]
    bias_sizes = [0 if source.bias_dims is None else data.size(source.bias_dims) for source in data.sources]
    starts = np.cumsum([0, *sizes, *bias_sizes])
    ridge = np.repeat(
        [getattr(term.prior, "sd", 2.0 ** (1 - len(term.dims))) ** -2.0 for term in data.terms]
        + [4.0] * len(bias_sizes),
        sizes + bias_sizes,
    )

    def design(cells: np.ndarray) -> sparse.csr_array:
        columns = np.column_stack(
            [start + data.position(cells, term.dims) for start, term in zip(starts, data.terms, strict=False)]
        )
        return _ones_at(columns, starts[-1])

    cell_designs = [design(source.pair_cell) for source in data.sources]
    bias_designs = [
        _ones_at(start + data.bias_index(source)[:, None], starts[-1])
        if size
        else sparse.csr_array((len(source.rows), starts[-1]))
        for source, start, size in zip(data.sources, starts[len(sizes) :], bias_sizes, strict=False)
    ]
    effects, noise = np.zeros(starts[-1]), 0.1
    at = [logit(source.clipped_direct()) for source in data.sources]
    for _ in range(_ROUNDS):
        linear, rows = [], []
        for source, cells, biases, point in zip(data.sources, cell_designs, bias_designs, at, strict=True):
            found, loadings = _linearise(data, source, cells @ effects, biases @ effects, point)
            linear.append(found)
            rows.append(loadings @ cells + sparse.diags_array(found.slope) @ biases)
        x, weights = sparse.vstack(rows).tocsr(), np.concatenate([found.weights(noise) for found in linear])
        residual = np.concatenate([found.residual for found in linear])
        normal = (x.T @ sparse.diags_array(weights) @ x + sparse.diags_array(ridge)).tocsc()
        step = spsolve(normal, x.T @ (weights * residual) - ridge * effects, permc_spec="MMD_AT_PLUS_A")
        last, effects, residual = effects, effects + step, residual - x @ step
        freedom = max(1 - 0.7 * len(effects) / len(residual), 0.3)
        reach = weights * np.concatenate([found.dilution + found.slope**2 for found in linear])
        noise = float(np.clip(noise + reach @ (weights * residual**2 / freedom - 1) / (reach @ reach), noise / 4, 2.0))
        for place, (found, left) in enumerate(
            zip(linear, np.split(residual, np.cumsum([len(f.target) for f in linear])), strict=False)
        ):
            fitted = found.target - left - found.slope * (bias_designs[place] @ effects)
            at[place] = np.clip(
                fitted + left * noise * found.dilution * found.weights(noise), at[place] - 2, at[place] + 2
            )
    return Reference(linear, (design(np.arange(data.population.size)) @ last).reshape(data.shape), noise)


def _ones_at(columns: np.ndarray, width: int) -> sparse.csr_array:
    return sparse.csr_array(
        (np.ones(columns.size), columns.ravel(), np.arange(len(columns) + 1) * columns.shape[1]), (len(columns), width)
    )


def _linearise(
    data: PrevalenceData, source: Observed, predictor: np.ndarray, bias: np.ndarray, at: np.ndarray
) -> tuple[Linearised, sparse.csr_array]:
    """Around the logit prevalence `at`. Also gives each observation's derivative in its pairs' logits."""
    cell, p = expit(np.clip(predictor, -30, 30)), expit(np.clip(at, -30, 30))
    whole = np.bincount(source.pair_row, source.pair_share * cell)
    loading = source.pair_share * cell * (1 - cell) / (whole * (1 - whole))[source.pair_row]
    variance, slope = source.variance_of_direct(p) / (p * (1 - p)) ** 2, source.has_noise / np.maximum(1 - p, 0.05)
    target = at + (slope * np.log(source.direct / p) if source.has_noise else (source.direct - p) / (p * (1 - p)))
    people = np.bincount(source.pair_row, data.population.ravel()[source.pair_cell])
    counts = data.has_true_counts / (people * p * (1 - p))
    found = Linearised(
        target,
        variance,
        slope,
        np.bincount(source.pair_row, loading**2),
        counts,
        target - logit(whole) - slope * bias,
        bias,
    )
    return found, sparse.csr_array((loading, (source.pair_row, np.arange(len(loading)))))


def evidence(
    data: PrevalenceData, reference: Reference, place: int, stratum: Stratum, times: np.ndarray
) -> Evidence | None:
    """What one source says of a stratum's rows at `times`; None if it is blind to them."""
    source, found, time = data.sources[place], reference.sources[place], data.spec.time
    axes = [data.dims.index(dim) for dim in source.spec["dims"] if dim != time]
    if not set(stratum.axes) <= set(axes) or (time and time not in source.codes):
        return None
    every = range(len(data.shape) - 1)
    lengths = [data.shape[a] if a in axes else 1 for a in every]
    index = (*(source.codes[data.dims[a]] if a in axes else 0 for a in every), source.codes[time] if time else 0)

    def spread(values: np.ndarray) -> np.ndarray:
        grid = np.zeros((*lengths, data.shape[-1]))
        grid[tuple(np.broadcast_to(part, len(values)) for part in index)] = values
        return grid

    def pick(grid: np.ndarray) -> np.ndarray:
        return grid[stratum.within(every)].reshape(stratum.count, -1)[:, times]

    def total(values: np.ndarray) -> np.ndarray:
        return pick(by_squared_loadings(spread(values), every))

    weights = found.weights(reference.noise)
    precision = total(weights)
    seen = precision > 1e-9 * precision.max(initial=1e-300)

    def mean(values: np.ndarray) -> np.ndarray:
        return np.where(seen, total(weights * values) / np.where(seen, precision, 1), 0)

    def variance_share(values: np.ndarray) -> np.ndarray:
        return np.where(seen, mean(weights * values) / np.where(seen, precision, 1), 0)

    def rows_of(grid: np.ndarray) -> np.ndarray:
        return pick(from_rows(grid, every, grid.shape[:-1]) / np.prod(grid.shape[:-1]))

    surprise = pick(from_rows(spread(weights * found.residual), every, lengths)) / np.where(seen, precision, np.inf)
    biased = source.bias_dims is not None and {data.dims[a] for a in stratum.axes} <= set(source.bias_dims)
    slope = mean(found.slope) * biased
    target = rows_of(reference.predictor) + surprise
    if biased:
        levels = np.zeros(data.size(source.bias_dims or []))
        levels[data.bias_index(source)] = found.bias
        target += slope * rows_of(
            levels[data.position(np.arange(data.population.size), source.bias_dims or [])].reshape(data.shape)
        )
    return Evidence(
        seen=seen.astype(float),
        fixed=variance_share(found.variance + found.count_variance) + ~seen,
        per_sigma=variance_share(found.dilution),
        per_noise=variance_share(found.slope**2),
        slope=slope,
        target=target,
    )
