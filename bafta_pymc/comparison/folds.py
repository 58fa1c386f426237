"""Which rows are left out together."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, unknown_name, whole_number
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.refits import Fold
from bafta_pymc.tables.headers import simplified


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
        f"{unknown_name('column', name, dict.fromkeys(seen))} A loaded fit has only the columns that its model used."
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


def last_of(times: pd.Series, last: int) -> Fold:
    """The rows of the last periods that have any, each scored alone."""
    periods = cov.levels_of(times)
    if whole_number("last", last, 1) >= len(periods):
        raise DataError(f"last is {last}, but there are {len(periods)} period(s), and one must be left to fit.")
    rows = np.flatnonzero(times.isin(periods[-last:]))
    return Fold(rows, rows)


def since(times: pd.Series, rows: np.ndarray) -> Fold:
    """All the rows from the first period of these on."""
    periods = list(cov.levels_of(times))
    return last_of(times, len(periods) - min(map(periods.index, times.iloc[rows])))
