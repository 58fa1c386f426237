"""A file cannot hold a user's law. It holds the law's values on a grid of ages, which stand in for it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.lifespans import Hazard
from bafta_pymc.blocks.numeric import Tensor, Tensors

# The logs of the grid's ages, as shares of the greatest age.
_FIRST, _LAST, _POINTS = -12.0, 4.0, 480


def grid_ages(span: float) -> np.ndarray:
    return np.asarray(span * np.exp(np.linspace(_FIRST, _LAST, _POINTS)))


def hazard_from_grid(theta: Tensors, group: Tensor) -> Hazard:
    """Straight between the points on log scales, and beyond the ends."""

    def between(name: str) -> Callable[[Tensor], Tensor]:
        def at(x: Tensor) -> Tensor:
            place = (pt.log(x / theta["span"]) - _FIRST) / (_LAST - _FIRST) * (_POINTS - 1)
            below = pt.floor(pt.clip(place, 0, _POINTS - 2)).astype("int64")
            index = below if group is None else below + _POINTS * group
            return theta[name][index] + (place - below) * (theta[name][index + 1] - theta[name][index])

        return at

    return Hazard(between("log_hazard"), lambda x: pt.exp(between("log_cumulative_hazard")(x)))
