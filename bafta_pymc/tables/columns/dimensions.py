"""Which columns of a table of cells are its dimensions, and which of those is time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, listed
from bafta_pymc.tables import numbers
from bafta_pymc.tables.columns.further_columns import without_derived, without_idle, without_twins
from bafta_pymc.tables.columns.totals import drop_marked_totals, drop_totals
from bafta_pymc.tables.headers import simplified, words
from bafta_pymc.tables.table import Table, cell_text
from bafta_pymc.tables.values.ages import leave_out_unstated
from bafta_pymc.tables.values.periods import Calendar, are_ambiguous_dates, find_calendar

# Plain numbers are time only under these names. Periods such as 2020Q1 need no name.
_TIME_NAMES = ("year", "time", "period")
_TIME_WORD = re.compile(r"year|\btime\b|period|date|month|quarter|week|season|wave|yyyy")
_NOT_TIME = re.compile(r"birth|born|cohort|\bdob\b")
_EXAMPLES = "2011, 2011/12, 2020Q1, 2020-03 or 2020-03-31"


@dataclass(frozen=True)
class Dimensions:
    # Time, if there is one, is last.
    names: list[str]
    time: str | None
    # None where time is a plain number.
    calendar: Calendar | None
    # By dimension, the levels that were totals.
    totals: dict[str, list[str]]


def read_dimensions(
    table: Table, counts: Sequence[str], given: Sequence[str] | None, time: str | None, named: Sequence[str] = ()
) -> Dimensions:
    """The dimensions `given`, or else every column that is one. Totals and unstated ages are removed from `table`.

    `counts` are the standard names of the table's population, or of its events and their trials. Columns that the
    model's terms have `named` are kept.
    """
    drop_marked_totals(table)
    others = [title for title in table.frame.columns if title not in (*table.found.values(), *table.said.unused)]
    wanted = [title for name in (*named, time) if name for title in table.titled(name)]
    for title in filter(is_age, others if given is None else map(table.column, given)):
        leave_out_unstated(table, title)
    if given is None:
        names = without_derived(table, without_twins(table, list(map(table.column, others)), wanted), *counts)
    else:
        names = list(given)
    titles = {name: table.column(name) for name in names}
    # Rows that repeat are added up over the other columns, whose totals would count twice too.
    repeats = bool(given) and table.frame.duplicated(list(titles.values())).any()
    labels = [t for t in others if t in titles.values() or (repeats and not table.is_numeric(table.column(t)))]
    totals = drop_totals(
        table, labels, counts, ordered=[title for title in labels if title == time or _TIME_WORD.search(words(title))]
    )
    time = choose("dimension", time, names) if time else _find_time(table, names)
    calendar = _calendar(table, table.column(time)) if time else None
    if given is None:
        names = without_idle(table, names, {*wanted, time or ""})
    return Dimensions(
        [*(name for name in names if name != time), *([time] if time else [])],
        time,
        calendar,
        {name: totals.get(titles[name], []) for name in names},
    )


def is_age(title: str) -> bool:
    return bool(re.search(r"\bage(?:s|group|grp|class|band)?\b", words(title)))


def new_periods(calendar: Calendar | None, wanted: Any, labels: Sequence[Any]) -> list[Any]:
    """Those of `wanted` that `labels` lack, as labels of the same type."""
    if calendar is None:
        times = pd.to_numeric([cell_text(time) for time in np.array(wanted, object, ndmin=1).ravel()], errors="coerce")
        if not np.isfinite(times).all():
            raise DataError(
                f"forecast is {wanted!r}, but time is numeric, like {labels[-1]}. Write it in the same way."
            )
        return [time for time in np.unique(times).tolist() if time not in labels]
    new = {}
    for period in np.array(wanted, object, ndmin=1).ravel():
        text = cell_text(period)
        position = calendar.position(period)
        if not position.is_integer() or not (isinstance(labels[0], str) or numbers.is_number(text)):
            raise DataError(
                f"forecast holds {text}, but the periods are a whole number of {calendar.step}s apart, and are "
                f"written like {labels[-1]}. Write it in the same way."
            )
        new[position] = text if isinstance(labels[0], str) else type(labels[0])(float(text))
    known = {calendar.position(label) for label in labels}
    return [new[position] for position in sorted(new) if position not in known]


def _distinct(table: Table, title: str) -> list[str]:
    return [text for text in pd.unique(table.parsed(title, str)).tolist() if text]


def _find_time(table: Table, names: Sequence[str]) -> str | None:
    ranks = {}
    for name in names:
        title = table.column(name)
        has_name = simplified(name) in _TIME_NAMES
        labels = _distinct(table, title)
        is_numeric = table.is_numeric(title) or all(map(numbers.is_number, labels))
        has_word = bool(_TIME_WORD.search(words(name)))
        are_periods = bool(labels) and (find_calendar(labels, name) is not None or are_ambiguous_dates(labels))
        if has_name and (is_numeric or are_periods):
            ranks[name] = 0
        elif are_periods and (has_word or not is_numeric) and not _NOT_TIME.search(words(name)):
            ranks[name] = 1 if has_word else 2
    if ranks:
        return min(ranks, key=ranks.__getitem__)
    for name in names:
        if _TIME_WORD.search(words(name)) and len(labels := _distinct(table, table.column(name))) > 1:
            is_numeric = table.is_numeric(table.column(name))
            remedy = f'give time="{name}"' if is_numeric else f"write every period like {_EXAMPLES}"
            table.note(
                f"{table.place}: {name} ({listed(labels, 3)}) was not taken as time, so there is no trend. "
                f"For one, {remedy}."
            )
    return None


def _calendar(table: Table, title: str) -> Calendar | None:
    labels = _distinct(table, title)
    if are_ambiguous_dates(labels):
        raise DataError(
            f"{table.place}: {title} holds dates such as {labels[-1]}, and none shows whether the day or the month "
            "comes first. Write them like 2020-03-31."
        )
    if calendar := find_calendar(labels, title):
        first, last = min(labels, key=calendar.position), max(labels, key=calendar.position)
        table.note(
            f"{table.place}: {title} was read as {calendar.style.removeprefix('numbered ')}, so that {first} to "
            f"{last} is {calendar.position(last):,.0f} step(s) of a {calendar.step}."
            + (f" Each date counts as the {calendar.step} that it falls in." * (calendar.counted_by == "calendar"))
        )
    elif not (table.is_numeric(title) or all(map(numbers.is_number, labels))):
        unread = table.parsed(title, lambda text: not (numbers.is_number(text) or find_calendar([text])))
        table.fault(
            unread if unread.any() else ~unread,
            title,
            f"but time must be numbers, or periods that are all written in one way, like {_EXAMPLES}. Correct it",
        )
        table.raise_faults()
    return calendar
