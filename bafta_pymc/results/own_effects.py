"""Effects that belong to one row alone, integrated out of that row's log-likelihood.

Such a row all but fixes its effect, so importance sampling could not leave it out otherwise (Vehtari and others 2016).
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from bafta_pymc.blocks.numeric import Arrays, in_pieces
from bafta_pymc.results.criteria import log_mean_exp

# (draws, sorted distinct units) -> (draw, unit)
Evaluate = Callable[[Arrays, np.ndarray], np.ndarray]
# Values as (draw, element) -> their log density, each given the model's other variables
Density = Callable[[np.ndarray], np.ndarray]

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_NEWTON_STEPS = 3
# The work grows twentyfold with each further effect of one row.
_MOST_NESTED = 2
_VALUES_AT_ONCE = 2_000_000
REMARK = "marginal: an effect that belongs to one row is integrated out of that row's term"


@dataclass(frozen=True)
class OwnEffect:
    name: str
    # For each unit, the flat place of the element that only it depends on, or -1.
    element: np.ndarray
    # (draws, flat places) -> the prior of those elements
    prior: Callable[[Arrays, np.ndarray], Density]
    is_positive: bool = False


def alone(elements: np.ndarray) -> np.ndarray:
    """Each row's element, where no other row has it; else -1."""
    return np.where((elements >= 0) & (np.bincount(elements + 1)[elements + 1] == 1), elements, -1)


def normal_around_zero(sd: str) -> Callable[[Arrays, np.ndarray], Density]:
    return lambda draws, _: functools.partial(stats.norm.logpdf, scale=draws[sd][:, None])


def integrated(evaluate: Evaluate, effects: Sequence[OwnEffect]) -> Evaluate:
    for effect in [each for each in effects if (each.element >= 0).any()][:_MOST_NESTED]:
        evaluate = functools.partial(_without, effect, evaluate)
    return evaluate


def log_integral(
    log_integrand: Density, centre: np.ndarray, spread: np.ndarray, least_curvature: np.ndarray
) -> np.ndarray:
    """Elementwise, by Gauss-Hermite quadrature around the peak that Newton's method finds from `centre`."""
    for _ in range(_NEWTON_STEPS):
        below, middle, above = (log_integrand(centre + side * spread) for side in (-1, 0, 1))
        curvature = np.fmax((2 * middle - below - above) / spread**2, least_curvature)
        move = np.nan_to_num((above - below) / (2 * spread) / curvature)
        spread = 1 / np.sqrt(curvature)
        centre = centre + np.clip(move, -np.maximum(2, 2 * spread), np.maximum(2, 2 * spread))
    log_weights = _NODES**2 / 2 + np.log(_WEIGHTS * len(_NODES))
    terms = [log_integrand(centre + spread * node) + each for node, each in zip(_NODES, log_weights, strict=True)]
    return np.asarray(log_mean_exp(np.nan_to_num(terms, nan=-1e300, neginf=-1e300)) + np.log(spread))


def _without(effect: OwnEffect, evaluate: Evaluate, draws: Arrays, units: np.ndarray) -> np.ndarray:
    is_own = effect.element[units] >= 0
    terms = np.empty((len(draws[effect.name]), len(units)))
    if not is_own.all():
        terms[:, ~is_own] = evaluate(draws, units[~is_own])
    if is_own.any():
        pieces = in_pieces(draws, _VALUES_AT_ONCE // draws[effect.name][0].size)
        terms[:, is_own] = np.concatenate([_over(effect, evaluate, part, units[is_own]) for part in pieces])
    return terms


def _over(effect: OwnEffect, evaluate: Evaluate, draws: Arrays, units: np.ndarray) -> np.ndarray:
    places, moved = effect.element[units], np.array(draws[effect.name], order="C")
    flat, log_prior = moved.reshape(len(moved), -1), effect.prior(draws, places)
    start = np.log(flat[:, places] + 1e-300) if effect.is_positive else flat[:, places]

    def prior_at(x: np.ndarray) -> np.ndarray:
        return log_prior(np.exp(x)) + x if effect.is_positive else log_prior(x)

    def log_integrand(x: np.ndarray) -> np.ndarray:
        flat[:, places] = np.exp(x) if effect.is_positive else x
        return np.asarray(evaluate({**draws, effect.name: moved}, units) + prior_at(x))

    with np.errstate(all="ignore"):
        step = 1e-3 * (np.abs(start) + 1e-3)
        curvature = np.fmax((2 * prior_at(start) - prior_at(start - step) - prior_at(start + step)) / step**2, 1e-2)
        return log_integral(log_integrand, start, 0.1 / np.sqrt(curvature), curvature / 4)
