"""Effective sample sizes and R-hat (Vehtari and others 2021), for many variables at once.

ArviZ gives the same, but a variable at a time, which for hundreds of groups takes a third as long as sampling does.
Every array here is (variable, chain, draw).
"""

from __future__ import annotations

import numpy as np
from scipy import fft, special, stats

_FEWEST_DRAWS = 4


@np.errstate(all="ignore")
def bulk_ess_and_rhat(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both are of ranks. A lone chain is compared half against half."""
    if draws.shape[-1] < _FEWEST_DRAWS:
        return np.full(len(draws), np.nan), np.full(len(draws), np.nan)
    halves = _halves(draws)
    scores = _normal_scores(halves)
    sizes = _ess(scores)
    if draws.shape[1] == 1:
        return sizes, bulk_ess_and_rhat(halves)[1]
    distances = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return sizes, np.fmax(_rhat(scores), _rhat(_normal_scores(distances)))


@np.errstate(all="ignore")
def mean_ess(draws: np.ndarray) -> np.ndarray:
    """For estimating each variable's mean."""
    return _ess(_halves(draws)) if draws.shape[-1] >= _FEWEST_DRAWS else np.full(len(draws), np.nan)


def _halves(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[-1] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(draws.reshape(len(draws), -1), axis=1)
    return np.asarray(special.ndtri((ranks - 3 / 8) / (ranks.shape[1] + 1 / 4))).reshape(draws.shape)


def _variances(chains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Within the chains, and overall."""
    within = chains.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (1 - 1 / chains.shape[2]) + chains.mean(axis=2).var(axis=1, ddof=1)


def _rhat(chains: np.ndarray) -> np.ndarray:
    within, overall = _variances(chains)
    return np.asarray(np.sqrt(overall / within))


def _ess(chains: np.ndarray) -> np.ndarray:
    """By Geyer's rule: pairs of autocorrelations count while they are positive, and none counts more than the last."""
    count, length = chains[0].size, chains.shape[2]
    padded = fft.next_fast_len(2 * length)
    power = np.abs(fft.rfft(chains - chains.mean(axis=2, keepdims=True), padded)) ** 2
    covariances = fft.irfft(power.mean(axis=1), padded)[:, :length] / length
    within, overall = _variances(chains)
    correlations = 1 - (within[:, None] - covariances) / overall[:, None]
    correlations[:, 0] = 1
    even = correlations[:, : max(length - 2, 1) : 2]
    pairs = even + correlations[:, 1::2][:, : even.shape[1]]
    is_counted = np.logical_and.accumulate(pairs > 0, axis=1)
    is_counted[:, -1] = False
    # The first lag that is left out still counts a little.
    following = np.arange(len(chains)), is_counted.sum(axis=1)
    rest = np.where(pairs[following] >= 0, even[following], np.maximum(even[following], 0))
    time = 2 * np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=is_counted) - 1 + rest
    sizes = count / np.maximum(time, 1 / np.log10(count))
    return np.select([overall == 0, np.isfinite(overall)], [count, sizes], np.nan)
