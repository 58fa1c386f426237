"""Checked fertility data, and everything about the model that follows from them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, listed
from bafta_pymc.fertility import aggregated, individual
from bafta_pymc.tables import covariates as cov
from bafta_pymc.tables import limits
from bafta_pymc.tables.reading import Source, open_matched
from bafta_pymc.tables.table import Table

AGGREGATED, DISCRETE, HISTORIES = "aggregated", "indivSimple", "indivExtended"
COLUMNS = {
    "Age": ("ages", "age group", "age class", "age label", "mother age", "age of mother", "maternal age"),
    "nParents": ("parents", "exposure", "females", "nFemales", "women", "mothers", "nMothers", "person years"),
    "nOffspring": ("offspring", "births", "nBirths", "live births", "young", "eggs", "litter size"),
    "Fertility": ("asfr", "fertility rate"),
    "ageWidth": ("width", "age interval"),
    "indID": ("id", "individual", "individual id", "mother id", "parent id", "female id", "animal id"),
    "obsProp": (),
    "IBI": ("interbirth interval", "birth interval"),
    "First": ("first birth",),
    "MinAge": (),
    "MaxAge": (),
    "LastAge": ("age last seen", "age at last observation", "censoring age"),
}
_REFERENCE_POINTS = 16
# For the sampler: the curvature, place and slope of each group's log-likelihood (see group_evidence.py).
Evidence = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass
class Spec:
    """The resolved options. A saved fit holds them, so none is ever worked out afresh."""

    data_type: str
    likelihood: str
    # A curve's x is age minus the origin, and the data cover x from 0 to `span`.
    origin: float
    span: float
    # The least x at which the curve is evaluated.
    first: float = 0.0
    # Of a discrete age interval; 0 for exact ages.
    width: float = 0.0
    # Whether the curve is averaged over each interval, and not taken at its midpoint.
    averaged: bool = False
    # The overall rate, and where the exposure lies: the default priors hang on them.
    rate: float = 1.0
    reference_x: list[float] = field(default_factory=list)
    frailty: bool = False
    gestation: float = 0.0
    has_first_births: bool = False
    has_intervals: bool = False
    age_prior_sd: float | None = None
    group: str | None = None
    groups: list[Any] = field(default_factory=list)
    pooling: str = "partial"
    covariates: list[cov.Coding] = field(default_factory=list)
    timing: list[cov.Coding] = field(default_factory=list)
    random_effects: dict[str, list[Any]] = field(default_factory=dict)
    r_compatible: bool = False


@dataclass
class FertilityData:
    rows: pd.DataFrame
    spec: Spec
    notes: list[str] = field(default_factory=list)
    evidence: Evidence | None = None

    @property
    def default_curve(self) -> str:
        """Fertility usually rises faster than it falls, but offspring per birth vary too little to show that."""
        return "quadratic" if self.spec.data_type == HISTORIES else "PeristeraKostaki"


def prepare(
    source: Source,
    *,
    data_type: str | None = None,
    likelihood: str | None = None,
    min_age: float | None = None,
    gestation: float | None = None,
    frailty: bool | None = None,
    age_prior_sd: float | None = None,
    group: str | Sequence[str] | None = None,
    pooling: str = "partial",
    covariates: Sequence[str] | None = None,
    timing: Sequence[str] | None = None,
    random_effects: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
) -> FertilityData:
    """Check a table against the options of `bp.fertility.fit`."""
    grouping, level, timing, random = map(cov.as_list, (group, covariates, timing, random_effects))
    extras = cov.as_list([*grouping, *level, *timing, *random])
    table = open_matched(source, COLUMNS, columns, sheet, extras)
    kind = choose("data type", data_type, (AGGREGATED, DISCRETE, HISTORIES)) if data_type else _detect(table)
    _check_options(kind, min_age=min_age, gestation=gestation, frailty=frailty, age_prior_sd=age_prior_sd)
    if clash := [name for name in extras if name in COLUMNS and name != "indID"]:
        raise DataError(
            f"{clash[0]} is part of the model already. To use it again, copy it to a column of another name."
        )
    extra_columns = cov.read_columns(table, extras)
    if kind == AGGREGATED:
        rows, found = aggregated.check(table, extra_columns, min_age, likelihood)
    else:
        options = individual.Options(kind == HISTORIES, likelihood, min_age, gestation, frailty, age_prior_sd)
        rows, found = individual.check(table, extra_columns, options)
    spec = Spec(kind, **found)
    if spec.width:
        limits.check(
            table.place, "age intervals", spec.span / spec.width, limits.AGE_INTERVALS, "Check the greatest age."
        )
    _set_scale(spec, rows)
    spec.pooling = choose("pooling option", pooling, ("partial", "none", "smooth"))
    _set_groups(spec, rows, grouping, table.place)
    spec.covariates, spec.timing = (
        [cov.coding(rows, name, table.place) for name in names] for names in (level, timing)
    )
    spec.random_effects = {name: cov.factor_levels(rows, name, table.place) for name in random}
    return FertilityData(rows, spec, table.notes)


def centres(rows: pd.DataFrame, spec: Spec) -> np.ndarray:
    """The real age that stands for each row: its midpoint, or its exact age."""
    return np.asarray(rows["Age"] + rows.get("ageWidth", spec.width) / 2, dtype=float)


def exposures(rows: pd.DataFrame) -> np.ndarray:
    return np.asarray(rows["nParents" if "nParents" in rows else "obsProp"], dtype=float)


def _detect(table: Table) -> str:
    if "indID" in table and table.found.get("nParents") != "nParents":
        repeated = table.frame[table.found["indID"]].duplicated().any()
        if "nParents" not in table or repeated or table.found["indID"] == "indID":
            return HISTORIES if "IBI" in table else DISCRETE
    return AGGREGATED


def _check_options(kind: str, **given: Any) -> None:
    for name, value in given.items():
        if value is None or (name == "frailty" and not value):
            continue
        if (kind == AGGREGATED and name != "min_age") or (kind == DISCRETE and name == "gestation"):
            raise DataError(f"{name} is {value!r}, but it does not apply to {kind} data. Leave it out.")
        usable = isinstance(value, int | float | np.number) and 0 <= value < np.inf
        if not usable or (name == "age_prior_sd" and value == 0):
            raise DataError(f"{name} is {value!r}, but it must be a {'positive' if usable else 'non-negative'} number.")


def _set_scale(spec: Spec, rows: pd.DataFrame) -> None:
    x, exposure = np.maximum(centres(rows, spec) - spec.origin, spec.first), exposures(rows)
    spec.rate = float(rows["nOffspring"].sum() / exposure.sum())
    order = np.argsort(x, kind="stable")
    running = np.cumsum(exposure[order])
    # Both ends are among them, or the prior would let a steep curve explode at an age with few parents.
    spec.reference_x = x[order][np.searchsorted(running / running[-1], np.linspace(0, 1, _REFERENCE_POINTS))].tolist()


def _set_groups(spec: Spec, rows: pd.DataFrame, names: list[str], place: str) -> None:
    if not names:
        if spec.pooling != "partial":
            raise DataError(f'pooling is "{spec.pooling}", but there are no groups. Name their column with group=.')
        return
    spec.group = ", ".join(names)
    if len(names) > 1:
        rows[spec.group] = rows[names[0]].astype(str).str.cat([rows[name].astype(str) for name in names[1:]], sep=", ")
    spec.groups = cov.factor_levels(rows, spec.group, place)
    if spec.pooling == "smooth" and any(isinstance(label, str) for label in spec.groups):
        raise DataError(
            f'{place}: pooling="smooth" needs groups that are numbers, such as years, but {spec.group} holds '
            f'{listed(spec.groups, 3)}. Number them, or use pooling="partial".'
        )
