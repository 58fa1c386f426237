"""Long sums and integrals of a smooth function of a positive variable, as short sums with positive weights."""

from __future__ import annotations

import numpy as np

# Each stretch of this length on the log scale gets so many nodes, which are exact for polynomials of twice the degree.
_NODES, _STRETCH = 5, 0.25
_points, _weights = np.polynomial.legendre.leggauss(_NODES)


def shortened(x: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fewer x, within the same range, whose weights give the same sum of f(x) to about nine digits.

    They are the Gauss quadrature of the weighted points in each stretch, by Stieltjes's recurrence.
    """
    x, place = np.unique(x, return_inverse=True)
    weights = np.bincount(place, weights)
    stretch = np.unique(np.floor(np.log(x) / _STRETCH), return_inverse=True)[1]
    is_crowded = np.bincount(stretch)[stretch] > 2 * _NODES
    t = np.log(x[is_crowded])
    w = weights[is_crowded]
    at = np.unique(stretch[is_crowded], return_inverse=True)[1]
    totals = np.bincount(at, w)
    jacobi = np.zeros((len(totals), _NODES, _NODES))
    now = totals[at] ** -0.5
    before = np.zeros_like(now)
    for k in range(_NODES):
        jacobi[:, k, k] = np.bincount(at, w * t * now**2)
        if k + 1 < _NODES:
            following = (t - jacobi[at, k, k]) * now - jacobi[at, k, k - 1] * before
            jacobi[:, k + 1, k] = np.sqrt(np.bincount(at, w * following**2)) + 1e-300
            before = now
            now = following / jacobi[at, k + 1, k]
    nodes, vectors = np.linalg.eigh(jacobi)
    return np.append(x[~is_crowded], np.exp(nodes)), np.append(
        weights[~is_crowded], totals[:, None] * vectors[:, 0] ** 2
    )


def over_intervals(starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The x and the weights whose sum of f(x) is that of the integrals of f over these intervals, which lie above 0."""
    steps = np.arange(np.ceil(np.log(starts.min()) / _STRETCH), np.log(ends.max()) / _STRETCH)
    edges = np.unique(np.concatenate([starts, ends, np.exp(_STRETCH * steps)]))
    covering = np.searchsorted(np.sort(starts), edges[:-1], "right") - np.searchsorted(
        np.sort(ends), edges[:-1], "right"
    )
    first = edges[:-1][covering > 0, None]
    halves = np.diff(edges)[covering > 0, None] / 2
    return shortened(
        (first + halves * (_points + 1)).ravel(), (covering[covering > 0, None] * halves * _weights).ravel()
    )
