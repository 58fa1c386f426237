"""A model's graph, drawn by Graphviz where its program is installed and otherwise written out."""

from __future__ import annotations

import html
from typing import Any

import graphviz
import pymc as pm
from pymc.model_graph import ModelGraph as Dependencies


def graph(model: pm.Model | None = None) -> ModelGraph:
    """A model's variables and what each depends on: a picture in a notebook, or text without Graphviz's program.

    Args:
        model: Any PyMC model, such as `fit.model`.
    """
    return ModelGraph(pm.modelcontext(model))


class ModelGraph(graphviz.Source):
    """It shows itself in a notebook, prints as text, and has Graphviz's `source` and `render`."""

    def __init__(self, model: pm.Model) -> None:
        super().__init__(pm.model_to_graphviz(model).source)
        self._text = "\n".join(
            _line(model, name, sorted(parents)) for name, parents in Dependencies(model).make_compute_graph().items()
        )

    def __repr__(self) -> str:
        return self._text

    __str__ = __repr__

    def _repr_mimebundle_(self, *_: Any, **__: Any) -> dict[str, str]:
        try:
            return {"image/svg+xml": self.pipe(format="svg", encoding="utf-8"), "text/plain": self._text}
        except (graphviz.ExecutableNotFound, graphviz.CalledProcessError):
            return {"text/html": f"<pre>{html.escape(self._text)}</pre>", "text/plain": self._text}


def _line(model: pm.Model, name: str, parents: list[str]) -> str:
    variable = model[name]
    dims = ", ".join(map(str, model.named_vars_to_dims.get(name, ())))
    label = f"{name}[{dims}]" if dims else name
    if variable in model.basic_RVs:
        op = variable.owner.op
        kind = getattr(op, "_print_name", [type(op).__name__])[0]
        given = f", given {', '.join(parents)}" if parents else ""
        return f"{label} ~ {kind}{' (observed)' if variable in model.observed_RVs else ''}{given}"
    return f"{label} = f({', '.join(parents)})" if variable.owner else f"{label}: data"
