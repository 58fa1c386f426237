"""Transforms for a model with an effect for each parent. Those are too many for NUTS to learn their correlations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm

from bafta_pymc.blocks.effects import NonCentred
from bafta_pymc.fertility.core.data import Factor
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.modes import laplace_scale
from bafta_pymc.sampling.roles import spreads_in
from bafta_pymc.sampling.transforms import Standardised, mode_given_spreads, unit_curvatures, use_transforms
from bafta_pymc.sampling.whitening import Whitening

_ROUNDS, _MOST_WHITENED = 3, 300


def standardise_effects(
    model: pm.Model, factors: Sequence[Factor], start: dict[str, Any], users_own: bool
) -> dict[str, Any]:
    """Non-centre each effect by a Laplace approximation to its own posterior. Returns where to start.

    That comes from the mode with the SDs held, each round at the spread that the effects showed in the last.
    """
    use_transforms(model, {factor.effect: NonCentred() for factor in factors})
    transforms = {}
    for _ in range(_ROUNDS):
        density = Density(model, start, users_own=users_own)
        point = _mode(density)
        at = density.positions()
        found = density.variables_at(point)
        start = {name: found[name] for name in at}
        for factor in factors:
            effects = found[factor.effect]
            variance = found[factor.sd] ** 2
            curvature = np.maximum(unit_curvatures(density, point, at[factor.effect][:, None])[:, 0, 0], 1)
            precision = (curvature - 1) / variance
            transforms[factor.effect] = Standardised(precision, effects * (precision + 1 / variance))
            # MacKay's update, which unlike the EM algorithm's needs few rounds.
            spread = np.sqrt((effects**2).sum() / max((1 - 1 / curvature).sum(), 1e-9))
            if _is_default(model, factor):
                start[factor.sd] = np.clip(spread, 0.5 * found[factor.sd], 3 * found[factor.sd])
    use_transforms(model, transforms)
    return start


def whitening_before_parents(density: Density) -> Whitening:
    """It undoes the correlations among all that comes before the parents' effects, except the SDs."""
    at = density.positions()
    point = _mode(density)
    count = min(_MOST_WHITENED, *(places.min() for name, places in at.items() if name in ("u", "slope")))
    spreads = np.concatenate([at[name].ravel() for name in spreads_in(density.model)])
    others = np.setdiff1d(np.arange(count), spreads)
    scale = 0.2 * np.eye(count)
    scale[np.ix_(others, others)] = laplace_scale(density, point, others)
    return Whitening(point, scale)


def _is_default(model: pm.Model, factor: Factor) -> bool:
    """A user's prior may have bounds, which the spread of the effects need not respect."""
    return str(model[factor.sd].owner.op.name) == "halfnormal"


def _mode(density: Density) -> np.ndarray:
    return mode_given_spreads(density, spreads_in(density.model))
