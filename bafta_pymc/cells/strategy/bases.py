"""Bases for the contrasts among one dimension's levels: for values, that is, whose mean is zero.

Each basis acts on the last axis of an array or a tensor.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

Array = Any  # or a tensor
# With more levels than this, a reflection is much quicker than a matrix, and about as good.
MOST_LEVELS_ROTATED = 40


@dataclass(frozen=True)
class Rotation:
    vectors: Array  # (contrast, level)
    duals: Array  # (level, contrast)

    def levels(self, contrasts: Array) -> Array:
        return contrasts @ self.vectors

    def contrasts(self, levels: Array) -> Array:
        return levels @ self.duals

    def slopes(self, gradient: np.ndarray) -> np.ndarray:
        """From a gradient in the levels to one in the contrasts."""
        return np.asarray(gradient @ self.vectors.T)

    def precisions(self, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """What levels seen with these weights say of each contrast, if their mean by `shares` is unknown."""
        return np.asarray(weights @ ((self.vectors.T - self.vectors @ shares) ** 2))


@dataclass(frozen=True)
class Reflection:
    """Each contrast is nearly one level. One further level, the pivot, balances them all."""

    others: Array  # the level of each contrast
    places: Array  # the contrast of each level, and any for the pivot
    is_other: Array
    # How much every contrast takes from each level.
    spill: Array

    @classmethod
    def around(cls, weights: np.ndarray) -> Reflection:
        """The pivot has about the mean weight, which is what the contrasts' sum is taken to have."""
        size = len(weights)
        pivot = np.argmin(abs(np.log((weights + 1e-300) / (weights.mean() + 1e-300))))
        is_other = np.arange(size) != pivot
        spill = np.where(is_other, 1 / (size + np.sqrt(size)), 1 / np.sqrt(size))
        return cls(np.flatnonzero(is_other), np.maximum(np.cumsum(is_other) - 1, 0), 1.0 * is_other, spill)

    def levels(self, contrasts: Array) -> Array:
        return contrasts.T[self.places].T * self.is_other - contrasts.sum(axis=-1, keepdims=True) * self.spill

    def contrasts(self, levels: Array) -> Array:
        return levels.T[self.others].T - (levels * self.spill).sum(axis=-1, keepdims=True)

    slopes = contrasts

    def precisions(self, weights: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return np.asarray(weights[:, self.others])


Basis = Rotation | Reflection


def any_contrasts(size: int) -> np.ndarray:
    """(contrast, level), orthonormal."""
    return np.asarray(Reflection.around(np.ones(size)).levels(np.eye(size - 1)))


def eigenbasis(matrix: np.ndarray) -> Rotation:
    """Orthonormal contrasts in which a covariance or a precision is diagonal, the greatest first."""
    start = any_contrasts(len(matrix))
    vectors = np.linalg.eigh(start @ matrix @ start.T)[1].T[::-1] @ start
    return Rotation(vectors, vectors.T)


def joint_eigenbasis(covariance: np.ndarray, precision: np.ndarray) -> Rotation:
    """Contrasts in which both a prior's covariance and the data's precision are diagonal, the best known first."""
    start = any_contrasts(len(covariance))
    variances, turn = np.linalg.eigh(start @ covariance @ start.T)
    sds = np.sqrt(np.maximum(variances, 1e-12 * variances.max()))
    start = turn.T @ start
    turn = np.linalg.eigh(sds[:, None] * (start @ precision @ start.T) * sds)[1][:, ::-1]
    return Rotation(turn.T @ (sds[:, None] * start), (start.T / sds) @ turn)


def along_each(values: Array, functions: Sequence[Callable[[Array], Array]], lengths: Sequence[int]) -> Array:
    """Apply a function of (row, position) along each axis, where `values` has these lengths. The result is flat."""
    for function, length in zip(functions[::-1], lengths[::-1], strict=True):
        values = function(values.reshape((-1, length))).T
    return values.reshape((-1,))
