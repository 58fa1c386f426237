"""Columns of dates or numbers, as times in the unit of age."""

from __future__ import annotations

import datetime
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bafta_pymc.errors import DataError, choose
from bafta_pymc.tables import numbers
from bafta_pymc.tables.headers import DAYS_IN
from bafta_pymc.tables.table import Table, cell_text
from bafta_pymc.tables.values import dates, outliers
from bafta_pymc.tables.values.dates import ORDERS, Date

# A table, and the standard name of one of its columns.
Column = tuple[Table, str]
_SAMPLED = 2000
# A date so many years ahead is a slip, or a code for the living.
_FARTHEST = 50
# Columns are of one kind if more than this share of their values are.
_MOST = 0.8


@dataclass(frozen=True)
class Times:
    """Each time is within `slack` of `at`: half a year for a bare year among dates. A gap is NaN."""

    at: np.ndarray
    slack: np.ndarray
    # The same date a century earlier, where its year has only two digits; else NaN.
    earlier: np.ndarray

    @classmethod
    def exact(cls, at: np.ndarray) -> Times:
        return cls(at, np.zeros(len(at)), np.full(len(at), np.nan))

    def of(self, places: np.ndarray) -> Times:
        """Those at these places, with a gap for a negative one."""
        return Times(np.where(places >= 0, self.at[places], np.nan), self.slack[places], self.earlier[places])

    def where(self, rows: np.ndarray, other: Times) -> Times:
        """These times in `rows`, and the other's elsewhere."""
        return Times(*(np.where(rows, a, b) for a, b in zip(vars(self).values(), vars(other).values(), strict=True)))

    def is_before(self, other: Times) -> np.ndarray:
        return np.asarray(self.at + self.slack < other.at - other.slack - 1e-9)


class Clock:
    """How the times of some tables are written. Numbers stay as they are, and dates become years or `unit`s."""

    def __init__(self, columns: Sequence[Column], written: str | None, unit: str | None) -> None:
        written = written and choose("date form", written.replace("_", " "), [*ORDERS, "excel", "numbers"])
        self._numbers_of = {(id(table), name): _numbers_in(table, name) for table, name in columns}
        values = np.concatenate(list(self._numbers_of.values()))
        self._numbers = values[~np.isnan(values)]
        self.has_dates = written != "numbers" and (written == "excel" or _hold_dates(columns, self._numbers))
        if unit and not self.has_dates:
            raise DataError(f'unit is "{unit}", but the times are numbers, whose unit is that of age. Leave it out.')
        self.unit = choose("unit", str(unit or "year").removesuffix("s"), list(DAYS_IN)[:-1])
        self._last_year = datetime.date.today().year
        self._written = written
        self._readings = {(id(t), name): self._read(t, name) for t, name in columns if self.has_dates}
        self._are_years = not self.has_dates and _within(self._numbers, dates.YEARS).sum() > _MOST * len(self._numbers)
        self._order = written if written in ORDERS else None
        shown = {frozenset(orders) for _, texts in self._readings.values() if len(orders := _orders(texts)) == 1}
        self._others_order = next(iter(*shown)) if len(shown) == 1 else None

    @property
    def day(self) -> float:
        return 1 / (365 if self.unit == "year" else DAYS_IN[self.unit])

    def times(self, table: Table, name: str) -> Times:
        """A column's times; all NaN if the table lacks it. Its faults are left in `table`."""
        if name not in table:
            return Times.exact(np.full(len(table), np.nan))
        if not self.has_dates:
            return Times.exact(self._plain_numbers(table, name))
        codes, texts = self._readings.get((id(table), name)) or self._read(table, name)
        order = self._order_of(table, name, codes, texts)
        found = [None if each is None else each.get(order) for each in texts]
        is_bad = np.array([each is not None and date is None for each, date in zip(texts, found, strict=True)])
        table.fault(is_bad[codes], name, "which is no date with a year. Write it like 1998-05-31, or leave it blank")
        first, last = np.array([self._span(date) if date else (np.nan, np.nan) for date in found]).T
        earlier = [np.mean(self._span(d.a_century_earlier)) if d and not d.has_century else np.nan for d in found]
        times = Times(((first + last) / 2)[codes], np.nan_to_num(last - first)[codes] / 2, np.array(earlier)[codes])
        years = self.in_years(times.at)
        if self._written != "excel":
            self._check_kinds(table, name, years)
        table.fault(
            years > self._last_year + _FARTHEST, name, "which is far in the future. For the living, leave it blank"
        )
        if (ahead := (years > self._last_year + 1) & (years <= self._last_year + _FARTHEST)).any():
            table.note(f"{table.where(ahead)}: {table.found[name]} is in the future. Check it.")
        where = f"{table.place}: in {table.found[name]},"
        if times.slack.any():
            table.note(f"{where} {np.count_nonzero(times.slack):,} date(s) lack a day, and were put in the middle.")
        if not np.isnan(times.earlier).all():
            table.note(f"{where} years of two digits were taken as the latest possible, up to {self._last_year}.")
        return times

    def times_if_any(self, scratch: Table, name: str) -> Times:
        """Of a column that may hold anything, in a copy of its table."""
        try:
            return self.times(scratch, name)
        except DataError:
            return Times.exact(np.full(len(scratch), np.nan))

    def moment(self, option: str, value: Any) -> float:
        """The time that an option such as `start` names. A year means its first day."""
        text = cell_text(value)
        if numbers.is_number(text) and not (self.has_dates and float(text) % 1 == 0):
            if not self.has_dates or self.unit == "year":
                return float(text)
        elif (self.has_dates or self._are_years) and (found := dates.readings(text, self._last_year)):
            order = self._order or self._others_order
            meant = {found[order]} if order in found else {found[each] for each in _orders([found])}
            if len(meant) == 1:
                return self._span(meant.pop())[0]
        example = "1998-05-31" if self.has_dates else "a number"
        raise DataError(f"{option} is {value!r}, but it must be a time like those in the records, such as {example}.")

    @property
    def year(self) -> float:
        return DAYS_IN["year"] / DAYS_IN[self.unit]

    def in_years(self, times: np.ndarray) -> np.ndarray:
        """Calendar time, as far as it is known."""
        return times if self.unit == "year" else 1970 + times * DAYS_IN[self.unit] / DAYS_IN["year"]

    def _span(self, date: Date) -> tuple[float, float]:
        first = date.first
        ends = (first,) * 2 if date.day else (first, date.last)
        if self.unit == "year":
            return dates.in_years(ends[0]), dates.in_years(ends[1])
        start, end = ((day - datetime.date(1970, 1, 1)).days / DAYS_IN[self.unit] for day in ends)
        return start, end

    def _plain_numbers(self, table: Table, name: str) -> np.ndarray:
        values = table.numbers(name, blank=True)
        if self._written == "numbers":
            return values
        odd = np.isin(values, self._numbers[outliers.codes_for_unknown(self._numbers)])
        if self._are_years:
            years = self._numbers[_within(self._numbers, dates.YEARS)]
            reach = max(np.ptp(years), 2 * _FARTHEST)
            odd |= ~_within(values, dates.YEARS) & ((values < years.min() - reach) | (values > years.max() + reach))
        remedy = 'Correct it, or leave it blank for the living. If it is right, give dates="numbers" (--dates)'
        table.fault(odd, name, f"which is far from the other times. {remedy}")
        return np.where(odd, np.nan, values)

    def _check_kinds(self, table: Table, name: str, years: np.ndarray) -> None:
        """A number of another kind than most of its column must have one reading that lies among the other dates."""
        key = id(table), name
        values = self._numbers_of[key] if key in self._numbers_of else _numbers_in(table, name)
        is_serial = _within(values, dates.SERIALS)
        is_year = _within(values, dates.YEARS)
        is_read = ~np.isnan(years)
        has_serials = is_serial.sum() > is_read.sum() / 2
        strangers = is_read & (is_year if has_serials else is_serial)
        if not strangers.any():
            return
        usual = years[is_read & ~strangers]
        span = usual.min() - _FARTHEST / 2, usual.max() + _FARTHEST / 10
        odd = strangers & (~_within(years, span) | (is_year & _within(1900 + values / DAYS_IN["year"], span)))
        remedy = 'Write it like 1998-05-31; or if every number is a count of days, give dates="excel" (--dates)'
        table.fault(odd, name, f"which is unlike the other dates there. {remedy}")
        if not has_serials and not odd.any():
            table.note(f"{table.where(strangers)}: {table.found[name]} is a number, and was read as an Excel date.")

    def _read(self, table: Table, name: str) -> tuple[np.ndarray, list[dict[str, Date] | None]]:
        """Each row's place among the distinct texts, and their readings; None for a gap."""
        codes, texts = table.distinct(table.found[name])
        known = self._last_year, table.frame.attrs.get("day_zero")
        read = functools.partial(dates.readings, is_serial=self._written == "excel")
        return codes, [None if _is_gap(text) else read(text, *known) for text in [*texts, ""]]

    def _order_of(self, table: Table, name: str, codes: np.ndarray, texts: list[dict[str, Date] | None]) -> str:
        orders = _orders(texts)
        unclear = [each is not None and len({each.get(order) for order in orders}) > 1 for each in texts]
        if self._order or (orders and not any(unclear)):
            return self._order or orders[0]
        if self._others_order in orders:
            table.note(f"{table.place}: {table.found[name]} was read {self._others_order}, like the other dates.")
            return self._others_order
        if orders:
            advice = 'Say which with dates="day first" or dates="month first" (--dates)'
            table.fault(
                np.array(unclear)[codes], name, f"which could have the day or the month first. {advice}", is_doubt=True
            )
            return orders[0]
        usual = max(ORDERS, key=lambda order: np.array([order in (each or ()) for each in texts])[codes].sum())
        odd = np.array([bool(each) and usual not in (each or ()) for each in texts])[codes]
        table.fault(odd, name, f"but the other dates there have the {usual}. Write them all alike")
        table.raise_faults()
        return usual


def _orders(texts: Sequence[dict[str, Date] | None]) -> list[str]:
    """The orders that suit every date. The year is taken to come first only where nothing else can be meant."""
    orders = [order for order in ORDERS if all(order in each for each in texts if each)]
    return [order for order in orders if order != "year first"] or orders


def _is_gap(text: str) -> bool:
    return text.lower() in numbers.MISSING or text.lower() in ("nat", "alive", "living")


def _numbers_in(table: Table, name: str) -> np.ndarray:
    """NaN for each cell that is no number."""
    scratch = table.copy()
    scratch.frame = table.frame[[table.found[name]]]  # no other column need be searched for its decimal mark
    return scratch.numbers(name, blank=True)


def _within(values: np.ndarray, ends: Sequence[float]) -> np.ndarray:
    return np.asarray((values >= ends[0]) & (values <= ends[1]))


def count_written_dates(table: Table, title: str) -> int:
    """How many cells are dates that are no numbers, judging by the first of the distinct ones."""
    codes, texts = table.distinct(title, _SAMPLED)
    are_dates = [not numbers.is_number(text) and bool(dates.readings(text, 2000)) for text in texts]
    sizes = np.bincount(codes[codes >= 0], minlength=len(texts))
    return round(sizes[are_dates].sum() * table.frame[title].notna().sum() / max(sizes.sum(), 1))


def _hold_dates(columns: Sequence[Column], known: np.ndarray) -> bool:
    """Whether most cells are dates, or numbers that only dates would be. `known` holds the cells that are numbers."""
    written = sum(count_written_dates(table, table.found[name]) for table, name in columns)
    compact = _within(known, (1e7, 2.2e7)).sum()  # such as 19980531
    if written or compact:
        # Among dates, a whole number may be a bare year or a spreadsheet's count of days.
        alike = (_within(known, (dates.YEARS[0], dates.SERIALS[1])) & (known % 1 == 0)).sum() if written else 0
        if written + compact + alike > (written + len(known)) / 2:
            return True
    counts = known[_within(known, (dates.YEARS[0], dates.SERIALS[1]))]
    if not len(counts) or np.median(counts) <= 10_000:
        return False
    # Plain counts of days run down to zero with no gap.
    if len(counts) < len(known) and (len(counts) <= _MOST * len(known) or counts.min() < dates.SERIALS[0]):
        return False
    columns[0][0].note(
        f"{columns[0][0].place}: times such as {counts[0]:g} were read as Excel's dates, so ages are in years. "
        'If they are plain numbers, give dates="numbers" (--dates).'
    )
    return True
