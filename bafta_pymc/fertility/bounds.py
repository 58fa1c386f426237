"""Bounds on the ages of parents who were first seen as adults."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed, warn
from bafta_pymc.fertility.data import COLUMNS
from bafta_pymc.tables.reading import Source, open_matched
from bafta_pymc.tables.table import cell_text


def age_bounds(
    table: Source,
    *,
    min_age: float,
    max_age: float,
    unknown: Iterable[Any],
    columns: Mapping[str, Any] | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """A copy of `table` with MinAge and MaxAge.

    The parents whose IDs are in `unknown` may be as young, or as old, as keeps all of their
    rows between `min_age` and `max_age`. For the others both bounds equal Age.

    Args:
        table: Individual data, with a guess at each unknown age.
        min_age: The least age at which a parent can breed.
        max_age: The greatest.
        unknown: The IDs of the parents whose ages are guesses.
        columns: The table's names for the standard columns.
        sheet: The Excel sheet or R data frame.

    Returns:
        The table, with the two further columns.

    Raises:
        DataError: If an ID is not in the table, or a guess is outside the range.
    """
    if not 0 <= min_age < max_age:
        raise DataError(
            f"min_age is {min_age} and max_age is {max_age}, but they must be ages with the first below the second."
        )
    checked = open_matched(table, COLUMNS, columns, sheet)
    checked.require("indID", "Age")
    ids = checked.texts("indID")
    ages = checked.numbers("Age")
    wanted = {cell_text(label) for label in ([unknown] if isinstance(unknown, str | int) else unknown)}
    if absent := sorted(wanted - set(ids)):
        raise DataError(f"{checked.place} has no parent {listed(absent)}. List the IDs as they stand in indID.")
    is_unknown = pd.Series(ids).isin(wanted).to_numpy()
    checked.fault(
        is_unknown & ((ages < min_age) | (ages > max_age)),
        "Age",
        f"outside {min_age:g} to {max_age:g}. Widen the range, or correct the guess",
    )
    checked.raise_faults()
    for note in checked.notes:
        warn(note)
    by_parent = pd.Series(ages).groupby(ids)
    result = table.copy() if isinstance(table, pd.DataFrame) else checked.typed_frame()
    result["MinAge"] = np.where(is_unknown, ages - by_parent.transform("min") + min_age, ages)
    result["MaxAge"] = np.where(is_unknown, ages - by_parent.transform("max") + max_age, ages)
    return result
