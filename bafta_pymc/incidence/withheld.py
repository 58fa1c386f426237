"""Small counts that a statistical office has withheld, and the range in which each lies."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables.table import Table

_MARK = re.compile(r"\*+|[\[(]?[csx][\])]?|suppressed|withheld|confidential|redacted|censored|masked|np|n\.p\.")
_BELOW = re.compile(r"(<|less than|under|fewer than|<=|\u2264) ?(\d+)")
_BETWEEN = re.compile(r"(\d+) ?(?:-|\u2013|to) ?(\d+)")
_WIDEST, _FEWEST_BLANKS = 50, 3
_ASK = "Give the range of those that were withheld, such as suppressed=(0, 9) for CDC WONDER or (1, 4)"


def take_out(table: Table, suppressed: Sequence[int] | None) -> pd.DataFrame | None:
    """Blank the withheld cells of `table`. Gives the least and the most of each, by its row, if there are any."""
    title = table.found["events"]
    is_pair = np.shape(ends := np.asarray(suppressed)) == (2,) and ends.dtype.kind in "iu"
    if suppressed is not None and not (is_pair and 0 <= suppressed[0] < suppressed[1] <= suppressed[0] + _WIDEST):
        raise DataError(f"suppressed is {suppressed!r}, but it must be two whole numbers up to 50 apart, like (0, 9).")
    if suppressed is None and table.is_numeric(title):
        return None
    suppressed = None if suppressed is None else ends.tolist()
    ranges = table.parsed(title, lambda text: _range_in(text.lower(), suppressed))
    is_marked = ranges[:, 0] >= 0
    table.fault(ranges[:, 1] < 0, title, f"which marks a withheld count. {_ASK}", is_doubt=True)
    table.fault(ranges[:, 1] - ranges[:, 0] > _WIDEST, title, "which is too wide a range. Leave the cell blank")
    table.raise_faults()
    if not table.frame.index.is_unique:
        table.frame = table.frame.reset_index(drop=True)
    if are_blanks := suppressed is not None and not is_marked.any():
        is_marked = ~table.parsed(title, bool)
        ranges[is_marked] = suppressed
    table.frame = table.frame.assign(**{title: table.frame[title].astype(object).mask(is_marked, "")})
    found = pd.DataFrame(ranges, table.frame.index, ["least", "most"]).assign(is_blank=are_blanks)
    return found[is_marked] if is_marked.any() else None


def put_back(
    table: Table, ranges: pd.DataFrame, counts: np.ndarray, periods: Any, is_given: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The counts with the least of each withheld one, and how much more each may be."""
    least, most, is_blank = ranges.reindex(table.frame.index).to_numpy(float).T
    # A period that is blank throughout is one to forecast.
    is_unseen = pd.Series(np.isnan(counts)).groupby(np.asarray(periods)).transform("all").to_numpy() & (is_blank == 1)
    least, most = (np.where(is_unseen, np.nan, each) for each in (least, most))
    if not is_given and (counts == 0).any():
        least = np.where(most > 0, np.maximum(least, 1), least)  # an office that prints zeros withholds none
    is_withheld = ~np.isnan(least)
    spans = listed(dict.fromkeys(f"{a:g} to {b:g}" for a, b in zip(least[is_withheld], most[is_withheld], strict=True)))
    table.note(f"{table.where(is_withheld)}: {is_withheld.sum():,} withheld count(s) were fitted as {spans}.")
    return np.where(is_withheld, least, counts), np.nan_to_num(most - least)


def remark_on_blanks(table: Table, counts: np.ndarray, exposure: np.ndarray) -> None:
    """Where the blanks would be small counts, and no small count is shown."""
    is_blank = np.isnan(counts) & (exposure > 0)
    is_shown = counts > 0
    if is_blank.sum() < _FEWEST_BLANKS or not is_shown.any() or not 3 <= (least := counts[is_shown].min()) <= 21:
        return
    if (counts[is_shown] < 2 * least).sum() >= max(3, 0.1 * is_shown.sum()):
        table.note(
            f"{table.where(is_blank)}: no count from 1 to {least - 1:g} is shown, so the blanks may be withheld small "
            f"counts, and leaving them out makes the rates too high. If so, give suppressed=(0, {least - 1:g})."
        )


def _range_in(text: str, suppressed: Sequence[int] | None) -> tuple[int, int]:
    """The least is -1 for a cell that withholds nothing, and the most is -1 where nothing gives it."""
    if found := _BELOW.fullmatch(text):
        return suppressed[0] if suppressed else 0, int(found[2]) - (found[1] not in ("<=", "\u2264"))
    if (found := _BETWEEN.fullmatch(text)) and int(found[1]) < int(found[2]):
        return int(found[1]), int(found[2])
    if _MARK.fullmatch(text):
        return (suppressed[0], suppressed[1]) if suppressed else (0, -1)
    return -1, 0
