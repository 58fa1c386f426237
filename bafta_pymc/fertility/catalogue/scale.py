"""What a curve's default priors take from the data."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

_REFERENCE_POINTS = 16


@dataclass(frozen=True)
class Scale:
    # The data cover x from 0 to `span`, and `first` is the least x at which the curve is taken.
    span: float
    first: float
    # The overall rate, and values of x that show where the exposure lies.
    rate: float
    reference_x: np.ndarray


def reference_points(x: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Both ends are among them, or the prior would let a steep curve explode at an age with few parents."""
    order = np.argsort(x, kind="stable")
    running = np.cumsum(exposure[order])
    return np.asarray(x[order][np.searchsorted(running / running[-1], np.linspace(0, 1, _REFERENCE_POINTS))])
