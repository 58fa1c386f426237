"""A table with a row for each age: deaths and exposure, or the deaths or survivors of a cohort."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.modelling import covariates as cov
from bafta_pymc.survival.reading.columns import usual_step
from bafta_pymc.survival.reading.lifespans import repeated, with_widths_of_deaths
from bafta_pymc.tables.columns.spare import Spare, ask, spare_columns
from bafta_pymc.tables.columns.totals import drop_marked_totals, drop_totals
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import units
from bafta_pymc.tables.values.ages import age_intervals, is_open_above, leave_out_unstated, unit_of_ages

# An open age group is followed for so many times its mean remaining life.
_LIVES_IN_AN_OPEN_GROUP = 4


def read_rates(table: Table, extras: list[str]) -> pd.DataFrame:
    """Age, ageWidth, Deaths, Exposure and the columns `extras`."""
    table.require("Age", "Deaths", "Exposure")
    _keep_plain_ages(table, extras)
    further = cov.read_columns(table, extras)
    (ages, widths) = age_intervals(table, "Age", from_birth=True)
    deaths = table.counts("Deaths", whole=False)
    exposure = units.in_time_unit(
        table, "Exposure", table.counts("Exposure", whole=False), unit_of_ages(table, "Age") or "year"
    )
    table.fault(ages < 0, "Age", "but an age cannot be negative. Correct it")
    table.fault((exposure == 0) & (deaths > 0), "Exposure", "but there are deaths. Correct one of the two")
    table.raise_faults()
    if "ageWidth" in table:
        widths = units.like_age(table, "ageWidth")
        table.fault(widths <= 0, "ageWidth", "but a width must be positive. Correct it")
        table.raise_faults()
    elif np.isnan(widths).any():  # each interval reaches the next, as in an abridged life table
        distinct, place = np.unique(ages, return_inverse=True)
        gaps = np.diff(distinct) if len(distinct) > 1 else np.ones(1)
        widths = np.append(gaps, gaps[-1])[place]
    if (is_open := table.parsed("Age", is_open_above) & (deaths > 0)).any():
        widths = np.where(is_open, _LIVES_IN_AN_OPEN_GROUP * exposure / np.maximum(deaths, 1e-9), widths)
        table.notes = [note for note in table.notes if "open age group" not in note]
    if (empty := exposure == 0).any():
        table.note(f"{table.where(empty)}: there is no exposure, so the row was left out.")
    return pd.DataFrame(
        {"Age": ages, "ageWidth": widths, "Deaths": deaths, "Exposure": exposure, **further}, table.frame.index
    )[~empty]


def read_cohort(table: Table, extras: list[str], precision: float | None) -> pd.DataFrame:
    """As lifespans. Given both the deaths and the number alive, any who vanish otherwise are censored."""
    table.require("Age")
    _keep_plain_ages(table, extras)
    further = cov.read_columns(table, extras)
    ages, widths = age_intervals(table, "Age", from_birth=True)
    table.fault(ages < 0, "Age", "but an age cannot be negative. Correct it")
    counts = {name: table.counts(name) for name in ("Deaths", "AtRisk") if name in table}
    table.raise_faults()
    _ask_about_others(table, ages, counts, extras)
    rows = pd.DataFrame({"Entry": 0.0, "Age": ages, "Died": 1.0, "ageWidth": 0.0, **further}, table.frame.index)
    cohort = rows.groupby(extras, observed=True).ngroup().to_numpy() if extras else np.zeros(len(rows), int)
    rows["Entry"] = rows["Age"].groupby(cohort).transform("min") if "AtRisk" in table else ages.min()
    step = usual_step(np.diff(np.unique(ages))) or float((ages % 1 == 0).all())
    ends = _following(ages, ages, cohort)
    if "ageWidth" in table:
        widths = units.like_age(table, "ageWidth")
    elif precision is not None or np.isnan(widths).any():
        reach = step if "Deaths" in table else np.nan_to_num(ends - ages, nan=step)
        widths = np.broadcast_to(reach if precision is None else precision, len(ages))
    rows["ageWidth"] = widths

    deaths = counts.get("Deaths")
    lost = np.zeros(len(rows))
    if "AtRisk" in table:
        problem = "more than once. Name the column that tells the cohorts apart with group= (--group)"
        table.fault(rows.duplicated(["Age", *extras], keep=False).to_numpy(), "Age", problem)
        table.raise_faults()
        gone = counts["AtRisk"] - np.nan_to_num(_following(counts["AtRisk"], ages, cohort))
        if deaths is None:
            deaths = gone
            table.note(
                f'{table.place}: the deaths were taken as the falls in "{table.found["AtRisk"]}", and those alive at '
                "the last age to die within it. If any left or lived on, add a column Deaths."
            )
        lost = gone - deaths
        problem = "fewer than its deaths plus the next age's number. Correct it, or give Exposure"
        table.fault((lost < 0) | (gone < 0), "AtRisk", problem)
    assert deaths is not None
    is_open = table.parsed("Age", is_open_above)
    table.raise_faults()
    table.note(f"{table.place} has no Exposure, so it was taken as one cohort, watched from age {ages.min():g}.")
    table.notes = [note for note in table.notes if "open age group" not in note]
    # Of those in an open age group, it is known only that they reached it.
    rows["Died"] = 1.0 - is_open
    censored = rows.assign(Age=np.where(np.isnan(ends), ages + (step or 1) * ~is_open, ends), Died=0.0)
    return with_widths_of_deaths(table, repeated(table, pd.concat([rows, censored]), np.concatenate([deaths, lost])))


def _following(values: np.ndarray, ages: np.ndarray, cohort: np.ndarray) -> np.ndarray:
    """Each row's value at its cohort's next age."""
    order = np.argsort(ages, kind="stable")
    return np.asarray(pd.Series(values[order], order).groupby(cohort[order]).shift(-1).sort_index())


def _ask_about_others(table: Table, ages: np.ndarray, counts: dict[str, np.ndarray], extras: list[str]) -> None:
    """Deaths alone are read as a whole cohort, which is far from right if another column is what they are out of."""
    columns = [column for column in spare_columns(table, extras) if column.amounts is not None]
    if "AtRisk" in counts:
        if "Deaths" not in counts and (parts := [c for c in columns if c.may_be_counts and not c.is_ordinary]):
            readings = {"it is the deaths": {"Deaths": parts[0].title}}
            ask(table, f'"{parts[0].title}" may count deaths or losses', readings, parts, "all who vanish died")
        return
    if leaving := [column for column in columns if column.says(r"cens\w*|lost|withdr\w+|escap\w+")]:
        doubt = f'"{leaving[0].title}" may count those who left alive. For that, add the number alive, as AtRisk'
        ask(table, doubt, {}, leaving)
    if totals := [column for column in columns if _may_be_denominator(column, ages, counts["Deaths"])]:
        title = totals[0].title
        readings = {"it is the time at risk": {"Exposure": title}, "it is the number alive": {"AtRisk": title}}
        ask(table, f'"{title}" is never below the deaths', readings, totals, "the deaths are those of a whole cohort")


def _may_be_denominator(column: Spare, ages: np.ndarray, deaths: np.ndarray) -> bool:
    is_running_total = np.array_equal(column.values, deaths.cumsum())
    varies = len(column.levels) > len(np.unique(ages)) / 2
    return varies and not (column.values < deaths).any() and not is_running_total and not column.says("age")


def _keep_plain_ages(table: Table, extras: list[str]) -> None:
    """Remove totals, and rows of unknown age."""
    drop_marked_totals(table)
    words = [column.title for column in spare_columns(table, extras) if column.numbers is None]
    labels = [table.found["Age"], *map(table.column, extras), *words]
    numeric = [title for title in labels if table.is_numeric(title)]
    drop_totals(table, labels, ["Deaths", "Exposure"], ordered=numeric)
    leave_out_unstated(table, table.found["Age"])
