"""Columns brought to the scale and the unit of time that a model needs, each with a note."""

from __future__ import annotations

import numpy as np

from bafta_pymc.errors import DataError
from bafta_pymc.tables.headers import DAYS_IN
from bafta_pymc.tables.table import Table


def rates(table: Table, name: str, *, blank: bool = False, like: str | None = None) -> np.ndarray:
    """A rate or a share, for each one and not for each 100 or 1,000.

    A column whose title gives no scale takes that of the column `like`, as an SD takes its estimate's.
    """
    return table.numbers(name, blank=blank) / _noted_scale(table, name, like, "divided")


def amounts(table: Table, name: str, *, blank: bool = False, like: str | None = None) -> np.ndarray:
    """An estimated number of people, in ones and not in thousands. `like` is as for `rates`."""
    if table.header(name).is_rate:
        raise DataError(
            f'{table.place}: "{table.found[name]}" is a share or a rate by its title, but a number of people is '
            "wanted. Correct the title or the scale."
        )
    return table.numbers(name, blank=blank) * _noted_scale(table, name, like, "multiplied")


def _noted_scale(table: Table, name: str, like: str | None, verb: str) -> float:
    scale = table.header(name).scale
    reason = "as its title says"
    if scale == 1 and like:
        scale = table.header(like).scale
        reason = f'like "{table.found[like]}"'
    if scale != 1:
        table.note(f'{table.place}: "{table.found[name]}" was {verb} by {scale:,.0f}, {reason}.')
    return scale


def events(
    table: Table, name: str, out_of: str, totals: np.ndarray, *, whole: bool = True, truth: bool = False
) -> np.ndarray:
    """Counts, which may be missing. Those given as "cases per 1,000" or "%" are worked out from `totals`."""
    header = table.header(name)
    is_timed = out_of == "exposure" and out_of in table and header.per_unit is not None
    if not header.is_rate and not is_timed:
        return table.counts(name, whole=whole, blank=True, truth=truth)
    title = table.found[name]
    if out_of not in table:
        raise DataError(f'{table.place}: "{title}" is a rate, which gives no counts on its own. Add a column {out_of}.')
    values = rates(table, name, blank=True) if header.is_rate else amounts(table, name, blank=True)
    if is_timed:
        totals = _in_periods_of(table, name, out_of, totals)
    table.fault(values < 0, name, "but a rate cannot be negative. Correct it")
    rounded = ", and rounded" if whole else ""
    table.note(f'{table.place}: {name} was computed as that rate times "{table.found[out_of]}"{rounded}.')
    return np.round(values * totals, 0 if whole else 6)


def _in_periods_of(table: Table, rate: str, exposure: str, values: np.ndarray) -> np.ndarray:
    """An exposure counted in the periods that the title of a rate names."""
    header = table.header(rate)
    if table.header(exposure).time_unit is None:
        table.note(
            f'{table.place}: "{table.found[exposure]}" was taken to be in {header.per_unit}s, like '
            f'"{table.found[rate]}". If it is not, give its unit in the title, as in "exposure (weeks)".'
        )
    elif table.header(exposure).time_unit != header.per_unit:
        unit = str(table.header(exposure).time_unit)
        table.note(f'{table.place}: "{table.found[rate]}" was converted to a rate per {unit}, like the exposure.')
        values = values * DAYS_IN[unit] / DAYS_IN[str(header.per_unit)]
    if header.per_length != 1:
        table.note(f'{table.place}: "{table.found[rate]}" was divided by {header.per_length:g}, as its title says.')
    return values / header.per_length


def in_time_unit(table: Table, name: str, values: np.ndarray, unit: str | None) -> np.ndarray:
    """`values` of the column `name` in `unit`, if that is known and the column's title gives another."""
    stated = table.header(name).time_unit
    if unit is None or stated in (None, unit):
        return values
    table.note(f'{table.place}: "{table.found[name]}" was converted from {stated}s to {unit}s.')
    return values * DAYS_IN[str(stated)] / DAYS_IN[unit]


def like_age(table: Table, name: str, *, blank: bool = False) -> np.ndarray:
    """A column of ages or widths, in the unit of the column Age."""
    return in_time_unit(table, name, table.numbers(name, blank=blank), table.header("Age").time_unit)
