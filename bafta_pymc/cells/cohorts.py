"""A dimension that follows from the age and the period, as the year of birth does."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.tables.columns.dimensions import Dimensions, is_age
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values.ages import age_intervals
from bafta_pymc.tables.values.periods import Calendar

COHORT = "cohort"
UNIDENTIFIED = (
    "Cohort is period less age, so the data cannot say how a steady trend is shared among the three. The rates, and "
    "the bends in each effect, are estimated; the effects' overall slopes come from the priors."
)


def bounds_of(labels: Sequence[Any]) -> tuple[np.ndarray, np.ndarray]:
    """Each age label's start and width; NaN where it shows none."""
    table = Table(pd.DataFrame({"age": list(labels)}), "The age groups")
    table.found["age"] = "age"
    return age_intervals(table, "age", from_birth=True)


def with_cohorts(table: Table, found: Dimensions) -> Dimensions:
    """Add the column to a table that lacks it."""
    ages = [dim for dim in found.names if is_age(dim)] or [dim for dim in found.names if dim == "A"]
    if len(ages) != 1 or not found.time:
        raise DataError(f"{table.place}: a cohort needs one dimension called age, and time. Rename it, or give time=.")
    rows = pd.DataFrame({dim: table.values(table.column(dim)) for dim in (ages[0], found.time)})
    born = births(rows, {"age": ages[0], "offset": 0}, found.time, found.calendar)
    if np.isnan(born).any():
        raise DataError(f'{table.place}: {ages[0]} has labels that are no ages. Write them like 40 or "40-44".')
    table.frame = table.frame.assign(**{COHORT: born})
    table.note(f"{table.place}: {COHORT} was worked out as {found.time} less the first {ages[0]} of each group.")
    return replace(found, names=[*found.names[:-1], COHORT, found.time])


def cohort_among(rows: pd.DataFrame, found: Dimensions) -> dict[str, Any] | None:
    """The dimension that follows period less age, and neither alone. Its offset is None unless it is one number."""
    others = [dim for dim in found.names if dim != found.time]
    for age in (dim for dim in others if found.time and (is_age(dim) or dim == "A")):
        born = births(rows, {"age": age, "offset": 0}, str(found.time), found.calendar)
        for name in (dim for dim in others if dim != age and not np.isnan(born).any()):
            is_fixed = [rows[name].groupby(key).nunique().max() == 1 for key in (born, rows[age], rows[found.time])]
            gaps = np.unique((rows[name] - born).round(6)) if rows[name].dtype.kind in "if" else np.zeros(0)
            # Lexis triangles have two cohorts in each age and period.
            if (is_fixed[0] or len(gaps) == 2) and not any(is_fixed[1:]):
                return {"name": name, "age": age, "offset": float(gaps[0]) if len(gaps) == 1 else None}
    return None


def moved_on(rows: pd.DataFrame, known: int, name: str, found: Dimensions) -> np.ndarray:
    """The cohorts, where the rows after the first `known` are copies of the last period's in later periods."""
    if rows[name].dtype.kind not in "if":
        raise DataError(
            f"{name} follows from the age and the period, but its labels do not show what new cohorts are called. "
            f'Remove the column, and name "{COHORT}" in terms=.'
        )
    years = _in_years(rows[found.time], found.calendar)
    return _as_labels(rows[name].to_numpy() + (years - years[:known].max()) * (np.arange(len(rows)) >= known))


def births(rows: pd.DataFrame, cohort: Mapping[str, Any], time: str, calendar: Calendar | None) -> np.ndarray:
    """Each row's cohort."""
    place, labels = pd.factorize(rows[cohort["age"]])
    return _as_labels(_in_years(rows[time], calendar) - bounds_of(labels)[0][place] + cohort["offset"])


def _in_years(periods: pd.Series, calendar: Calendar | None) -> np.ndarray:
    return np.asarray(periods.map(calendar.in_years) if calendar else periods, float)


def _as_labels(years: np.ndarray) -> np.ndarray:
    """Whole numbers, if they all are."""
    born = years.round(6)
    return np.asarray(born if np.isnan(born).any() or (born % 1).any() else born.astype(np.int64))
