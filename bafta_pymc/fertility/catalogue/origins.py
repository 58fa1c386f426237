"""A curve whose origin is one of its parameters."""

from __future__ import annotations

import functools
import inspect
from dataclasses import replace
from typing import Any

import pytensor.tensor as pt

from bafta_pymc.errors import DataError
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.modelling.parameter import Parameter, argument_names, built_in, resolve

ORIGIN = "origin"
# On the logit scale, this is nearly even between the bounds.
_SPREAD = 1.5


@functools.lru_cache(maxsize=64)
def with_free_origin(curve: Curve, latest: float) -> Curve:
    """`curve`, taken from an origin between birth and the age `latest`. Its x is then the real age."""
    if ORIGIN in curve.parameters:
        raise DataError(f'The curve "{curve.name}" has a parameter "{ORIGIN}" already. Leave origin= out.')
    if any(callable(bound) for each in curve.parameters.values() for bound in (each.lower, each.upper)):
        return curve  # such as beta, which has parameters for its two ends
    parameters = {ORIGIN: Parameter(latest / 2, _SPREAD, lower=0.0, upper=latest)}
    for name, each in curve.parameters.items():
        parameters[name] = replace(
            each, **{part: _moved(getattr(each, part)) for part in ("median", "spread", "above")}
        )
    moved = replace(curve, log_shape=_moved(curve.log_shape), parameters=parameters)
    return built_in(moved) if curve.is_built_in else moved


def _moved(formula: Any) -> Any:
    """The same, with x, span and first counted from the origin."""
    if not callable(formula) or not {"x", "span", "first"} & set(names := argument_names(formula)):
        return formula

    def from_origin(**known: Any) -> Any:
        moved: dict[str, Any] = {name: known[name] - known[ORIGIN] for name in ("span", "first") if name in known}
        moved |= {"x": pt.maximum(known["x"] - known[ORIGIN], 1e-9)} if "x" in known else {}
        return resolve(formula, known | moved)

    arguments = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in (*names, ORIGIN)]
    from_origin.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    return from_origin
