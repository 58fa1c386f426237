"""From what a user gives as covariates, which may be columns or formulas, to their codings."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling import formulas
from bafta_pymc.modelling.formulas import FormulaFactor, Term
from bafta_pymc.tables import limits
from bafta_pymc.tables.headers import simplified

# What a formula calls the age of each row, in any letter case.
AGE = "Age"
_MOST_COLUMNS = 500


def read_terms(given: str | Iterable[str] | None, titles: Iterable[str], *, has_age: bool = False) -> list[Term]:
    """A text that is one of the table's `titles` is that column, whatever signs it holds.

    With `has_age`, "age" within a formula is the age of each row, whose own effect is the curve.
    """
    titles = [str(title) for title in titles]
    terms = list[Term]()
    for text in cov.as_list(given):
        if not isinstance(text, str):
            raise DataError(f'A covariate is {text!r}, but it must be a column or a formula, such as "mass * habitat".')
        is_titled = simplified(text) in map(simplified, titles) and not formulas.has_syntax(text)
        if text.casefold() in map(str.casefold, titles) or is_titled or not formulas.looks_like_one(text):
            terms.append((FormulaFactor(text),))
            continue
        for term in formulas.terms_of(text, titles):
            spelt = tuple(replace(f, name=AGE) if has_age and f.name.lower() == "age" else f for f in term)
            terms += [] if has_age and spelt == (FormulaFactor(AGE),) else [spelt]
    return list({frozenset(term): term for term in terms}.values())


def columns_in(terms: Iterable[Term], *, has_age: bool = False) -> list[str]:
    """The columns to read. With `has_age`, an age within a formula is none of them."""
    names = [(name, term) for term in terms for factor in term for name in factor.columns]
    return cov.as_list(
        name for name, term in names if not has_age or name.lower() != "age" or term == (FormulaFactor(name),)
    )


def uses_age(terms: Iterable[Term]) -> bool:
    return any(name.lower() == "age" for term in terms for factor in term for name in factor.columns)


def codings(rows: pd.DataFrame, terms: Sequence[Term], place: str) -> list[cov.Coding]:
    """As in R, a category is set against its first level only if the formula has the rest of its term."""
    present = {frozenset(term) for term in (*terms, (), (FormulaFactor(AGE),))}
    found = []
    for term in terms:
        factors = [_coding(rows, factor, place) for factor in term]
        for factor, coding in zip(term, factors, strict=True):
            if "levels" in coding and frozenset(term) - {factor} not in present:
                coding["keeps_first"] = True
        found.append(factors[0] if len(term) == 1 else _product(factors))
    limits.check(place, "covariate effects", len(cov.labels(found)), _MOST_COLUMNS, "Take fewer terms.")
    return found


def random_levels(rows: pd.DataFrame, names: Iterable[str], place: str) -> dict[str, list[Any]]:
    return {name: cov.factor_levels(rows, name, place) for name in names}


def with_age(rows: pd.DataFrame, ages: np.ndarray, codings: Sequence[cov.Coding]) -> pd.DataFrame:
    """The rows with these real ages, under each spelling that the codings have for them."""
    return rows.assign(**dict.fromkeys(ages_in(codings), ages))


def ages_in(codings: Sequence[cov.Coding]) -> list[str]:
    return [name for name in cov.columns_of(codings) if name.lower() == "age"]


def _coding(rows: pd.DataFrame, factor: FormulaFactor, place: str) -> cov.Coding:
    if not factor.is_function:
        return cov.coding(rows, factor.name, place, factor.is_category)
    columns = [cov.coding(rows, name, place) for name in factor.columns]
    if words := [column["name"] for column in columns if "levels" in column]:
        raise DataError(f"{place}: {factor.name} needs numbers, but {words[0]} holds categories. Use it as it is.")
    values = np.broadcast_to(formulas.value_of(factor.name, rows), len(rows))
    if (bad := ~np.isfinite(values)).any():
        raise DataError(
            f"{place}, row {listed(rows.index[bad])}: {factor.name} is {values[bad][0]}. Correct it, or the formula."
        )
    return cov.coding(pd.DataFrame({factor.name: values}), factor.name, place) | {"columns": columns}


def _product(factors: list[cov.Coding]) -> cov.Coding:
    product = {"name": ":".join(factor["name"] for factor in factors), "factors": factors}
    return product | {"sds": [float(np.prod([f.get("sd", 1.0) for f in factors]))] * len(cov.labels([product]))}
