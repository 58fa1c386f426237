"""A penalised cubic spline for log fertility: the yardstick for the parametric curves."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.modelling.parameter import Parameter

_SEGMENTS = 11
# Knots are even in x to this power, which puts more of them where fertility climbs from zero.
_WARP = 2 / 3
# The first coefficient is 0, since b0 sets the level.
_NAMES = [f"b{k}" for k in range(1, _SEGMENTS + 3)]
_PRIOR_BEND, _PRIOR_WEIGHT = 0.4, 4
# The prior is centred on a bell, whose slopes these are. Of a departure from one, this share lasts to the next.
_BELL_SLOPES = np.linspace(1.5, -1.2, len(_NAMES)).tolist()
_LASTING = 0.7


class _Spline(Curve):
    _standardised = False


def _taking(names: Sequence[str], function: Callable[..., Any]) -> Callable[..., Any]:
    """`function` of positional values, declared as taking `names`."""

    def by_name(**values: Any) -> Any:
        return function(*(values[name] for name in names))

    by_name.__signature__ = inspect.Signature([inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY) for n in names])  # type: ignore[attr-defined]
    return by_name


def _log_shape(x: Tensor, span: Tensor, *coefficients: Tensor) -> Tensor:
    """Uniform B-splines, as a straight line plus a smoothed kink for each second difference."""
    t = (x / span) ** _WARP * _SEGMENTS + 1
    kinks = (bend * _smooth_kink(t - knot) for knot, bend in enumerate(_bends(*coefficients), start=1))
    return coefficients[0] * t + sum(kinks)


def _smooth_kink(t: Tensor) -> Tensor:
    return pt.maximum(t, 0) + pt.maximum(1 - abs(t), 0) ** 3 / 6


def _bends(*coefficients: Any) -> list[Any]:
    c = [0.0, *coefficients]
    return [c[k + 1] - 2 * c[k] + c[k - 1] for k in range(1, len(c) - 1)]


def _departures(*coefficients: Any) -> list[Any]:
    return [b - a - usual for a, b, usual in zip([0.0, *coefficients], coefficients, _BELL_SLOPES, strict=False)]


def _next_in_line(*earlier: Any) -> Any:
    return earlier[-1] + _BELL_SLOPES[len(earlier)] + _LASTING * _departures(*earlier)[-1]


def _typical_bend(*earlier: Any) -> Any:
    """The penalty learns its own scale from the bends so far, as if that were integrated out."""
    bends = [later - _LASTING * before for before, later in itertools.pairwise(_departures(*earlier))]
    return ((_PRIOR_WEIGHT * _PRIOR_BEND**2 + sum(b**2 for b in bends)) / (_PRIOR_WEIGHT + len(bends))) ** 0.5


SPLINE = _Spline(
    "spline",
    _taking(["x", "span", *_NAMES], _log_shape),
    {"b1": Parameter(_BELL_SLOPES[0], 1.0)}
    | {
        name: Parameter(_taking(_NAMES[:k], _next_in_line), _taking(_NAMES[:k], _typical_bend))
        for k, name in enumerate(_NAMES)
        if k
    },
    formula=r"b_0\exp\left[\sum_{k=1}^{13}b_kB_k(x)\right],\quad B_k\ \mathrm{cubic\ B\ splines}",
    searches=4,
)
