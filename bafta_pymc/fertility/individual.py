"""The checks on a table with a row for each parent and age, or for each birth."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose
from bafta_pymc.tables.table import Table

LIKELIHOODS = ("negative_binomial", "poisson", "bernoulli")
_MOST_SHIFTS = 1000


@dataclass(frozen=True)
class Options:
    histories: bool
    likelihood: str | None
    min_age: float | None
    gestation: float | None
    frailty: bool | None
    age_prior_sd: float | None


def check(table: Table, extras: Mapping[str, Any], options: Options) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The rows to fit, and the part of the `Spec` that they settle."""
    table.require("indID", "Age", "nOffspring", *(["IBI"] if options.histories else []))
    found = _count_model(options)
    rows = _common_columns(table, options, found["likelihood"])
    if options.histories:
        found |= _add_intervals(table, rows, options.gestation)
    table.raise_faults()
    if not rows["nOffspring"].any():
        raise DataError(f"{table.place} has no offspring in any row, so there is no curve to fit. Check nOffspring.")
    if rows["Age"].nunique() < 2:
        raise DataError(f"{table.place} has one age only, which cannot show a curve. Add more ages.")

    youngest = float(rows.get("MinAge", rows["Age"]).min())
    origin = options.min_age if options.min_age is not None else np.floor(youngest) if options.histories else youngest
    width = 0.0 if options.histories else _interval_width(table, rows["Age"].to_numpy())
    span = float(rows.get("MaxAge", rows["Age"]).max() + width - origin)
    first = max(youngest - origin, 0) + width / 2
    if first < span / 1000 and options.histories:
        # Several curves are zero or infinite at x = 0.
        first = span / 1000
        if (at_origin := (rows["Age"] - origin < first).to_numpy()).any():
            table.note(
                f"{table.where(at_origin)}: the birth is at the minimum age, so the curve was taken {first:.2g} later."
            )
    found |= {"origin": float(origin), "span": span, "first": float(first), "width": width}
    found["age_prior_sd"] = _settle_unknown_ages(table, rows, origin, width, options.age_prior_sd)
    _suggest_likelihood(table, rows, found, options.histories)
    return rows.assign(**{name: values for name, values in extras.items() if name not in rows}), found


def shift_bounds(rows: pd.DataFrame, origin: float) -> pd.DataFrame:
    """How far each parent's ages may move together: lower and upper, by parent in order of appearance."""
    room = pd.DataFrame(
        {"lower": np.maximum(rows["MinAge"], origin) - rows["Age"], "upper": rows["MaxAge"] - rows["Age"]}
    )
    return room.groupby(rows["indID"].to_numpy(), sort=False).agg({"lower": "max", "upper": "min"})


def _count_model(options: Options) -> dict[str, Any]:
    likelihood = choose("likelihood", options.likelihood or LIKELIHOODS[0], LIKELIHOODS)
    frailty = options.histories if options.frailty is None else bool(options.frailty)
    if frailty and not options.histories:
        if likelihood == "bernoulli":
            raise DataError(
                'frailty=True has a closed form for counts only, not for "bernoulli". Leave one of them out.'
            )
        likelihood = "poisson"  # given the parent's effect, which takes the place of the row's own
    return {"likelihood": likelihood, "frailty": frailty}


def _common_columns(table: Table, options: Options, likelihood: str) -> pd.DataFrame:
    ages, offspring = table.numbers("Age"), table.counts("nOffspring", truth=True)
    rows = pd.DataFrame(
        {"indID": table.texts("indID"), "Age": ages, "nOffspring": offspring, "obsProp": 1.0}, table.frame.index
    )
    table.fault(ages < 0, "Age", "but an age cannot be negative. Correct it")
    if options.min_age:
        table.fault(
            (ages >= 0) & (ages < options.min_age),
            "Age",
            f"below the minimum age of {options.min_age:g}. Lower the minimum, or remove the row",
        )
    if likelihood == "bernoulli":
        table.fault(offspring > 1, "nOffspring", 'but "bernoulli" allows 0 or 1 only. Use likelihood="poisson"')
    repeated = rows.duplicated(["indID", "Age"], keep=False) & rows["indID"].notna() & rows["Age"].notna()
    table.fault(
        repeated,
        "indID",
        "with the same Age in duplicate rows. Remove the duplicate, or add up their offspring in one row",
    )
    if "obsProp" in table:
        rows["obsProp"] = share = table.numbers("obsProp")
        table.fault(
            (share <= 0) | (share > 1),
            "obsProp",
            "but it must be above 0 and at most 1. Correct it, or remove a row that was never watched",
        )
    if "MinAge" in table or "MaxAge" in table:
        table.require("MinAge", "MaxAge")
        least, most = table.numbers("MinAge", blank=True), table.numbers("MaxAge", blank=True)
        table.fault(
            np.isnan(least) != np.isnan(most),
            None,
            "one of MinAge and MaxAge is missing. Give both, or neither for a known age",
        )
        table.fault(
            (ages < least - 1e-6) | (ages > most + 1e-6), "Age", "outside its MinAge and MaxAge. Correct one of them"
        )
        table.fault(least < 0, "MinAge", "but an age cannot be negative. Correct it")
        rows["MinAge"], rows["MaxAge"] = np.fmin(least, ages), np.fmax(most, ages)
    return rows


def _add_intervals(table: Table, rows: pd.DataFrame, gestation: float | None) -> dict[str, Any]:
    interval, ages = table.numbers("IBI", blank=True), rows["Age"].to_numpy()
    by_parent = rows.groupby("indID", dropna=False)["Age"]
    earliest, latest = (ages == by_parent.transform(end).to_numpy() for end in ("min", "max"))
    no_interval = np.isnan(interval) | (interval == 0)
    first = _first_births(table, rows, interval, earliest)
    table.fault(interval < 0, "IBI", "but an interval cannot be negative. Correct it")
    table.fault(
        no_interval & ~earliest & ~first, "IBI", "but the parent has an earlier birth. Give the time since the last one"
    )
    if (unknown := no_interval & earliest & ~first).any():
        table.note(f"{table.where(unknown)}: the history begins with an unknown interval, so only the count was used.")
    rows["IBI"], rows["First"] = np.where(first | no_interval, np.nan, interval), first.astype(int)
    has_intervals = bool((rows["IBI"] > 0).any())
    if gestation is None:
        gestation = float(np.floor(rows["IBI"].min())) if has_intervals else 0.0
        table.note(
            f"The gestation time was taken as {gestation:g}, the least interval rounded down. Set it if you know it."
        )
    too_short = (rows["IBI"] > 0) & (rows["IBI"] < gestation - 1e-9)
    table.fault(
        too_short, "IBI", f"shorter than the gestation time of {gestation:g}. Correct it, or shorten the gestation time"
    )
    if "LastAge" in table:
        stated = pd.Series(table.numbers("LastAge", blank=True), rows.index).groupby(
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
    return {"gestation": float(gestation), "has_first_births": bool(first.any()), "has_intervals": has_intervals}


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
    zero, blank = earliest & (interval == 0), earliest & np.isnan(interval)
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


def _settle_unknown_ages(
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


def _suggest_likelihood(table: Table, rows: pd.DataFrame, found: Mapping[str, Any], histories: bool) -> None:
    counts = rows["nOffspring"][rows["obsProp"] == 1]
    if found["likelihood"] == "bernoulli" or len(counts) < 20:
        return
    if histories and counts.nunique() == 1:
        table.note(
            f"Every count is {counts.iloc[0]:g}, so the curve is flat and the information lies in the intervals."
        )
    elif rows["nOffspring"].max() <= 1:
        table.note('Every count is 0 or 1, which this likelihood cannot fit well. Try likelihood="bernoulli".')
    elif found["likelihood"] == "negative_binomial":
        ages = rows["Age"][rows["obsProp"] == 1].to_numpy()
        by_age = (
            counts.groupby(np.digitize(ages, np.histogram_bin_edges(ages, 10)) if histories else ages)
            .agg(["var", "mean", "size"])
            .dropna()
        )
        expected = (by_age["mean"] * (by_age["size"] - 1)).sum()
        if expected and (ratio := (by_age["var"] * (by_age["size"] - 1)).sum() / expected) < 1:
            table.note(
                f"Within ages the counts vary less than Poisson counts (variance / mean = {ratio:.2f}), which no "
                'negative binomial can fit: its size will follow its prior. Try likelihood="poisson".'
            )
