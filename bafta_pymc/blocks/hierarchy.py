"""Normal effects: sampled in whichever form mixes best, or integrated out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bafta_pymc.blocks.logspace import log1p_exp, log_sum
from bafta_pymc.blocks.numeric import Tensor, elementwise


def partly_centred(name: str, mean: Tensor, sd: Tensor, centring: Tensor, dims: Any) -> Tensor:
    """Effects ~ Normal(mean, sd), through the free variable `name`.

    `centring` changes the coordinates and not the model: 0 samples standard scores, which
    suits effects that the data say little about, and 1 samples the effects themselves.
    """
    stretch = pt.exp(centring * pt.log(sd))
    raw = pm.Normal(name, centring * mean, stretch, dims=dims)
    return mean + sd / stretch * (raw - centring * mean)


def standardised(name: str, mean: Tensor, sd: Tensor, precision: Tensor, pull: Tensor, size: int, dims: Any) -> Tensor:
    """Effects (unit, `size`) ~ Normal(mean, sd), through their standard scores `name` in an approximate posterior.

    Each unit's log-likelihood is taken to be near `pull` z - z' `precision` z / 2. That only picks
    the coordinates, in which no value of `sd` makes a funnel; the model is exact.
    """
    remaining = np.eye(size) + sd[..., :, None] * precision * sd[..., None, :]
    rest = sd * (pull - (precision * mean[..., None, :]).sum(axis=-1))
    raw, columns, centres = pm.Flat(name, dims=dims), [], []
    # Cholesky and its solves by whole columns, which NumPy can also run over thousands of draws.
    for j in range(size):
        column = remaining[:, :, j] * (np.arange(size) >= j) / pt.sqrt(remaining[:, j, j])[:, None]
        centres.append(rest[:, j] / column[:, j])
        columns.append(column)
        remaining, rest = remaining - column[:, :, None] * column[:, None, :], rest - column * centres[j][:, None]
    u: Tensor = 0.0
    for j in reversed(range(size)):
        score = (centres[j] + raw[:, j] - (columns[j] * u).sum(axis=-1)) / columns[j][:, j]
        u = u + score[:, None] * np.eye(size)[j]
    pm.Potential(f"{name}_density", -0.5 * (u**2).sum() - sum(pt.log(c[:, j]).sum() for j, c in enumerate(columns)))
    return mean + sd * u


def standardised_scalars(name: str, mean: Tensor, sd: Tensor, precision: Tensor, pull: Tensor, dims: Any) -> Tensor:
    """As `standardised`, for one effect a unit."""
    root = pt.sqrt(1 + precision * sd**2)
    u = (sd * (pull - precision * mean) / root + pm.Flat(name, dims=dims)) / root
    pm.Potential(f"{name}_density", -0.5 * (u**2).sum() - pt.log(root).sum())
    return mean + sd * u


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
