"""Intervals between births, checked against the differences between the ages at those births."""

from __future__ import annotations

import itertools

import numpy as np
import pandas as pd

from bafta_pymc.errors import listed
from bafta_pymc.tables.headers import DAYS_IN
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values.units import in_time_unit

# Ages rounded to whole years leave this much play in the ratio of intervals to differences.
_SAME_UNIT, _OTHER_UNIT = 1.35, 1.15
_LEAST_PAIRS_TO_REFUSE = 3


def birth_intervals(table: Table, name: str, parents: np.ndarray, ages: np.ndarray) -> np.ndarray:
    """The column `name` in the unit of the column Age. A gap is NaN."""
    given = table.numbers(name, blank=True)
    age_unit, stated = table.header("Age").time_unit, table.header(name).time_unit
    births = pd.DataFrame({"parent": parents, "age": ages})
    # Without one of a parent's ages, the others need not be of successive births.
    complete = ~births["parent"].isin(births["parent"][np.isnan(ages)])
    gaps = births[complete].sort_values("age").groupby("parent")["age"].diff().reindex(births.index).to_numpy()
    given = _since_the_last(table, name, births, given, gaps)
    paired = (gaps > 0) & (given > 0)
    if not paired.any():
        outlasts_parents = np.nan_to_num(given).max() > np.nan_to_num(ages).max()
        return in_time_unit(table, name, given, age_unit or ("year" if outlasts_parents else None))

    def agrees(factor: float) -> np.ndarray:
        slack = _precision(ages) + _precision(given) / factor + 0.05 * gaps
        return np.asarray(np.abs(given / factor - gaps) <= slack)

    ratio = _typical_ratio(given[paired], gaps[paired])
    factors = {
        (own, other): DAYS_IN[other] / DAYS_IN[own]
        for own, other in itertools.permutations(DAYS_IN, 2)
        if stated in (None, own) and age_unit in (None, other) and (own == stated or "hour" not in (own, other))
    }
    units = min(factors, key=lambda pair: abs(np.log(ratio / factors[pair])), default=None)
    # Births left out of the table make some differences longer than their intervals.
    has_missed_births = ratio < 1 and _is_near(given[paired] / gaps[paired], 1, 1.1).mean() > 0.25
    factor = 1.0
    if units and _is_near(ratio, factors[units], _OTHER_UNIT) and agrees(factors[units])[paired].mean() > 0.5:
        factor = factors[units]
        table.note(
            f"{table.place}: {table.found[name]} is about {ratio:.3g} times the differences between ages, so it was "
            f"converted from {units[0]}s to {units[1]}s, the unit of the ages and of the gestation time."
        )
    elif _is_near(ratio, 1, _SAME_UNIT) or has_missed_births:
        if stated and age_unit and stated != age_unit:
            table.note(
                f"{table.place}: the titles give {table.found[name]} and {table.found['Age']} different units, but "
                "their values agree, so nothing was converted. Correct the title."
            )
    elif paired.sum() >= _LEAST_PAIRS_TO_REFUSE:
        wrong = paired & ~agrees(1)
        table.fault(
            wrong,
            None,
            f"{table.found[name]} is {listed(f'{value:.5g}' for value in given[wrong])}, but the intervals are about "
            f"{ratio:.3g} times the differences between a parent's ages, which fits no unit of time. Give the time "
            "since the last birth, in the unit of the ages",
        )
        table.raise_faults()
    if (odd := paired & ~agrees(factor)).any():
        table.note(
            f"{table.where(odd)}: {table.found[name]} is {listed((given[odd] / factor).round(2), 3)}, but the parent's "
            f"last birth in the table was {listed(gaps[odd].round(2), 3)} earlier. The intervals were used; "
            "check for a typing error or a missing birth."
        )
    return given / factor


def _since_the_last(table: Table, name: str, births: pd.DataFrame, given: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Each interval in the row of the birth that ends it, where the table has it in that of the birth before."""
    in_order = births.assign(given=given).sort_values("age")
    moved = in_order.groupby("parent")["given"].shift().reindex(births.index).to_numpy()
    later = gaps > 0

    def misfit(intervals: np.ndarray) -> float:
        """How far they are from any one multiple of the gaps. A blank is as far off as can be."""
        known = intervals[later] > 0
        logs = np.log(intervals[later][known] / gaps[later][known])
        spread = np.abs(logs - np.median(logs)).clip(max=1).sum() if known.any() else 0.0
        return float(spread + (~known).sum())

    if later.sum() < _LEAST_PAIRS_TO_REFUSE or not misfit(moved) < 0.6 * misfit(given) - 1e-6:
        return given
    table.note(
        f"{table.place}: by the ages, {table.found[name]} is the time until the next birth, so each was moved to that "
        "birth's row. Any after a parent's last birth was not used; for that, give LastAge."
    )
    return np.asarray(moved)


def _typical_ratio(intervals: np.ndarray, gaps: np.ndarray) -> float:
    """A ratio of sums, in which rounding cancels, over the rows that are not far from the middle one."""
    ratios = intervals / gaps
    usual = _is_near(ratios, np.quantile(ratios, 0.5, method="higher"), 2.5)
    return float(intervals[usual].sum() / gaps[usual].sum())


def _is_near(values: np.ndarray | float, target: float, factor: float) -> np.ndarray:
    return np.asarray((values > target / factor) & (values < target * factor))


def _precision(values: np.ndarray) -> float:
    """The step that the values seem to be rounded to."""
    known = values[~np.isnan(values)]
    return next((step for step in (1, 0.5, 0.25, 0.1) if np.allclose(known / step, (known / step).round())), 0.01)
