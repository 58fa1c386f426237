"""A table with a row for each life."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.modelling import covariates as cov
from bafta_pymc.survival.reading import repeats, watching
from bafta_pymc.tables import limits
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import fates, units


def read_lifespans(table: Table, extras: list[str], precision: float | None) -> pd.DataFrame:
    """Entry, Age, Died, ageWidth, perhaps MinAge and MaxAge, and the columns `extras`."""
    reserved = [table.column(name) for name in extras]
    further = cov.read_columns(table, extras)
    died = _died(table, reserved)
    # A question about the times comes first, because its answer can show other faults.
    watching.find_times(table, died, reserved)
    entry, ages, step = watching.entries_and_exits(table)
    if "Entry" in table and "Age" in table:
        table.fault(
            (ages < entry) & (ages >= 0), "Age", "which is before its Entry. Correct one of the two: both are ages"
        )
    rows = pd.DataFrame({"Entry": entry, "Age": ages, "Died": died}, table.frame.index)
    rows["ageWidth"] = _widths(table, ages, step, precision)
    if "MinAge" in table or "MaxAge" in table:
        table.require("MinAge", "MaxAge")
        least, most = (units.like_age(table, name, blank=True) for name in ("MinAge", "MaxAge"))
        problem = "outside its MinAge and MaxAge. Correct one of them"
        table.fault((ages < least - 1e-6) | (ages > most + 1e-6), "Age" if "Age" in table else "FollowUp", problem)
        rows["MinAge"] = np.fmin(least, ages).clip(0)
        rows["MaxAge"] = np.fmax(most, ages)
    counts = table.counts("Count") if "Count" in table else None
    table.raise_faults()

    rows = rows.assign(**further)
    repeats.find_individuals(table, rows, reserved)
    if "ID" not in table:
        fates.remark_on_the_living(table, ages, died == 1, died == 0)
    if counts is not None:
        table.note(f"{table.place}: each row stands for as many lives as {table.found['Count']} says.")
        rows = repeated(table, rows, counts)
    elif "ID" in table:
        rows = repeats.joined(table, rows, extras)
    return with_widths_of_deaths(table, rows)


def repeated(table: Table, rows: pd.DataFrame, counts: np.ndarray) -> pd.DataFrame:
    limits.check(table.place, "lives", counts.sum(), limits.ROWS, "Give Deaths and Exposure by age.")
    return rows.iloc[np.repeat(np.arange(len(rows)), counts.astype(int))]


def with_widths_of_deaths(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """Only a death has a width. One at birth needs some, because many laws' hazard is zero or infinite there."""
    ages, widths = rows["Age"].to_numpy(), (rows["ageWidth"] * rows["Died"]).to_numpy(copy=True)
    if (at_birth := (ages == 0) & (rows["Died"] == 1).to_numpy() & (widths == 0)).any() and (ages > 0).any():
        widths[at_birth] = least = ages[ages > 0].min()
        where = table.where(table.frame.index.isin(rows.index[at_birth]))
        table.note(f"{where}: a death at age 0 was taken to come before {least:g}, the least other age.")
    return rows.assign(ageWidth=widths)


def _died(table: Table, reserved: list[str]) -> np.ndarray:
    if weights := [title for title in table.spare if simplified(title) == "weight" and title not in reserved]:
        table.note(f'{table.place}: "{weights[0]}" was not used as sampling weights, which only dated records have.')
    if name := fates.role_of(table):
        died = fates.died(table, name)
        fates.check_against_others(table, name, died, reserved)
        return died
    table.note(f"{table.place} has no column Died, so each life was taken to end in death.")
    return np.ones(len(table))


def _widths(table: Table, ages: np.ndarray, step: float | None, precision: float | None) -> np.ndarray:
    """Of the stretch of age within which each death came."""
    if "ageWidth" in table:
        widths = np.nan_to_num(units.like_age(table, "ageWidth", blank=True))
        table.fault(widths < 0, "ageWidth", "but a width cannot be negative. Correct it")
        return widths
    if precision is None and step:
        what = "ages" if "Age" in table else f'times in "{table.found["FollowUp"]}"'
        table.note(
            f"{table.place}: the {what} are whole numbers, so a death at 3 was taken to come between 3 and 4. "
            "If they are exact, give precision=0."
        )
    return np.full(len(ages), float((step if precision is None else precision) or 0))
