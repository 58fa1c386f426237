"""Effects that belong to one row alone, integrated out of that row's log-likelihood.

Such a row all but fixes its effect, so importance sampling could not leave it out otherwise (Vehtari and others 2016).
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from bafta_pymc.blocks.numeric import Arrays, in_pieces
from bafta_pymc.results.criteria import log_mean_exp

# (draws, sorted distinct units) -> (draw, unit)
Evaluate = Callable[[Arrays, np.ndarray], np.ndarray]
# Values as (draw, element) -> their log density, each given the model's other variables
Density = Callable[[np.ndarray], np.ndarray]

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
# A draw from the posterior is near the peak. One from the prior, as in a refit without its row, can be far from it.
_LEAST_STEPS, _MOST_STEPS = 3, 30
# By PyMC's name for a transform: to the real line, back from it, and the log of the derivative of that.
SCALES: dict[str, tuple[Density, Density, Density]] = {
    "log": (np.log, np.exp, lambda x: x),
    "logodds": (special.logit, special.expit, lambda x: special.log_expit(x) + special.log_expit(-x)),
}
# On those scales a tail can be long and straight, so the peak is sought for longer and the nodes reach further.
_CAREFUL_STEPS, _WIDEST, _STRETCHED = 8, 2.0, np.linspace(-4.2, 4.2, 29)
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
    # The key in `SCALES` of an effect that has bounds.
    scale: str | None = None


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
    for step in range(1, _MOST_STEPS + 1):
        below, middle, above = (log_integrand(centre + side * spread) for side in (-1, 0, 1))
        curvature = np.fmax((2 * middle - below - above) / spread**2, least_curvature)
        move = np.nan_to_num((above - below) / (2 * spread) / curvature)
        spread = 1 / np.sqrt(curvature)
        centre = centre + np.clip(move, -np.maximum(2, 2 * spread), np.maximum(2, 2 * spread))
        if step >= _LEAST_STEPS and not (np.abs(move) > spread).any():
            break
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
    start = flat[:, places]

    def log_integrand(values: np.ndarray) -> np.ndarray:
        flat[:, places] = values
        return np.asarray(evaluate({**draws, effect.name: moved}, units) + log_prior(values))

    with np.errstate(all="ignore"):
        if effect.scale:
            forward, back, log_slope = SCALES[effect.scale]
            middle = forward(np.median(start, axis=0)).clip(-30, 30) * np.ones(start.shape)
            return _log_skewed_integral(lambda x: log_integrand(back(x)) + log_slope(x), middle)
        step = 1e-3 * (np.abs(start) + 1e-3)
        curvature = np.fmax((2 * log_prior(start) - log_prior(start - step) - log_prior(start + step)) / step**2, 1e-2)
        return log_integral(log_integrand, start, 0.1 / np.sqrt(curvature), curvature / 4)


def _log_skewed_integral(log_integrand: Density, centre: np.ndarray) -> np.ndarray:
    """By the trapezium rule, with nodes that spread out from the peak as a sinh does."""
    for _ in range(_CAREFUL_STEPS):
        below, middle, above = (log_integrand(centre + side) for side in (-0.01, 0, 0.01))
        curvature = np.fmax((2 * middle - below - above) / 0.01**2, _WIDEST**-2)
        centre = centre + np.nan_to_num((above - below) / 0.02 / curvature).clip(-_WIDEST, _WIDEST)
    spread, weights = curvature**-0.5, np.cosh(_STRETCHED) * np.ptp(_STRETCHED[:2]) * len(_STRETCHED)
    terms = [log_integrand(centre + spread * np.sinh(u)) + np.log(w) for u, w in zip(_STRETCHED, weights, strict=True)]
    return np.asarray(log_mean_exp(np.where(np.isfinite(terms), terms, -1e300)) + np.log(spread))
