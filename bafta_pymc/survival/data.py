"""Checked survival data: lifespans, or deaths and exposure by age. Nothing here imports PyMC."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling import terms
from bafta_pymc.modelling.groups import POOLING, read_groups
from bafta_pymc.records.deaths import deaths_table
from bafta_pymc.records.reading import INDIVIDUALS
from bafta_pymc.records.records import Records, holds_records, lives_of, quietly_read
from bafta_pymc.tables import limits
from bafta_pymc.tables.columns.totals import drop_totals
from bafta_pymc.tables.reading import Source, expected_titles, open_matched, open_table
from bafta_pymc.tables.table import Table, simplified
from bafta_pymc.tables.values import fates, units
from bafta_pymc.tables.values.ages import age_intervals, is_open_above

COLUMNS = {
    "Age": ("lifespan", "longevity", "age at death", "exit age", "exit", "last age", "age group", "age class"),
    "Died": ("dead", "death", "event", "status", "fate"),
    "Alive": ("censored",),
    "Entry": ("entry age", "age at entry", "first age"),
    "ageWidth": ("width",),
    "MinAge": (),
    "MaxAge": (),
    "Deaths": ("nDeaths", "number of deaths", "dx"),
    "AtRisk": ("nx", "number alive", "alive at start"),
    "Count": ("frequency", "freq", "number of animals"),
    "Exposure": ("person years", "years lived", "time at risk", "population"),
}
SCALE_NAMES = ("span", "middle", "rate")
_FEW_DEATHS, _MANY_LIVES = 10, 50_000
# An open age group is followed for so many times its mean remaining life.
_LIVES_IN_AN_OPEN_GROUP = 4


@dataclass
class Spec:
    """The resolved options. A saved fit holds them, so none is ever worked out afresh."""

    is_aggregated: bool
    # What the default priors hang on, by `SCALE_NAMES`.
    scale: dict[str, float]
    group: str | None
    groups: list[Any]
    pooling: str
    covariates: list[cov.Coding]


@dataclass
class SurvivalData:
    # Age, ageWidth, Deaths and Exposure; or Entry, Age, Died, ageWidth and perhaps MinAge and MaxAge.
    rows: pd.DataFrame
    spec: Spec
    notes: list[str] = field(default_factory=list)

    @property
    def deaths(self) -> np.ndarray:
        return self.rows["Deaths" if self.spec.is_aggregated else "Died"].to_numpy(float)

    def summary(self) -> dict[str, str]:
        rows, spec = self.rows, self.spec
        late = "" if spec.is_aggregated else f", {(rows['Entry'] > 0).sum():,} of them entering after birth"
        lines = {
            "Data": f"{len(rows):,} {'rows' if spec.is_aggregated else 'lives'}{late}; {self.deaths.sum():,.0f} deaths",
            "Ages": f"{rows.get('Entry', rows['Age']).min():g} to {spec.scale['span']:g}",
            "Groups": spec.group and f"{len(spec.groups)} by {spec.group}, {POOLING[spec.pooling]}",
            "Covariates": cov.in_words(spec.covariates),
        }
        return {title: text for title, text in lines.items() if text}


def prepare(
    source: Source | Records,
    *,
    group: str | Sequence[str] | None = None,
    pooling: str = "partial",
    covariates: str | Sequence[str] | None = None,
    precision: float | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
) -> SurvivalData:
    """Check a table against the options of `bp.survival.fit`."""
    grouping, expected = cov.as_list(group), expected_titles(COLUMNS | INDIVIDUALS, columns)
    opened = source if isinstance(source, Records) else open_table(source, expected, sheet=sheet)
    if isinstance(opened, Table) and holds_records(opened, columns):
        opened = quietly_read(opened, columns=columns)
    effects = terms.read_terms(
        covariates, (opened.frame if isinstance(opened, Table) else lives_of(opened).covariates).columns
    )
    if terms.uses_age(effects):
        raise DataError(
            "A covariate multiplies the hazard alike at all ages, so it cannot hold age. Use group= instead."
        )
    extras = cov.as_list([*grouping, *terms.columns_in(effects)])
    if isinstance(opened, Records):
        opened, columns = deaths_table(opened, extras), None
    table = open_matched(opened, COLUMNS, columns, None, extras)
    if clash := [name for name in extras if name in COLUMNS]:
        raise DataError(
            f"{clash[0]} is part of the model already. To use it again, copy it to a column of another name."
        )
    if "Deaths" in table and "Exposure" not in table:
        _cohort_as_lives(table, extras)
    is_aggregated = "Exposure" in table
    rows = _by_age(table, extras) if is_aggregated else _lifespans(table, extras, precision)
    deaths, time = (
        (rows["Deaths"], rows["Exposure"])
        if is_aggregated
        else (rows["Died"], rows["Age"] - rows["Entry"] + rows["ageWidth"] / 2)
    )
    if not deaths.any() or not time.any():
        lacking = "time at risk" if deaths.any() else "death"
        raise DataError(f"{table.place} has no {lacking}, so there is no hazard to fit. Check Age, and Died or Deaths.")
    if deaths.sum() < _FEW_DEATHS:
        table.note(
            f"{table.place} has only {deaths.sum():g} death(s), so the law's shape will mostly follow its prior."
        )
    scale = scale_of((rows["Age"] + rows["ageWidth"] / 2).to_numpy(), deaths.to_numpy(), time.to_numpy())
    if (youngest := rows.get("Entry", rows["Age"]).min()) > 0:
        table.note(
            f"{table.place}: nobody was watched before age {youngest:g}, so survival up to then is the law's guess."
        )
    if len(rows) > _MANY_LIVES and (count := len(rows.drop_duplicates())) > _MANY_LIVES:
        table.note(
            f"LOO, which a printed fit shows, is slow for {count:,} distinct lives. Use summary(), or round the ages."
        )
    spec = Spec(
        is_aggregated, scale, *read_groups(rows, grouping, pooling, table), terms.codings(rows, effects, table.place)
    )
    return SurvivalData(rows, spec, table.notes)


def scale_of(ages: np.ndarray, deaths: np.ndarray, time: np.ndarray) -> dict[str, float]:
    values = ages.max(), np.average(ages, weights=deaths + 1e-9), max(deaths.sum(), 0.5) / time.sum()
    return dict(zip(SCALE_NAMES, map(float, values), strict=True))


def _lifespans(table: Table, extras: list[str], precision: float | None) -> pd.DataFrame:
    table.require("Age")
    further = cov.read_columns(table, extras)
    ages, died = table.numbers("Age"), _died(table)
    entry = np.nan_to_num(units.like_age(table, "Entry", blank=True)) if "Entry" in table else np.zeros(len(ages))
    table.fault(ages < 0, "Age", "but an age cannot be negative. Correct it")
    if "Entry" in table:
        table.fault(entry < 0, "Entry", "but an age cannot be negative. Correct it")
        table.fault(
            (ages < entry) & (ages >= 0), "Age", "which is before its Entry. Correct one of the two: both are ages"
        )
    rows = pd.DataFrame(
        {"Entry": entry, "Age": ages, "Died": died, "ageWidth": died * _widths(table, ages, died, precision)},
        table.frame.index,
    )
    if "MinAge" in table or "MaxAge" in table:
        table.require("MinAge", "MaxAge")
        least, most = (units.like_age(table, name, blank=True) for name in ("MinAge", "MaxAge"))
        table.fault(
            (ages < least - 1e-6) | (ages > most + 1e-6), "Age", "outside its MinAge and MaxAge. Correct one of them"
        )
        rows["MinAge"], rows["MaxAge"] = np.fmin(least, ages).clip(0), np.fmax(most, ages)
    table.raise_faults()
    if "Count" not in table:
        return rows.assign(**further)
    counts = table.counts("Count")
    table.raise_faults()
    limits.check(table.place, "lives", counts.sum(), limits.ROWS, "Give Deaths and Exposure by age.")
    table.note(f"{table.place}: each row stands for as many lives as {table.found['Count']} says.")
    return rows.assign(**further).iloc[np.repeat(np.arange(len(rows)), counts.astype(int))]


def _cohort_as_lives(table: Table, extras: list[str]) -> None:
    """From the deaths of a cohort at each age. Given the number at risk too, any who vanish otherwise are censored."""
    table.require("Age")
    rows = table.frame.assign(Age=table.numbers("Age"), Count=table.counts("Deaths"), Died=1)
    if "AtRisk" in table:
        at_risk, keys = pd.Series(table.counts("AtRisk"), rows.index), [rows[table.column(name)] for name in extras]
        following = pd.DataFrame({"Age": rows["Age"], "n": at_risk}).groupby(keys or np.zeros(len(rows))).shift(-1)
        lost = at_risk - rows["Count"] - following["n"].fillna(0)
        table.fault(
            lost < 0, "AtRisk", "fewer than its deaths plus the next age's number. Correct it, or give Exposure"
        )
        ends = following["Age"].fillna(rows["Age"] + 1)
        rows = pd.concat([rows, rows.assign(Age=ends, Count=lost, Died=0)])
    table.raise_faults()
    table.note(f"{table.place} has no Exposure, so it was taken as one cohort, watched from age {rows['Age'].min():g}.")
    table.frame = rows.assign(Entry=rows["Age"].min())
    table.found = {name: name for name in ("Age", "Count", "Died", "Entry")} | {
        n: t for n, t in table.found.items() if n == "ageWidth"
    }


def _died(table: Table) -> np.ndarray:
    unused = {simplified(title): title for title in table.frame.columns if title not in table.found.values()}
    if "weight" in unused:
        table.note(
            f'{table.place}: "{unused["weight"]}" was not used as sampling weights, which only dated records have.'
        )
    if name := next((name for name in ("Died", "Alive") if name in table), None):
        return fates.died(table, name)
    if shares := [unused[name] for name in ("lx", "qx", "px") if name in unused]:
        raise DataError(
            f"{table.place} is a life table ({shares[0]}), which does not say how many were watched. Give the Deaths "
            "at each age, with their Exposure or the number alive (nx). "
            "bp.population_growth takes a life table as it is."
        )
    if flags := [title for name, title in unused.items() if "censor" in name or "fate" in name or "status" in name]:
        raise DataError(
            f'{table.place} has no column Died, but has "{flags[0]}". If 1 there means dead, give columns={{"Died": '
            f'"{flags[0]}"}}; if it means alive, give columns={{"Alive": "{flags[0]}"}}.'
        )
    others = [title for title in unused.values() if fates.are_flags(table, title)]
    doubt = f' If "{others[0]}" says who died, give columns={{"Died": "{others[0]}"}}.' if others else ""
    table.note(f"{table.place} has no column Died, so every Age was taken as an age at death.{doubt}")
    return np.ones(len(table))


def _widths(table: Table, ages: np.ndarray, died: np.ndarray, precision: float | None) -> np.ndarray:
    """Of the stretch of age within which each death came."""
    if precision is not None and not (isinstance(precision, int | float | np.number) and 0 <= precision < np.inf):
        raise DataError(f"precision is {precision!r}, but it must be a stretch of age, or 0 for exact ages.")
    if "ageWidth" in table:
        widths = np.nan_to_num(units.like_age(table, "ageWidth", blank=True))
        table.fault(widths < 0, "ageWidth", "but a width cannot be negative. Correct it")
    elif precision is None and (ages % 1 == 0).all():
        widths = np.ones(len(ages))
        table.note(
            f"{table.place}: the ages are whole numbers, so a death at Age 3 was taken to come between 3 and 4. "
            "If they are exact, give precision=0."
        )
    else:
        widths = np.full(len(ages), float(precision or 0))
    if (at_birth := (ages == 0) & (died == 1) & (widths == 0)).any() and (ages > 0).any():
        widths[at_birth] = least = ages[ages > 0].min()
        table.note(
            f"{table.where(at_birth)}: a death at age 0 was taken to come before {least:g}, the least other age."
        )
    return widths


def _by_age(table: Table, extras: list[str]) -> pd.DataFrame:
    table.require("Age", "Deaths", "Exposure")
    labels = [table.found["Age"], *map(table.column, extras)]
    drop_totals(table, labels, ["Deaths", "Exposure"], ordered=[title for title in labels if table.is_numeric(title)])
    further = cov.read_columns(table, extras)
    (ages, widths), deaths = age_intervals(table, "Age"), table.counts("Deaths", whole=False)
    exposure = units.in_time_unit(
        table, "Exposure", table.counts("Exposure", whole=False), table.header("Age").time_unit or "year"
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
