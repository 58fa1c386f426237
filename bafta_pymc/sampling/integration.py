"""Integrate a normal effect out of a likelihood of counts, and draw it afterwards."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bafta_pymc.blocks.logspace import log1p_exp, log_sum
from bafta_pymc.blocks.numeric import Tensor, elementwise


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
    log_likelihood: Callable[[Tensor], Tensor], events: Tensor, expected: Tensor, sd: Tensor, nodes: int = 9
) -> Tensor:
    """For each unit, log E[exp(log_likelihood(u))] over u ~ Normal(0, sd).

    By Gauss-Hermite quadrature, placed where a Poisson count of `events` against `expected`
    would put the posterior. `log_likelihood` takes and gives (unit, node).
    """
    points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    # Where the nodes lie does not change the integral, so it needs no gradient.
    mode, spread = (disconnected_grad(value)[:, None] for value in laplace_fit(events, expected, sd))
    t = mode + spread * points
    log_weights = np.log(weights / weights.sum()) + points**2 / 2
    return log_sum(log_likelihood(sd * t) - t**2 / 2 + log_weights) + pt.log(spread[:, 0])


def poisson_lognormal_kernel(events: Tensor, expected: Tensor, sd: Tensor) -> Tensor:
    """log E[exp(events u - expected exp(u))] over u ~ Normal(0, sd)."""
    return integrate_effect(lambda u: events[:, None] * u - expected[:, None] * pt.exp(u), events, expected, sd)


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
        step = rng.logistic(size=mode.shape)
        t = mode + 0.6 * spread * step
        return t, log_likelihood(sd * t) - t**2 / 2 + np.abs(step) + 2 * np.log1p(np.exp(-np.abs(step)))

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
