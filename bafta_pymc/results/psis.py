"""Leave-one-out terms by Pareto-smoothed importance sampling (Vehtari and others 2024), for many rows at once.

ArviZ gives the same, but a row at a time, which for a long table takes longer than sampling does.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import softmax

# Weights whose SD is under 1% need no smoothing, and the shape of their tail means nothing. Such are those of an age at
# which nobody breeds: its zero is all but certain in nearly every draw.
_EVEN, _SHORTEST_TAIL = 0.01, 5
_ROWS_AT_ONCE = 32


def leave_one_out(log_likelihood: np.ndarray, efficiency: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Each row's elpd and Pareto k. Draws are on the last axis, and `efficiency` is their share that is effective."""
    pieces = np.split(log_likelihood, range(_ROWS_AT_ONCE, len(log_likelihood), _ROWS_AT_ONCE))
    with np.errstate(all="ignore"):
        elpd, k = np.hstack([_smoothed(piece, efficiency) for piece in pieces])
    return elpd, k


def _smoothed(terms: np.ndarray, efficiency: float) -> np.ndarray:
    count = terms.shape[1]
    length = math.ceil(min(count / 5, 3 * math.sqrt(count / efficiency)))
    # The least likelihoods have the greatest weights, which are scaled to be at most 1.
    terms = np.partition(terms, length, axis=1)
    least = terms[:, :length].min(axis=1, keepdims=True)
    log_tail = np.sort(least - terms[:, :length], axis=1)
    body = np.exp(least - terms[:, length:])
    k, tail = _pareto_tail(np.exp(log_tail), body[:, :1])
    is_even = terms.std(axis=1) < _EVEN
    is_fitted = np.isfinite(k) & ~is_even & (length >= _SHORTEST_TAIL)
    log_weights = np.where(is_fitted[:, None], np.log(np.minimum(tail, 1)), log_tail)
    # A weight that was left alone cancels its own likelihood.
    weighted = np.logaddexp(np.log(count - length), np.logaddexp.reduce(log_weights - log_tail, axis=1))
    elpd = least[:, 0] + weighted - np.log(body.sum(axis=1) + np.exp(log_weights).sum(axis=1))
    return np.array([elpd, np.select([is_fitted, is_even], [k, 0.0], np.inf)])


def _pareto_tail(tail: np.ndarray, cutoff: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shape of a generalised Pareto fit to the rising weights (Zhang and Stephens 2009), and its quantiles."""
    excess = tail - cutoff
    length = tail.shape[1]
    points = 30 + int(math.sqrt(length))
    quartile = excess[:, [max(int(length / 4 + 0.5) - 1, 0)]]
    rates = 1 / excess[:, -1:] + (1 - np.sqrt(points / (np.arange(points) + 0.5))) / (3 * quartile)
    shapes = np.log(1 - rates[:, :, None] * excess[:, None, :]).mean(axis=2)
    rate = (rates * softmax(length * (np.log(-rates / shapes) - shapes - 1), axis=1)).sum(axis=1, keepdims=True)
    shape = np.log1p(-rate * excess).mean(axis=1, keepdims=True)
    # A weak prior draws the shape towards a half.
    scale = -shape / rate
    k = (length * shape + 5) / (length + 10)
    return k[:, 0], cutoff + scale * np.expm1(-k * np.log1p(-(np.arange(length) + 0.5) / length)) / k
