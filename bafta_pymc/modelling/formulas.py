"""Covariates written as a formula, such as "mass * habitat + log(density) + habitat:age".

formulaic expands the formula into terms. Functions of columns are worked out here from a short list, and never by
Python's `eval`, because a saved fit holds them and opening a file must run no code.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bafta_pymc.errors import DataError

_FUNCTIONS: dict[str, Callable[..., Any]] = {"I": np.asarray, "log": np.log, "log2": np.log2, "log10": np.log10}
_FUNCTIONS |= {"log1p": np.log1p, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
_OPERATORS: dict[type, Callable[..., Any]] = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_OPERATORS |= {ast.Div: operator.truediv, ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos}
_QUOTED = re.compile(r"`([^`]+)`")
_CATEGORY = re.compile(r"C\(`?([^`(),]+)`?\)")


@dataclass(frozen=True)
class Factor:
    """A column, a column taken as categories, or a function of columns."""

    name: str
    is_category: bool = False
    is_function: bool = False

    @property
    def columns(self) -> list[str]:
        return columns_in(self.name) if self.is_function else [self.name]


Term = tuple[Factor, ...]


def looks_like_one(text: str) -> bool:
    return bool(re.search(r"[*:+~^|`/]|\w\(", text))


def terms_of(formula: str) -> list[Term]:
    import formulaic

    where = f'The formula "{formula}"'
    if "|" in formula:
        raise DataError(f'{where} has a random effect. Name its column in random_effects=, or use frailty="normal".')
    if formula.strip().find("~") > 0:
        raise DataError(f"{where} has a left side, but the response is known already. Give only what follows the ~.")
    if power := re.search(r"(\w+)\s*(?:\^|\*\*)\s*(\d)", re.sub(r"\w\([^()]*\)|\{[^{}]*\}", "", formula)):
        raise DataError(
            f"{where} has {power[0]}, which in a formula is just {power[1]}. Write I({power[1]} ** {power[2]})."
        )
    try:
        parsed = formulaic.Formula(formula.strip().removeprefix("~"))
    except (formulaic.errors.FormulaicError, SyntaxError) as error:
        raise DataError(
            f"{where} cannot be read: {str(error).splitlines()[0]} Put `backticks` around a name that has spaces."
        ) from None
    terms = [tuple(factor for factor in term.factors if factor.eval_method.value != "literal") for term in parsed]
    if () not in terms:
        raise DataError(f"{where} removes the intercept, which is the curve's own level. Leave out the 0 or the -1.")
    return [tuple(_factor(each.expr, each.eval_method.value == "python") for each in term) for term in terms if term]


def columns_in(function: str) -> list[str]:
    found: dict[str, None] = {}

    def noted(name: str) -> float:
        found[name] = None
        return 1.0

    _computed(function, noted)
    return list(found)


def value_of(function: str, columns: Mapping[str, Any]) -> np.ndarray:
    return np.asarray(_computed(function, lambda name: np.asarray(columns[name], float)))


def _factor(text: str, is_python: bool) -> Factor:
    if is_python and (category := _CATEGORY.fullmatch(text)):
        return Factor(category[1], is_category=True)
    # As in R, ^ is a power.
    return Factor(text.replace("^", "**"), is_function=True) if is_python else Factor(text)


def _computed(function: str, column: Callable[[str], Any]) -> Any:
    quoted = _QUOTED.findall(function)
    names = {f"_{place}_": name for place, name in enumerate(quoted)}

    def value(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name() | ast.Attribute():  # R's names have dots in them
                return column(names.get(ast.unparse(node), ast.unparse(node)))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](value(argument))
        raise SyntaxError

    try:
        with np.errstate(all="ignore"):
            return value(ast.parse(_QUOTED.sub(lambda m: f"_{quoted.index(m[1])}_", function), mode="eval").body)
    except (SyntaxError, RecursionError):
        raise DataError(
            f'The term "{function}" is more than a formula can hold: arithmetic as in I(mass ** 2), C(year) for '
            f"categories, and {', '.join(list(_FUNCTIONS)[1:])}. Numbers are centred for you. Put the rest in columns."
        ) from None
