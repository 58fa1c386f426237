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
from bafta_pymc.records.columns import INDIVIDUALS, holds_records
from bafta_pymc.records.deaths import deaths_table
from bafta_pymc.records.records import Records, lives_of, quietly_read
from bafta_pymc.survival.reading.by_age import read_cohort, read_rates
from bafta_pymc.survival.reading.captures import refuse_capture_histories
from bafta_pymc.survival.reading.columns import COLUMNS, settle
from bafta_pymc.survival.reading.lifespans import read_lifespans
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.columns.roles import Roles
from bafta_pymc.tables.columns.spare import Others
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.reading import Source, expected_titles, open_matched, open_table
from bafta_pymc.tables.table import Table

_NO_AGE = "A covariate multiplies the hazard alike at all ages, so it cannot hold age. Use group= instead."
SCALE_NAMES = ("span", "middle", "rate")
_FEW_DEATHS, _MANY_LIVES = 10, 50_000


@dataclass
class SurvivalSpec:
    """The resolved options. A saved fit holds them, so none is ever worked out afresh."""

    is_aggregated: bool
    # What the default priors hang on, by `SCALE_NAMES`.
    scale: dict[str, float]
    group: str | None
    groups: list[Any]
    pooling: str
    covariates: list[cov.Coding]
    random_effects: dict[str, list[Any]] = field(default_factory=dict)


@dataclass
class SurvivalData:
    # Age, ageWidth, Deaths and Exposure; or Entry, Age, Died, ageWidth and perhaps MinAge and MaxAge.
    rows: pd.DataFrame
    spec: SurvivalSpec
    notes: list[str] = field(default_factory=list)
    roles: Roles = field(default_factory=dict)
    # The columns that have no role, for a factory or a comparison that names one.
    others: Others | None = None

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
            "Random effects": ", ".join(spec.random_effects),
        }
        return {title: text for title, text in lines.items() if text}


def prepare(
    source: Source | Records,
    *,
    group: str | Sequence[str] | None = None,
    pooling: str = "partial",
    covariates: str | Sequence[str] | None = None,
    random_effects: str | Sequence[str] | None = None,
    precision: float | None = None,
    columns: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
) -> SurvivalData:
    """Check a table against the options of `bp.survival.fit`."""
    if precision is not None and not (isinstance(precision, int | float | np.number) and 0 <= precision < np.inf):
        raise DataError(f"precision is {precision!r}, but it must be a stretch of age, or 0 for exact ages.")
    grouping = cov.as_list(group)
    expected = expected_titles(COLUMNS | INDIVIDUALS, columns)
    opened = source if isinstance(source, Records) else open_table(source, [*expected, "time"], sheet=sheet)
    titles = (opened.frame if isinstance(opened, Table) else lives_of(opened).covariates).columns
    if isinstance(opened, Table):
        refuse_capture_histories(opened)
    effects = terms.read_terms(covariates, titles)
    random = cov.as_list(random_effects)
    extras = cov.as_list([*grouping, *terms.columns_in(effects), *random])
    if isinstance(opened, Table) and holds_records(opened, columns, of_births=False):
        opened = quietly_read(opened, columns=columns, reserved=extras, of_births=False)
    if terms.uses_age(effects) and "age" not in map(simplified, titles):
        raise DataError(_NO_AGE)
    if isinstance(opened, Records):
        opened = deaths_table(opened, extras)
        columns = None
    table = open_matched(opened, COLUMNS, columns, None, extras)
    settle(table, [table.column(name) for name in extras])
    if clash := [name for name in extras if name in COLUMNS and name != "ID"]:
        raise DataError(
            f"{clash[0]} is part of the model already. To use it again, copy it to a column of another name."
        )

    is_aggregated = "Exposure" in table
    if is_aggregated:
        rows = read_rates(table, extras)
    else:
        rows = (read_cohort if "Deaths" in table or "AtRisk" in table else read_lifespans)(table, extras, precision)
    if table.found.get("Age") in [table.column(name) for name in terms.columns_in(effects)]:
        raise DataError(_NO_AGE)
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
    spec = SurvivalSpec(
        is_aggregated, scale, *read_groups(rows, grouping, pooling, table), terms.codings(rows, effects, table.place)
    )
    spec.random_effects = terms.random_levels(rows, random, table.place)
    cov.remark_on_collinearity(table, rows, spec.covariates)
    found = roles.account(table, {"group": grouping, "covariate": terms.columns_in(effects), "random effect": random})
    return SurvivalData(rows, spec, table.notes, found, Others.of(table))


def scale_of(ages: np.ndarray, deaths: np.ndarray, time: np.ndarray) -> dict[str, float]:
    values = ages.max(), np.average(ages, weights=deaths + 1e-9), max(deaths.sum(), 0.5) / time.sum()
    return dict(zip(SCALE_NAMES, map(float, values), strict=True))
