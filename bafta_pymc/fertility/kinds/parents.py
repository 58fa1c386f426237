"""What the two kinds of individual data share: their checks, their parents, and unknown ages."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose
from bafta_pymc.fertility.catalogue.likelihood import Formulas
from bafta_pymc.fertility.core.data import exposures
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.columns.spare import spare_columns
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values import outliers, units

_MOST_SHIFTS = 1000
_TRIALS = {"nTrials": ("trials", "laid", "eggs laid", "clutch", "clutch size", "attempts")}


def read_rows(table: Table, min_age: float | None, likelihood: Formulas) -> pd.DataFrame:
    """The columns that both kinds have. Their faults are left in `table`."""
    trials = table.counts("nTrials") if likelihood.has_trials else None
    ages = table.numbers("Age")
    offspring = table.counts("nOffspring", truth=True)
    rows = pd.DataFrame(
        {"indID": table.texts("indID"), "Age": ages, "nOffspring": offspring, "obsProp": 1.0}, table.frame.index
    )
    table.fault(ages < 0, "Age", "but an age cannot be negative. Correct it")
    if min_age:
        table.fault(
            (ages >= 0) & (ages < min_age),
            "Age",
            f"below the minimum age of {min_age:g}. Lower the minimum, or remove the row",
        )
    check_counts(table, "nOffspring", offspring, likelihood)
    if trials is not None:
        rows["nTrials"] = trials
        problem = (
            f"which is more than {table.found['nTrials']}. Correct one of the two, or check that they are not swapped"
        )
        table.fault(offspring > trials, "nOffspring", problem)
    repeated = rows.duplicated(["indID", "Age"], keep=False) & rows["indID"].notna() & rows["Age"].notna()
    table.fault(
        repeated,
        "indID",
        "with the same Age in duplicate rows. Remove the duplicate, or add up their offspring in one row",
    )
    if "obsProp" in table:
        rows["obsProp"] = share = _watched_share(table)
        table.fault(
            (share <= 0) | (share > 1),
            "obsProp",
            "but it must be above 0 and at most 1. Correct it, or remove a row that was never watched",
        )
    else:
        _remark_on_shares(table)
    if "MinAge" in table or "MaxAge" in table:
        table.require("MinAge", "MaxAge")
        least, most = units.like_age(table, "MinAge", blank=True), units.like_age(table, "MaxAge", blank=True)
        table.fault(
            np.isnan(least) != np.isnan(most),
            None,
            "one of MinAge and MaxAge is missing. Give both, or neither for a known age",
        )
        table.fault(
            (ages < least - 1e-6) | (ages > most + 1e-6), "Age", "outside its MinAge and MaxAge. Correct one of them"
        )
        table.fault(least < 0, "MinAge", "but an age cannot be negative. Correct it")
        rows["MinAge"] = np.fmin(least, ages)
        rows["MaxAge"] = np.fmax(most, ages)
    outliers.remark_on_rates(
        table, offspring, exposures(rows), "nOffspring / obsProp" if "obsProp" in table else "nOffspring"
    )
    if (unit := table.header("Age").time_unit) not in (None, "year"):
        table.note(f"{table.place}: the ages are in {unit}s, and so are the results and every option that is a time.")
    return rows


def leave_out_empty_trials(table: Table, column: str | None) -> None:
    """Find the column of trials. A row that has none says nothing about the chance of success."""
    roles.match(table, _TRIALS, {"nTrials": column} if column else None)
    if "nTrials" not in table:
        raise DataError(
            f'{table.place}: likelihood="binomial" needs the trials of each row, such as the eggs laid. Name their '
            'column with trials= (--trials). For one trial in each row, use likelihood="bernoulli".'
        )
    table.require("nOffspring")
    quiet = table.copy()
    if (empty := (quiet.numbers("nTrials") == 0) & (quiet.numbers("nOffspring") == 0)).any():
        table.note(f"{table.where(empty)}: {table.found['nTrials']} is 0, so {empty.sum():,} row(s) were left out.")
        table.keep(~empty)


def effects_asked(
    frailty: bool | str | None, random_slope: bool | None, closed_form: str | None
) -> tuple[bool, list[str]]:
    """Whether each parent has the effect that is integrated out, and its effects that are sampled.

    `closed_form` is the distribution, "gamma" or "normal", of the former, if this kind and likelihood have one.
    """
    frailty = "normal" if frailty is None and random_slope else frailty
    asked = (
        choose("frailty", frailty, ("gamma", "normal"))
        if isinstance(frailty, str)
        else frailty and (closed_form or "normal")
    )
    if asked == "gamma" != closed_form:
        raise DataError(
            'frailty="gamma" has a closed form only for Poisson and negative binomial counts at discrete ages. '
            'Use frailty="normal".'
        )
    is_integrated = bool(asked) and asked == closed_form
    return is_integrated, ["u"] * (bool(asked) and not is_integrated) + ["slope"] * bool(random_slope)


def _remark_on_shares(table: Table) -> None:
    """A share of the season is 1 in most rows, as few covariates are."""
    for column in spare_columns(table):
        shares = column.values
        if ((shares > 0) & (shares <= 1)).all() and 0.5 < (shares == 1).mean() < 1 and not column.is_ordinary:
            table.note(
                f'{table.place}: "{column.title}" is mostly 1, and never more. If it is the share of each interval '
                f"that was watched, give {table.remedy({'obsProp': column.title})}."
            )


def _watched_share(table: Table) -> np.ndarray:
    shares = table.numbers("obsProp")
    if table.header("obsProp").scale != 1 and not (shares > 1).any():
        table.note(f'{table.place}: "{table.found["obsProp"]}" is never above 1, so it was taken as a proportion.')
        return shares
    return units.rates(table, "obsProp")


def check_counts(table: Table, column: str, counts: np.ndarray, likelihood: Formulas) -> None:
    refused = (counts >= 0) & ~likelihood.accepts(np.nan_to_num(counts))
    table.fault(refused, column, f'which the likelihood "{likelihood.name}" does not allow. {likelihood.remedy}')


def raise_faults(table: Table, rows: pd.DataFrame) -> None:
    """Those found so far, and those of the table as a whole."""
    table.raise_faults()
    if not rows["nOffspring"].any():
        raise DataError(f"{table.place} has no offspring in any row, so there is no curve to fit. Check nOffspring.")
    if rows["Age"].nunique() < 2:
        raise DataError(f"{table.place} has one age only, which cannot show a curve. Add more ages.")


def age_range(rows: pd.DataFrame) -> tuple[float, float]:
    """The least and the greatest age that any row may have."""
    return float(rows.get("MinAge", rows["Age"]).min()), float(rows.get("MaxAge", rows["Age"]).max())


def with_columns(rows: pd.DataFrame, extras: Mapping[str, Any]) -> pd.DataFrame:
    return rows.assign(**{name: values for name, values in extras.items() if name not in rows})


def parents_of(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row's parent, numbered in order of appearance, and their IDs."""
    index, labels = pd.factorize(rows["indID"])
    return index.astype(np.int64), np.asarray(labels, dtype=object)


def of_unknown_age(rows: pd.DataFrame) -> np.ndarray:
    return (rows["MaxAge"] > rows["MinAge"]).to_numpy() if "MinAge" in rows else np.zeros(len(rows), bool)


def shift_index(rows: pd.DataFrame, unknown_parents: Any) -> np.ndarray:
    """For each row, 1 plus its parent's place among those of unknown age; 0 if its age is known."""
    if "indID" not in rows:
        return np.zeros(len(rows), np.int64)
    return pd.Index(unknown_parents).get_indexer(rows["indID"]).astype(np.int64) + 1


def shift_bounds(rows: pd.DataFrame, origin: float) -> pd.DataFrame:
    """How far each parent's ages may move together: lower and upper, by parent in order of appearance."""
    room = pd.DataFrame(
        {"lower": np.maximum(rows["MinAge"], origin) - rows["Age"], "upper": rows["MaxAge"] - rows["Age"]}
    )
    return room.groupby(rows["indID"].to_numpy(), sort=False).agg({"lower": "max", "upper": "min"})


def settle_unknown_ages(
    table: Table, rows: pd.DataFrame, origin: float, width: float, sd: float | None
) -> float | None:
    """The SD of the prior on a parent's shift, or None if every age is known."""
    bounds = shift_bounds(rows, origin) if "MinAge" in rows else pd.DataFrame({"lower": [], "upper": []})
    lower, upper = bounds["lower"], bounds["upper"]
    unknown = (np.floor(upper / width + 1e-6) - np.ceil(lower / width - 1e-6) > 0) if width else (upper - lower > 1e-5)
    if not unknown.any():
        if "MinAge" in rows:
            del rows["MinAge"], rows["MaxAge"]
        if sd is not None:
            table.note(
                "Every age is known (no parent's MinAge and MaxAge leave room), so the age prior's SD is not used."
            )
        return None
    known = ~rows["indID"].isin(bounds.index[unknown])
    rows.loc[known, "MinAge"] = rows.loc[known, "MaxAge"] = rows["Age"][known].to_numpy()
    if width and (upper - lower).max() / width > _MOST_SHIFTS:
        raise DataError(f"{table.place}: MinAge and MaxAge are more than {_MOST_SHIFTS} intervals apart. Narrow them.")
    return float(sd or ((upper - lower)[unknown] / 2).mean() / 3.09)


def suggest_likelihood(table: Table, rows: pd.DataFrame, likelihood: Formulas, age_classes: np.ndarray) -> None:
    watched = (rows["obsProp"] == 1).to_numpy()
    counts = rows["nOffspring"][watched]
    if len(counts) < 20 or likelihood.has_trials or not likelihood.accepts(np.array([2.0])).all():
        return
    if rows["nOffspring"].max() <= 1:
        table.note(
            'Every count is 0 or 1, which this likelihood fits badly. Try likelihood="bernoulli", with link="logit".'
        )
    elif likelihood.is_gamma_poisson:
        by_age = counts.groupby(age_classes[watched]).agg(["var", "mean", "size"]).dropna()
        expected = (by_age["mean"] * (by_age["size"] - 1)).sum()
        ratio = (by_age["var"] * (by_age["size"] - 1)).sum() / expected if expected else 1.0
        # The ratio of Poisson counts has about this SD.
        is_clear = ratio < 1 - 3 * np.sqrt(2 / len(counts))
        found = f"Within ages the counts vary less than Poisson counts (variance / mean = {ratio:.2f})"
        if is_clear:
            table.note(f'{found}, so the intervals will be too wide. Try likelihood="conway_maxwell".')
        elif ratio < 1 and likelihood.parameters:
            table.note(
                f'{found}, which no negative binomial can fit: alpha will follow its prior. Try likelihood="poisson".'
            )
