"""One date as people write it, and dates as numbers."""

from __future__ import annotations

import calendar
import datetime
import re
from typing import NamedTuple

ORDERS = ("day first", "month first", "year first")
_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)")
_CLOCK = re.compile(r"[ t]\d{1,2}:\d\d.*$")
_WORDS = re.compile(r"[^\W\d_]+|\d+")
_EXCEL_ZERO = datetime.date(1899, 12, 30).toordinal()
_DAYS_BEFORE = (0, 31, 59, 90, 120, 151, 181, 212, 243, 273, 304, 334)
# The numbers that are taken as Excel's count of days, and as years.
SERIALS = (3000, 80_000)
YEARS = (1000, 2200)


class Date(NamedTuple):
    """A month or a day that was not given is None."""

    year: int
    month: int | None = None
    day: int | None = None
    has_century: bool = True

    @property
    def first(self) -> datetime.date:
        return datetime.date(self.year, self.month or 1, self.day or 1)

    @property
    def a_century_earlier(self) -> Date:
        is_leap_day = (self.month, self.day) == (2, 29) and not calendar.isleap(self.year - 100)
        return self._replace(year=self.year - 100, day=28 if is_leap_day else self.day)

    @property
    def last(self) -> datetime.date:
        month = self.month or 12
        return datetime.date(self.year, month, self.day or calendar.monthrange(self.year, month)[1])


def readings(text: str, last_year: int, day_zero: str | None = None, *, is_serial: bool = False) -> dict[str, Date]:
    """What the text could mean, by the order of its parts. One that needs no order has the same under all three.

    A year of two digits is the latest such year up to `last_year`. With `is_serial`, even a number such as 1614 is
    a spreadsheet's count of days. Those are counted from `day_zero`, by default as Excel does.
    """
    if iso := _ISO.fullmatch(text):  # the commonest form needs none of the searches below
        return _in_any_order(_date(iso[1], [int(iso[2]), int(iso[3])], last_year))
    text = _CLOCK.sub("", text.lower().removeprefix("'"))
    if re.search(r"[<>~?]|^\d{4}/\d\d$|^9{4,}$", text):  # a bound, a guess, a season, or a code for "unknown"
        return {}
    if re.fullmatch(r"\d+(\.\d*)?" if is_serial else r"\d+(\.0*)?|\d{5}\.\d+", text):
        return _in_any_order(_from_number(int(float(text)), day_zero, is_serial))
    parts = [part for part in _WORDS.findall(text) if part not in ("st", "nd", "rd", "th", "of")]
    names = [part for part in parts if not part.isdigit()]
    digits = [part for part in parts if part.isdigit()]
    months = [place + 1 for name in names for place, month in enumerate(_MONTHS) if name[2:] and month.startswith(name)]
    if len(months) != len(names) or len(names) > 1 or not 2 <= len(parts) <= 3:
        return {}
    long = [place for place, part in enumerate(digits) if len(part) == 4]
    if long and (months or len(parts) == 2 or long == [0]):
        year = digits.pop(long[0])
        return _in_any_order(_date(year, [*months, *map(int, digits)], last_year))
    if len(parts) == 2:  # "May 98" is a month, but "12-May" and "May-12" may be a day without its year
        return _in_any_order(_date(digits[0], months, last_year) if months and int(digits[0]) > 31 else None)
    if months:
        year_last = (digits[1], months[0], digits[0])
        year_first = (digits[0], months[0], digits[1])
        ways = [year_last, year_last, year_first if parts[0].isdigit() else year_last]
    else:
        a, b, c = digits
        ways = [(c, int(b), a), (c, int(a), b), (a, int(b), c)]
    found = {order: _date(y, [month, int(day)], last_year) for order, (y, month, day) in zip(ORDERS, ways, strict=True)}
    return {order: date for order, date in found.items() if date and (order != "year first" or not long)}


def in_years(day: datetime.date) -> float:
    """On a calendar in which 29 February shares a day with the 28th, so that every birthday is a whole year on."""
    leap_day = 0.5 * (day.month == 2 and day.day == 29)
    return day.year + (_DAYS_BEFORE[day.month - 1] + day.day - 1 - leap_day) / 365


def _in_any_order(date: Date | None) -> dict[str, Date]:
    return dict.fromkeys(ORDERS, date) if date else {}


def _from_number(number: int, day_zero: str | None, is_serial: bool) -> Date | None:
    if not is_serial and YEARS[0] <= number <= YEARS[1]:
        return Date(number)
    if (1 if is_serial else SERIALS[0]) <= number <= SERIALS[1]:
        # Excel counts a 29 February 1900, which there never was.
        zero = datetime.date.fromisoformat(day_zero).toordinal() if day_zero else _EXCEL_ZERO + (number < 61)
        return Date(*datetime.date.fromordinal(zero + number).timetuple()[:3])
    text = str(number)
    return _date(text[:4], [int(text[4:6]), int(text[6:])], 0) if len(text) == 8 else None


def _date(year: str, rest: list[int], last_year: int) -> Date | None:
    if len(year) not in (2, 4) or 0 in rest:
        return None
    number = int(year) if len(year) == 4 else last_year - (last_year - int(year)) % 100
    date = Date(number, *rest, has_century=len(year) == 4)  # type: ignore[arg-type,misc]
    try:
        return date if date.first.year >= YEARS[0] else None
    except ValueError:
        return None
