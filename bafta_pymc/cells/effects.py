"""Draw each term's effects, in every period, given the rows that were sampled."""

from __future__ import annotations

import numpy as np

from bafta_pymc.blocks.numeric import Arrays, in_pieces, over_draws
from bafta_pymc.cells import basis, system
from bafta_pymc.cells.basis import ROWS, observed_times
from bafta_pymc.cells.grid import Grid

_VALUES_AT_ONCE = 2_000_000


def term_effects(data: Grid, hyper: Arrays, rows: Arrays, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """By name, as (draw, *the term's dimensions)."""
    step = _VALUES_AT_ONCE // data.shape[-1] ** 2
    pieces = zip(in_pieces(hyper, step), in_pieces(rows, step), strict=True)
    parts = [_conditional_draws(data, *piece, rng=rng) for piece in pieces]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def prior_rows(
    data: Grid, hyper: Arrays, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """For each term, a prior draw of its rows (draw, *levels, time), and their covariance (draw, time, time)."""
    drawn, covariances = {}, {}
    for term in data.terms:
        steps = tuple(data.steps.tolist()) if term.has_time else (0,)
        covariance = over_draws(system.covariance_of_draw, hyper, None, term, steps) / basis.series_count(data, term)
        root = np.linalg.cholesky(covariance * (1 + 1e-13 * np.eye(len(steps))) + 1e-18 * np.eye(len(steps)))
        scores = rng.standard_normal((len(root), basis.series_count(data, term), len(steps)))
        drawn[term.name] = (scores @ root.transpose(0, 2, 1)).reshape(
            len(root), *(data.shape[a] for a in term.axes), -1
        )
        covariances[term.name] = covariance
    return drawn, covariances


def as_effects(data: Grid, rows: Arrays) -> dict[str, np.ndarray]:
    effects = {}
    for term in data.terms:
        levels = basis.from_rows(rows[term.name], range(1, len(term.axes) + 1), [data.shape[a] for a in term.axes])
        effects[term.effect] = levels if term.has_time else levels[..., 0]
    return effects


def _conditional_draws(
    data: Grid, hyper: Arrays, sampled: Arrays, *, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Matheron's rule: a draw from the prior, moved by the regression on what it misses the sampled rows by."""
    drawn, covariances = prior_rows(data, hyper, rng)
    count, starts = len(hyper["sigma"]), dict.fromkeys(ROWS, 0)
    for stratum in basis.strata(data):
        times = observed_times(data) if stratum.has_time else np.zeros(1, int)
        start, starts[stratum.has_time] = starts[stratum.has_time], starts[stratum.has_time] + stratum.count
        at = {term.name: times if term.has_time else 0 * times for term in stratum.terms}
        views = {term.name: drawn[term.name][(slice(None), *stratum.within(term.axes))] for term in stratum.terms}
        missed = sampled[ROWS[stratum.has_time]][:, start : start + stratum.count]
        missed = missed - sum(view.reshape(count, stratum.count, -1)[..., at[name]] for name, view in views.items())
        jitter = basis.JITTER * stratum.has_time
        missed -= np.sqrt(jitter) * rng.standard_normal(missed.shape)
        joint = sum(covariances[name][:, index][:, :, index] for name, index in at.items()) + jitter * np.eye(
            len(times)
        )
        weights = np.linalg.solve(joint, missed.transpose(0, 2, 1)).transpose(0, 2, 1)
        for name, view in views.items():
            view += (weights @ covariances[name][:, at[name]]).reshape(view.shape)
    return as_effects(data, drawn)


def predictor_at(data: Grid, draws: Arrays, cells: np.ndarray) -> np.ndarray:
    """(draw, cell): the sum of the terms."""
    total = np.zeros((len(draws["sigma"]), len(cells)))
    for term in data.terms:
        total += draws[term.effect].reshape(len(total), -1)[:, data.position(cells, term.dims)]
    return total
