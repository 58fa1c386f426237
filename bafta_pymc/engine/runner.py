"""A finished tape, and the memory in which each thread has machine.py run it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bafta_pymc.engine import machine as m
from bafta_pymc.engine import matrices
from bafta_pymc.engine.lanes import LANES
from bafta_pymc.engine.loading import entry_points


@dataclass(frozen=True)
class Runner:
    code: np.ndarray
    index: np.ndarray
    values: np.ndarray

    def function(self, centre: np.ndarray, scale: np.ndarray) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        """With memory of its own, so that each thread can have one."""
        return Workspace(self, centre, scale).logp_and_gradient

    def at_each(self, points: np.ndarray) -> np.ndarray:
        return Workspace(self, np.zeros(points.shape[1]), np.zeros((0, 0))).at_each(points)

    def read_at_each(self, addresses: Sequence[np.ndarray], points: np.ndarray) -> list[np.ndarray]:
        """What each array of addresses holds once the tape has run, for every row of `points`."""
        workspace = Workspace(self, np.zeros(points.shape[1]), np.zeros((0, 0)))
        found = [np.empty((len(points), *at.shape)) for at in addresses]
        for row in range(len(points)):
            workspace.at_each(points[row : row + 1])
            for values, at in zip(found, addresses, strict=True):
                values[row] = workspace.memory[at]
        return found


class Workspace:
    """One thread's memory for running a tape at `centre + scale @ z`, and the header that tells C where it is.

    Along a ridge, both have a first axis of knots, which lie along the coordinate whose scale is zero.
    """

    def __init__(self, runner: Runner, centre: np.ndarray, scale: np.ndarray) -> None:
        self.size = centre.shape[-1]
        knots = len(centre) if centre.ndim > 1 else 1
        is_straight = centre.ndim == 1 and scale.shape == (min(len(scale), self.size),) * 2
        if self.size >= len(runner.values) or not (
            is_straight or (knots > 3 and scale.shape == (*centre.shape, self.size))
        ):
            raise ValueError(f"A centre of length {self.size} and a scale of shape {scale.shape} do not fit the tape.")
        memory = _aligned_zeros(2 * len(runner.values)).reshape(2, -1)
        memory[0] = runner.values
        self.memory = memory[0]
        # The header holds only addresses, so the arrays are kept alive here.
        self._arrays = runner.code, runner.index, memory, _plain(centre), _plain(scale)
        self.header = np.zeros(m.HEADER_LENGTH, np.int64)
        self.header[[m.CODE, m.INDEX, m.MEMORY, m.CENTRE, m.SCALES]] = [array.ctypes.data for array in self._arrays]
        lengths = len(runner.code), len(runner.values), scale.shape[-1], knots
        self.header[[m.LINES, m.CELLS, m.DENSE, m.KNOTS]] = lengths
        self.header[m.AXIS] = 0 if is_straight else np.argmin(np.diag(scale[0]))
        if (runner.code[:, 0] == m.MATRIX).any():
            self.header[m.MATRICES] = matrices.address()
        self._addresses = entry_points().density.address, self.header.ctypes.data

    @property
    def draws(self) -> int:
        """How many draws a sampler has recorded through the C interface."""
        return int(self.header[m.DRAWS])

    def stop(self) -> None:
        """Give a standard normal from now on, so that a sampler's trajectory ends quickly and without an error."""
        self.header[m.STOPPED] = 1

    def logp_and_gradient(self, z: np.ndarray) -> tuple[float, np.ndarray]:
        if z.shape != (self.size,):
            raise ValueError(f"The point has shape {z.shape}, but the model has {self.size} coordinates.")
        gradient = np.empty(self.size + 1)
        return m.evaluate(*self._addresses, _plain(z), gradient), gradient[:-1]

    def at_each(self, points: np.ndarray) -> np.ndarray:
        logp = np.empty(len(points))
        m.evaluate_each(*self._addresses, _plain(points), logp)
        return logp


def _aligned_zeros(count: int) -> np.ndarray:
    """Lanes that straddle two lines of the processor's cache take twice as long to read and write."""
    memory = np.zeros(count + LANES)
    return memory[-memory.ctypes.data // memory.itemsize % LANES :][:count]


def _plain(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(array, np.float64)
