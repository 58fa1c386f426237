"""Conway-Maxwell-Poisson counts, given their mean (Huang 2017). The mass of y is proportional to rate^y / (y!)^nu."""

from __future__ import annotations

import itertools
import operator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad

from bafta_pymc.blocks.numeric import Tensor, elementwise

# Below this mean the rate is the mean.
_LOG_LEAST_MEAN = -30.0
# With no more counts than this, no term of the sum can overflow while nu is at most 15.
_MOST_POWERS = 50
_GRID = 0.01
_GREATEST_DRAWN_MEAN, _VALUES_AT_ONCE = 1e4, 2_000_000


def counts_summed(greatest: float) -> np.ndarray:
    """The counts over which the mass is normalised: to far beyond the greatest that was seen."""
    return np.arange(2 * np.ceil(greatest) + 10)


class _Moments(NamedTuple):
    """Only the first two need a gradient."""

    log_total: Tensor
    mean: Tensor
    variance: Tensor
    third_cumulant: Tensor


def natural_form(log_mean: Tensor, nu: Tensor, counts: Any) -> tuple[Tensor, Tensor]:
    """The log of the rate, and of the sum of rate^y / (y!)^nu over `counts`.

    The rate gives the mean to within a millionth, while that is at most half of the last count.
    """
    moments = _by_powers if isinstance(counts, np.ndarray) and len(counts) <= _MOST_POWERS else _in_logs
    counts, nu = pt.as_tensor(counts), pt.as_tensor(nu)
    log_greatest = pt.log(0.8 * counts[-1])
    at_least = pt.maximum(log_mean, _LOG_LEAST_MEAN)
    kept = pt.minimum(at_least, log_greatest)
    mean = pt.exp(kept)
    y = pt.shape_padright(counts, max(log_mean.ndim, nu.ndim))

    held_mean, held_nu = disconnected_grad(mean), disconnected_grad(nu)
    rate = _rough_rate(held_mean, disconnected_grad(kept), held_nu)
    for factor in (_skellam_factor, _halley_factor):
        rate *= factor(held_mean, moments(rate, held_mean, held_nu, y))
    # Newton's step from the root has the root's own gradient, so the earlier steps need none.
    found = moments(rate, held_mean, nu, y)
    step = (mean - found.mean) / found.variance
    # A mean beyond the counts is far from the data. The slope leads a search back from there.
    too_low = log_mean - at_least
    too_high = at_least - kept
    return pt.log(rate) + step + too_low, found.log_total + held_mean * step + counts[-1] * too_high


def _rough_rate(mean: Tensor, log_mean: Tensor, nu: Tensor) -> Tensor:
    """mean * max(mean + 1/2, 1)^(nu - 1), with a ratio in place of the log that this would need."""
    log_of_sum = log_mean + 0.5 / (mean + 0.25)
    return pt.exp(log_mean + (nu - 1) * pt.maximum(log_of_sum, 0))


def _skellam_factor(mean: Tensor, found: _Moments) -> Tensor:
    """What the rate must be multiplied by, if the count is a difference of two Poisson counts with these cumulants.

    Newton's and Halley's methods overshoot from afar, where nearly all the mass is on one count.
    """
    skew = pt.maximum(found.third_cumulant, -0.999 * found.variance)
    up = found.variance + skew
    down = found.variance - skew
    gap = mean - found.mean + skew
    return (gap + pt.sqrt(pt.maximum(gap**2 + up * down, 0))) / up


def _halley_factor(mean: Tensor, found: _Moments) -> Tensor:
    """The same by Halley's method, which is the more exact of the two near the root."""
    half_gap = 0.5 * (mean - found.mean)
    bend = found.variance + half_gap * found.third_cumulant / found.variance
    return (bend + half_gap) / (bend - half_gap)


def _about(centre: Tensor, log_total: Tensor, first: Tensor, second: Tensor, third: Tensor) -> _Moments:
    """From the moments about `centre`."""
    held, second, third = map(disconnected_grad, (first, second, third))
    variance = second - held**2
    return _Moments(log_total, centre + first, variance, third - held * (3 * variance + held**2))


def _in_logs(rate: Tensor, near: Tensor, nu: Tensor, y: Tensor) -> _Moments:
    """Each term is taken relative to one `near` the mean, so that none overflows."""
    log_factorial = pt.gammaln(near + 1)
    deviation = y - near
    weights = pt.exp(deviation * pt.log(rate) - nu * (pt.gammaln(y + 1) - log_factorial))
    total, *sums = (each.sum(axis=0) for each in itertools.accumulate([weights, *[deviation] * 3], operator.mul))
    log_total = pt.log(total) + near * pt.log(rate) - nu * log_factorial
    return _about(near, log_total, *(each / total for each in sums))


def _by_powers(rate: Tensor, near: Tensor, nu: Tensor, y: Tensor) -> _Moments:
    """From each term's ratio to the one before, which needs no exponential for each count."""
    y = y[1:]
    ratios = pt.exp(-nu * pt.log(y))
    growth = y / pt.maximum(y - 1, 1)
    by_power = [ratios, ratios * growth, *(disconnected_grad(ratios * growth**power) for power in (2, 3))]
    rest, *sums = (pt.cumprod(each * rate, axis=0).sum(axis=0) for each in by_power)
    return _about(0.0, pt.log1p(rest), *(each / (1 + rest) for each in sums))


def natural_logp(count: Tensor, log_rate: Tensor, log_total: Tensor, nu: Tensor) -> Tensor:
    return count * log_rate - nu * pt.gammaln(count + 1) - log_total


def conway_maxwell_logp(count: Tensor, log_mean: Tensor, nu: Tensor, counts: Any) -> Tensor:
    return natural_logp(count, *natural_form(log_mean, nu, counts), nu)


def draw_conway_maxwell(rng: np.random.Generator, log_mean: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """By inverting the distribution function, which is worked out once for each distinct pair of parameters."""
    log_mean, nu = np.broadcast_arrays(log_mean, nu)
    pairs = _on_a_grid(rng, np.exp(np.minimum(np.nan_to_num(log_mean), np.log(_GREATEST_DRAWN_MEAN)))) + 1j * nu
    pair_of, distinct = pd.factorize(pairs.ravel())
    mean = np.exp(distinct.real)
    reach = (
        mean + 8 * np.sqrt(mean * np.minimum(1 + mean, 1 / distinct.imag)) + 12 * np.minimum(mean / distinct.imag, 1)
    )
    lengths = 2 ** np.ceil(np.log2(np.maximum(reach + 3, 1.3 * mean) / 6)).clip(0) * 6
    drawn = np.empty(pair_of.size)
    shares = rng.random(pair_of.size)
    for length in np.unique(lengths):
        alike = np.flatnonzero(lengths == length)
        counts = np.arange(length)
        for some in np.array_split(alike, int(np.ceil(len(alike) * length / _VALUES_AT_ONCE))):
            below = np.cumsum(np.exp(elementwise(_log_masses, distinct.real[some], distinct.imag[some], counts)), 0)
            columns = np.full(len(distinct), -1)
            columns[some] = np.arange(len(some))
            rows = np.flatnonzero(columns[pair_of] >= 0)
            drawn[rows] = _quantiles(below / below[-1], columns[pair_of[rows]], shares[rows])
    return drawn.reshape(pairs.shape)


def _quantiles(below: np.ndarray, columns: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """By bisection, each in its own column of distribution functions."""
    counts = np.zeros(len(shares), int)
    for power in reversed(range(len(below).bit_length())):
        further = np.minimum(counts + 2**power, len(below))
        counts = np.where(below[further - 1, columns] <= shares, further, counts)
    return counts


def _on_a_grid(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    """The log of the mean, rounded at random without bias. That adds about a ten-thousandth of it to the variance."""
    place = np.floor(np.sqrt(mean) / _GRID)
    below = (_GRID * place) ** 2
    above = (_GRID * (place + 1)) ** 2
    rounded = np.where(rng.random(mean.shape) * (above - below) < mean - below, above, below)
    return np.log(rounded.clip(np.exp(_LOG_LEAST_MEAN)))


def _log_masses(log_mean: Tensor, nu: Tensor, counts: Tensor) -> Tensor:
    return conway_maxwell_logp(counts[:, None], log_mean, nu, counts)
