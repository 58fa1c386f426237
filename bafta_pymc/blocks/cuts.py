"""The cut points between classes of counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bafta_pymc.errors import DataError

_GREATEST_CUT = 10_000


def checked_cuts(cuts: Sequence[int]) -> tuple[int, ...]:
    try:
        values = np.array(cuts, float, ndmin=1)
    except (TypeError, ValueError):
        values = np.zeros(0)
    rising = values.ndim == 1 and values.size and (np.diff(values, prepend=0) > 0).all()
    if not (rising and (values == values.round()).all() and values[-1] <= _GREATEST_CUT):
        raise DataError(
            f"cuts is {cuts!r}, but it must be rising whole numbers from 1 to {_GREATEST_CUT:,}: the least count "
            "of each class after the first. (10, 21) means 0-9, 10-20 and 21 or more."
        )
    return tuple(int(value) for value in values)


def class_of(counts: Any, cuts: Sequence[int]) -> np.ndarray:
    """Classes are numbered from 1."""
    return np.asarray(np.searchsorted(cuts, counts, side="right") + 1)


def class_names(cuts: Sequence[int]) -> list[str]:
    spans = zip((0, *cuts), cuts, strict=False)
    return [*(f"{start}-{stop - 1}" if stop > start + 1 else str(start) for start, stop in spans), f"{cuts[-1]}+"]
