"""Transforms that soften the wall in the posterior of a skew curve with a cubic term."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bafta_pymc.blocks.logspace import log1p_exp
from bafta_pymc.blocks.numeric import Tensor, uncompiled
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.curves import WITH_A_CUBIC
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.parameters import is_pooled

# The skew factor's argument at which the curve has all but vanished, and the range over which it does so.
_VANISHED, _FALL = -3.0, 2.0
# A wall further below b4's prior than this is never met.
_FARTHEST = -30.0
_LEAST_LOG_SQUEEZE = -1.0


def wall_transforms(
    model: pm.Model, data: FertilityData, curve: Curve, priors: Priors, start: Mapping[str, Any] | None = None
) -> dict[str, Transform]:
    """None unless the model has such a curve, whose b4 is free to reach the wall. Pooled groups need their `start`."""
    if curve.log_shape not in [each.log_shape for each in WITH_A_CUBIC] or not data.rows["nOffspring"].any():
        return {}
    spec, fertile = data.spec, data.rows[data.rows["nOffspring"] > 0]
    ages = (
        fertile.groupby(spec.group, observed=True)["Age"].max().reindex(spec.groups)
        if spec.group
        else fertile["Age"].max()
    )
    last = priors.number(np.nan_to_num((ages + spec.width / 2 - spec.origin) / spec.span, nan=1.0))
    if is_pooled(spec):
        if not start or "z_group" not in start or priors.given.keys() & set(curve.names[1:]):
            return {}
        # The groups' usual transform was fitted at their modes, so the wall must leave those as they are.
        wall = WallInScores(curve, last)
        [squeeze] = uncompiled([], [wall.log_jac_det(wall.forward(pt.as_tensor(start["z_group"].T)))[-1]])()
        usual = model.rvs_to_transforms[model["z_group"]]
        return {"z_group": WallOfGroups(wall, usual)} if squeeze.min() > _LEAST_LOG_SQUEEZE else {}
    if list(model.coords.get("standardised", ()))[-4:] == curve.names[1:]:
        return {"z": WallInScores(curve, last)}
    if all(model.named_vars.get(name) in model.free_RVs for name in curve.names[1:]):
        return (
            {}
            if model.rvs_to_transforms[model["b4"]]
            else {"b4": WallAmongVariables(model, last * priors.number(spec.span))}
        )
    return {}


class Wall(Transform):
    """Once b3 z + b4 z^3 is negative at the `last` x with offspring, the likelihood drops within 1 / z^3 of b4.

    That stretch of b4 is magnified. Above it, b4 is left as it is.
    """

    name = "wall"

    def __init__(self, last: Tensor, b1: Tensor, b2: Tensor, b3: Tensor) -> None:
        z = 1 + log1p_exp(4 * ((last - b2) / b1 - 1)) / 4
        self.wall = pt.maximum((_VANISHED / z - b3) / z**2, _FARTHEST)
        self.width = _FALL / (_FALL + z**3)

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.wall + pt.log(self.width) + pt.arcsinh(pt.sinh(value - self.wall) / self.width)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        rising, falling = self._parts(value)
        sinh = rising - falling
        size = pt.log(pt.abs(sinh) + pt.sqrt(1 + sinh**2))
        return self.wall + pt.switch(sinh > 0, size, -size)

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        rising, falling = self._parts(value)
        return pt.log(rising + falling) - pt.log1p((rising - falling) ** 2) / 2

    def _parts(self, value: Tensor) -> tuple[Tensor, Tensor]:
        growth = pt.exp(value - self.wall)
        return growth / 2, self.width**2 / growth / 2


class WallAmongVariables(Wall):
    """Where b1 to b4 are each a variable of the model, as they are under priors of the user's or the R package's."""

    def __init__(self, model: pm.Model, last: Tensor) -> None:
        shape = [model[name] for name in ("b1", "b2", "b3")]
        super().__init__(last, *model.replace_rvs_by_values(shape))

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        """It only finds the start, where PyMC would draw b1 to b3 at random. Above the wall it is exact."""
        return value


class WallInScores(Transform):
    """The same for a curve's standard normals, the last of which is b4. `last` is a share of the span."""

    name = "wall"

    def __init__(self, curve: Curve, last: Tensor) -> None:
        self.curve, self.last = curve, last

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _with_last(value, self._wall(value).forward(value[-1]))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _with_last(value, self._wall(value).backward(value[-1]))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return _with_last(pt.zeros_like(value), self._wall(value).log_jac_det(value[-1]))

    def _wall(self, scores: Tensor) -> Wall:
        known: dict[str, Tensor] = {"span": 1.0}
        for name, place in (("b3", -2), ("b1", -4), ("b2", -3)):
            known[name] = self.curve.parameters[name].from_standard(scores[place], known)
        return Wall(self.last, known["b1"], known["b2"], known["b3"])


class WallOfGroups(Transform):
    """For pooled groups, whose standard normals are (group, parameter) and have the `usual` transform too."""

    def __init__(self, wall: WallInScores, usual: Transform) -> None:
        self.wall, self.usual = wall, usual
        self.name = usual.name

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.usual.forward(self.wall.forward(value.T).T, *inputs)

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.wall.backward(self.usual.backward(value, *inputs).T).T

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.usual.log_jac_det(value, *inputs) + self.wall.log_jac_det(self.usual.backward(value, *inputs).T).T


def _with_last(values: Tensor, last: Tensor) -> Tensor:
    return pt.concatenate([values[:-1], last[None]])
