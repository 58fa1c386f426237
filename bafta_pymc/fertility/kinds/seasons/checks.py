"""The checks on a table with a row for each parent and age."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

import bafta_pymc.fertility.kinds.parents as parents
from bafta_pymc.fertility.catalogue.likelihood import Formulas
from bafta_pymc.fertility.catalogue.likelihoods import NEGATIVE_BINOMIAL, POISSON
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec, Kind, KindOptions
from bafta_pymc.tables.table import Table


def check(kind: Kind, table: Table, extras: Mapping[str, Any], options: KindOptions) -> FertilityData:
    table.require("indID", "Age", "nOffspring")
    asked = options.likelihood or NEGATIVE_BINOMIAL
    likelihood, is_gamma, normal = given_frailty(asked, options.frailty, options.random_slope)
    rows = parents.read_rows(table, options.min_age, likelihood)
    parents.raise_faults(table, rows)
    (youngest, oldest) = parents.age_range(rows)
    width = _interval_width(table, rows["Age"].to_numpy())
    origin = float(youngest if options.min_age is None else options.min_age)
    first = max(youngest - origin, 0) + width / 2
    spec = FertilitySpec(kind.name, likelihood.name, origin, oldest + width - origin, first, width)
    spec.frailty, spec.parent_effects = is_gamma, normal
    spec.age_prior_sd = parents.settle_unknown_ages(table, rows, origin, width, options.age_prior_sd)
    parents.suggest_likelihood(table, rows, likelihood, rows["Age"].to_numpy())
    return FertilityData(kind, likelihood, parents.with_columns(rows, extras), spec)


def given_frailty(
    likelihood: Formulas, frailty: bool | str | None, random_slope: bool | None
) -> tuple[Formulas, bool, list[str]]:
    """The likelihood, whether there is a gamma frailty, and each parent's normal effects.

    A gamma frailty takes the place of each row's own gamma effect, which leaves Poisson counts.
    """
    is_gamma, normal = parents.effects_asked(frailty, random_slope, "gamma" if likelihood.is_gamma_poisson else None)
    return POISSON if is_gamma else likelihood, is_gamma, normal


def _interval_width(table: Table, ages: np.ndarray) -> float:
    distinct = np.unique(ages)
    gaps = np.diff(distinct)
    if np.allclose(gaps, gaps.round(), rtol=0, atol=1e-9) and gaps.min() > 0.5:
        width = float(np.gcd.reduce(gaps.round().astype(np.int64)))
    else:
        width = float(gaps[gaps < 1.5 * gaps.min()].mean())
        if not np.allclose(gaps / width, (gaps / width).round(), rtol=0, atol=0.1) or len(distinct) > max(
            0.5 * len(ages), 50
        ):
            table.fault(
                ages != ages.round(),
                "Age",
                "but these data need discrete ages. Round them down, or add IBI for birth histories",
            )
            table.raise_faults()
    if width != 1:
        table.note(f"{table.place}: ages come in steps of {width:g}, so each row was taken to cover that much.")
    return width
