"""Tables in which a row stands for several animals, and a column says how many."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.tables import limits
from bafta_pymc.tables.table import Table, simplified

FREQUENCY = "frequency"
_COUNTED = ("animals", "individuals", "hosts")
SYNONYMS = (
    "freq",
    "frequencies",
    *(f"{prefix} {noun}" for prefix in ("", "n", "num", "no", "no of", "number of") for noun in _COUNTED),
)
# These may as well be a sample size or a serial number.
_VAGUE = ("n", "number", "f")


def read_frequencies(table: Table, reserved: Sequence[str] = ()) -> np.ndarray:
    """How many animals each row stands for. `reserved` columns have another use."""
    if FREQUENCY in table and table.found[FREQUENCY] in map(table.column, reserved):
        table.unmatch(FREQUENCY)
    if FREQUENCY not in table:
        for title in table.frame.columns:
            if simplified(title) in _VAGUE and title not in (*table.found.values(), *reserved):
                table.note(
                    f'{table.place}: the column "{title}" was not used. If it is the number of animals that each row '
                    f'stands for, give columns={{"{FREQUENCY}": "{title}"}} (--column {FREQUENCY}={title}).'
                )
        return np.ones(len(table), np.int64)
    values = table.counts(FREQUENCY, whole=False)
    table.fault(
        values % 1 > 0,
        FREQUENCY,
        "but a frequency must be a whole number of animals. Correct it, or rename a column that means something else",
    )
    return np.nan_to_num(values).clip(0, 1e15).astype(np.int64)


def one_row_each(table: Table, rows: pd.DataFrame, frequencies: np.ndarray) -> pd.DataFrame:
    """`rows`, each repeated as often as its frequency says."""
    if FREQUENCY not in table:
        return rows
    title, total = table.found[FREQUENCY], frequencies.sum(dtype=float)
    if not total:
        raise DataError(f"{table.place}: {title} is 0 in every row, so there are no animals. Check it.")
    limits.check(table.place, "animals", total, limits.ROWS, f"Check {title}.")
    table.note(f'{table.place}: by the column "{title}", the {len(rows):,} rows stand for {total:,.0f} animals.')
    return rows.iloc[np.repeat(np.arange(len(rows)), frequencies)].reset_index(drop=True)
