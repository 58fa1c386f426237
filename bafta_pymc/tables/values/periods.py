"""Periods as people write them: 2011/12, 2020Q1, 202112, Mar 2020, 2020-W07 and dates."""

from __future__ import annotations

import datetime
import functools
import itertools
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
_FREQUENCIES = {"year": "Y", "quarter": "Q", "month": "M", "week": "W"}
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
    # "calendar" where irregular dates count as the year, quarter, month or week that they fall in.
    counted_by: str = "distance"

    @property
    def years_in_a_step(self) -> float:
        return _STEP_DAYS[self.step] / _STEP_DAYS["year"]

    def position(self, label: Any) -> float:
        """Steps from the origin: whole for a period of this calendar, and NaN for a label that is no period."""
        # A real date or an ISO one is understood whatever the column's own style.
        start = _start(label, self.style) or _start(label, "dates")
        if start is None:
            return np.nan
        if self.counted_by == "calendar":
            return float(_ordinal(start, self.step) - _ordinal(pd.Period(self.origin, "D"), self.step))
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
        if self.counted_by == "calendar" and (start := _start(label, self.style)):
            years = (start - first).n / _STEP_DAYS["year"]
        return round(first.year + (first.month - 1) / 12 + (first.day - 1) / DAYS_IN["year"] + years, 4)


def find_calendar(labels: Sequence[Any], title: str = "") -> Calendar | None:
    """The calendar of distinct labels. None for plain numbers, other text and ambiguous dates."""
    texts = [cell_text(label) for label in labels]
    if all(re.fullmatch(r"\d{4}", text) for text in texts) or are_ambiguous_dates(texts) or _are_decimal_years(texts):
        return None
    if _are_days_without_year(texts, title):
        return None
    # 202003 is March, unless the column's title or its other labels speak of weeks or quarters.
    hinted = [style for word, style in _HINTS.items() if word in title.lower()]
    hinted += ["numbered quarters"] * _are_rather_quarters(texts)
    for style in [*hinted, *(style for style in _STYLES if style != "numbered quarters")]:
        step = _STYLES[style][0]
        if (starts := _starts(texts, style)) and (style != "years" or not _are_rather_months(texts)):
            step, counted_by = (step, "distance") if step else _step_of(sorted(set(starts)), style.startswith("dates"))
            return Calendar(style, step, str(min(starts)), counted_by)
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
    """2001-02, 2003-06 are years, since they follow one another. 2001-02, 2001-03 would overlap, and are months."""
    matches = (found for text in texts if (found := re.fullmatch(_SPAN, text)))
    spans = sorted({(int(found["year"]), _years_spanned(found.groupdict())) for found in matches})
    overlap = any(year + length > later for (year, length), (later, _) in itertools.pairwise(spans))
    are_unequal = len({length for _, length in spans}) > 1
    return overlap and are_unequal and bool(_starts(texts, "months") or _starts(texts, "weeks"))


def _are_rather_quarters(texts: list[str]) -> bool:
    """Whether the codes never pass 04, and run on from 202004 to 202101."""
    if not all(re.fullmatch(r"\d{4}0[1-4]", text) for text in texts):
        return False
    return any(text.endswith("04") and f"{int(text[:4]) + 1}01" in texts for text in texts)


def _are_days_without_year(texts: list[str], title: str) -> bool:
    """Mar 01, Mar 08, Mar 15 are a week apart, and not seven years."""
    if not texts or not all(re.fullmatch(rf"{_NAME}[- ]+\d\d", text.lower()) for text in texts):
        return False
    for year, length in ((2001, 365), (2004, 366)):
        if not (starts := _starts([f"{text[-2:]} {text[:-2].strip('- ')} {year}" for text in texts], "dates")):
            continue
        days = np.unique([start.ordinal for start in starts])
        # The longest gap is the rest of the year, wherever New Year falls.
        gaps = np.sort(np.diff(days, append=days[0] + length))[:-1]
        is_weekly = len(gaps) > 1 and (gaps % 7 == 0).all() and gaps[0] <= 14
        is_daily = len(gaps) > 1 and (gaps == 1).all() and len({start.month for start in starts}) > 1
        if is_weekly or is_daily or re.search(r"day|week", title.lower()):
            return True
    return False


def _are_decimal_years(texts: list[str]) -> bool:
    """2020.1 is a quarter or a month only if the run goes on into the next year from 2020.4 or 2020.12."""
    if not all(re.fullmatch(r"\d{4}(\.\d+)?", text) for text in texts):
        return False
    jumps = np.diff(np.unique(np.array(texts, float))).round(6)
    return not np.isin(jumps, (0.7, 0.89)).any()


def _ordinal(day: pd.Period, step: str) -> int:
    return int(day.asfreq(_FREQUENCIES[step]).ordinal)


def _step_of(starts: list[pd.Period], are_dates: bool) -> tuple[str, str]:
    """The longest step that keeps the sorted dates apart, and how they are counted in it."""
    days = np.array([start.ordinal - starts[0].ordinal for start in starts])
    gaps = np.diff(days)
    for step in _FREQUENCIES:
        if step != "week" and len(days) > 2 and (gaps % 7 == 0).all() and gaps.min() <= 28:
            continue
        steps = days / _STEP_DAYS[step]
        if (np.abs(steps - steps.round()) <= _SLACK).all() and (np.diff(steps.round()) > 0).all():
            return step, "distance"
        # 31 December and 1 January lie in different years, but are no yearly series.
        is_sparse = are_dates and np.median(gaps) > 0.55 * _STEP_DAYS[step]
        if is_sparse and len({_ordinal(start, step) for start in starts}) == len(starts):
            return step, "calendar"
    return "day", "distance"
