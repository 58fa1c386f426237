"""Integrate a normal effect out of a likelihood of counts, and draw it afterwards."""

from __future__ import annotations

import itertools
from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bafta_pymc.blocks.logspace import log1p_exp, log_sum
from bafta_pymc.blocks.numeric import Tensor, elementwise

USUAL_NODES = 9
# Quadrature nodes for each effect, by the number of effects.
_NODES = {1: 11, 2: 6}
_DRAWS_FOR_PLACING, _NEWTON_STEPS = 8, 12


def laplace_fit(events: Tensor, expected: Tensor, sd: Tensor) -> tuple[Tensor, Tensor]:
    """Mode and SD of t, where t ~ Normal(0, 1) and events ~ Poisson(expected exp(sd t))."""
    # The mode is events sd - w / sd, where w + log(w) = a.
    a = pt.log(expected * sd**2 + 1e-300) + events * sd**2
    w = log1p_exp(a)
    w = w * (1 - pt.log1p(w) / (2 + w))
    for _ in range(2):
        w = w * (1 + a - pt.log(w)) / (1 + w)
    return events * sd - w / sd, 1 / pt.sqrt(1 + w)


def integrate_effect(
    log_likelihood: Callable[[Tensor], Tensor], events: Tensor, expected: Tensor, sd: Tensor, nodes: int
) -> Tensor:
    """For each unit, log E[exp(log_likelihood(u))] over u ~ Normal(0, sd).

    By Gauss-Hermite quadrature, placed where a Poisson count of `events` against `expected`
    would put the posterior. `log_likelihood` takes and gives (unit, node).
    """
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    # Where the nodes lie does not change the integral, so it needs no gradient.
    held = (disconnected_grad(pt.as_tensor(value)) for value in (events, expected, sd))
    mode, spread = (value[:, None] for value in laplace_fit(*held))
    t = mode + spread * points
    log_weights = np.log(weights / weights.sum()) + points**2 / 2
    return log_sum(log_likelihood(sd * t) - t**2 / 2 + log_weights) + pt.log(spread[:, 0])


def poisson_lognormal_kernel(events: Tensor, expected: Tensor, sd: Tensor, nodes: int = USUAL_NODES) -> Tensor:
    """log E[exp(events u - expected exp(u))] over u ~ Normal(0, sd)."""
    return integrate_effect(lambda u: events[:, None] * u - expected[:, None] * pt.exp(u), events, expected, sd, nodes)


def draw_effects(
    log_likelihood: Callable[[np.ndarray], np.ndarray],
    events: np.ndarray,
    expected: np.ndarray,
    sd: np.ndarray,
    rng: np.random.Generator,
    steps: int = 5,
) -> np.ndarray:
    """Posterior draws of what `integrate_effect` integrates, by Metropolis steps from the Laplace fit."""
    mode, spread = elementwise(_laplace_mode, events, expected, sd), elementwise(_laplace_spread, events, expected, sd)

    def propose() -> tuple[np.ndarray, np.ndarray]:
        # A logistic of about the same SD: its tails are heavier than the posterior's.
        share = rng.random(mode.shape).clip(1e-300)
        log_below, log_above = np.log(share), np.log(1 - share)
        t = mode + 0.6 * spread * (log_below - log_above)
        return t, log_likelihood(sd * t) - t**2 / 2 - log_below - log_above

    t, excess = propose()
    for _ in range(steps):
        proposed, proposed_excess = propose()
        move = -rng.standard_exponential(t.shape) < proposed_excess - excess
        t, excess = np.where(move, proposed, t), np.where(move, proposed_excess, excess)
    return np.asarray(sd * t)


def _laplace_mode(events: Tensor, expected: Tensor, sd: Tensor) -> Tensor:
    return laplace_fit(events, expected, sd)[0]


def _laplace_spread(events: Tensor, expected: Tensor, sd: Tensor) -> Tensor:
    return laplace_fit(events, expected, sd)[1]


def integrate_sampled_effects(
    log_likelihood: Callable[[np.ndarray, np.ndarray], np.ndarray], sds: np.ndarray, units: int
) -> np.ndarray:
    """(draw, unit): log E[exp(log_likelihood)] over each unit's one or two effects, which are Normal(0, `sds`).

    `sds` is (draw, effect). `log_likelihood(draws, effects)` takes the places of some draws and (draw, unit, effect).
    By Gauss-Hermite quadrature, placed by a parabola that a few draws fit to each unit's log-likelihood.
    """
    count, size = sds.shape
    few = np.unique(np.linspace(0, count - 1, _DRAWS_FOR_PLACING).astype(int))
    precision, pull = _parabolas(lambda effects: log_likelihood(few, effects), sds[few], units)
    # The Laplace approximation to the posterior of the non-centred effects, for each draw and unit.
    root = np.linalg.cholesky(np.linalg.inv(np.eye(size) + sds[:, None, :, None] * precision * sds[:, None, None, :]))
    centre = (root @ (root.swapaxes(-1, -2) @ (sds[:, None] * pull)[..., None]))[..., 0]
    points, weights = np.polynomial.hermite_e.hermegauss(_NODES[size])
    log_weights = np.log(weights / weights.sum()) + points**2 / 2
    total = np.array(-np.inf)
    for node in map(list, itertools.product(range(len(points)), repeat=size)):
        scores = centre + root @ points[node]
        terms = log_likelihood(np.arange(count), sds[:, None] * scores) - (scores**2).sum(axis=-1) / 2
        total = np.logaddexp(total, terms + log_weights[node].sum())
    return np.asarray(total + np.log(np.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1))


def _parabolas(
    log_likelihood: Callable[[np.ndarray], np.ndarray], sds: np.ndarray, units: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's log-likelihood as pull' u - u' precision u / 2, near its posterior mode, by Newton's method."""
    sd = np.sqrt((sds**2).mean(axis=0))
    size = sds.shape[1]
    mode = np.zeros((units, size))
    steps = np.diag(0.01 * sd)

    def at(shift: np.ndarray) -> np.ndarray:
        return np.asarray(log_likelihood(np.tile(mode + shift, (len(sds), 1, 1))).mean(axis=0))

    for _ in range(_NEWTON_STEPS):
        slope = np.stack([(at(a) - at(-a)) / (2 * a.sum()) for a in steps], axis=-1)
        bends = [
            [(at(a - b) + at(b - a) - at(a + b) - at(-a - b)) / (4 * a.sum() * b.sum()) for a in steps] for b in steps
        ]
        values, vectors = np.linalg.eigh(np.moveaxis(np.array(bends), -1, 0))
        precision = (vectors * values.clip(0)[:, None]) @ vectors.swapaxes(-1, -2)
        pull = slope + (precision @ mode[..., None])[..., 0]
        move = np.linalg.solve(precision + np.diag(sd**-2), pull[..., None])[..., 0] - mode
        mode = mode + move / np.maximum(np.abs(move / sd).max(axis=1, keepdims=True), 1)
        if np.abs(move / sd).max() < 0.02:
            break
    return precision, pull
