"""Count likelihoods on the log scale. Counts may be fractional, as national births are."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor.random.op import RandomVariable

from bafta_pymc.blocks.logspace import log1p_exp
from bafta_pymc.blocks.numeric import Tensor

# Above this size a difference of log-gammas loses digits, and Stirling's series has them all.
_LOG_LARGE_SIZE = math.log(1e4)
# A size that no count can tell from the Poisson limit.
LOG_POISSON_SIZE = 200.0
_LARGEST_POISSON_MEAN = 1e15


def poisson_logp(count: Tensor, log_mean: Tensor) -> Tensor:
    return _count_times(count, log_mean) - pt.exp(log_mean) - pt.gammaln(count + 1)


def negative_binomial_logp(count: Tensor, log_mean: Tensor, log_size: Tensor) -> Tensor:
    """Log mass with variance mean + mean^2 / size, accurate from size near 0 to the Poisson limit."""
    return negative_binomial_constant(count, log_size) + negative_binomial_kernel(count, log_mean, log_size)


def negative_binomial_kernel(count: Tensor, log_mean: Tensor, log_size: Tensor) -> Tensor:
    """The part of the log mass that depends on the mean."""
    log_size = pt.minimum(log_size, LOG_POISSON_SIZE)
    return _count_times(count, log_mean) - (pt.exp(log_size) + count) * log1p_exp(log_mean - log_size)


def negative_binomial_constant(count: Tensor, log_size: Tensor) -> Tensor:
    """The rest: log of Gamma(count + size) / (Gamma(size) size^count count!)."""
    return log_rising_ratio(count, log_size) - pt.gammaln(count + 1)


def log_rising_ratio(count: Tensor, log_size: Tensor) -> Tensor:
    """log(Gamma(count + size) / (Gamma(size) size^count)), which tends to 0 as size grows."""
    is_large = log_size > _LOG_LARGE_SIZE
    small = pt.exp(pt.switch(is_large, 0.0, log_size))
    large = pt.exp(pt.switch(is_large, pt.minimum(log_size, LOG_POISSON_SIZE), 0.0))
    y = pt.switch(count > 0, count, 1.0)
    exact = pt.gammaln(y + small) - pt.gammaln(1 + small) + (1 - y) * log_size
    stirling = (large + y - 0.5) * pt.log1p(y / large) - y - y / large / (12 * (large + y))
    return pt.switch(count > 0, pt.switch(is_large, stirling, exact), 0.0)


def _count_times(count: Tensor, log_mean: Tensor) -> Tensor:
    return count * pt.switch(count > 0, log_mean, 0.0)


def draw_negative_binomial(rng: np.random.Generator, log_mean: Any, log_size: Any, shape: Any = None) -> np.ndarray:
    """Draws as a gamma mixture of Poissons, which holds for any mean and size."""
    log_mean, log_size = np.broadcast_arrays(log_mean, np.clip(log_size, -600, LOG_POISSON_SIZE))
    size = np.exp(log_size)
    with np.errstate(over="ignore", invalid="ignore"):
        rate = np.nan_to_num(rng.gamma(size, size=shape) / size * np.exp(log_mean))
    return np.asarray(rng.poisson(np.minimum(rate, _LARGEST_POISSON_MEAN)), dtype=float)


class _LogNegativeBinomialRV(RandomVariable):
    name = "log_negative_binomial"
    signature = "(),()->()"
    dtype = "float64"  # an integer type would truncate fractional observations
    _print_name = ("NegativeBinomial", r"\operatorname{NB}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, log_mean: Any, log_size: Any, size: Any) -> np.ndarray:  # type: ignore[override]
        return draw_negative_binomial(rng, log_mean, log_size, size)


class LogNegativeBinomial(pm.Continuous):
    """Observed counts, whole or fractional, given the logs of their mean and size."""

    rv_op = _LogNegativeBinomialRV()

    @classmethod
    def dist(cls, log_mean: Tensor, log_size: Tensor = LOG_POISSON_SIZE, **kwargs: Any) -> Tensor:  # type: ignore[override]
        return super().dist([pt.as_tensor(p).astype("float64") for p in (log_mean, log_size)], **kwargs)

    def support_point(rv: Tensor, size: Tensor, log_mean: Tensor, log_size: Tensor) -> Tensor:
        return pt.full_like(rv, pt.exp(log_mean))

    def logp(value: Tensor, log_mean: Tensor, log_size: Tensor) -> Tensor:
        return pt.switch(value < 0, -np.inf, negative_binomial_logp(value, log_mean, log_size))


def summed_negative_binomial(
    name: str, log_rate: Tensor, alpha: Tensor, parents: Tensor, observed: Tensor, *, dims: Any = None
) -> Tensor:
    """The offspring of `parents` parents who each have NB(mean exp(log_rate), size alpha)."""
    log_parents = pt.log(parents)
    return LogNegativeBinomial(name, log_rate + log_parents, pt.log(alpha) + log_parents, observed=observed, dims=dims)


def binomial_logp(successes: Tensor, trials: Tensor, log_odds: Tensor) -> Tensor:
    return _log_choose(trials, successes) + successes * log_odds - trials * log1p_exp(log_odds)


def beta_binomial_logp(successes: Tensor, trials: Tensor, alpha: Tensor, beta: Tensor) -> Tensor:
    def log_rising(count: Tensor, start: Tensor) -> Tensor:
        return log_rising_ratio(count, pt.log(start)) + count * pt.log(start)

    ways = _log_choose(trials, successes)
    return ways + log_rising(successes, alpha) + log_rising(trials - successes, beta) - log_rising(trials, alpha + beta)


def _log_choose(n: Tensor, k: Tensor) -> Tensor:
    return pt.gammaln(n + 1) - pt.gammaln(k + 1) - pt.gammaln(n - k + 1)
