"""The checks on a table of parents and offspring by age."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.fertility.catalogue.likelihood import Formulas
from bafta_pymc.fertility.catalogue.likelihoods import CONSTANT_DISPERSION, SUMMED_NEGATIVE_BINOMIAL
from bafta_pymc.fertility.catalogue.scatter import SCATTER
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec, Kind, KindOptions
from bafta_pymc.fertility.core.design import NODES
from bafta_pymc.fertility.kinds.parents import check_counts
from bafta_pymc.tables.columns.spare import spare_columns
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import outliers, units
from bafta_pymc.tables.values.ages import age_intervals, unit_of_ages

# From this many parents or offspring at one age, a curve's misfit outweighs sampling error.
LARGE_COUNT = 2000
_IMPLAUSIBLE_RATE = 50


def is_wide(widths: np.ndarray, span: float) -> bool:
    """More than a twelfth of the age span. One unit of age keeps BaFTA's midpoint."""
    return bool(((widths > span / 12) & ~np.isclose(widths, 1)).any())


def check(kind: Kind, table: Table, extras: Mapping[str, Any], options: KindOptions) -> FertilityData:
    min_age = options.min_age
    from_rates = "nOffspring" not in table and "Fertility" in table
    has_counts = not from_rates or "nParents" in table
    table.require("Age", *["nParents"] * has_counts, *([] if from_rates else ["nOffspring"]))
    options = replace(options, likelihood=_suited(table, options.likelihood, has_counts))
    ages, widths = age_intervals(table, "Age")
    table.fault(ages < 0, "Age", "but an age cannot be negative. Correct it")
    parents = _exposure(table, ages) if has_counts else np.ones(len(ages))
    offspring = units.rates(table, "Fertility") * parents if from_rates else table.counts("nOffspring", whole=False)
    if from_rates:
        table.fault(offspring < 0, "Fertility", "but a rate cannot be negative. Correct it")
    if from_rates and has_counts:
        table.note(f"{table.place} has no nOffspring, so it was computed as Fertility times nParents.")
    table.fault((parents == 0) & (offspring > 0), "nParents", "but there are offspring. Correct one of the two")
    if options.likelihood:
        check_counts(table, "Fertility" if from_rates else "nOffspring", offspring, options.likelihood)
    if options.likelihood and options.likelihood.has_trials:
        table.fault(parents % 1 > 0, "nParents", "but a binomial's trials must be whole. Use another likelihood")
        table.fault(offspring > parents, "nParents", "which is fewer than the successes. Correct one of the two")
    if min_age is not None:
        table.fault(
            (ages < min_age) & (offspring > 0),
            "Age",
            f"below the minimum age of {min_age:g}, with offspring. Lower the minimum",
        )
    if "ageWidth" in table:
        widths = units.like_age(table, "ageWidth")
        table.fault(widths <= 0, "ageWidth", "but a width must be positive. Correct it")
    rows = pd.DataFrame({"Age": ages, "nParents": parents, "nOffspring": offspring, **extras}, table.frame.index)
    repeated = rows.duplicated(["Age", *extras], keep=False) & ~np.isnan(ages)
    if repeated.any():
        table.fault(repeated, "Age", f"more than once. Keep one row an age, or {_how_to_group(table, rows, extras)}")
    table.raise_faults()

    rows.insert(1, "ageWidth", _widths(table, rows, widths, list(extras)))
    if has_counts:
        _remark_on_rates(table, rows, list(extras), compare="Fertility" in table and not from_rates)
    else:
        _remark_on_scale(table, rows)
    rows, origin = _fertile_rows(table, rows, min_age)
    rows = rows.sort_values([*extras, "Age"], kind="stable")
    span = float((rows["Age"] + rows["ageWidth"]).max() - origin)
    averaged = is_wide(rows["ageWidth"].to_numpy(), span)
    first = (rows["Age"] - origin + rows["ageWidth"] * (NODES[0] if averaged else 0.5)).min()
    likelihood = options.likelihood or _default_likelihood(table, rows)
    spec = FertilitySpec(
        kind.name, likelihood.name, origin, span, float(first), float(rows["ageWidth"].median()), averaged
    )
    return FertilityData(kind, likelihood, rows, spec)


def _how_to_group(table: Table, rows: pd.DataFrame, extras: Mapping[str, Any]) -> str:
    keys = rows[["Age", *extras]]
    for column in sorted(spare_columns(table, extras), key=lambda column: len(column.levels)):
        if len(column.levels) < len(rows) / 2 and not keys.assign(_spare=column.codes).duplicated().any():
            return f'give each {column.title} its own curve with group="{column.title}" (--group {column.title})'
    return "name the column that tells them apart with group= (--group)"


def _suited(table: Table, likelihood: Formulas | None, has_counts: bool) -> Formulas | None:
    if likelihood is not None and likelihood.declared.is_built_in and likelihood.is_of_counts != has_counts:
        remedy = "Give the rates alone, as Fertility" if has_counts else "Leave likelihood out, or add nParents"
        raise DataError(
            f'{table.place} has {"counts" if has_counts else "rates alone"}, which the likelihood "{likelihood.name}" '
            f"is not for. {remedy}."
        )
    if not has_counts:
        table.note(
            f"{table.place} has rates but no counts, so their error was estimated from their scatter around the curve. "
            "The intervals show how well the curve fits them, and not how large the sample was. If you know the number "
            "of parents at each age, add it as nParents."
        )
    return likelihood or (None if has_counts else SCATTER)


def _remark_on_scale(table: Table, rows: pd.DataFrame) -> None:
    """Without counts, only the title can tell a rate's scale."""
    title = table.found["Fertility"]
    (youngest, oldest) = rows["Age"][rows["nOffspring"] > 0].agg(["min", "max"])
    if youngest >= 10 and 35 <= oldest <= 60 and rows["nOffspring"].max() > 5:
        table.note(
            f'{table.place}: "{title}" reaches {rows["nOffspring"].max():g} for each parent. If the rates are for each '
            f'1,000, call the column "{title} per 1,000".'
        )
    if (width := rows["ageWidth"].median()) != 1 and "mx" in title.lower():
        table.note(
            f'{table.place}: "{title}" was taken as a rate for one unit of age. If it is for {width:g}, divide it.'
        )


def _exposure(table: Table, ages: np.ndarray) -> np.ndarray:
    """nParents in the unit of the ages, so that rates add up over ages to a number of offspring."""
    parents = table.counts("nParents", whole=False)
    age_unit = unit_of_ages(table, "Age")
    own_unit = table.header("nParents").time_unit
    if age_unit not in (None, "year") and own_unit is None:
        table.note(
            f"{table.place}: the ages are in {age_unit}s, so each parent was taken to be watched for one {age_unit}. "
            'If it was a year, call that column "person-years".'
        )
    if age_unit is None and own_unit not in (None, "year"):
        # Days of exposure may well go with ages in days, unless those are the ages at which women give birth.
        are_human = bool(((ages >= 10) & (ages <= 60)).all())
        age_unit = "year" if own_unit == "month" or are_human else own_unit
        table.note(
            f"{table.place}: the exposure is in {own_unit}s, and the ages were taken to be in {age_unit}s. "
            'If they are not, give their unit in the title, as in "Age (weeks)".'
        )
    return units.in_time_unit(table, "nParents", parents, age_unit)


def _widths(table: Table, rows: pd.DataFrame, given: np.ndarray, keys: list[str]) -> np.ndarray:
    ages = rows["Age"].to_numpy()
    if not np.isnan(given).any():
        ordered = rows.reset_index(drop=True).sort_values("Age")
        following = (ordered.groupby(keys)["Age"] if keys else ordered["Age"]).shift(-1).sort_index().to_numpy()
        table.fault(
            ages + given * 0.98 > following,
            "Age",
            "and its interval runs into the next one. Correct the ages or their widths",
        )
        table.raise_faults()
        return given
    distinct = np.unique(ages)
    if len(distinct) == 1:
        return np.ones(len(ages))
    gaps = np.diff(distinct)
    # The commonest gap, to the precision that ages such as thirds get typed with.
    alike = np.isclose(gaps[:, None], np.unique(gaps)[:200], rtol=0.02)
    usual = float(gaps[alike[:, alike.sum(axis=0).argmax()]].mean())
    if not np.allclose(gaps, usual, rtol=0.02):
        table.note(
            f"{table.place}: the ages are unevenly spaced, so each interval was taken to be at most {usual:g} wide. "
            "If that is wrong, add a column ageWidth."
        )
    return np.asarray(np.minimum(np.append(gaps, usual), usual)[np.searchsorted(distinct, ages)])


def _fertile_rows(table: Table, rows: pd.DataFrame, min_age: float | None) -> tuple[pd.DataFrame, float]:
    if not rows["nOffspring"].any():
        raise DataError(f"{table.place} has no offspring at any age, so there is no curve to fit. Check nOffspring.")
    origin = float(rows["Age"][rows["nOffspring"] > 0].min() if min_age is None else min_age)
    early = rows["Age"] < origin
    empty = rows["nParents"] == 0
    reasons = {
        f"come before {'the first offspring' if min_age is None else 'the minimum age'}": early,
        "have no parents": empty & ~early,
    }
    for reason, dropped in reasons.items():
        if dropped.any():
            table.note(f"{table.place}: ages that {reason} were left out ({listed(rows['Age'][dropped].unique())}).")
    rows = rows[~early & ~empty]
    if rows["Age"].nunique() < 2:
        raise DataError(f"{table.place} has parents at one fertile age only, which cannot show a curve. Add more ages.")
    return rows, origin


def _default_likelihood(table: Table, rows: pd.DataFrame) -> Formulas:
    large = rows[["nParents", "nOffspring"]].to_numpy().max() >= LARGE_COUNT
    chosen = CONSTANT_DISPERSION if large else SUMMED_NEGATIVE_BINOMIAL
    table.note(
        f'The likelihood is "{chosen.name}", because {"some" if large else "no"} age has {LARGE_COUNT:,} '
        "or more parents or offspring. Set likelihood= to choose another."
    )
    return chosen


def _remark_on_rates(table: Table, rows: pd.DataFrame, keys: list[str], compare: bool) -> None:
    offspring, parents = rows["nOffspring"].to_numpy(), rows["nParents"].to_numpy()
    rate = np.divide(offspring, parents, out=np.zeros(len(rows)), where=parents > 0)
    others = np.sort(rate)[-max(2, len(rate) // 10) :][0]
    odd = (rate > _IMPLAUSIBLE_RATE) | ((rate > 10 * others) & (offspring >= 20) & (np.count_nonzero(rate) > 5))
    if odd.any():
        table.note(
            f"{table.where(odd)}: the rate of {listed(rate[odd].round(2), 3)} offspring a parent looks implausible. "
            'Check for a typing error or swapped columns, or give a scale in a title, as in "Women (thousands)".'
        )
    curves = rows.groupby(keys, observed=True).ngroup().to_numpy() if keys else np.zeros(len(rows), int)
    jumps = outliers.unlike_their_neighbours(offspring, parents, rows["Age"].to_numpy(), curves) & ~odd
    outliers.remark_on_rates(table, offspring, parents, "nOffspring / nParents", jumps)
    if compare:
        # Only ever used for this check, so a cell that is no number is no fault.
        stated = units.rates(table.copy(), "Fertility", blank=True)
        far = np.abs(stated * parents - offspring) > 1.5 + 0.1 * offspring + 0.0005 * parents
        if far.any():
            table.note(
                f"{table.where(far)}: Fertility is far from nOffspring / nParents. The counts were used; check them."
            )
