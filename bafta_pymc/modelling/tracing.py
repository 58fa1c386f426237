"""Hold a user's formula as it is now, whatever later happens to the functions that it calls."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Variable
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.traversal import graph_inputs

from bafta_pymc.blocks.numeric import GRAPH_LOCK, uncompiled
from bafta_pymc.blocks.variables import floats
from bafta_pymc.errors import DataError


class Traced:
    """A function of single numbers, as its graph. Called with tensors, it acts on each element."""

    def __init__(self, function: Callable[..., Any], names: Sequence[str]) -> None:
        self.__signature__ = inspect.Signature([inspect.Parameter(n, inspect.Parameter.KEYWORD_ONLY) for n in names])
        with GRAPH_LOCK:
            try:
                self._trace(function, {name: pt.dscalar(name) for name in names})
            except (IndexError, ValueError, TypeError):  # a formula that spreads x over a basis needs a vector
                self._trace(function, {name: (pt.dvector if name == "x" else pt.dscalar)(name) for name in names})
            if "x" in names:
                _check_elementwise(function, names)

    def __call__(self, **values: Any) -> Any:
        result = vectorize_graph(self.output, {self.inputs[name]: floats(value) for name, value in values.items()})
        if any(isinstance(value, Variable) for value in values.values()):
            return result
        return uncompiled([], [result])()[0][()]

    def _trace(self, function: Callable[..., Any], inputs: dict[str, Any]) -> None:
        output = floats(function(**inputs))
        shared = [leaf for leaf in graph_inputs([output]) if isinstance(leaf, SharedVariable)]
        self.inputs = inputs
        self.output = clone_replace(output, {leaf: pt.constant(leaf.get_value()) for leaf in shared})


def _check_elementwise(function: Callable[..., Any], names: Sequence[str]) -> None:
    others = {name: pt.constant(1.3 + place / 10, dtype="float64") for place, name in enumerate(names) if name != "x"}
    graphs = [floats(function(x=floats(x), **others)) for x in ([0.4, 0.9], [2.3, 0.4, 0.9, 1.1])]
    few, more = uncompiled([], graphs)()
    if few.ndim and not np.allclose(few, more[1:3], equal_nan=True):
        raise DataError(
            "The formula mixes the values of x, as x.mean() does, but it must act on each one alone. "
            "Use `span` for the data's range."
        )
