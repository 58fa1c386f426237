"""A normal stand-in for each group's likelihood, from which the sampler's coordinates are built.

Nothing here changes the posterior: a poor stand-in only makes sampling slower.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
from scipy.optimize import minimize

from bafta_pymc.fertility.data import Evidence
from bafta_pymc.inference.density import Density
from bafta_pymc.inference.nuts import one_blas_thread

_FIRST_SPREAD, _LEAST_SPREAD = 0.3, 0.02


def group_evidence(model: pm.Model, start: Mapping[str, Any], centring: np.ndarray) -> tuple[Evidence, dict[str, Any]]:
    """The stand-in, in each group's scores, and where to start the other variables.

    `model` is the partly centred one. It is taken to its mode with every SD of a hierarchy held,
    first at a guess and then at the spread that the groups showed.
    """
    spread = np.full(len(model.coords["parameter"]), _FIRST_SPREAD)
    start = dict(start)
    for _ in range(2):
        density = Density(model, start | {"sigma_group": spread})
        at = density.positions()
        with one_blas_thread():
            point = _mode(density, [at[name].ravel() for name in at if name.startswith("sigma_")])
        found = {name: values[0] for name, values in density.variables(point[None]).items()}
        sigma, offset = found["sigma_group"], found["z_group"] - found["z_typical"]
        stretch = sigma ** (1 - centring[:, None])  # of a score, for each unit of its raw value
        precision = _curvature(density, point, at["z_raw"]) / (stretch[:, :, None] * stretch[:, None, :])
        values, vectors = np.linalg.eigh(precision - np.diag(sigma**-2))
        precision = (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.transpose(0, 2, 1)
        doubt = np.diagonal(np.linalg.inv(precision + np.diag(sigma**-2)), axis1=1, axis2=2)
        spread = np.maximum(np.sqrt((offset**2 + doubt / 2).mean(axis=0)), _LEAST_SPREAD)
        start |= {name: found[name] for name in at if name != "sigma_group"}
        own_spread = spread ** (1 - centring[:, None])
        start["z_raw"] = centring[:, None] * found["z_typical"] + offset / own_spread
    slope = density.logp_and_gradient(point)[1][at["z_raw"]] / stretch + offset / sigma**2
    return (precision, found["z_group"], slope), start | {"sigma_group": spread, "z_raw": 0 * slope}


def _mode(density: Density, held: list[np.ndarray]) -> np.ndarray:
    moves = np.ones(density.size)
    moves[np.concatenate(held)] = 0

    def descent(point: np.ndarray) -> tuple[float, np.ndarray]:
        logp, gradient = density.logp_and_gradient(point)
        return (-logp, -gradient * moves) if np.isfinite([logp, gradient.sum()]).all() else (1e300, 0 * point)

    return np.asarray(
        minimize(descent, density.initial_point, jac=True, method="L-BFGS-B", options={"maxiter": 1500}).x
    )


def _curvature(density: Density, point: np.ndarray, at: np.ndarray) -> np.ndarray:
    """(group, parameter, parameter). Groups are independent given the rest, so all can be nudged at once."""
    columns = []
    for places in at.T:
        step = np.zeros(density.size)
        step[places] = 1e-4
        columns.append(
            (density.logp_and_gradient(point - step)[1] - density.logp_and_gradient(point + step)[1])[at] / 2e-4
        )
    blocks = np.nan_to_num(np.stack(columns, axis=-1), posinf=0, neginf=0)
    return np.asarray((blocks + blocks.transpose(0, 2, 1)) / 2)
