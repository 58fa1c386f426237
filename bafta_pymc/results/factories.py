"""A factory as the text that defines it, and the checks on one that a user wrote."""

from __future__ import annotations

import ast
import html
import importlib
import inspect
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import pymc as pm

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.errors import DataError, listed, warn
from bafta_pymc.results.other_rows import hold_summaries

Factory = Callable[..., pm.Model]
_PUBLIC = ("", ".blocks", ".fertility", ".survival", ".vital_rates", ".ticks", ".prevalence", ".incidence")


class NeedsFactory(DataError):
    """A file holds no code, so a fit of an edited factory opens without it."""


class Code(str):
    """Python source. It prints as it is, and a notebook highlights it."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        try:
            from pygments import formatters, highlight, lexers
        except ImportError:
            return f"<pre>{html.escape(self)}</pre>"
        return str(highlight(self, lexers.PythonLexer(), formatters.HtmlFormatter(noclasses=True)))


def source_of(factory: Factory) -> str | None:
    """With the imports that it needs. None if Python has not kept it."""
    try:
        source = textwrap.dedent(inspect.getsource(factory))
        names = {node.id for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Name)}
    except (OSError, TypeError, SyntaxError):
        return None
    known = getattr(factory, "__globals__", {})
    lines = {line for name in names & known.keys() if (line := _import_of(name, known[name]))}
    ours = sorted(line for line in lines if "bafta_pymc" in line)
    imports = "\n\n".join("\n".join(part) for part in (sorted(lines - set(ours)), ours) if part)
    return f"{imports}\n\n\n{source}".lstrip()


def edited(factory: Factory | None, built_in: Factory, data: Any) -> Factory | None:
    """`factory`, unless it is the one that the family would use anyway. `data` then gains its unused columns."""
    if factory is None or factory is built_in:
        return None
    if not callable(factory):
        raise DataError(f"factory is {factory!r}, but it must be a function. Start from the one in fit.code().")
    if data.others is not None:
        data.rows = data.others.beside(data.rows)
    return factory


def built(factory: Factory, outcomes: Sequence[str], *arguments: Any) -> pm.Model:
    """Its model, which must observe the family's outcomes. The arguments run from the data to the priors."""
    try:
        inspect.signature(factory).bind(*arguments)
    except TypeError:
        raise DataError(f"The factory must take {len(arguments)} arguments, as the one in fit.code() does.") from None
    priors = arguments[-1]
    for name in (name for each in arguments for name in getattr(each, "parameters", ()) if name in outcomes):
        raise DataError(f'The parameter "{name}" has a namesake in the model. Rename it.')
    model = factory(*arguments)
    if not isinstance(model, pm.Model):
        raise DataError(f"The factory returned {model!r}, and no pm.Model. End it with `return model`.")
    observed = [rv.name for rv in model.observed_RVs]
    if lacking := [name for name in outcomes if model.name_for(name) not in observed]:
        raise DataError(
            f'The factory observes {listed(observed) or "nothing"}, and not "{lacking[0]}", which the results read. '
            "Keep that name, or fit the model with bp.fit_model."
        )
    assert isinstance(priors, Priors)
    used_by(model).check_has(priors.given)
    hold_summaries(model, arguments[0].dim)
    return model


def with_notes(model: pm.Model, notes: Iterable[str]) -> pm.Model:
    """For a model that is handed over unfitted: give these notes, and those on its priors."""
    for note in [*notes, *used_by(model).notes]:
        warn(note)
    return model


def _import_of(name: str, value: Any) -> str | None:
    for suffix in _PUBLIC:
        package = importlib.import_module(f"bafta_pymc{suffix}")
        if name in package.__all__ and getattr(package, name) is value:
            return f"from {package.__name__} import {name}"
    if inspect.ismodule(value):
        return f"import {name}" if value.__name__ == name else f"import {value.__name__} as {name}"
    module = getattr(value, "__module__", None)
    is_importable = module not in (None, "__main__") and getattr(value, "__name__", None) == name
    return f"from {module} import {name}" if is_importable else None
