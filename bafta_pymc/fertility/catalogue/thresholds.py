"""Curves of straight pieces on the link scale, whose breaks are estimated or fixed."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from bafta_pymc.errors import DataError
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.modelling.parameter import Parameter, argument_names, built_in

# A piece that covers a quarter of the ages may well change the curve twentyfold.
_SLOPE = Parameter(0.0, lambda span: 12 / span)


def _break(share: float) -> Parameter:
    return Parameter(
        lambda first, span: first + share * (span - first),
        1.2,
        lower=lambda first: first,
        upper=lambda span: span,
        is_age=True,
    )


THRESHOLDS = (
    Curve(
        "threshold",
        lambda x, b1, b2, b3: b1 * pt.minimum(x - b3, 0) + b2 * pt.maximum(x - b3, 0),
        {"b1": _SLOPE, "b2": _SLOPE, "b3": _break(0.45)},
        formula=r"b_0\exp[b_1\min(x-b_3,0)+b_2\max(x-b_3,0)]",
    ),
    Curve(
        "two_thresholds",
        lambda x, b1, b2, b3, b4, b5: (
            b1 * pt.minimum(x - b4, 0) + b2 * pt.maximum(x - b4, 0) + (b3 - b2) * pt.maximum(x - b5, 0)
        ),
        {
            **dict.fromkeys(("b1", "b2", "b3"), _SLOPE),
            "b4": _break(0.3),
            "b5": replace(_break(0.5), median=lambda b4, span: (b4 + span) / 2, above=lambda b4: b4),
        },
        formula=r"b_0\exp[b_1\min(x-b_4,0)+b_2\max(x-b_4,0)+(b_3-b_2)\max(x-b_5,0)]",
    ),
)
_BREAKS = {"threshold": ("b3",), "two_thresholds": ("b4", "b5")}


def breaks_of(curve: Curve) -> tuple[str, ...]:
    """The parameters that are the x of its breaks, whether or not they have been fixed."""
    return _BREAKS.get(curve.name, ()) if curve.is_built_in else ()


def with_breaks(curve: Curve, x: Sequence[float]) -> Curve:
    """The curve with its breaks fixed at these values of x, if there are any."""
    if x and len(x) != len(breaks_of(curve)):
        raise DataError(
            f'breaks has {len(x)} age(s), but the curve "{curve.name}" has {len(breaks_of(curve))} break(s). '
            'Give one age for curve="threshold", or two for "two_thresholds".'
        )
    return _fixed(curve, tuple(x)) if x else curve


@functools.lru_cache(maxsize=64)
def _fixed(curve: Curve, x: tuple[float, ...]) -> Curve:
    fixed = dict(zip(breaks_of(curve), x, strict=True))

    def log_shape(**values: Any) -> Any:
        return curve.log_shape(**values, **fixed)

    free = [name for name in argument_names(curve.log_shape) if name not in fixed]
    log_shape.__signature__ = inspect.Signature([inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY) for n in free])  # type: ignore[attr-defined]
    parameters = {name: parameter for name, parameter in curve.parameters.items() if name not in fixed}
    return built_in(replace(curve, log_shape=log_shape, parameters=parameters, searches=4))
