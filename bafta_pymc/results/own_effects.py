"""Effects that belong to one row alone, integrated out of that row's log-likelihood.

Such a row all but fixes its effect, so importance sampling could not leave it out otherwise (Vehtari and others 2016).
"""

from __future__ import annotations

import functools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special, stats

from bafta_pymc.blocks.numeric import Arrays, evenly_spaced, in_pieces
from bafta_pymc.errors import warn
from bafta_pymc.results.quadrature import Density, log_integral, log_integral_of_any_shape
from bafta_pymc.sampling.costs import PATIENCE_SECONDS

# (draws, sorted distinct units) -> (draw, unit)
Evaluate = Callable[[Arrays, np.ndarray], np.ndarray]

# By PyMC's name for a transform: to the real line, back from it, and the log of the derivative of that.
SCALES: dict[str | None, tuple[Density, Density, Density]] = {
    None: (np.asarray, np.asarray, np.zeros_like),
    "log": (np.log, np.exp, lambda x: x),
    "logodds": (special.logit, special.expit, lambda x: special.log_expit(x) + special.log_expit(-x)),
}
# The quick rule must agree so closely with the careful one, over so many draws.
_DRAWS_TRIED, _GREATEST_GAP = 20, 0.01
# The work grows twentyfold with each further effect of one row.
_MOST_NESTED = 2
_VALUES_AT_ONCE = 200_000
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
    # Whether a row's likelihood times this prior is known to suit the quick rule.
    is_nearly_normal: bool = True


def alone(elements: np.ndarray) -> np.ndarray:
    """Each row's element, where no other row has it; else -1."""
    return np.where((elements >= 0) & (np.bincount(elements + 1)[elements + 1] == 1), elements, -1)


def normal_around_zero(sd: str) -> Callable[[Arrays, np.ndarray], Density]:
    return lambda draws, _: functools.partial(stats.norm.logpdf, scale=draws[sd][:, None])


def affordable(effects: Sequence[OwnEffect]) -> list[OwnEffect]:
    """An effect that needs the careful rule is integrated alone, since with another it would take far too long."""
    effects = [each for each in effects if (each.element >= 0).any()]
    return [each for each in effects if not each.is_nearly_normal][:1] or effects[:_MOST_NESTED]


def integrated(evaluate: Evaluate, effects: Sequence[OwnEffect]) -> Evaluate:
    for effect in affordable(effects):
        evaluate = functools.partial(_without, effect, evaluate)
    return evaluate


def suits_the_quick_rule(effect: OwnEffect, evaluate: Evaluate, draws: Arrays) -> bool:
    """A normal effect may not, if the likelihood has heavy tails."""
    some = evenly_spaced(draws, _DRAWS_TRIED)
    units = np.flatnonzero(effect.element >= 0)
    quick, careful = (_over(replace(effect, is_nearly_normal=each), evaluate, some, units) for each in (True, False))
    return bool(np.abs(quick - careful).mean(axis=0).max() < _GREATEST_GAP)


def is_near_a_cliff(effect: OwnEffect, evaluate: Evaluate, draws: Arrays) -> bool:
    """Whether a row is impossible just beyond the effect's draws, as with an identity link. No rule copes with that."""
    forward, back, _ = SCALES[effect.scale]
    with np.errstate(all="ignore"):
        values = np.nan_to_num(forward(draws[effect.name]), posinf=30, neginf=-30)
        margin = np.ptp(values, axis=0) / 4
        ends = back(np.stack([values.min(axis=0) - margin, values.max(axis=0) + margin]))
    twice = {name: np.repeat(each[:1], 2, axis=0) for name, each in draws.items()}
    return not np.isfinite(evaluate(twice | {effect.name: ends}, np.flatnonzero(effect.element >= 0))).all()


def _without(effect: OwnEffect, evaluate: Evaluate, draws: Arrays, units: np.ndarray) -> np.ndarray:
    is_own = effect.element[units] >= 0
    terms = np.empty((len(draws[effect.name]), len(units)))
    if not is_own.all():
        terms[:, ~is_own] = evaluate(draws, units[~is_own])
    if is_own.any():
        first, *rest = in_pieces(draws, _VALUES_AT_ONCE // draws[effect.name][0].size)
        began = time.perf_counter()
        found = [_over(effect, evaluate, first, units[is_own])]
        if (left := (time.perf_counter() - began) * len(rest)) > PATIENCE_SECONDS:
            warn(
                f"Integrating {effect.name} out of the log-likelihood will take roughly {left / 60:.0f} minute(s). "
                "To shorten it, take fewer draws.",
                always=True,
            )
        found += [_over(effect, evaluate, part, units[is_own]) for part in rest]
        terms[:, is_own] = np.concatenate(found)
    return terms


def _over(effect: OwnEffect, evaluate: Evaluate, draws: Arrays, units: np.ndarray) -> np.ndarray:
    places = effect.element[units]
    moved = np.array(draws[effect.name], order="C")
    flat = moved.reshape(len(moved), -1)
    forward, back, log_slope = SCALES[effect.scale]
    prior = effect.prior(draws, places)

    def log_likelihood(values: np.ndarray) -> np.ndarray:
        flat[:, places] = back(values)
        return evaluate({**draws, effect.name: moved}, units)

    def log_prior(values: np.ndarray) -> np.ndarray:
        return np.asarray(prior(back(values)) + log_slope(values))

    with np.errstate(all="ignore"):
        start = np.nan_to_num(forward(flat[:, places]), posinf=30, neginf=-30)
        if not effect.is_nearly_normal:
            return log_integral_of_any_shape(log_likelihood, log_prior, start)
        step = 1e-3 * (np.abs(start) + 1e-3)
        curvature = (2 * log_prior(start) - log_prior(start - step) - log_prior(start + step)) / step**2
        curvature = np.fmax(curvature, 1e-2)
        return log_integral(lambda x: log_likelihood(x) + log_prior(x), start, 0.1 / np.sqrt(curvature), curvature / 4)
