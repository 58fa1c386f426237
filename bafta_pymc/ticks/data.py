"""Checked tick burdens: a row an animal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.blocks.cuts import checked_cuts, class_names, class_of
from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables import covariates as cov
from bafta_pymc.tables.reading import Source, open_matched
from bafta_pymc.tables.table import Table

COLUMNS = {
    "ticks": ("class", "tick class", "burden class"),
    "count": ("tick count", "nTicks", "number of ticks"),
    "age": ("age days",),
    "bsa": ("body surface", "body surface area", "surface"),
    "year": (),
    "period": ("lothar",),
}


@dataclass
class Spec:
    """The resolved options, as a saved fit holds them."""

    cuts: list[int]
    # None if the rate does not change, or no animal is old enough to tell.
    change_day: float | None = None
    has_growth: bool = False
    mean_age: float = 0.0
    years: list[Any] = field(default_factory=list)
    periods: list[Any] = field(default_factory=list)
    period_of_year: list[int] = field(default_factory=list)
    covariates: list[cov.Coding] = field(default_factory=list)
    random_effects: dict[str, list[Any]] = field(default_factory=dict)


@dataclass
class TicksData:
    """`rows` has ticks (the class), count (NaN where only the class is known) and what else was given."""

    rows: pd.DataFrame
    spec: Spec
    notes: list[str] = field(default_factory=list)

    @property
    def observed(self) -> np.ndarray:
        return np.asarray(self.rows["count"].fillna(self.rows["ticks"]), np.int64)

    def summary(self) -> dict[str, str]:
        rows, spec = self.rows, self.spec
        sizes = np.bincount(rows["ticks"], minlength=len(spec.cuts) + 2)[1:]
        exposure = "age and body surface" if spec.has_growth else " and ".join(c for c in ("age", "bsa") if c in rows)
        lines = {
            "Data": f"{len(rows):,} animals, {rows['count'].notna().sum():,} with exact counts",
            "Classes": ", ".join(
                f"{name} ({size:,})" for name, size in zip(class_names(spec.cuts), sizes, strict=True)
            ),
            "Exposure": exposure + (f", changing after day {spec.change_day:g}" if spec.change_day else "")
            or "the same for all",
            "Year effects": spec.years and f"{len(spec.years)} years, in {max(len(spec.periods), 1)} period(s)",
            "Random effects": ", ".join(spec.random_effects),
        }
        return {title: str(text) for title, text in lines.items() if text}


def prepare(
    source: Source,
    *,
    covariates: Sequence[str] | None = None,
    random_effects: Sequence[str] | None = None,
    cuts: Sequence[int] = (10, 21),
    change_day: float | None = 5,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
) -> TicksData:
    """Check a table against the options of `bp.ticks.fit`."""
    spec, fixed, random = Spec(list(checked_cuts(cuts))), cov.as_list(covariates), cov.as_list(random_effects)
    if change_day is not None and not (isinstance(change_day, int | float | np.number) and change_day > 0):
        raise DataError(f"change_day is {change_day!r}, but it must be a positive age, or None for no change.")
    table = open_matched(source, COLUMNS, columns, sheet, [*fixed, *random])
    if "count" not in table:
        table.require("ticks")
    if clash := [name for name in [*fixed, *random] if name in ("ticks", "count")] + [
        n for n in random if n in ("year", "u", "s")
    ]:
        raise DataError(
            f"{clash[0]} has its own place in the model. Leave it out of covariates and random_effects, or rename it."
        )
    used = {name: table.found[name] for name in ("age", "bsa", "year", "period") if name in table}
    values = cov.read_columns(table, [*used.values(), *fixed, *random])
    rows = pd.DataFrame(
        _burdens(table, spec.cuts) | {name: values[name] for name in [*fixed, *random]}, table.frame.index
    )
    for name, title in used.items():
        rows[name] = table.numbers(name) if name in ("age", "bsa") else values[title]
        if name in ("age", "bsa"):
            table.fault(
                rows[name] <= 0,
                name,
                "but it must be positive"
                + (" (use 0.5 for the day of birth)" if name == "age" else "")
                + ". Correct it",
            )
    if "year" in rows and "period" in rows:
        _check_periods(table, rows)
    table.raise_faults()
    rows["ticks"] = rows["ticks"].astype(np.int64)
    _set_exposure(spec, table, rows, change_day)
    _set_years(spec, table, rows)
    spec.covariates = [cov.coding(rows, name, table.place) for name in fixed]
    spec.random_effects = {name: cov.factor_levels(rows, name, table.place) for name in random}
    if rows["count"].isna().all() and rows["ticks"].nunique() == 1:
        raise DataError(
            f"{table.place}: every animal is in class {rows['ticks'].iloc[0]}, which cannot show a burden. "
            "Check the classes."
        )
    return TicksData(rows, spec, table.notes)


def _burdens(table: Table, cuts: list[int]) -> dict[str, np.ndarray]:
    absent = np.full(len(table), np.nan)
    counts = table.counts("count", blank="ticks" in table) if "count" in table else absent
    classes = table.numbers("ticks", blank="count" in table) if "ticks" in table else absent
    if "ticks" in table:
        valid = np.isin(classes, range(1, len(cuts) + 2))
        legend = ", ".join(f"{number} for {name}" for number, name in enumerate(class_names(cuts), start=1))
        table.fault(
            ~valid & ~np.isnan(classes),
            "ticks",
            f"but the classes are {legend}. Correct it, set cuts=, or put exact counts in a column count",
        )
        table.fault(
            valid & (counts >= 0) & (class_of(counts, cuts) != classes),
            "ticks",
            "but the exact count lies in another class. Correct one of them",
        )
    if "ticks" in table and "count" in table:
        table.fault(
            np.isnan(classes) & np.isnan(counts),
            None,
            "there is neither a class nor a count. Give one, or remove the row",
        )
    return {"ticks": np.where(np.isnan(counts), classes, class_of(counts, cuts)), "count": counts}


def _check_periods(table: Table, rows: pd.DataFrame) -> None:
    usual = rows.groupby("year", observed=True)["period"].transform(lambda periods: periods.mode().iloc[0])
    odd = (rows["period"] != usual).to_numpy()
    years = listed(rows["year"][odd].unique())
    table.fault(odd, "period", f"which puts the year {years} in two periods. Give each year one period")


def _set_exposure(spec: Spec, table: Table, rows: pd.DataFrame, change_day: float | None) -> None:
    if "age" not in rows:
        exposure = "its body surface" if "bsa" in rows else "the same"
        table.note(f"{table.place} has no age, so each animal's exposure is taken to be {exposure}.")
        return
    spec.mean_age = float(rows["age"].mean())
    spec.has_growth = "bsa" in rows and rows["age"].nunique() >= 3 and len(rows) > 4
    if not spec.has_growth:
        reason = "too few ages to fit growth" if "bsa" in rows else "no body surface"
        table.note(f"{table.place} has {reason}, so each animal's surface is taken as constant through its life.")
    if change_day is not None and (rows["age"] > change_day).any():
        spec.change_day = float(change_day)
    elif change_day is not None:
        table.note(f"No animal is older than {change_day:g} days, so the change in rate (gammav) is left out.")


def _set_years(spec: Spec, table: Table, rows: pd.DataFrame) -> None:
    if "year" not in rows or rows["year"].nunique() < 2:
        if "year" in rows or "period" in rows:
            table.note(f"{table.place} has fewer than two years, so there are no year effects and no periods.")
        return
    spec.years = cov.factor_levels(rows, "year", table.place)
    if "period" in rows:
        spec.periods = cov.levels_of(rows["period"])
        period_of = rows.groupby("year", observed=True)["period"].first()
        spec.period_of_year = cov.codes(period_of.loc[spec.years], spec.periods).tolist()
