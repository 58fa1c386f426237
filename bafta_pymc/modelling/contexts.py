"""PyMC makes any model that is built within `with pm.Model():` a part of that one. A fit's own must stand apart."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import ParamSpec, TypeVar

import pymc as pm

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def outside_any_model(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @functools.wraps(function)
    def apart(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        left = []
        while (model := pm.Model.get_context(error_if_none=False)) is not None:
            model.__exit__(None, None, None)
            left.append(model)
        try:
            return function(*arguments, **keywords)
        finally:
            for model in reversed(left):
                model.__enter__()

    return apart
