"""What a fitted model says of each observation: its probability when left out, and replicates of it."""

from __future__ import annotations

import numpy as np

from bafta_pymc.blocks.numeric import Arrays, elementwise, in_pieces
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.observed import Observed
from bafta_pymc.results.criteria import log_mean_exp

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
# The quadrature holds dozens of arrays of this size, which should stay in the processor's cache.
_VALUES_AT_ONCE = 50_000


def sigma_in(draws: Arrays) -> np.ndarray:
    """(draw, 1): the SD of the cell noise, which is zero in a model without any."""
    return draws["sigma"][:, None] if "sigma" in draws else np.zeros((len(next(iter(draws.values()))), 1))


def replicate(
    data: CellData, source: Observed, draws: Arrays, rows: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(draw, row), with new cell noise, new true counts and new errors, but the fitted effects and biases."""
    cells = source.pair_cell[_pairs(source, rows)[0]]
    return _observe(data, source, draws, rows, _true_values(data, draws, cells, rng), rng)


def replicate_together(data: CellData, draws: Arrays, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Every source's rows, all seeing the same true counts."""
    shares = _true_values(data, draws, data.cells, rng)
    return {
        s.name: _observe(
            data, s, draws, np.arange(len(s.rows)), shares[:, np.searchsorted(data.cells, s.pair_cell)], rng
        )
        for s in data.sources
    }


def _true_values(data: CellData, draws: Arrays, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    predictor = data.predictor_at(draws, cells)
    p = data.link.inverse(predictor + sigma_in(draws) * rng.standard_normal(predictor.shape))
    people = np.maximum(np.round(data.population.ravel()[cells]), 1)
    return np.asarray(rng.binomial(people.astype(np.int64), p) / people if data.has_true_counts else p)


def _observe(
    data: CellData,
    source: Observed,
    draws: Arrays,
    rows: np.ndarray,
    shares: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    pairs, starts = _pairs(source, rows)
    p = np.add.reduceat(source.pair_share[pairs] * shares, starts, axis=1)
    return source.draw(p, source.size[rows], source.unit[rows], *_errors(data, source, draws, rows), rng)


def log_likelihood(data: CellData, source: Observed, draws: Arrays, rows: np.ndarray) -> np.ndarray:
    """(draw, row). For a row of one cell, the cell's own noise is integrated out, given all else.

    Such a row all but fixes that noise, so importance sampling could not leave it out otherwise.
    """
    parts = in_pieces(draws, _VALUES_AT_ONCE // len(rows))
    return np.concatenate([_left_out(data, source, part, rows) for part in parts])


def _left_out(data: CellData, source: Observed, draws: Arrays, rows: np.ndarray) -> np.ndarray:
    terms = _logp(data, source, draws, rows, _seen_by(data, source, draws, rows))
    pairs, starts = _pairs(source, rows)
    if data.has_cell_noise and (single := source.is_single[pairs[starts]]).any():
        cells = source.pair_cell[pairs[starts]][single]
        others = [other for other in data.sources if other is not source]
        terms[:, single] = _cell_evidence(data, [source, *others], draws, cells) - _cell_evidence(
            data, others, draws, cells
        )
    return terms


def _pairs(source: Observed, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs of `rows`, end to end, and where each row's begin."""
    first, last = (np.searchsorted(source.pair_row, rows, side) for side in ("left", "right"))  # type: ignore[call-overload]
    starts = np.cumsum(last - first) - (last - first)
    return np.repeat(first - starts, last - first) + np.arange((last - first).sum()), starts


def _errors(data: CellData, source: Observed, draws: Arrays, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows' biases, and the SD of their noise."""
    none = np.zeros((len(draws["intercept"]), 1))
    bias = (
        none
        if source.bias_dims is None
        else draws[f"{source.name}_bias"].reshape(len(none), -1)[:, data.bias_index(source)[rows]]
    )
    return bias, draws[f"{source.name}_noise_sd"][:, None] if source.has_noise else none


def _linear(data: CellData, draws: Arrays, cells: np.ndarray) -> np.ndarray:
    noise = draws["cell_noise"][:, np.searchsorted(data.cells, cells)] if data.has_cell_noise else 0.0
    return np.asarray(data.predictor_at(draws, cells) + noise)


def _seen_by(data: CellData, source: Observed, draws: Arrays, rows: np.ndarray) -> np.ndarray:
    pairs, starts = _pairs(source, rows)
    return np.add.reduceat(
        source.pair_share[pairs] * data.link.inverse(_linear(data, draws, source.pair_cell[pairs])), starts, axis=1
    )


def _logp(data: CellData, source: Observed, draws: Arrays, rows: np.ndarray, p: np.ndarray) -> np.ndarray:
    arrays = [values[rows] for values in (source.value, source.size, source.unit)]
    return elementwise(source.logp, p, *arrays, *_errors(data, source, draws, rows))


def _cell_evidence(data: CellData, sources: list[Observed], draws: Arrays, cells: np.ndarray) -> np.ndarray:
    """The log of the sources' likelihood averaged over each cell's noise, with the other cells held."""
    predictor, now = data.predictor_at(draws, cells), data.link.inverse(_linear(data, draws, cells))
    variance = (
        sigma_in(draws) ** 2 + data.count_variance(np.exp(predictor), data.population.ravel()[cells]) + 0 * predictor
    )
    touching = []
    for source in sources:
        _, here, pairs = np.intersect1d(cells, source.pair_cell, assume_unique=True, return_indices=True)
        if len(here):
            rows, share = source.pair_row[pairs], source.pair_share[pairs]
            rest = np.where(share < 1, np.maximum(_seen_by(data, source, draws, rows) - share * now[:, here], 0), 0)
            touching.append((source, here, rows, share, rest))
    if not touching:
        return np.zeros_like(predictor)

    def log_integrand(x: np.ndarray) -> np.ndarray:
        total = -0.5 * ((x - predictor) ** 2 / variance + np.log(variance))
        for source, here, rows, share, rest in touching:
            total[:, here] += _logp(data, source, draws, rows, rest + share * data.link.inverse(x[:, here]))
        return np.asarray(total)

    # Newton's method from the draw itself finds where to put the nodes.
    centre, spread = data.link.of(now), np.sqrt(variance) / 10
    for _ in range(3):
        below, middle, above = (log_integrand(centre + side * spread) for side in (-1, 0, 1))
        curvature = np.maximum((2 * middle - below - above) / spread**2, 1 / variance)
        centre, spread = centre + np.clip((above - below) / (2 * spread) / curvature, -2, 2), 1 / np.sqrt(curvature)
    terms = [
        log_integrand(centre + spread * node) + (node**2 / 2 + np.log(weight / _WEIGHTS.mean()))
        for node, weight in zip(_NODES, _WEIGHTS, strict=True)
    ]
    return np.asarray(log_mean_exp(np.array(terms)) + np.log(spread))
