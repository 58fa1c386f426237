"""Reparametrisations of a whole posterior that make it roughly round. A chain moves in z, and the model sees x."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline


@dataclass(frozen=True)
class Whitening:
    """x = centre + scale @ z."""

    centre: np.ndarray
    # Lower triangular. It may cover only the first coordinates, or none: the rest are as the model's.
    scale: np.ndarray

    def to_model(self, z: np.ndarray) -> np.ndarray:
        first, rest = np.split(z, [len(self.scale)], axis=-1)
        return self.centre + np.concatenate([first @ self.scale.T, rest], axis=-1)

    def from_model(self, x: np.ndarray) -> np.ndarray:
        first, rest = np.split(x - self.centre, [len(self.scale)], axis=-1)
        return np.concatenate([np.linalg.solve(self.scale, first.T).T, rest], axis=-1)

    def log_stretch(self, z: np.ndarray) -> np.ndarray | float:
        """What the density of z has beyond the model's."""
        return 0.0


@dataclass(frozen=True)
class RidgeWhitening(Whitening):
    """The same, where the centre and the scale are cubic B-splines along one coordinate.

    Their first axis holds the coefficients, and that coordinate of z counts them. Its row and column of the scale
    are zero. At each end four centres lie on a line and four scales are equal, so it goes on straight.
    """

    @property
    def axis(self) -> int:
        return int(np.argmin(np.diag(self.scale[0])))

    def to_model(self, z: np.ndarray) -> np.ndarray:
        centre, scale = self._at(z[..., self.axis])
        return np.asarray(centre + (scale @ z[..., None])[..., 0])

    def from_model(self, x: np.ndarray) -> np.ndarray:
        first, second = self.centre[:2, self.axis]
        along = (x[..., self.axis] - first) / (second - first)
        own = np.arange(x.shape[-1]) == self.axis
        centre, scale = self._at(along)
        return np.where(own, along[..., None], np.linalg.solve(scale + np.diag(own), (x - centre)[..., None])[..., 0])

    def log_stretch(self, z: np.ndarray) -> np.ndarray:
        widths = np.diagonal(self._at(z[..., self.axis])[1], axis1=-2, axis2=-1)
        return np.asarray(np.log(np.delete(widths, self.axis, axis=-1)).sum(axis=-1))

    def _at(self, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        knots = np.arange(len(self.centre) + 4.0) - 2
        return BSpline(knots, self.centre, 3)(along), BSpline(knots, self.scale, 3)(along)
