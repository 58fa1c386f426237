"""What a fitted model says of each observation: its probability when left out, and replicates of it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from bafta_pymc.blocks.numeric import Arrays, elementwise, in_pieces
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.grid import Term
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.system import process
from bafta_pymc.results.quadrature import log_integral

# The quadrature holds dozens of arrays of this size, which should stay in the processor's cache.
_VALUES_AT_ONCE = 50_000


def cell_values(data: CellData, draws: Arrays, cells: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(draw, cell): an observed cell has its own noise, and any other has new noise."""
    predictor = data.predictor_at(draws, cells)
    if not {"sigma", "cell_noise"} <= draws.keys():
        return np.asarray(data.link.inverse(predictor))
    sigma = sigma_in(draws)
    noise = sigma * rng.standard_normal(predictor.shape)
    seen = np.isin(cells, data.cells)
    sampled = draws["cell_noise"][:, np.searchsorted(data.cells, cells[seen])]
    # An observed cell's sampled noise includes that of its true count, which is no part of the prevalence.
    counts = data.count_variance(np.exp(predictor[:, seen]), data.population.ravel()[cells[seen]])
    share = sigma**2 / (sigma**2 + counts)
    noise[:, seen] = share * sampled + np.sqrt(1 - share) * noise[:, seen]
    return np.asarray(data.link.inverse(predictor + noise))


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


def log_likelihood(
    data: CellData,
    source: Observed,
    draws: Arrays,
    rows: np.ndarray,
    known: CellData | None = None,
    is_alone: bool = True,
) -> np.ndarray:
    """(draw, row). For a row of one cell, the cell's noise is integrated out, given all else; so are its own effects.

    Such a row all but fixes them, so importance sampling could not leave it out otherwise. The other sources are
    those that are `known`, by default all. Rows that are not scored `is_alone` keep the effects that were drawn.
    """
    others = [other for other in (known or data).sources if other.name != source.name]
    lone = data.lone_effects if is_alone else {}
    widest = max(
        [
            len(rows),
            *(data.size(term.dims) // 20 for term in lone),
            *(len(t.steps) ** 2 // 20 for t in lone if len(t.steps) < 300),
        ]
    )
    parts = in_pieces(draws, _VALUES_AT_ONCE // widest)
    return np.concatenate([_left_out(data, source, others, lone, part, rows) for part in parts])


def _left_out(
    data: CellData,
    source: Observed,
    others: list[Observed],
    lone: Mapping[Term, np.ndarray],
    draws: Arrays,
    rows: np.ndarray,
) -> np.ndarray:
    terms = _logp(data, source, draws, rows, _seen_by(data, source, draws, rows))
    pairs, starts = _pairs(source, rows)
    places = np.searchsorted(data.cells, source.pair_cell[pairs[starts]])
    has_own = np.logical_or.reduce([np.full(len(rows), data.has_cell_noise), *(own[places] for own in lone.values())])
    if (single := source.is_single[pairs[starts]] & has_own).any():
        cells = data.cells[places[single]]
        prior = _prior_of_cells(data, {term: own[places[single]] for term, own in lone.items()}, draws, cells)
        with_it, without = (_cell_evidence(data, each, draws, cells, *prior) for each in ([source, *others], others))
        terms[:, single] = with_it - without
    return terms


def _prior_of_cells(
    data: CellData, lone: Mapping[Term, np.ndarray], draws: Arrays, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each cell's logit or log, given all but its noise and its own effects."""
    mean = data.predictor_at(draws, cells)
    variance = sigma_in(draws) ** 2 + data.count_variance(np.exp(mean), data.population.ravel()[cells]) + 0 * mean
    for term, is_own in lone.items():
        values = draws[term.effect].reshape(len(mean), -1, len(term.steps))
        at = data.position(cells, term.dims)
        centre, spread = (each.reshape(len(mean), -1)[:, at] for each in process(term).given_the_rest(draws, values))
        mean = mean + is_own * (centre - values.reshape(len(mean), -1)[:, at])
        variance = variance + is_own * spread
    return mean, variance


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


def _cell_evidence(
    data: CellData,
    sources: list[Observed],
    draws: Arrays,
    cells: np.ndarray,
    predictor: np.ndarray,
    variance: np.ndarray,
) -> np.ndarray:
    """The log of the sources' likelihood averaged over each cell's normal prior, with the other cells held."""
    now = data.link.inverse(_linear(data, draws, cells))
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
        total = -0.5 * ((x - predictor) ** 2 / variance + np.log(2 * np.pi * variance))
        for source, here, rows, share, rest in touching:
            total[:, here] += _logp(data, source, draws, rows, rest + share * data.link.inverse(x[:, here]))
        return np.asarray(total)

    return log_integral(log_integrand, data.link.of(now), np.sqrt(variance) / 10, 1 / variance)
