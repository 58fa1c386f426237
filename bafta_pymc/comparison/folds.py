"""Which rows are left out together."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed, unknown_name, warn, whole_number
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.refits import Fold
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.values.periods import find_calendar

_NUMBERED = re.compile(r"(?P<word>\D*)(?P<number>\d+)")


def column_of(analyses: Iterable[Analysis], name: str, places: Iterable[np.ndarray]) -> pd.Series:
    """A column of the scored rows, from the first fit that has it."""
    seen: list[str] = []
    for analysis, rows in zip(analyses, places, strict=True):
        table = analysis.scored_rows()
        roles = analysis.record.columns
        wanted = [name, roles.get(name, name), *["indID"] * (name == "parent")]
        titles = [title for each in wanted for title in table if simplified(title) == simplified(each)]
        if titles:
            column = table[name if name in table else titles[0]].iloc[rows].reset_index(drop=True)
            if column.isna().any():
                raise DataError(
                    f"{name} is missing in {column.isna().sum():,} row(s). Fill it in, or use another column."
                )
            return column
        seen += map(str, table.columns)
    raise DataError(
        f"{unknown_name('column', name, dict.fromkeys(seen))} A loaded fit has only the columns that its model used, "
        "and a model of your own only its dimensions and its pm.Data."
    )


def random_folds(units: np.ndarray, count: int, seed: int) -> list[Fold]:
    """`units` numbers each row's unit from 0. With fewer units than `count`, each is a fold."""
    count = min(whole_number("folds", count, 2), units.max() + 1)
    if count < 2:
        raise DataError("All the rows are in one group, so none would be left to fit. Give another column as by=.")
    fold_of = (np.random.default_rng(whole_number("seed", seed, 0)).permutation(units.max() + 1) % count)[units]
    return [Fold(rows := np.flatnonzero(fold_of == fold), units[rows]) for fold in range(count)]


def time_of(analysis: Analysis, by: str | None) -> str:
    if (name := by or analysis.time_column()) is None:
        raise DataError("This fit has no column of time. Name one with time= in the fit, or with by= in bp.compare.")
    return name


def periods_of(times: pd.Series) -> list[Any]:
    """From first to last. The alphabet is no guide to that: it puts "wave 10" before "wave 9"."""
    labels = cov.levels_of(times)
    texts = [label for label in labels if isinstance(label, str)]
    if not texts or (isinstance(times.dtype, pd.CategoricalDtype) and times.cat.ordered):
        return labels
    calendar = find_calendar(texts, str(times.name))
    # A calendar counts days at the finest, so it cannot order the hours of one.
    if calendar and len(set(map(calendar.position, labels))) == len(labels):
        return sorted(labels, key=calendar.position)
    numbered = [found for text in texts if (found := _NUMBERED.fullmatch(text))]
    if len(numbered) == len(labels) and len({each["word"] for each in numbered}) == 1:
        periods = [each.string for each in sorted(numbered, key=lambda each: int(each["number"]))]
        warn(f"{times.name} was taken to run from {periods[0]} to {periods[-1]}, by the numbers in its labels.")
        return periods
    raise DataError(
        f"{times.name} holds {listed(labels, 4)}, whose order in time is not known. Write the periods as "
        "numbers, or as dates such as 2024-02-01, and fit again."
    )


def last_of(times: pd.Series, last: int) -> Fold:
    """The rows of the last periods that have any, each scored alone."""
    periods = periods_of(times)
    if whole_number("last", last, 1) >= len(periods):
        raise DataError(f"last is {last}, but there are {len(periods)} period(s), and one must be left to fit.")
    rows = np.flatnonzero(times.isin(periods[-last:]))
    return Fold(rows, rows)


def since(times: pd.Series, rows: np.ndarray) -> Fold:
    """All the rows from the first period of these on."""
    periods = periods_of(times)
    return last_of(times, len(periods) - min(map(periods.index, times.iloc[rows])))
