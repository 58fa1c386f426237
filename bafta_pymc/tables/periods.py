"""Periods as people write them: 2011/12, 2020Q1, 202112, Mar 2020, 2020-W07 and dates."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.tables.headers import DAYS_IN
from bafta_pymc.tables.table import cell_text

_STEP_DAYS = {"year": 365.2425, "quarter": 365.2425 / 4, "month": 365.2425 / 12, "week": 7.0, "day": 1.0}
# How far from a whole step a date may lie, in steps.
_SLACK = 0.2
_LONGEST_SPAN = 10
_YEAR = r"(?P<year>(?:1[5-9]|2[01])\d\d)"
_MONTH, _DAY = r"(?P<month>1[0-2]|0?[1-9])", r"(?P<day>[12]\d|3[01]|0?[1-9])"
_NAME, _GAP, _CLOCK = r"(?P<name>[a-z]{3,9})\.?", r"[-/ .,_]*", r"(?:[ t]\d\d?:\d\d.*)?"
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september", "october"]
_MONTHS += ["november", "december"]
_SPAN = rf"(?:fy ?)?{_YEAR} ?(?:[-/_\u2013]|to)? ?(?P<end>\d\d|\d{{4}})"
# Each style's step, if it has one, and its spellings. The first style that fits every label is taken.
_STYLES: dict[str, tuple[str | None, list[str]]] = {
    "years": ("year", [rf"(?:fy|y|year)? ?{_YEAR}", _SPAN]),
    "quarters": (
        "quarter",
        [
            rf"{_YEAR}{_GAP}(?:q|qtr|quarter) ?(?P<quarter>[1-4])",
            rf"(?:q|qtr|quarter) ?(?P<quarter>[1-4]){_GAP}{_YEAR}",
            rf"(?P<quarter>[1-4])q{_GAP}{_YEAR}",
            rf"{_YEAR}\.?(?P<quarter>[1-4])",
        ],
    ),
    "numbered quarters": ("quarter", [rf"{_YEAR}[-/ .]?0?(?P<quarter>[1-4])"]),
    "half years": (None, [rf"{_YEAR}{_GAP}[hs](?P<half>[12])", rf"[hs](?P<half>[12]){_GAP}{_YEAR}"]),
    "months": (
        "month",
        [
            rf"{_YEAR}(?:[-/ _]|-?m){_MONTH}",
            rf"{_YEAR}\.?(?P<month>0[1-9]|1[0-2])",
            rf"{_YEAR}\.(?P<october>1)",  # 2020.10, once it has been read as a number
            rf"{_MONTH}[-/.]{_YEAR}",
            rf"{_NAME}{_GAP}{_YEAR}",
            rf"{_YEAR}{_GAP}{_NAME}",
            rf"{_NAME}[- ']+(?P<short_year>\d\d)",
        ],
    ),
    "weeks": ("week", [rf"{_YEAR}{_GAP}w(?:eek|k)? ?(?P<week>\d\d?)", rf"{_YEAR}-?(?P<week>[0-5]\d)"]),
    "dates": (
        None,
        [
            rf"{_YEAR}[-/.]{_MONTH}[-/.]{_DAY}{_CLOCK}(?:/[-\d]+)?",
            rf"{_YEAR}(?P<month>\d\d)(?P<day>\d\d)",
            rf"{_DAY}{_GAP}{_NAME}{_GAP}{_YEAR}",
            rf"{_NAME} {_DAY},? {_YEAR}",
            rf"{_DAY}\.{_MONTH}\.{_YEAR}",
        ],
    ),
    "dates, day first": (None, [rf"{_DAY}[-/]{_MONTH}[-/]{_YEAR}{_CLOCK}"]),
    "dates, month first": (None, [rf"{_MONTH}[-/]{_DAY}[-/]{_YEAR}{_CLOCK}"]),
}

_HINTS = {"week": "weeks", "quarter": "numbered quarters", "month": "months"}


@dataclass(frozen=True)
class Calendar:
    """How a column writes its periods, and the step that counts them. Plain, so it can be saved."""

    style: str
    step: str
    # The first period's first day.
    origin: str

    def position(self, label: Any) -> float:
        """Steps from the origin: whole for a period of this calendar, and NaN for a label that is no period."""
        # A real date or an ISO one is understood whatever the column's own style.
        start = _start(label, self.style) or _start(label, "dates")
        if start is None:
            return np.nan
        steps = (start - pd.Period(self.origin, "D")).n / _STEP_DAYS[self.step]
        return float(round(steps) if abs(steps - round(steps)) <= _SLACK else steps)

    def matching(self, wanted: Iterable[Any], labels: Sequence[Any]) -> list[Any]:
        """`wanted`, with each one that is among `labels` written as it is there."""
        written = {self.position(label): label for label in reversed(labels)}
        return [written.get(self.position(label), label) for label in wanted]

    def in_years(self, label: Any) -> float:
        """Such as 2011 for "2011/12", and 2020.25 for "2020Q2"."""
        first = pd.Period(self.origin, "D")
        years = self.position(label) * _STEP_DAYS[self.step] / _STEP_DAYS["year"]
        return round(first.year + (first.month - 1) / 12 + (first.day - 1) / DAYS_IN["year"] + years, 4)


def find_calendar(labels: Sequence[Any], title: str = "") -> Calendar | None:
    """The calendar of distinct labels. None for plain numbers, other text and ambiguous dates."""
    texts = [cell_text(label) for label in labels]
    if all(re.fullmatch(r"\d{4}", text) for text in texts) or are_ambiguous_dates(texts) or _are_decimal_years(texts):
        return None
    # 202003 is March, unless the column's title speaks of weeks or quarters.
    hinted = [style for word, style in _HINTS.items() if word in title.lower()]
    for style in [*hinted, *(style for style in _STYLES if style != "numbered quarters")]:
        step = _STYLES[style][0]
        if (starts := _starts(texts, style)) and (style != "years" or not _are_rather_months(texts)):
            days = np.unique([start.ordinal for start in starts])
            return Calendar(style, step or _step_of(days - days[0]), str(min(starts)))
    return None


def are_ambiguous_dates(labels: Sequence[Any]) -> bool:
    """Such as 01/02/2024, where no label shows whether the day or the month is first."""
    day_first, month_first = _starts(labels, "dates, day first"), _starts(labels, "dates, month first")
    return bool(day_first and month_first and day_first != month_first)


def _starts(labels: Sequence[Any], style: str) -> list[pd.Period]:
    """Every label's first day, or nothing if one of them is not in this style."""
    starts = []
    for label in labels:
        if (start := _start(label, style)) is None:
            return []
        starts.append(start)
    return starts


def _start(label: Any, style: str) -> pd.Period | None:
    return _parsed_start(cell_text(label).lower(), style)


@functools.lru_cache(maxsize=2**14)
def _parsed_start(text: str, style: str) -> pd.Period | None:
    for pattern in _STYLES[style][1]:
        if found := re.fullmatch(pattern, text):
            try:
                return pd.Period(_first_day(found.groupdict()), "D")
            except ValueError:  # such as 30 February
                continue
    return None


def _first_day(parts: dict[str, str]) -> datetime.date:
    year = int(parts["year"]) if "year" in parts else pd.to_datetime(parts["short_year"], format="%y").year
    if "end" in parts and not 0 < _years_spanned(parts) <= _LONGEST_SPAN:
        raise ValueError("not a span of years")
    if "week" in parts:
        return datetime.date.fromisocalendar(year, int(parts["week"]), 1)
    month = int(parts.get("month", 10 if "october" in parts else 1))
    month += 3 * (int(parts.get("quarter", 1)) - 1) + 6 * (int(parts.get("half", 1)) - 1)
    if "name" in parts:
        month = 1 + [name.startswith(parts["name"]) for name in _MONTHS].index(True)
    return datetime.date(year, month, int(parts.get("day", 1)))


def _years_spanned(parts: dict[str, str]) -> int:
    return (int(parts["end"]) - int(parts["year"])) % 10 ** len(parts["end"])


def _are_rather_months(texts: list[str]) -> bool:
    """2001-02, 2002-03 are years, since each spans as much. 2001-02, 2001-03 are months."""
    spans = {_years_spanned(found.groupdict()) for text in texts if (found := re.fullmatch(_SPAN, text))}
    return len(spans) > 1 and bool(_starts(texts, "months") or _starts(texts, "weeks"))


def _are_decimal_years(texts: list[str]) -> bool:
    """2020.1 is a quarter or a month only if the run goes on into the next year from 2020.4 or 2020.12."""
    if not all(re.fullmatch(r"\d{4}(\.\d+)?", text) for text in texts):
        return False
    jumps = np.diff(np.unique(np.array(texts, float))).round(6)
    return not np.isin(jumps, (0.7, 0.89)).any()


def _step_of(days: np.ndarray) -> str:
    """The longest step that puts every date near a whole number of them, and no two at the same."""
    for step, length in _STEP_DAYS.items():
        steps = days / length
        is_weekly = step != "week" and len(days) > 1 and (np.diff(days) % 7 == 0).all() and np.diff(days).min() <= 28
        is_near = (np.abs(steps - steps.round()) <= _SLACK).all() and (np.diff(steps.round()) > 0).all()
        if is_near and not (is_weekly and len(days) > 2):
            return step
    return "day"
