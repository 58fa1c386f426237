"""Weights over the age groups: a standard population's, or the groups' widths."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bafta_pymc.cells.cohorts import bounds_of
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.standards import regrouped
from bafta_pymc.errors import DataError, choose, listed, warn
from bafta_pymc.tables.headers import words
from bafta_pymc.tables.table import Table, cell_text
from bafta_pymc.tables.values.ages import AgeForm, age_intervals, age_label

# A number for each age group: by its label, or in the groups' order.
ByAge: TypeAlias = Mapping[Any, float] | pd.Series | Sequence[float]
# Or a published one by its name, or None for the table's own people.
Standard: TypeAlias = ByAge | str | None
# A last group from so old an age is open, unless its label says otherwise.
_OLD = 80


def age_dimension(data: CellData, age: str | None) -> str:
    if age is not None:
        return choose("dimension", age, data.dims)
    found = [dim for dim in data.dims if "age" in words(dim).split()] or data.spec.ordered
    if len(found) != 1:
        raise DataError(f"It is not plain which of {listed(data.dims)} is age. Name it with age=.")
    return found[0]


def standard_shares(data: CellData, age: str, kept: np.ndarray, standard: Standard) -> np.ndarray:
    """Of the `kept` groups. By default the standard is all the exposure that was fitted."""
    if standard is None:
        people = np.bincount(data.position(data.cells, [age]), data.population.ravel()[data.cells], len(kept))[kept]
    elif isinstance(standard, str):
        people, is_split = regrouped(standard, *(each[kept] for each in intervals_of(data, age)))
        if is_split:
            warn(f"The groups of {age} cut across those of the standard {standard}, which were split evenly by year.")
    else:
        people = _by_age("standard", standard, data.spec.labels[age], kept)
    if not people.sum() > 0:
        raise DataError(f"The standard has nobody in these groups of {age}. Give one that has, with standard=.")
    return np.asarray(people / people.sum())


def intervals_of(data: CellData, age: str) -> tuple[np.ndarray, np.ndarray]:
    """Where each group starts and ends, in years. An open group ends at infinity."""
    labels = data.spec.labels[age]
    starts, widths = bounds_of(labels)
    if np.isnan(starts).any() or (np.diff(starts) <= 0).any() or len(labels) < 2:
        raise DataError(f'The labels of {age} ({listed(labels, 3)}) are not rising ages. Write them like "40-44".')
    ends = np.where(np.isnan(widths), np.append(starts[1:], 2 * starts[-1] - starts[-2]), starts + widths)
    last = age_label(cell_text(labels[-1]))
    is_plain = last is None or last.form == AgeForm.NUMBER
    if is_plain:
        meant = f"{starts[-1]:g} and over" if starts[-1] >= _OLD else f"{starts[-1]:g} up to {ends[-1]:g}"
        warn(f'The last {age} was taken as {meant}. To say otherwise, label the groups like "70-74" and "75+".')
    if (is_plain and starts[-1] >= _OLD) or (last is not None and last.form in (AgeForm.FROM, AgeForm.REST)):
        ends[-1] = np.inf
    return starts, ends


def widths_of(data: CellData, age: str, kept: np.ndarray, widths: ByAge | float | None) -> np.ndarray:
    """Of the `kept` groups: as given, or as the labels say, or else the distance to the next group."""
    labels = data.spec.labels[age]
    if widths is not None:
        return _by_age("widths", np.full(len(labels), widths) if np.isscalar(widths) else widths, labels, kept)  # type: ignore[arg-type]
    table = Table(pd.DataFrame({age: labels}), "The age groups")
    table.found["age"] = age
    starts, found = age_intervals(table, "age")
    if np.isnan(starts).any() or (len(labels) < 2 and np.isnan(found).any()):
        raise DataError(f"The labels of {age} ({listed(labels, 3)}) do not show the groups' widths. Give widths=.")
    for note in table.notes:
        warn(note)
    gaps = np.diff(starts)
    return np.asarray(np.where(np.isnan(found), np.append(gaps, gaps[-1:] if len(gaps) else 1), found)[kept])


def _by_age(name: str, given: ByAge, labels: list[Any], kept: np.ndarray) -> np.ndarray:
    if isinstance(given, Mapping | pd.Series):
        pairs = {cell_text(label): value for label, value in given.items()}
    elif np.shape(given) == (len(labels),):
        if len(set(given)) > 1 and not (np.diff(bounds_of(labels)[0]) > 0).all():
            raise DataError(
                f"{name} is a list, but the order of the ages ({listed(labels, 4)}) is not plain. Give a dictionary."
            )
        pairs = dict(zip(map(cell_text, labels), given, strict=True))
    else:
        raise DataError(f"{name} must have a number for each of {len(labels)} age groups. Give a dict or a Series.")
    wanted = [cell_text(label) for label, keep in zip(labels, kept, strict=True) if keep]
    if lacking := [label for label in wanted if label not in pairs]:
        raise DataError(f"{name} lacks the age groups {listed(lacking)}; it has {listed(pairs)}. Add them.")
    if further := [label for label in pairs if label not in map(cell_text, labels)]:
        warn(f"{name} also has the age groups {listed(further)}, which the table lacks, so they were left out.")
    values = pd.to_numeric(pd.Series([pairs[label] for label in wanted]), errors="coerce").to_numpy(float)
    for place in np.flatnonzero(~((values >= 0) & np.isfinite(values))):
        raise DataError(f"{name} is {pairs[wanted[place]]!r} at age {wanted[place]}, but it must be 0 or more.")
    return values
