"""The scales on which terms add up. Nothing here imports PyMC."""

from __future__ import annotations

from types import ModuleType
from typing import Any

import numpy as np
from scipy import special

Array = Any  # or a tensor
_LEAST_COMPLEMENT = 0.005


class Log:
    """For rates. `xp` is NumPy, or PyTensor's counterpart of it."""

    name = "log"

    def of(self, value: np.ndarray) -> np.ndarray:
        return np.log(value)

    def inverse(self, x: Array, xp: ModuleType = np) -> Array:
        return xp.exp(x)

    def slope(self, value: np.ndarray) -> np.ndarray:
        """The derivative of `inverse`, where it has this value."""
        return value

    def of_log(self, log_value: Array, xp: ModuleType = np) -> tuple[Array, Array]:
        """`of` a value whose log is given, and the derivative of that log in the result."""
        return log_value, xp.ones_like(log_value)


class Logit(Log):
    """For shares."""

    name = "logit"

    def of(self, value: np.ndarray) -> np.ndarray:
        return np.asarray(special.logit(value))

    def inverse(self, x: Array, xp: ModuleType = np) -> Array:
        return special.expit(x) if xp is np else 1 / (1 + xp.exp(-x))

    def slope(self, value: np.ndarray) -> np.ndarray:
        return value * (1 - value)

    def of_log(self, log_value: Array, xp: ModuleType = np) -> tuple[Array, Array]:
        slope = xp.maximum(1 - xp.exp(log_value), _LEAST_COMPLEMENT)
        return log_value - xp.log(slope), slope
