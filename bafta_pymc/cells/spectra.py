"""The covariance of a long series as a diagonal plus a few outer products, which is quick to factorise.

That holds for the contrasts of a damped process in a basis of cosines. Its precision is that of a process without
ends, which is diagonal there, and each end adds one outer product. `xp` is NumPy, or PyTensor's counterpart of it.
"""

from __future__ import annotations

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from bafta_pymc.blocks.numeric import Tensor


@dataclass(frozen=True)
class Spectrum:
    """diag(variances) + the sum of weight * outer(vector, vector). The last axis of each is that of the contrasts."""

    variances: Tensor
    # Each weight and vector. Every partial sum is positive definite, though a weight may be negative.
    products: tuple[tuple[Tensor, Tensor], ...] = ()

    def __add__(self, other: Spectrum) -> Spectrum:
        return Spectrum(self.variances + other.variances, self.products + other.products)

    def times(self, factor: Tensor) -> Spectrum:
        return Spectrum(factor * self.variances, tuple((factor * weight, vector) for weight, vector in self.products))


def cosines(periods: int) -> np.ndarray:
    """(contrast, period): orthonormal, the slowest first."""
    return np.sqrt(2 / periods) * np.cos(np.outer(_frequencies(periods), np.arange(periods) + 0.5))


def of_walk(periods: int) -> Spectrum:
    """Of a random walk with standard steps."""
    return Spectrum((2 * np.sin(_frequencies(periods) / 2)) ** -2)


def of_drift(periods: int, phi: Tensor, variance: Tensor, first_variance: float, xp: ModuleType) -> Spectrum:
    """Of the running sum of a drift, of which the share phi lasts, and whose shocks have this variance."""
    frequencies = _frequencies(periods)
    gains = of_walk(periods).variances
    response = _response(frequencies, phi)
    first, last = (response * np.sqrt(2 / periods * gains) * np.sin(frequencies * step) for step in (1, periods - 1))
    log_phi = xp.minimum(xp.log(phi), -1e-12)
    last_variance = variance * phi**2 * xp.expm1(2 * periods * log_phi) / xp.expm1(2 * log_phi)
    from_start = first + xp.exp(periods * log_phi) * last
    return Spectrum(variance * response * gains, ((last_variance, last), (first_variance - variance, from_start)))


def of_autoregression(periods: int, phi: Tensor) -> Spectrum:
    """Of a stationary series with a variance of 1."""
    response = _response(_frequencies(periods), phi)
    pull = phi * (1 - phi)
    products = []
    first, last = cosines(periods).T[[0, -1]]
    # The sum of the two ends also moves with the mean, which is no contrast.
    for ends, through_mean in (((first + last) / 2**0.5, 2 / periods / (1 - phi) ** 2), ((first - last) / 2**0.5, 0)):
        variance = (response * ends**2).sum(axis=-1, keepdims=True) + through_mean
        products.append((-pull / (1 + pull * variance), response * ends))
    return Spectrum(response, tuple(products)).times(1 - phi**2)


def _frequencies(periods: int) -> np.ndarray:
    return np.pi * np.arange(1, periods) / periods


def _response(frequencies: np.ndarray, phi: Tensor) -> Tensor:
    return 1 / ((1 - phi) ** 2 + phi * (2 * np.sin(frequencies / 2)) ** 2)
