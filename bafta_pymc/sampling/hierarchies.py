"""What the data say about each unit of a hierarchy, near the mode."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.modes import climb
from bafta_pymc.sampling.nuts import one_blas_thread

_MOST_CLIMBS = 5


def mode_given_spreads(density: Density, spreads: Sequence[str]) -> np.ndarray:
    """The mode with these variables held at their start. Were they free, it would lie at the tip of a funnel."""
    moves = np.ones(density.size)
    for name in spreads:
        moves[density.positions()[name]] = 0
    point, height = density.initial_point, -np.inf
    with one_blas_thread():
        for _ in range(_MOST_CLIMBS):  # a line search that meets an overflow gives up, far from the top
            (point, height), before = climb(density, point, moves, steps=1000), height
            if not height > before + 0.1:
                break
    return point


def unit_curvatures(density: Density, point: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(unit, effect, effect), for positions `at` (unit, effect). Units are independent, so all are nudged at once."""
    columns = []
    for places in at.T:
        step = np.zeros(density.size)
        step[places] = 1e-4
        columns.append(
            (density.logp_and_gradient(point - step)[1] - density.logp_and_gradient(point + step)[1])[at] / 2e-4
        )
    blocks = np.nan_to_num(np.stack(columns, axis=-1), posinf=0, neginf=0)
    return np.asarray((blocks + blocks.transpose(0, 2, 1)) / 2)
