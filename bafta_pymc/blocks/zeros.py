"""Counts whose zeros need a model of their own, and successes out of trials."""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.counts import draw_negative_binomial, log_choose, negative_binomial_logp
from bafta_pymc.blocks.logspace import log1p_exp
from bafta_pymc.blocks.numeric import Tensor


def binomial_logp(count: Tensor, trials: Tensor, log_chance: Tensor) -> Tensor:
    log_failure = pt.log(1e-300 - pt.expm1(pt.switch(count < trials, log_chance, -1.0)))
    return log_choose(trials, count) + count * pt.switch(count > 0, log_chance, 0.0) + (trials - count) * log_failure


def zero_inflated_logp(count: Tensor, log_mean: Tensor, zero_share: Tensor, alpha: Tensor) -> Tensor:
    """A share of the rows are zero, and the rest negative binomial. The mean is that of all the rows."""
    log_rest = pt.log1p(-zero_share)
    counted = log_rest + negative_binomial_logp(count, log_mean - log_rest, pt.log(alpha))
    return pt.switch(count > 0, counted, pt.log(zero_share + pt.exp(counted)))


def draw_zero_inflated(rng: np.random.Generator, log_mean: Any, zero_share: Any, alpha: Any) -> np.ndarray:
    counts = draw_negative_binomial(rng, log_mean - np.log1p(-zero_share), np.log(alpha))
    return np.asarray(counts * (rng.random(counts.shape) >= zero_share))


def positive_logp(count: Tensor, log_mean: Tensor, alpha: Tensor) -> Tensor:
    """A negative binomial count, given that it is not zero. A zero has the term 0: it belongs to another model."""
    log_some = pt.log(1e-300 - pt.expm1(-alpha * log1p_exp(log_mean - pt.log(alpha))))
    return pt.switch(count > 0, negative_binomial_logp(count, log_mean, pt.log(alpha)) - log_some, 0.0)


def positive_mean(log_mean: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    mean = np.exp(np.maximum(log_mean, -100.0))
    return np.asarray(mean / -np.expm1(-alpha * np.log1p(mean / alpha)))


def draw_positive(rng: np.random.Generator, log_mean: np.ndarray, alpha: np.ndarray) -> np.ndarray:
    """As events at a gamma-distributed rate: the time of the first, given that there is one, then the rest."""
    ratio = np.exp(np.clip(log_mean, -100.0, 30.0)) / alpha
    some = -np.expm1(-alpha * np.log1p(ratio))
    first = np.minimum(np.expm1(-np.log1p(-some * rng.random(ratio.shape)) / alpha) / ratio, 1 - 1e-16)
    later = (alpha + 1) * ratio * (1 - first) / (1 + ratio * first)
    return 1 + draw_negative_binomial(rng, np.log(later), np.log(alpha + 1))
