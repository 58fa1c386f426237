"""Survivorship from birth, out of a number, a life table, or a survival or vital-rates fit."""

from __future__ import annotations

from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from scipy.special import betaln

from bafta_pymc.errors import DataError, warn
from bafta_pymc.results.fit import Fit, analysis_of
from bafta_pymc.survival.result import SurvivalFit
from bafta_pymc.tables.reading import Source, open_matched
from bafta_pymc.tables.values.ages import age_intervals

Survival: TypeAlias = float | Source | Fit
_COLUMNS = {
    "Age": ("x", "age group"),
    "lx": ("survivorship", "survivors"),
    "px": ("sx", "survival"),
    "qx": ("mortality",),
}
_LOG_NONE_LEFT = -600.0


def log_survivorship(
    survival: Survival, steps: np.ndarray, width: float, count: int, rng: np.random.Generator, group: Any, at: Any
) -> list[np.ndarray]:
    """Log of the share alive after `steps` of `width`, as (draw, step): with individual variation, and without."""
    if isinstance(survival, SurvivalFit):
        alive = survival.survivorship(steps * width, group=group, at=at).values.reshape(-1, len(steps))
        log_alive = np.log(alive.clip(np.exp(_LOG_NONE_LEFT)))
        return [log_alive[rng.permutation(np.arange(count) % len(alive))]] * 2
    if isinstance(survival, Fit):
        fitted = analysis_of(survival)
        if "mean_s" not in fitted.parameters:
            raise DataError(
                "The survival fit has no survival rate. Use bp.survival.fit, or vital rates with survived=."
            )
        picked = rng.permutation(np.arange(count) % fitted.draw_count)
        draws = {name: fitted.flat_sampled[name][picked, None] for name in fitted.parameters}
        alike = steps * np.log(draws["mean_s"])
        if "alpha_s" not in draws:
            return [alike, alike]
        # The frail die first, so E[s^x] falls more slowly than E[s]^x.
        return [betaln(draws["alpha_s"] + steps, draws["beta_s"]) - betaln(draws["alpha_s"], draws["beta_s"]), alike]
    known = (
        steps * np.log(probability("survival", survival))
        if isinstance(survival, Real)
        else _from_life_table(survival, steps * width)
    )  # type: ignore[arg-type]
    return [np.tile(known, (count, 1))] * 2


def probability(name: str, value: object) -> float:
    if not (isinstance(value, Real) and 0 < float(value) <= 1):
        raise DataError(f"{name} is {value!r}, but it must be a number above 0 and at most 1.")
    return float(value)


def _from_life_table(source: Source, ages: np.ndarray) -> np.ndarray:
    """With constant mortality between the table's ages. Where the last die out, their deaths are spread evenly."""
    table = open_matched(source, _COLUMNS, None, None, called="The life table")
    column = next((name for name in ("lx", "px", "qx") if name in table), "lx")
    table.require("Age", column)
    known = age_intervals(table, "Age")[0]
    values = table.counts(column, whole=False)
    table.fault(np.diff(known, prepend=-np.inf) <= 0, "Age", "but ages must rise. Sort the table")
    if column == "lx":
        table.fault(np.diff(values, prepend=np.inf) > 0, column, "but survivors cannot increase. Correct it")
    else:
        table.fault(values > 1, column, "but a probability is at most 1. Correct it")
    table.raise_faults()
    if len(known) < 2 or known[0] != 0:
        raise DataError(
            f"{table.place} has {len(known)} row(s) from age {known[0]:g}, but it needs several from age 0. "
            "Add the young ages."
        )
    if column != "lx":
        known = np.append(known, 2 * known[-1] - known[-2])
        values = np.append(1, np.cumprod(values if column == "px" else 1 - values))
    if not values[0] > 0:
        raise DataError(f"{table.place}: lx is 0 at age 0, so nobody is born. Correct it.")
    if known[-1] < ages.max() and values[-1] > 0:
        table.note(f"{table.place} ends at age {known[-1]:g}, so nobody was taken to live, or breed, beyond it.")
    for note in table.notes:
        warn(note)
    shares = values / values[0]
    is_last = ages > known[values > 0][-1]
    with np.errstate(divide="ignore"):
        steady = np.interp(ages, known[values > 0], np.log(shares[values > 0]))
        return np.where(is_last, np.log(np.interp(ages, known, shares, right=0)), steady).clip(_LOG_NONE_LEFT)
