"""Tables in which a row stands for several animals, and a column says how many."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.tables import limits
from bafta_pymc.tables.headers import read_header, simplified
from bafta_pymc.tables.table import Table

FREQUENCY = "frequency"
_COUNTED = ("animals", "individuals", "hosts")
SYNONYMS = (
    "freq",
    "frequencies",
    *(f"{prefix} {noun}" for prefix in ("", "n", "num", "no", "no of", "number of") for noun in _COUNTED),
)
# These may as well be a sample size or a serial number.
_VAGUE = ("n", "number", "f")
# Beside the outcomes 0, 1, 2 and so on, these say how often each was seen.
_TALLIED = re.compile(
    r"(?:n|num|no|noof|number|numberof)?(?:females|mothers|women|parents|pairs|nests|broods|clutches|litters|cases"
    r"|deer|birds|animals|individuals|hosts|observations)|counts?"
)
_LABEL = re.compile(r"(?:ind|animal)?id|year|age|row|site|plot")


def is_tally(table: Table, outcome: str) -> bool:
    """Whether the rows are the outcomes 0, 1, 2 and so on, and nothing else."""
    if set(table.found) - {FREQUENCY} != {outcome} or not table.is_numeric(table.found[outcome]):
        return False
    steps = np.diff(np.sort(table.copy().numbers(outcome)))
    return bool(len(steps) and (steps > 0).all() and np.median(steps) == 1)


def find_frequencies(table: Table, outcomes: Sequence[str], reserved: Sequence[str] = ()) -> None:
    """Match an unused column that plainly holds frequencies, and note any that may."""
    outcomes = [name for name in outcomes if name in table]
    if FREQUENCY in table or not outcomes:
        return
    used = [table.column(name) for name in reserved]
    spare = [title for title in table.spare if title not in used and _may_be_frequencies(table, title)]
    named = [title for title in spare if _TALLIED.fullmatch(simplified(title))]
    if (
        len(named) == 1
        and outcomes[0] != "survived"
        and is_tally(table, outcomes[0])
        and table.copy().numbers(outcomes[0]).min() <= 1
    ):
        table.found[FREQUENCY] = named[0]
        return
    are_distinct = len(table) > 1 and not table.frame[[table.found[name] for name in outcomes]].duplicated().any()
    for title in spare if are_distinct else named:
        _remark_on_unused(table, title)


def _may_be_frequencies(table: Table, title: str) -> bool:
    if _LABEL.fullmatch(simplified(title)) or read_header(title).is_rate or not table.is_numeric(title):
        return False
    values = table.copy().numbers(title, blank=True)
    values = values[~np.isnan(values)]
    return bool(values.any() and (values >= 0).all() and (values % 1 == 0).all())


def _remark_on_unused(table: Table, title: str) -> None:
    if not any(f'the column "{title}" was not used' in note for note in table.notes):
        table.note(
            f'{table.place}: the column "{title}" was not used. If it is the number of animals that each row '
            f'stands for, give columns={{"{FREQUENCY}": "{title}"}} (--column {FREQUENCY}={title}).'
        )


def read_frequencies(table: Table, reserved: Sequence[str] = ()) -> np.ndarray:
    """How many animals each row stands for. `reserved` columns have another use."""
    if FREQUENCY in table and table.found[FREQUENCY] in map(table.column, reserved):
        table.unmatch(FREQUENCY)
    if FREQUENCY not in table:
        for title in table.spare:
            if simplified(title) in _VAGUE and title not in reserved:
                _remark_on_unused(table, title)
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
    title = table.found[FREQUENCY]
    total = frequencies.sum(dtype=float)
    if not total:
        raise DataError(f"{table.place}: {title} is 0 in every row, so there are no animals. Check it.")
    limits.check(table.place, "animals", total, limits.ROWS, f"Check {title}.")
    table.note(f'{table.place}: by the column "{title}", the {len(rows):,} rows stand for {total:,.0f} animals.')
    return rows.iloc[np.repeat(np.arange(len(rows)), frequencies)].reset_index(drop=True)
