"""Follow a posterior's ridge from its mode, and make a whitening that bends and narrows with it.

One coordinate is stepped along. At each step the others' mode and curvature are found, given it. The result is an
exact change of variables, so a poor one only slows sampling.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.modes import Mode, laplace_scale
from bafta_pymc.sampling.whitening import RidgeWhitening, Whitening

_MOST_SIZE = 12
# A step along the ridge, in SDs at the mode, and at most in the model's own coordinates.
_STEP, _LONGEST_STEP = 0.8, 0.3
_MOST_STEPS = 24
# The ridge is followed until it has fallen by this much, in log mass.
_DEPTH = 11.0
_MOST_CORRECTIONS = 12
_STRAIGHT_ENDS = 4


class _Section(NamedTuple):
    centre: np.ndarray
    scale: np.ndarray
    log_mass: float


def along_ridge(density: Density, mode: Mode) -> Whitening:
    """The mode's own whitening where the model is large, or is not on a tape."""
    if not density.is_taped or not 1 < density.size <= _MOST_SIZE:
        return mode.whitening
    covariance = mode.whitening.scale @ mode.whitening.scale.T
    # The coordinate whose uncertainty the others share most.
    return _along(density, mode, int(np.argmax(np.diag(covariance) - 1 / np.diag(np.linalg.inv(covariance)))))


def better_ridge(density: Density, mode: Mode, used: RidgeWhitening, points: np.ndarray) -> RidgeWhitening | None:
    """One along another coordinate, in which a run's draws are rounder. The mode alone may not show the bend."""
    candidates = [_along(density, mode, axis) for axis in range(density.size) if axis != used.axis]
    bent = [whitening for whitening in candidates if isinstance(whitening, RidgeWhitening)]
    best = min([used, *bent], key=lambda whitening: _log_volume(whitening, points))
    return None if best is used else best


def _log_volume(whitening: RidgeWhitening, points: np.ndarray) -> float:
    """Of the points, if they were independent normals once whitened. The less, the truer that is."""
    z = whitening.from_model(points)
    spacing = np.diff(whitening.centre[:2, whitening.axis])[0]
    return float(np.log(z.std(axis=0)).sum() + whitening.log_stretch(z).mean() + np.log(spacing))


def _along(density: Density, mode: Mode, axis: int) -> Whitening:
    covariance = mode.whitening.scale @ mode.whitening.scale.T
    step = covariance[axis] / covariance[axis, axis] * min(_STEP * covariance[axis, axis] ** 0.5, _LONGEST_STEP)
    top = _section(density, mode.whitening.centre, axis)
    sections = [*reversed(list(_walk(density, top, -step, axis))), top, *_walk(density, top, step, axis)]
    if len(sections) < 3:
        return mode.whitening
    centres = np.pad([s.centre for s in sections], [(_STRAIGHT_ENDS,) * 2, (0, 0)], "edge")
    beyond = np.arange(1, _STRAIGHT_ENDS + 1)[:, None]
    centres[:_STRAIGHT_ENDS] += beyond[::-1] * (sections[0].centre - sections[1].centre)
    centres[-_STRAIGHT_ENDS:] += beyond * (sections[-1].centre - sections[-2].centre)
    # With these coefficients the spline passes very near the centres, instead of cutting the corners.
    centres[1:-1] -= np.diff(centres, 2, axis=0) / 6
    return RidgeWhitening(centres, np.pad([s.scale for s in sections], [(_STRAIGHT_ENDS,) * 2, (0, 0), (0, 0)], "edge"))


def _walk(density: Density, last: _Section, step: np.ndarray, axis: int) -> Iterator[_Section]:
    highest = last.log_mass
    for _ in range(_MOST_STEPS):
        section = _section(density, last.centre + step, axis)
        if not section.log_mass > highest - 3 * _DEPTH:
            return
        yield section
        if section.log_mass < highest - _DEPTH:
            return
        step = section.centre - last.centre
        last = section
        highest = max(highest, section.log_mass)


def _section(density: Density, point: np.ndarray, axis: int) -> _Section:
    """The mode of the other coordinates, by Newton's method."""
    others = np.delete(np.arange(density.size), axis)
    scale = np.zeros((density.size, density.size))
    for _ in range(_MOST_CORRECTIONS):
        logp, gradient = density.logp_and_gradient(point)
        scale[np.ix_(others, others)] = laplace_scale(density, point, others)
        pull = scale.T @ np.nan_to_num(gradient)
        if pull @ pull < 0.01:
            break
        trials = point + 0.5 ** np.arange(8)[:, None] * (scale @ pull)
        heights = density.logp(trials)
        if not heights.max() > logp:
            break
        point = trials[heights.argmax()]
        logp = heights.max()
    return _Section(point, scale, logp + np.log(np.diag(scale)[others]).sum())
