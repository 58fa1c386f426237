"""How often parents give birth at each age."""

from __future__ import annotations

import numpy as np


def births_per_time(
    x: np.ndarray, kappa: np.ndarray | None, eta: np.ndarray, sigma_v: np.ndarray, gestation: float
) -> np.ndarray:
    """(draw, x): the rate of giving birth at `x` after the origin, averaged over parents.

    It solves the renewal equation: a first birth at rate `kappa`, then after each gestation
    time another at rate eta exp(v). Without `kappa` it is the long-run rate.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    rate = eta[:, None] * np.exp(sigma_v[:, None] * nodes)
    weights = weights / weights.sum()
    if kappa is None:
        return np.asarray((rate / (1 + rate * gestation)) @ weights)[:, None] * np.ones(len(x))
    steps = 600
    step = max(x.max(), 1e-9) / steps
    lag, part = divmod(gestation / step, 1.0)
    leave = -np.expm1(-rate * step)
    # The share of those who become ready during a step who also give birth in it.
    at_once = 1 - leave / (rate * step)
    births, ready = np.zeros((steps, *rate.shape)), np.zeros(rate.shape)
    for t in range(steps):
        first = (np.exp(-kappa * t * step) * -np.expm1(-kappa * step))[:, None]
        back = [(1 - part, t - int(lag)), (part, t - int(lag) - 1)]
        arriving = sum(share * births[then] for share, then in back if 0 <= then < t)
        same_step = (1 - part) * (lag == 0)
        births[t] = (first + ready * leave + arriving * at_once) / (1 - same_step * at_once)
        ready = ready + arriving + same_step * births[t] - (births[t] - first)
    place = np.clip(x / step - 0.5, 0, steps - 1 - 1e-9)
    below = place.astype(int)
    mean = (births @ weights).T / step
    return np.asarray(mean[:, below] + (place - below) * (mean[:, below + 1] - mean[:, below]))
