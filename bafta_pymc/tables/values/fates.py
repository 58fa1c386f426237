"""Columns that say whether an individual died, in whatever words."""

from __future__ import annotations

import numpy as np

from bafta_pymc.tables import numbers
from bafta_pymc.tables.table import Table, simplified

DEAD = {
    "d",
    "dead",
    "death",
    "died",
    "deceased",
    "killed",
    "culled",
    "euthanised",
    "euthanized",
    "predated",
    "stillborn",
}
_LIVING = {
    "a",
    "c",
    "alive",
    "living",
    "live",
    "censored",
    "lost",
    "ltf",
    "emigrated",
    "transferred",
    "released",
    "sold",
}
_YES, _NO = {"1", "1.0", "yes", "y", "true", "t"}, {"0", "0.0", "no", "n", "false", "f"}


def died(table: Table, name: str, *, blank: bool = False) -> np.ndarray:
    """1 for the dead, 0 for the others, and NaN for a gap. Yes means alive in a column that is titled so."""
    title = simplified(table.found[name])
    yes = float(any(word in title for word in ("died", "dead", "death")) or not (name == "Alive" or "alive" in title))
    meanings = dict.fromkeys(DEAD, 1.0) | dict.fromkeys(_LIVING, 0.0) | dict.fromkeys(numbers.MISSING, np.nan)
    meanings |= dict.fromkeys(_YES, yes) | dict.fromkeys(_NO, 1 - yes)
    flags = table.parsed(name, lambda text: meanings.get(text.lower(), -1.0))
    table.fault(flags < 0, name, "but it must be 1 or 0, or dead or alive. Recode it")
    if not blank:
        table.fault(np.isnan(flags), None, f"{table.found[name]} is missing. Fill it in, or remove the row")
    return np.asarray(flags.clip(0), float)


def are_flags(table: Table, title: str) -> bool:
    """Whether a column says only whether, and not when."""
    cells = set(table.labels(title).dropna().drop_duplicates()[:20].str.lower()) - numbers.MISSING
    return bool(cells & DEAD or (cells and cells <= _YES | _NO | _LIVING)) and not any(c[:2].isdigit() for c in cells)
