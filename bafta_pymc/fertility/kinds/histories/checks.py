"""The checks on a table with a row for each birth."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import bafta_pymc.fertility.kinds.parents as parents
from bafta_pymc.fertility.catalogue.likelihood import Formulas
from bafta_pymc.fertility.catalogue.likelihoods import NEGATIVE_BINOMIAL
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec, Kind, KindOptions
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import units
from bafta_pymc.tables.values.intervals import birth_intervals


def check(kind: Kind, table: Table, extras: Mapping[str, Any], options: KindOptions) -> FertilityData:
    table.require("indID", "Age", "nOffspring", "IBI")
    likelihood = options.likelihood or NEGATIVE_BINOMIAL
    rows = parents.read_rows(table, options.min_age, likelihood)
    gestation = _add_intervals(table, rows, options.gestation)
    parents.raise_faults(table, rows)
    youngest, oldest = parents.age_range(rows)
    origin = float(np.floor(youngest) if options.min_age is None else options.min_age)
    spec = FertilitySpec(kind.name, likelihood.name, origin, oldest - origin, gestation=gestation)
    spec.first = _least_x(table, rows, spec, youngest)
    spec.frailty, spec.parent_effects = effects_on_counts(likelihood, options.frailty, options.random_slope)
    spec.has_first_births, spec.has_intervals = bool(rows["First"].any()), bool((rows["IBI"] > 0).any())
    spec.age_prior_sd = parents.settle_unknown_ages(table, rows, origin, 0.0, options.age_prior_sd)
    counts = rows["nOffspring"][rows["obsProp"] == 1]
    if (
        len(counts) >= 20
        and counts.nunique() == 1
        and not likelihood.has_trials
        and likelihood.accepts(np.array([2.0])).all()
    ):
        table.note(
            f"Every count is {counts.iloc[0]:g}, so the curve is flat and the information lies in the intervals."
        )
    else:
        age_classes = np.digitize(rows["Age"], np.histogram_bin_edges(rows["Age"], 10))
        parents.suggest_likelihood(table, rows, likelihood, age_classes)
    return FertilityData(kind, likelihood, parents.with_columns(rows, extras), spec)


def effects_on_counts(likelihood: Formulas, frailty: bool | str | None, slope: bool | None) -> tuple[bool, list[str]]:
    """By default each parent has one."""
    return parents.effects_asked(frailty is None or frailty, slope, "normal" if likelihood.nodes else None)


def _least_x(table: Table, rows: pd.DataFrame, spec: FertilitySpec, youngest: float) -> float:
    """Several curves are zero or infinite at x = 0, so none is taken there."""
    first = max(youngest - spec.origin, spec.span / 1000)
    if (at_origin := (rows["Age"] - spec.origin < first).to_numpy()).any():
        table.note(
            f"{table.where(at_origin)}: the birth is at the minimum age, so the curve was taken {first:.2g} later."
        )
    return float(first)


def _add_intervals(table: Table, rows: pd.DataFrame, gestation: float | None) -> float:
    """Add IBI, First and LastAge to `rows`. Returns the gestation time."""
    ages = rows["Age"].to_numpy()
    interval = birth_intervals(table, "IBI", rows["indID"].to_numpy(), ages)
    by_parent = rows.groupby("indID", dropna=False)["Age"]
    earliest, latest = (ages == by_parent.transform(end).to_numpy() for end in ("min", "max"))
    earliest = earliest | np.isnan(ages)  # it may be, and its missing age is fault enough
    no_interval = np.isnan(interval) | (interval == 0)
    first = _first_births(table, rows, interval, earliest)
    table.fault(interval < 0, "IBI", "but an interval cannot be negative. Correct it")
    table.fault(
        no_interval & ~earliest & ~first, "IBI", "but the parent has an earlier birth. Give the time since the last one"
    )
    if (unknown := no_interval & earliest & ~first).any():
        table.note(f"{table.where(unknown)}: the history begins with an unknown interval, so only the count was used.")
    rows["IBI"] = np.where(first | no_interval, np.nan, interval)
    rows["First"] = first.astype(int)
    has_intervals = bool((rows["IBI"] > 0).any())
    if gestation is None:
        gestation = float(np.floor(rows["IBI"].min())) if has_intervals else 0.0
        table.note(
            f"The gestation time was taken as {gestation:g}, the least interval rounded down. Set it if you know it."
        )
    too_short = (rows["IBI"] > 0) & (rows["IBI"] < gestation - 1e-9)
    table.fault(
        too_short,
        "IBI",
        f"shorter than the gestation time of {gestation:g}, which is in the unit of the ages. "
        "Correct it, or shorten the gestation time",
    )
    if "LastAge" in table:
        stated = pd.Series(units.like_age(table, "LastAge", blank=True), rows.index).groupby(
            rows["indID"].to_numpy(), dropna=False
        )
        last = stated.transform("max").to_numpy()
        table.fault(
            last > stated.transform("min").to_numpy(),
            "LastAge",
            "but a parent has one age at last observation. Give the same in each row",
        )
        table.fault(latest & (last < ages - 1e-6), "LastAge", "before this birth. Correct it")
        rows["LastAge"] = last
    return float(gestation)


def _first_births(table: Table, rows: pd.DataFrame, interval: np.ndarray, earliest: np.ndarray) -> np.ndarray:
    if "First" in table:
        flags = table.numbers("First", truth=True)
        table.fault(
            ~np.isin(flags, (0, 1)) & ~np.isnan(flags),
            "First",
            "but it must be 1 for a first birth, else 0. Correct it",
        )
        first = flags == 1
        twice = first & (
            pd.Series(first).groupby(rows["indID"].to_numpy(), dropna=False).transform("sum").to_numpy() > 1
        )
        table.fault(twice, "indID", "with more than one first birth. Set First to 1 in the earliest row only")
        table.fault(first & ~earliest & ~twice, "First", "but the parent has an earlier birth. Correct First or Age")
        return first
    zero = earliest & (interval == 0)
    blank = earliest & np.isnan(interval)
    if zero.any() and blank.any():
        table.fault(
            blank,
            None,
            "IBI is missing here but 0 for other parents, so first births cannot be told. Add a column First",
        )
    first = zero | blank
    table.note(
        f"{table.place} has no column First, so the {first.sum():,} earliest births with no interval were taken "
        "as first births."
    )
    return first
