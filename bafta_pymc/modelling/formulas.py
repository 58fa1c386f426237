"""Covariates written as a formula, such as "mass * habitat + log(density) + habitat:age".

formulaic expands the formula into terms. Functions of columns are worked out here from a short list, and never by
Python's `eval`, because a saved fit holds them and opening a file must run no code.
"""

from __future__ import annotations

import ast
import operator
import re
from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bafta_pymc.errors import DataError

_FUNCTIONS: dict[str, Callable[..., Any]] = {"I": np.asarray, "log": np.log, "log2": np.log2, "log10": np.log10}
_FUNCTIONS |= {"log1p": np.log1p, "exp": np.exp, "sqrt": np.sqrt, "abs": np.abs}
_OPERATORS: dict[type, Callable[..., Any]] = {ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul}
_OPERATORS |= {ast.Div: operator.truediv, ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos}

_NAME = r"[^\W\d][\w.]*"  # R's names have dots in them
_TOKEN = re.compile(rf"`(?P<quoted>[^`]+)`|\d[\d.]*(?:[eE][+-]?\d+)?|(?P<call>{_NAME})\s*\(|(?P<name>{_NAME})|\S")
_CATEGORY = re.compile(r"C\(\s*(?:`([^`]+)`|([^`(),]+?))\s*\)")


@dataclass(frozen=True)
class FormulaFactor:
    """A column, a column taken as categories, or a function of columns."""

    name: str
    is_category: bool = False
    is_function: bool = False

    @property
    def columns(self) -> list[str]:
        return columns_in(self.name) if self.is_function else [self.name]


Term = tuple[FormulaFactor, ...]


def looks_like_one(text: str) -> bool:
    return bool(re.search(r"[*:+~^|`/{]|\w\(| - [01]$", text))


def has_syntax(text: str) -> bool:
    """Whether it is more than a title with a unit in brackets, such as "mass(g)"."""
    return bool(re.search(rf"[*:+~^|`/]|\b(?:C|{'|'.join(_FUNCTIONS)})\s*\(", text))


def terms_of(formula: str, titles: Container[str] = ()) -> list[Term]:
    """A call that is one of `titles`, such as "log(density)", is that column unless its argument is one too."""
    import formulaic

    where = f'The formula "{formula}"'
    outline, factors = _outline(formula.strip().removeprefix("~"), titles)
    if "|" in outline:
        raise DataError(f'{where} has a random effect. Name its column in random_effects=, or use frailty="normal".')
    if "~" in outline:
        raise DataError(f"{where} has a left side, but the response is known already. Give only what follows the ~.")
    if power := re.search(r"(?:(v\d+)|\( (v\d+) \)) (?:\^|\* \*) (\S+)", outline):
        name = factors[power[1] or power[2]].name
        raise DataError(
            f"{where} has a power of {name}, which in a formula is just {name}. Write I({name} ** {power[3]})."
        )
    if number := re.search(r"(?<!\^ )(?<!\* \* )(?<![\w.])(?![01](?: |$))\d\S*", outline):
        raise DataError(f"{where} has the number {number[0]} outside I(). Write arithmetic as in I(mass - 25).")
    try:
        parsed = formulaic.Formula(outline.replace("* *", "**").replace("% in %", "%in%"))
    except (formulaic.errors.FormulaicError, SyntaxError):
        raise DataError(
            f"{where} cannot be read. Check its signs and brackets, and put `backticks` around a name that has spaces."
        ) from None
    terms = [tuple(factors[each.expr] for each in term.factors if each.expr in factors) for term in parsed]
    if () not in terms:
        raise DataError(f"{where} removes the intercept, which is the curve's own level. Leave out the 0 or the -1.")
    if lost := [factor.name for factor in factors.values() if not any(factor in term for term in terms)]:
        raise DataError(
            f"{where} has no term with {lost[0]}, because a minus takes a term away. Leave it out, write a "
            "difference as I(a - b), or put `backticks` around a name that has a dash."
        )
    return [term for term in terms if term]


def columns_in(function: str) -> list[str]:
    found: dict[str, None] = {}

    def noted(name: str) -> float:
        found[name] = None
        return 1.0

    _computed(function, noted)
    return list(found)


def value_of(function: str, columns: Mapping[str, Any]) -> np.ndarray:
    return np.asarray(_computed(function, lambda name: np.asarray(columns[name], float)))


def _outline(formula: str, titles: Container[str]) -> tuple[str, dict[str, FormulaFactor]]:
    """The formula with v0, v1 and so on for its factors, so that formulaic rewrites none of the user's text."""
    factors: dict[FormulaFactor, str] = {}
    pieces = list[str]()
    depth = 0
    start = 0
    for token in _TOKEN.finditer(formula):
        factor = None
        if depth or token["call"] or token[0] == "{":
            start = start if depth else token.start()
            depth += (bool(token["call"]) or token[0] in "({") - (token[0] in ")}")
            if depth:
                continue
            factor = _function(formula[start : token.end()], titles)
        elif name := token["quoted"] or token["name"]:
            factor = None if pieces[-1:] == ["%"] and name == "in" else FormulaFactor(name)
        pieces.append(factors.setdefault(factor, f"v{len(factors)}") if factor else token[0])
    return " ".join([*pieces, *"(" * depth]), {name: factor for factor, name in factors.items()}


def _function(text: str, titles: Container[str]) -> FormulaFactor:
    if category := _CATEGORY.fullmatch(text):
        return FormulaFactor(category[1] or category[2], is_category=True)
    argument = text.partition("(")[2][:-1]
    if text in titles and (argument not in titles or not has_syntax(text)):
        return FormulaFactor(text)
    tree, written = _parsed(text[1:-1] if text.startswith("{") else text)
    return FormulaFactor(re.sub(r"_\d+_", lambda found: written[found[0]], ast.unparse(tree)), is_function=True)


def _parsed(function: str) -> tuple[ast.expr, dict[str, str]]:
    """Its tree, and the names as they were written. Python never sees them, so a column may be called lambda."""
    written: dict[str, str] = {}

    def plain(token: re.Match[str]) -> str:
        if token["quoted"] or token["name"]:
            written[name := f"_{len(written)}_"] = token[0]
            return name
        return "**" if token[0] == "^" else token[0]  # as in R

    try:
        return ast.parse(_TOKEN.sub(plain, function).strip(), mode="eval").body, written
    except (SyntaxError, RecursionError):
        raise _too_much(function) from None


def _too_much(function: str) -> DataError:
    return DataError(
        f'The term "{function}" is more than a formula can hold: arithmetic as in I(mass ** 2), C(year) for '
        f"categories, and {', '.join(list(_FUNCTIONS)[1:])}. Numbers are centred for you. Put the rest in columns."
    )


def _computed(function: str, column: Callable[[str], Any]) -> Any:
    tree, written = _parsed(function)

    def value(node: ast.AST) -> Any:
        match node:
            case ast.Constant(value=int() | float() as number):
                return np.float64(number)
            case ast.Name(name):
                return column(written[name].strip("`"))
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(left), value(right))
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](value(operand))
            case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                return _FUNCTIONS[name](value(argument))
        raise _too_much(function)

    with np.errstate(all="ignore"):
        return value(tree)
