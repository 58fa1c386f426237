"""The groups of a table's rows, for a model that gives each group its own curve."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, listed
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values.periods import find_calendar

POOLING = {"partial": "partially pooled", "none": "not pooled", "smooth": "changing as a random walk"}


def read_groups(rows: pd.DataFrame, names: list[str], pooling: str, table: Table) -> tuple[str | None, list[Any], str]:
    """The column of groups, which is added to `rows` if it joins several; its labels in order; and the pooling."""
    pooling = choose("pooling option", pooling, POOLING)
    group = ", ".join(names)
    place = table.place
    if not names:
        if pooling != "partial":
            raise DataError(f'pooling is "{pooling}", but there are no groups. Name their column with group=.')
        return None, [], pooling
    if pooling == "smooth" and len(names) == 1:
        _periods_to_years(rows, group, table)
    if len(names) > 1:
        rows[group] = rows[names[0]].astype(str).str.cat([rows[name].astype(str) for name in names[1:]], sep=", ")
    labels = cov.factor_levels(rows, group, place)
    if len(names) > 1:
        labels = _in_order_of_parts(rows, names, group)
    if pooling == "smooth" and any(isinstance(label, str) for label in labels):
        raise DataError(
            f'{place}: pooling="smooth" needs groups that are numbers, such as years, but {group} holds '
            f'{listed(labels, 3)}. Number them, or use pooling="partial".'
        )
    return group, labels, pooling


def _in_order_of_parts(rows: pd.DataFrame, names: list[str], group: str) -> list[str]:
    """Such as "North, Q4 2019" before "North, Q1 2020"."""
    places = [cov.codes(rows[name], cov.levels_of(rows[name])) for name in names]
    return list(rows[group].iloc[np.lexsort(places[::-1])].unique())


def _periods_to_years(rows: pd.DataFrame, name: str, table: Table) -> None:
    """Smoothing needs the distance between groups, which labels such as 202112 and "2011/12" do not give."""
    labels = cov.levels_of(rows[name])
    if calendar := find_calendar(labels, name):
        years = {label: calendar.in_years(label) for label in labels}
        rows[name] = pd.to_numeric(
            rows[name].astype(object).map(years), downcast="integer" if calendar.step == "year" else None
        )
        table.note(
            f"{table.place}: to smooth over {name}, it was counted in years: {labels[-1]} is {years[labels[-1]]:.8g}."
        )
