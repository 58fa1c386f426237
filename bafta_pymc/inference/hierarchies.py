"""What the data say about each unit of a hierarchy, near the mode."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import minimize

from bafta_pymc.inference.density import Density
from bafta_pymc.inference.nuts import one_blas_thread


def mode_given_spreads(density: Density, spreads: Sequence[str]) -> np.ndarray:
    """The mode with these variables held at their start. Were they free, it would lie at the tip of a funnel."""
    moves = np.ones(density.size)
    for name in spreads:
        moves[density.positions()[name]] = 0

    def descent(point: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density.logp_and_gradient(point)
        return (-logp, -gradient * moves) if np.isfinite([logp, gradient.sum()]).all() else (1e300, 0 * point)

    with one_blas_thread():
        found = minimize(descent, density.initial_point, jac=True, method="L-BFGS-B", options={"maxiter": 1500})
    return np.asarray(found.x)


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
