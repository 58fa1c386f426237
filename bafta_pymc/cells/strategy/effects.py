"""Draw each term's effects, in every period, given the strata that were sampled."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from bafta_pymc.blocks.numeric import Arrays, in_pieces
from bafta_pymc.cells.grid import Grid, Term
from bafta_pymc.cells.strategy.long_series import over_covariance
from bafta_pymc.cells.strategy.pilot import spread
from bafta_pymc.cells.strategy.strata import Layout, Stratum
from bafta_pymc.cells.system import process

_VALUES_AT_ONCE = 1_000_000
# A piece holds a covariance for each draw. Longer series still get a few draws, since one at a time would be slow.
_LONGEST_COUNTED = 400
# Each holds several copies of a piece.
_MOST_THREADS = 4


def term_effects(layout: Layout, draws: Arrays, rng: np.random.Generator, cores: int = 1) -> dict[str, np.ndarray]:
    """By name, as (draw, *the term's dimensions). `draws` has the hyperparameters and the strata.

    Each piece of the draws has its own generator, so the result does not depend on the cores.
    """
    grid = layout.grid
    count = len(draws[layout.strata[0].name])
    start = 0
    effects = {term.effect: np.empty((count, *_shape(grid, term))) for term in grid.terms}
    widest = max(max(grid.size(term.dims), min(len(term.steps), _LONGEST_COUNTED) ** 2) for term in grid.terms)
    pieces = list(in_pieces(draws, _VALUES_AT_ONCE // widest))
    with ThreadPoolExecutor(min(cores, _MOST_THREADS)) as pool:
        for drawn in pool.map(functools.partial(_conditional_draws, layout), pieces, rng.spawn(len(pieces))):
            for name, values in drawn.items():
                effects[name][start : start + len(values)] = values
            start += len(values)
    return effects


def prior_effects(grid: Grid, theta: Arrays, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Given so many draws of the hyperparameters."""
    effects = {}
    for term in grid.terms:
        series = process(term).prior_draws(theta, count, grid.size(term.dims) // len(term.steps), rng)
        effects[term.effect] = term.mean + series.reshape(count, *_shape(grid, term))
    return effects


def _conditional_draws(layout: Layout, draws: Arrays, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Matheron's rule: a draw from the prior, moved by the regression on what it misses the sampled strata by."""
    grid = layout.grid
    count = len(draws[layout.strata[0].name])
    effects = prior_effects(grid, draws, count, rng)
    sampled: dict[Term, Any] = {
        term: (slice(None), *np.ix_(*(layout.levels[dim] for dim in term.dims))) for term in grid.terms
    }
    parts = [(stratum.dims, draws[stratum.name]) for stratum in layout.strata]
    parts += [(term.dims, term.mean - effects[term.effect][sampled[term]]) for term in grid.terms]
    missed = {stratum: _part_in(stratum, parts) for stratum in layout.strata}
    solved = _over_covariance(layout, draws, missed)
    for term in grid.terms:
        pull = np.zeros_like(effects[term.effect])
        for stratum in layout.strata:
            if term in stratum.terms:
                averaged = layout.size(term.dims) / layout.size(stratum.dims)
                pull[sampled[term]] += spread(solved[stratum], stratum.dims, term.dims) / averaged
        moved = process(term).times_covariance(draws, pull.reshape(count, -1, len(term.steps)))
        effects[term.effect] += moved.reshape(pull.shape)
    return effects


def _part_in(stratum: Stratum, parts: list[tuple[tuple[str, ...], np.ndarray]]) -> np.ndarray:
    """(draw, *its dimensions): the stratum's part of a sum of arrays, each of which is given with its dimensions."""
    total = np.zeros((len(parts[0][1]), *stratum.shape))
    for dims, values in parts:
        if set(stratum.dims) <= set(dims):
            others = [dim for dim in dims if dim not in stratum.dims]
            total += spread(values, dims, [*stratum.dims, *others]).reshape(*total.shape, -1).mean(axis=-1)
    for axis in range(1, total.ndim):
        total -= total.mean(axis=axis, keepdims=True)
    return total


def _over_covariance(layout: Layout, theta: Arrays, values: Mapping[Stratum, np.ndarray]) -> dict[Stratum, np.ndarray]:
    """`values` times the inverse of the strata's joint covariance, in which only a series and its mean are tied."""
    weights = {term: process(term).weights(theta) for term in layout.grid.terms}
    solved, slopes = {}, {}
    # For a stratum of series: the means that its contrasts predict, and their variance.
    predicted: dict[Stratum, np.ndarray] = {}
    explained: dict[Stratum, np.ndarray] = {}
    for stratum in layout.strata:
        left = values[stratum]
        variance = np.broadcast_to(stratum.variance(weights), len(values[stratum]))
        for above in stratum.sources_of_mean:
            left = left - spread(predicted[above], above.dims[:-1], stratum.dims)
            variance = variance - explained[above]
        if not stratum.along:
            solved[stratum] = (left.T / variance).T
            continue
        rows = left.reshape(len(left), -1, left.shape[-1])
        shares = np.hstack(stratum.series_weights(weights))
        with_mean = shares @ stratum.column_means
        with_mean -= with_mean.mean(axis=1, keepdims=True)
        both = _solve(stratum, theta, shares, variance, np.concatenate([with_mean[:, None], rows], axis=1))
        solved[stratum] = both[:, 1:].reshape(left.shape)
        slopes[stratum] = both[:, 0]
        predicted[stratum] = (rows * both[:, :1]).sum(axis=-1).reshape(left.shape[:-1])
        explained[stratum] = (with_mean * both[:, 0]).sum(axis=1)
    for stratum in reversed(layout.strata):
        for above in stratum.sources_of_mean:
            means = spread(solved[stratum], stratum.dims, above.dims)
            solved[above] -= means * spread(slopes[above], above.dims[-1:], above.dims)
    return solved


def _solve(stratum: Stratum, theta: Arrays, shares: np.ndarray, variance: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Contrasts as (draw, row, level), times the inverse of their covariance."""
    if stratum.long_series:
        basis = stratum.long_series.basis
        return np.asarray(basis.levels(over_covariance(stratum.spectrum(theta, variance), basis.contrasts(rows))))
    size = rows.shape[-1]
    centring = np.eye(size) - 1 / size
    covariance = np.tensordot(shares, centring @ stratum.matrices @ centring, 1) + variance[:, None, None] * centring
    # Contrasts have no mean, so giving the mean a variance changes nothing but makes the matrix invertible.
    covariance += np.trace(covariance, axis1=1, axis2=2)[:, None, None] / size**2
    return np.asarray(np.linalg.solve(covariance, rows.transpose(0, 2, 1)).transpose(0, 2, 1) @ centring)


def _shape(grid: Grid, term: Term) -> list[int]:
    return [len(grid.spec.labels[dim]) for dim in term.dims]
