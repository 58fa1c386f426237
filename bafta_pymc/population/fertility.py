"""Offspring in each class of age, out of a fertility fit or a table."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bafta_pymc.errors import DataError, warn
from bafta_pymc.fertility.core.data import centres
from bafta_pymc.fertility.results.schedules import At, Schedules, curves_of
from bafta_pymc.tables.reading import Source, open_matched
from bafta_pymc.tables.values.ages import age_intervals

_FEWEST_CLASSES, _MOST_CLASSES = 8, 5000
_COLUMNS = {"Age": ("x", "age group"), "mx": ("fecundity", "fertility", "bx")}


@dataclass(frozen=True)
class BirthsByClass:
    # (draw, class): offspring per parent and step.
    rates: np.ndarray
    step: float
    # The share of a step that a class is wide.
    part: float = 1.0


def of_a_fit(fertility: Schedules, census: str, group: Any, at: At) -> BirthsByClass:
    data = curves_of(fertility).data
    spec = data.spec
    step = data.kind.step(data.spec)
    if spec.group and group is None:
        raise DataError(f"The fertility fit has a curve for each {spec.group}. Choose one with group=.")
    if data.likelihood.has_trials:
        raise DataError(
            "The fertility fit gives successes per trial, and not offspring per parent. "
            "Fit the successes as counts, with another likelihood and a row for each barren season too."
        )
    # Births that come all year are followed as closely as the data are, or the quickest would take a whole step.
    part = min(1.0, (spec.width or spec.span / _FEWEST_CLASSES) / step) if census == "continuous" else 1.0
    classes = np.arange(np.ceil((spec.origin + spec.span) / (part * step) - 1e-9))
    if not 2 <= len(classes) <= _MOST_CLASSES:
        raise DataError(
            f"The ages make {len(classes):,} classes, but 2 to {_MOST_CLASSES:,} are needed. "
            "Measure age in another unit."
        )
    return BirthsByClass(_of_the_population(fertility, (classes + 0.5) * part * step, group, at), step, part)


def of_a_table(source: Source) -> BirthsByClass:
    """It is taken as known, and given as two equal draws."""
    table = open_matched(source, _COLUMNS, None, None, called="The life table")
    table.require(*_COLUMNS)
    ages = age_intervals(table, "Age")[0]
    rates = table.counts("mx", whole=False)
    table.raise_faults()
    if len(ages) < 2 or ages[1] <= 0 or not np.allclose(ages, ages[1] * np.arange(len(ages))):
        raise DataError(f"{table.place} must have ages from 0 in equal steps. Add the rows that it lacks, with mx 0.")
    for note in table.notes:
        warn(note)
    return BirthsByClass(np.tile(rates, (2, 1)), float(ages[1]))


def in_one_chain(values: np.ndarray, coords: Mapping[Any, Any] | None = None) -> xr.DataArray:
    coords = {"chain": [0], "draw": np.arange(len(values)), **(coords or {})}
    return xr.DataArray(values[None], coords, list(coords))


def _of_the_population(fertility: Schedules, ages: np.ndarray, group: Any, at: At) -> np.ndarray:
    """(draw, age). Under selective disappearance, each age's fertility is that of the parents who are left at it."""
    data = curves_of(fertility).data
    at = dict(at or {})
    if not (names := [name for name in data.spec.derived if name not in at]):
        return np.asarray(fertility.realised_fertility(ages, group=group, at=at).values.reshape(-1, len(ages)))
    left = (
        data.rows[names].groupby(centres(data.rows, data.spec) // np.ptp(ages[:2]) * np.ptp(ages[:2]) + ages[0]).mean()
    )
    each = [at | {name: np.interp(age, left.index, left[name]) for name in names} for age in ages]
    return np.column_stack(
        [
            fertility.realised_fertility(age, group=group, at=values).values.ravel()
            for age, values in zip(ages, each, strict=True)
        ]
    )
