"""Columns of dates or numbers, as times in the unit of age."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose
from bafta_pymc.tables import numbers
from bafta_pymc.tables.headers import DAYS_IN
from bafta_pymc.tables.table import Table, cell_text
from bafta_pymc.tables.values import dates
from bafta_pymc.tables.values.dates import ORDERS, Date

# A table, and the standard name of one of its columns.
Column = tuple[Table, str]
_SAMPLED = 2000
# A date so many years ahead is a slip, or a code for the living.
_FARTHEST = 50


@dataclass(frozen=True)
class Times:
    """Each time is within `slack` of `at`: half a year for a bare year among dates. A gap is NaN."""

    at: np.ndarray
    slack: np.ndarray
    lacks_century: np.ndarray

    @classmethod
    def exact(cls, at: np.ndarray) -> Times:
        return cls(at, np.zeros(len(at)), np.zeros(len(at), bool))


class Clock:
    """How the times of some tables are written. Numbers stay as they are, and dates become years or `unit`s."""

    def __init__(self, columns: Sequence[Column], written: str | None, unit: str | None) -> None:
        written = written and choose("date form", written.replace("_", " "), [*ORDERS, "excel", "numbers"])
        self.has_dates = written != "numbers" and (written == "excel" or _hold_dates(columns))
        if unit and not self.has_dates:
            raise DataError(f'unit is "{unit}", but the times are numbers, whose unit is that of age. Leave it out.')
        self.unit = choose("unit", str(unit or "year").removesuffix("s"), list(DAYS_IN)[:-1])
        self._last_year = datetime.date.today().year
        self._readings = {(id(t), name): self._read(t, name) for t, name in columns if self.has_dates}
        self._are_years = not self.has_dates and _are_years(*columns[0])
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
            return Times.exact(table.numbers(name, blank=True))
        codes, texts = self._readings[id(table), name]
        order = self._order_of(table, name, codes, texts)
        found = [None if each is None else each.get(order) for each in texts]
        is_bad = np.array([each is not None and date is None for each, date in zip(texts, found, strict=True)])
        table.fault(is_bad[codes], name, "which is no date. Write it like 1998-05-31, or leave it blank")
        rows = np.array([self._span(date) if date else (np.nan, np.nan, 0) for date in found])[codes]
        times = Times((rows[:, 0] + rows[:, 1]) / 2, np.nan_to_num(rows[:, 1] - rows[:, 0]) / 2, rows[:, 2] > 0)
        years = self.in_years(times.at)
        table.fault(
            years > self._last_year + _FARTHEST, name, "which is far in the future. For the living, leave it blank"
        )
        if (ahead := (years > self._last_year + 1) & (years <= self._last_year + _FARTHEST)).any():
            table.note(f"{table.where(ahead)}: {table.found[name]} is in the future. Check it.")
        where = f"{table.place}: in {table.found[name]},"
        if times.slack.any():
            table.note(f"{where} {np.count_nonzero(times.slack):,} date(s) lack a day, and were put in the middle.")
        if times.lacks_century.any():
            table.note(f"{where} years of two digits were taken as the latest possible, up to {self._last_year}.")
        return times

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

    def in_years(self, times: np.ndarray) -> np.ndarray:
        """Calendar time, as far as it is known."""
        return times if self.unit == "year" else 1970 + times * DAYS_IN[self.unit] / DAYS_IN["year"]

    def _span(self, date: Date) -> tuple[float, float, bool]:
        first = date.first
        ends = (first,) * 2 if date.day else (first, date.last)
        if self.unit == "year":
            return dates.in_years(ends[0]), dates.in_years(ends[1]), not date.has_century
        start, end = ((day - datetime.date(1970, 1, 1)).days / DAYS_IN[self.unit] for day in ends)
        return start, end, not date.has_century

    def _read(self, table: Table, name: str) -> tuple[np.ndarray, list[dict[str, Date] | None]]:
        """Each row's place among the distinct texts, and their readings; None for a gap."""
        codes, distinct = pd.factorize(table.frame[table.found[name]])
        texts = [*map(cell_text, distinct.tolist()), ""]
        return codes, [None if _is_gap(text) else dates.readings(text, self._last_year) for text in texts]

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
            table.fault(np.array(unclear)[codes], name, f"which could have the day or the month first. {advice}")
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


def _are_years(table: Table, name: str) -> bool:
    return bool(pd.Series(table.copy().numbers(name, blank=True)).dropna().between(*dates.YEARS).all())


def _has_a_date(cells: pd.Series) -> bool:
    return any(not numbers.is_number(text) and dates.readings(text, 2000) for text in map(cell_text, cells.tolist()))


def _hold_dates(columns: Sequence[Column]) -> bool:
    """Whether any cell is a date, or all are numbers that only dates would be."""
    values = []
    for table, name in columns:
        cells = table.frame[table.found[name]]
        if _has_a_date(cells[:_SAMPLED]):
            return True
        found = table.copy().numbers(name, blank=True)
        if _has_a_date(cells[np.isnan(found)].drop_duplicates()[:_SAMPLED]):
            return True
        values.append(found[~np.isnan(found)])
    known = np.concatenate(values)
    if not len(known):
        return False
    if ((known > 1e7) & (known < 2.2e7)).all():  # such as 19980531
        return True
    is_excel = dates.YEARS[0] <= known.min() and known.max() <= dates.SERIALS[1] and np.median(known) > 10_000
    if is_excel:
        columns[0][0].note(
            f"{columns[0][0].place}: times such as {known[0]:g} were read as Excel's dates, so ages are in years. "
            'If they are plain numbers, give dates="numbers" (--dates).'
        )
    return bool(is_excel)
