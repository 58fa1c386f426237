"""Checked tick burdens: a row an animal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.blocks.cuts import checked_cuts, class_names, class_of
from bafta_pymc.errors import DataError, choose, listed
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling import terms
from bafta_pymc.tables import numbers
from bafta_pymc.tables.columns import frequencies, roles
from bafta_pymc.tables.columns.roles import Roles
from bafta_pymc.tables.columns.spare import Others, spare_columns
from bafta_pymc.tables.columns.totals import drop_totals_of_animals
from bafta_pymc.tables.reading import Source, expected_titles, open_matched, open_table
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import classes as text_classes
from bafta_pymc.tables.values import outliers, units

COLUMNS = {
    "ticks": ("class", "tick class", "burden class"),
    "count": ("tick count", "nTicks", "number of ticks"),
    "age": ("age days",),
    "bsa": ("body surface", "body surface area", "surface"),
    "year": (),
    "period": ("lothar",),
    frequencies.FREQUENCY: (*frequencies.SYNONYMS, "fawns", "number of fawns", "number of deer", "number of birds"),
}
# The columns that each kind of exposure is made of.
EXPOSURES = {"age": ("age", "bsa"), "surface": ("bsa",), "none": ()}
_PAPER_CUTS = (10, 21)
# With this share of the animals in one class, checks of the classes show next to nothing.
_CROWDED = 0.9
_GREATEST_CUT = 10_000
# Signs that ages are not days of a newborn's exposure: their size, and their rank correlation with the burden.
_MOST_YEARS, _DAYS_OF_GROWTH, _LEAST_RISE = 40, 180, 0.1
_DROP_AGE = 'give exposure="none" or "surface" (--exposure)'


@dataclass
class TicksSpec:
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
    exposure: str = "age"


@dataclass
class TicksData:
    """`rows` has ticks (the class), count (NaN where only the class is known) and what else was given."""

    rows: pd.DataFrame
    spec: TicksSpec
    notes: list[str] = field(default_factory=list)
    roles: Roles = field(default_factory=dict)
    # The columns that have no role, for a factory or a comparison that names one.
    others: Others | None = None

    @property
    def observed(self) -> np.ndarray:
        return np.asarray(self.rows["count"].fillna(self.rows["ticks"]), np.int64)

    @property
    def has_ages(self) -> bool:
        return "age" in self.rows and pd.api.types.is_numeric_dtype(self.rows["age"])

    @property
    def is_exposed_by_age(self) -> bool:
        return "age" in self.rows and self.spec.exposure == "age"

    def summary(self) -> dict[str, str]:
        rows, spec = self.rows, self.spec
        sizes = np.bincount(rows["ticks"], minlength=len(spec.cuts) + 2)[1:]
        parts = [name for name in EXPOSURES[spec.exposure] if name in rows]
        exposure = "age and body surface" if spec.has_growth else " and ".join(parts)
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
    covariates: str | Sequence[str] | None = None,
    random_effects: Sequence[str] | None = None,
    cuts: Sequence[int] | None = None,
    change_day: float | None = 5,
    exposure: str = "age",
    columns: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
) -> TicksData:
    """Check a table against the options of `bp.ticks.fit`."""
    cuts = None if cuts is None else checked_cuts(cuts)
    spec = TicksSpec(list(cuts or _PAPER_CUTS), exposure=choose("exposure", exposure, EXPOSURES))
    random = cov.as_list(random_effects)
    if change_day is not None and not (isinstance(change_day, int | float | np.number) and change_day > 0):
        raise DataError(f"change_day is {change_day!r}, but it must be a positive age, or None for no change.")
    table = open_table(source, [*expected_titles(COLUMNS, columns), *random], sheet=sheet)
    effects = terms.read_terms(covariates, table.frame.columns)
    fixed = terms.columns_in(effects)
    table = open_matched(table, COLUMNS, columns, None, [*fixed, *random])
    drop_totals_of_animals(table, [frequencies.FREQUENCY if frequencies.FREQUENCY in table else "count"])
    if "count" not in table:
        table.require("ticks")
    elif "ticks" not in table and text_classes.has_text_classes(table, "count"):
        table.found["ticks"] = table.found["count"]
        table.unmatch("count")
    if spec.exposure == "surface":
        table.require("bsa")
    if clash := [name for name in [*fixed, *random] if name in ("ticks", "count")] + [
        n for n in random if n in ("year", "u", "s")
    ]:
        raise DataError(
            f"{clash[0]} has its own place in the model. Leave it out of covariates and random_effects, or rename it."
        )
    used = {name: table.found[name] for name in (*EXPOSURES[spec.exposure], "year", "period") if name in table}
    values = cov.read_columns(table, [*used.values(), *fixed, *random])
    frequencies.find_frequencies(table, ["count", "ticks"], [*fixed, *random])
    repeats = frequencies.read_frequencies(table, [*fixed, *random])
    rows = pd.DataFrame(
        _burdens(table, spec, cuts) | {name: values[name] for name in [*fixed, *random]}, table.frame.index
    )
    for name, title in used.items():
        rows[name] = _exposure_column(table, name) if name in ("age", "bsa") else values[title]
    if "age" in table and "age" not in rows:
        _keep_age_for_checks(table, rows)
    if "year" in rows and "period" in rows:
        _check_periods(table, rows)
    table.raise_faults()
    _remark_on_counts(table, rows, spec)
    rows = frequencies.one_row_each(table, rows, repeats)
    rows["ticks"] = rows["ticks"].astype(np.int64)
    _spread_over_classes(spec, table, rows, may_move_cuts=cuts is None and "ticks" not in table)
    _set_exposure(spec, table, rows, change_day)
    _set_years(spec, table, rows)
    spec.covariates = terms.codings(rows, effects, table.place)
    spec.random_effects = terms.random_levels(rows, random, table.place)
    if rows["count"].isna().all() and rows["ticks"].nunique() == 1:
        raise DataError(
            f"{table.place}: every animal is in class {rows['ticks'].iloc[0]}, which cannot show a burden. "
            "Check the classes."
        )
    cov.remark_on_collinearity(table, rows, spec.covariates)
    for name in {"age", "bsa"} & table.found.keys() - used.keys():
        table.unmatch(name)
    found = roles.account(table, {"covariate": fixed, "random effect": random})
    return TicksData(rows, spec, table.notes, found, None if frequencies.FREQUENCY in table else Others.of(table))


def _exposure_column(table: Table, name: str) -> np.ndarray:
    if name == "age" and not table.parsed(name, numbers.is_number).any() and not table.is_numeric(table.found[name]):
        raise DataError(
            f"{table.place}: {table.found[name]} holds labels such as {table.texts(name)[0]}, which are no days of "
            f"exposure. Give each age in days, or {_DROP_AGE}."
        )
    values = table.numbers(name)
    remedy = f"Use 0.5 for the day of birth, or {_DROP_AGE}" if name == "age" else "Correct it"
    table.fault(values <= 0, name, f"but it must be positive. {remedy}")
    return units.in_time_unit(table, name, values, "day") if name == "age" else values


def _keep_age_for_checks(table: Table, rows: pd.DataFrame) -> None:
    """An age that is no exposure costs no animal its row, and still serves `class_shares(by="age")`."""
    ages = table.copy().values("age", blank=True)
    if not pd.isna(ages).any():
        rows["age"] = ages


def _remark_on_counts(table: Table, rows: pd.DataFrame, spec: TicksSpec) -> None:
    parts = [name for name in EXPOSURES[spec.exposure] if name in rows]
    counts, exposure = rows["count"].to_numpy(), rows[parts].prod(axis=1).to_numpy(float)
    # Burdens need not rise in step with age, so the very young are held against the rest by count too.
    odd = outliers.unlike_the_rest(counts, exposure) | outliers.unlike_the_rest(counts, np.ones(len(rows)))
    outliers.remark_on_rates(table, counts, exposure, " / ".join(["count", *parts]), odd)


def _spread_over_classes(spec: TicksSpec, table: Table, rows: pd.DataFrame, may_move_cuts: bool) -> None:
    """Exact counts are fitted as they are, so their classes serve the checks alone and may follow the data."""
    counts = rows["count"].to_numpy()
    if np.isnan(counts).any() or rows["ticks"].value_counts(normalize=True).max() < _CROWDED:
        return
    if not may_move_cuts:
        table.note(f"{table.place}: nearly every count is in one class, so the checks say little. Set other cuts=.")
        return
    edges = np.unique(np.quantile(counts, (1 / 3, 2 / 3, 0.9), method="lower") + 1)
    spec.cuts = [int(edge) for edge in edges if edge <= min(counts.max(), _GREATEST_CUT)] or [
        int(np.clip(counts.max(), 1, _GREATEST_CUT))
    ]
    rows["ticks"] = class_of(counts, spec.cuts)
    table.note(
        f"{table.place}: the usual classes would hold nearly every animal in one, so the checks use "
        f"{', '.join(class_names(spec.cuts))}. The fit uses the exact counts."
    )


def _burdens(table: Table, spec: TicksSpec, given_cuts: Sequence[int] | None) -> dict[str, np.ndarray]:
    absent = np.full(len(table), np.nan)
    counts = table.counts("count", blank="ticks" in table) if "count" in table else absent
    if "ticks" in table and text_classes.has_text_classes(table, "ticks"):
        classes, found = text_classes.read_classes(table, "ticks", given_cuts)
        spec.cuts = list(checked_cuts(found))
        if "count" not in table:
            table.fault(np.isnan(classes), None, f"{table.found['ticks']} is missing. Fill it in, or remove the row")
    else:
        classes = table.numbers("ticks", blank="count" in table) if "ticks" in table else absent
    cuts = spec.cuts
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
            "but the exact count lies in another class. Correct one of them. If that column counts animals, "
            f'give columns={{"frequency": "{table.found.get("count")}"}}',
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


def _set_exposure(spec: TicksSpec, table: Table, rows: pd.DataFrame, change_day: float | None) -> None:
    if spec.exposure != "age":
        return
    if "age" not in rows:
        exposure = "its body surface" if "bsa" in rows else "the same"
        ages = [column.title for column in spare_columns(table, rows.columns) if column.says("age|days")]
        doubt = f' If "{ages[0]}" is the age in days, give {table.remedy({"age": ages[0]})}.' if ages else ""
        table.note(f"{table.place} has no age, so each animal's exposure is taken to be {exposure}.{doubt}")
        return
    _remark_on_ages(table, rows)
    spec.mean_age = float(rows["age"].mean())
    spec.has_growth = "bsa" in rows and rows["age"].nunique() >= 3 and len(rows) > 4
    if not spec.has_growth:
        reason = "too few ages to fit growth" if "bsa" in rows else "no body surface"
        table.note(f"{table.place} has {reason}, so each animal's surface is taken as constant through its life.")
    if change_day is not None and (rows["age"] > change_day).any():
        spec.change_day = float(change_day)
    elif change_day is not None:
        table.note(f"No animal is older than {change_day:g} days, so the change in rate (gammav) is left out.")


def _remark_on_ages(table: Table, rows: pd.DataFrame) -> None:
    ages, stated = rows["age"], table.header("age").time_unit
    burdens = rows["count"] if rows["count"].notna().all() else rows["ticks"]
    rises = min(ages.nunique(), burdens.nunique()) > 1 and ages.rank().corr(burdens.rank()) > _LEAST_RISE
    if ages.median() > _DAYS_OF_GROWTH:
        sign = f"most animals are over {_DAYS_OF_GROWTH} days old"
    elif stated is None and ages.max() <= _MOST_YEARS and not rises:
        sign = f"it runs from {ages.min():g} to {ages.max():g} and burdens do not rise with it, so it may be in years"
    elif stated is None and ages.max() <= _MOST_YEARS and "bsa" not in rows:
        sign = f"it runs from {ages.min():g} to {ages.max():g}, so it may be in years"
    else:
        return
    table.note(
        f"{table.place}: {table.found['age']} is taken as days in which ticks build up, but {sign}. "
        f"If age is no exposure time, {_DROP_AGE}."
    )


def _set_years(spec: TicksSpec, table: Table, rows: pd.DataFrame) -> None:
    if "year" not in rows or rows["year"].nunique() < 2:
        if "year" in rows or "period" in rows:
            table.note(f"{table.place} has fewer than two years, so there are no year effects and no periods.")
        return
    spec.years = cov.factor_levels(rows, "year", table.place)
    if "period" in rows:
        spec.periods = cov.levels_of(rows["period"])
        period_of = rows.groupby("year", observed=True)["period"].first()
        spec.period_of_year = cov.codes(period_of.loc[spec.years], spec.periods).tolist()
