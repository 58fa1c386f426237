"""What a curve says about a life history, defined in the same way for every curve."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bafta_pymc.errors import DataError

NAMES = ("total_fertility", "mean_age", "sd_age", "peak_age", "peak_fertility", "senescence_onset", "senescence_rate")
# Senescence sets in when fertility has fallen to the first share of its peak.
# Its rate is measured from there to the second.
ONSET_SHARE, DECLINE_SHARE = 0.9, 0.5
_nodes, _weights = np.polynomial.legendre.leggauss(160)


def age_range(ages: tuple[float, float]) -> tuple[float, float]:
    if np.shape(ages) != (2,) or not 0 <= ages[0] < ages[1] < np.inf:
        raise DataError(f"ages is {ages!r}, but it must be a first and a last age, such as (15, 50).")
    return float(ages[0]), float(ages[1])


def quadrature(start: float, end: float) -> tuple[np.ndarray, np.ndarray]:
    """Ages and weights that integrate a curve."""
    return start + (end - start) * (_nodes + 1) / 2, _weights * (end - start) / 2


def life_history(
    rate_at: Callable[[np.ndarray], np.ndarray], start: float, end: float, per: float
) -> dict[str, np.ndarray]:
    """`rate_at(ages)` gives (draw, age): offspring per parent in `per` units of age."""
    ages, weights = quadrature(start, end)
    rate = np.maximum(rate_at(ages), 1e-300)
    total = rate @ weights
    mean = rate @ (weights * ages) / total
    variance = (rate * (ages - mean[:, None]) ** 2) @ weights / total
    log_rate = np.log(rate)
    peak_age, log_peak = _peak(ages, log_rate)
    onset, log_onset = _fall_to(ages, log_rate, log_peak + np.log(ONSET_SHARE))
    late, log_late = _fall_to(ages, log_rate, log_peak + np.log(DECLINE_SHARE))
    final_slope = (log_rate[:, -2] - log_rate[:, -1]) / (ages[-1] - ages[-2])
    decline = np.divide(log_onset - log_late, late - onset, out=final_slope, where=late > onset)
    values = total / per, mean, np.sqrt(variance), peak_age, np.exp(log_peak), onset, decline
    return dict(zip(NAMES, values, strict=True))


def _peak(ages: np.ndarray, log_rate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The top of the parabola through the highest point and its neighbours."""
    draws = np.arange(len(log_rate))
    top = log_rate.argmax(axis=1)
    middle = np.clip(top, 1, len(ages) - 2)
    (a, b, c) = (ages[middle + k] for k in (-1, 0, 1))
    (p, q, r) = (log_rate[draws, middle + k] for k in (-1, 0, 1))
    slope = (q - p) / (b - a)
    bend = np.minimum(((r - q) / (c - b) - slope) / (c - a), -1e-300)
    with np.errstate(over="ignore"):
        age = np.where(top == middle, np.clip((a + b) / 2 - slope / (2 * bend), a, c), ages[top])
    return age, np.where(top == middle, p + (age - a) * (slope + bend * (age - b)), log_rate[draws, top])


def _fall_to(ages: np.ndarray, log_rate: np.ndarray, level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The age from which the curve stays below `level`, or the last age; and its log rate there."""
    draws = np.arange(len(log_rate))
    last = len(ages) - 1 - (log_rate >= level[:, None])[:, ::-1].argmax(axis=1)
    after = np.minimum(last + 1, len(ages) - 1)
    above, below = log_rate[draws, last], log_rate[draws, after]
    share = np.divide(above - level, above - below, out=np.zeros(len(draws)), where=above > below)
    return ages[last] + share * (ages[after] - ages[last]), above + share * (below - above)
