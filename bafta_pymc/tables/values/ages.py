"""Ages given as numbers or as labels such as "15-19", "12-" and "55+"."""

from __future__ import annotations

import re

import numpy as np

from bafta_pymc.errors import listed
from bafta_pymc.tables import numbers
from bafta_pymc.tables.headers import DAYS_IN, read_header
from bafta_pymc.tables.table import Table

_AGE = r"(\d+(?:[.,]\d+)?)"
_DASH = "[-\u2010-\u2015\u2212]"
_UNIT = r"\s*(?:years?|yrs?|y|months?|days?)?"
_CLOSED, _FROM, _THROUGH, _BELOW = range(4)
_LABELS = (
    (_CLOSED, re.compile(rf"{_AGE}\s*(?:{_DASH}+|to)\s*{_AGE}{_UNIT}")),
    (
        _FROM,
        re.compile(
            rf"{_AGE}{_UNIT}\s*(?:\+|plus|(?:and|or|&) (?:over|older|above|more|up)){_UNIT}"
            rf"|(?:>=|\u2265|y_ge)\s*{_AGE}{_UNIT}"
        ),
    ),
    (
        _THROUGH,
        re.compile(
            rf"{_AGE}{_UNIT}\s*(?:{_DASH}|(?:and|or) (?:under|younger|below|less))"
            rf"|(?:<=|\u2264|y_le|up to)\s*{_AGE}{_UNIT}"
        ),
    ),
    (_BELOW, re.compile(rf"(?:<|under|below|(?:less|younger) than|y_lt)\s*{_AGE}{_UNIT}")),
)


def age_intervals(table: Table, name: str) -> tuple[np.ndarray, np.ndarray]:
    """Each row's first age, and its width where the label gives one (else NaN).

    "15-19" counts completed years, so it is 5 wide, unless another label starts at 19.
    An open group is taken to be one interval as wide as its neighbour.
    """
    title = table.found[name]
    if table.is_numeric(title):
        return table.numbers(name), np.full(len(table), np.nan)
    kind, start, end = table.parsed(name, _label).T
    if (kind < 0).all():
        return table.numbers(name), np.full(len(table), np.nan)
    table.fault(np.isnan(start), name, 'but it must be an age or a label such as "15-19" or "55+". Correct it')
    table.fault(end < start, name, "which ends before it starts. Correct it")
    closed = kind == _CLOSED
    ends_are_starts = np.isin(end[closed & (end > start)], start[kind != _THROUGH]).any()
    width = end - start + (0 if ends_are_starts else 1)
    is_open = kind > _CLOSED
    if closed.any():
        width[kind < 0] = 1.0
    others = np.flatnonzero(~is_open & ~np.isnan(start))
    spacing = np.diff(np.unique(start[others])).min(initial=np.inf)
    for age in np.unique(start[is_open]):
        rows = is_open & (start == age)
        usual = width[others[np.abs(start[others] - age).argmin()]] if closed.any() else spacing
        usual = usual if np.isfinite(usual) else 1.0
        width[rows] = usual if closed.any() else np.nan
        # "12-" runs through age 12, and "<15" stops at 15.
        through = min(1.0, usual) - usual
        start[rows] += np.select([kind[rows] == _THROUGH, kind[rows] == _BELOW], [through, -usual])
    if is_open.any():
        labels = dict.fromkeys(table.texts(name)[is_open])
        table.note(
            f"{table.place}: each open age group ({listed(labels)}) was taken as one interval, as wide as its "
            "neighbour."
        )
    return start, width


def unit_of_ages(table: Table, name: str) -> str | None:
    """The unit that the column's title gives, or else all of its labels, as in "12-23 months"."""
    stated = set(table.parsed(name, lambda label: read_header(label).time_unit or "").tolist()) - {""}
    return table.header(name).time_unit or (stated.pop() if len(stated) == 1 else None)


def age_order(label: str) -> tuple[float, float] | None:
    """A key that puts "<5" before "5-9" before "10-14", or None if the label is no age."""
    text = re.sub(r"(?i)^(?:age[ds]?|y(?!_[lg][te]|ounger))[ _]*", "", label)
    text = re.sub(r"(?i)^(?:>|over|above|(?:more|older) than|y_gt)\s*(?=\d)", "", text)
    # R's cut writes [5,10), and column names write 5_9.
    kind, start, end = _label(re.sub(r"^[(\[]?(\d+)(?:_|, ?(?=\d+[)\]]))(\d+)[)\]]?$", r"\1-\2", text))
    if np.isnan(start):
        return None
    unit = DAYS_IN[read_header(label).time_unit or "year"]
    return (-np.inf, start * unit) if kind in (_THROUGH, _BELOW) else (start * unit, np.nan_to_num(end, nan=start))


def _label(text: str) -> tuple[float, float, float]:
    """(kind, first age, last age), with kind -1 for a plain number."""
    text = re.sub(r"^Y(?=\d)", "", text)  # Eurostat's Y15-19
    for kind, pattern in _LABELS:
        if found := pattern.fullmatch(text.lower().removeprefix("'")):
            ages = [float(group.replace(",", ".")) for group in found.groups() if group]
            return kind, ages[0], ages[1] if kind == _CLOSED else np.nan
    value = numbers.parse(text.replace(",", "."), ".")
    return -1, np.nan if value is None else value, np.nan


def is_open_above(label: str) -> bool:
    """Such as "85+"."""
    return _label(label)[0] == _FROM
