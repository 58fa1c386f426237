"""Integrals over the real line, one for each element of an array, in logs."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bafta_pymc.results.criteria import log_mean_exp

# Values as (draw, element) -> their log density, each given the model's other variables
Density = Callable[[np.ndarray], np.ndarray]

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
# A draw from the posterior is near the peak. One from the prior, as in a refit without its row, can be far from it.
_LEAST_STEPS, _MOST_STEPS = 3, 30
# Nodes lie at the sinh of these, in widths of a peak, and so reach 200 widths from it.
_STRETCHED, _SPACING = np.linspace(-6, 6, 41, retstep=True)
# Where one peak's nodes are closer together than another's, this power hands them nearly all the weight.
_SHARPNESS = 4
_MOST_SEARCHES = 60


class Peak(NamedTuple):
    centre: np.ndarray
    width: np.ndarray

    def nodes_per_unit(self, values: np.ndarray) -> np.ndarray:
        return np.asarray(1 / (_SPACING * np.hypot(self.width, values - self.centre)))


def log_integral(
    log_integrand: Density, centre: np.ndarray, spread: np.ndarray, least_curvature: np.ndarray
) -> np.ndarray:
    """Of a nearly normal integrand, by Gauss-Hermite quadrature around the peak that Newton's method finds."""
    for step in range(1, _MOST_STEPS + 1):
        below, middle, above = (log_integrand(centre + side * spread) for side in (-1, 0, 1))
        curvature = np.fmax((2 * middle - below - above) / spread**2, least_curvature)
        move = np.nan_to_num((above - below) / (2 * spread) / curvature)
        spread = 1 / np.sqrt(curvature)
        centre = centre + np.clip(move, -np.maximum(2, 2 * spread), np.maximum(2, 2 * spread))
        if step >= _LEAST_STEPS and not (np.abs(move) > spread).any():
            break
    log_weights = _NODES**2 / 2 + np.log(_WEIGHTS * len(_NODES))
    terms = [log_integrand(centre + spread * node) + each for node, each in zip(_NODES, log_weights, strict=True)]
    return np.asarray(log_mean_exp(np.nan_to_num(terms, nan=-1e300, neginf=-1e300)) + np.log(spread))


def log_integral_of_any_shape(log_likelihood: Density, log_prior: Density, start: np.ndarray) -> np.ndarray:
    """Of a product that may be skewed, have heavy tails, or have a peak for each factor. It takes ten times as long.

    The trapezium rule is run around three peaks: the prior's, the likelihood's and the product's.
    """

    def log_product(values: np.ndarray) -> np.ndarray:
        return _defined(log_likelihood(values) + log_prior(values))

    of_prior = _peak(log_prior, Peak(start, 0.1 * (np.abs(start) + 0.01)))
    of_product = _peak(log_product, Peak(start, of_prior.width))
    peaks = of_prior, of_product, _peak(log_likelihood, of_product)
    total = np.full(start.shape, -1e300)
    for peak in peaks:
        for place in np.sinh(_STRETCHED):
            values = peak.centre + peak.width * place
            own = peak.nodes_per_unit(values)
            share = 1 / sum((other.nodes_per_unit(values) / own) ** _SHARPNESS for other in peaks)
            total = np.logaddexp(total, log_product(values) + np.log(share / own))
    return np.asarray(total)


def _peak(log_density: Density, guess: Peak) -> Peak:
    """In a heavy tail, long steps can straddle the peak, so the search is run again with short ones."""
    rough = _climbed(log_density, guess)
    return _climbed(log_density, Peak(rough.centre, rough.width / 8))


def _climbed(log_density: Density, guess: Peak) -> Peak:
    """By steps to either side, which need no derivative. The width is about where the log density has fallen by 1."""
    centre, width = guess
    height = _defined(log_density(centre))
    is_found = np.zeros(centre.shape, bool)
    for _ in range(_MOST_SEARCHES):
        below, above = (_defined(log_density(centre + side * width)) for side in (-1, 1))
        best = np.maximum(below, above)
        fall = height - (below + above) / 2
        # Rises too small to matter are passed over, so that the search ends on a plateau.
        rises = ~is_found & (best > height + 0.01)
        is_found |= ~rises & (fall > 0.2) & (fall < 1.5)
        if is_found.all():
            break
        centre = centre + rises * np.where(above > below, width, -width)
        height = np.where(rises, best, height)
        width = width * np.select([is_found, rises | (fall <= 0.2)], [1, 1.7], 0.5)
    return Peak(centre, width)


def _defined(log_density: np.ndarray) -> np.ndarray:
    """Far out, a density may overflow."""
    return np.where(np.isfinite(log_density), log_density, -1e300)
