"""Coordinates that soften the wall in the posterior of a skew curve with a cubic term."""

from __future__ import annotations

import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform

from bafta_pymc.blocks.logspace import log1p_exp
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.curves import WITH_A_CUBIC
from bafta_pymc.fertility.core.data import FertilityData

# The skew factor's argument at which the curve has all but vanished, and the range over which it does so.
_VANISHED, _FALL = -3.0, 2.0
# A wall further below b4's prior than this is never met.
_FARTHEST = -30.0


def wall_coordinates(model: pm.Model, data: FertilityData, curve: Curve, priors: Priors) -> dict[str, Transform]:
    """None unless the model has one such curve, with the default priors on its shape."""
    names, fertile = list(model.coords.get("standardised", ())), data.rows["nOffspring"] > 0
    if curve not in WITH_A_CUBIC or names[-4:] != curve.names[1:] or data.spec.group or not fertile.any():
        return {}
    last = data.rows["Age"][fertile].max() + data.spec.width / 2 - data.spec.origin
    return {"z": Wall(curve, priors.number(last / data.spec.span))}


class Wall(Transform):
    """Once b3 z + b4 z^3 is negative at the last age with offspring, the likelihood drops within 1 / z^3 of b4.

    That stretch of b4 is magnified. Above it, b4 is its own coordinate. It is the last of the curve's standard
    scores, as its prior is a standard normal. `last` is that age's share of the span.
    """

    name = "wall"

    def __init__(self, curve: Curve, last: Tensor) -> None:
        self.curve, self.last = curve, last

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        wall, width = self._wall(value)
        return _with_last(value, wall + pt.log(width) + pt.arcsinh(pt.sinh(value[-1] - wall) / width))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        wall, rising, falling = self._parts(value)
        sinh = rising - falling
        size = pt.log(pt.abs(sinh) + pt.sqrt(1 + sinh**2))
        return _with_last(value, wall + pt.switch(sinh > 0, size, -size))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        _, rising, falling = self._parts(value)
        return _with_last(pt.zeros_like(value), pt.log(rising + falling) - pt.log1p((rising - falling) ** 2) / 2)

    def _parts(self, value: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        wall, width = self._wall(value)
        growth = pt.exp(value[-1] - wall)
        return wall, growth / 2, width**2 / growth / 2

    def _wall(self, scores: Tensor) -> tuple[Tensor, Tensor]:
        known: dict[str, Tensor] = {"span": 1.0}
        for name in ("b3", "b1", "b2"):
            known[name] = self.curve.parameters[name].from_standard(
                scores[self.curve.names.index(name) - len(self.curve.names)], known
            )
        z = 1 + log1p_exp(4 * ((self.last - known["b2"]) / known["b1"] - 1)) / 4
        return pt.maximum((_VANISHED / z - known["b3"]) / z**2, _FARTHEST), _FALL / (_FALL + z**3)


def _with_last(values: Tensor, last: Tensor) -> Tensor:
    return pt.concatenate([values[:-1], last[None]])
