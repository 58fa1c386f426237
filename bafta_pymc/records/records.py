"""`bp.read_records`, and what it returns."""

from __future__ import annotations

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, warn
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.records import tabulating
from bafta_pymc.records.lives import Lives
from bafta_pymc.records.reading import BIRTHS, INDIVIDUALS, match_births, read_lives
from bafta_pymc.records.tabulating import COHORT, PERIOD
from bafta_pymc.tables.reading import Source, expected_titles, open_table
from bafta_pymc.tables.table import Table, simplified
from bafta_pymc.tables.values import fates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Sheet = str | int | None


def read_records(
    individuals: Source,
    births: Source | None = None,
    *,
    start: Any = None,
    end: Any = None,
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    unit: str | None = None,
    sheet: Sheet | tuple[Sheet, Sheet] = None,
) -> Records:
    """Read a studbook, a pedigree or a survey's birth histories, to be tabulated or fitted.

    Each individual is watched from the latest of its birth, its entry and `start`, up to but not including the
    earliest of its death, its exit and `end`.

    Args:
        individuals: A file or a DataFrame with ID and Birth, and any of Death, Entry, Exit, Mother, Sex, MinBirth,
            MaxBirth and Weight. Times are dates, or numbers in the unit of age. Other columns are covariates.
        births: A table with Mother and Birth, and nOffspring if a row can be several. By default the births are
            those of the individuals who have a Mother.
        start: When the study began: a date or a number. A year means its first day.
        end: When it ended. By default the last time in the records.
        columns: The tables' names for the standard columns, such as {"Mother": "dam"}. Where both tables
            need one, write the pairs the other way round: {"v011": "Birth", "b3": "Birth"}.
        dates: Where the cells cannot show it: "day first", "month first", "year first", "excel" or "numbers".
        unit: For dates, the unit of age: "year" (the default), "month", "week" or "day".
        sheet: The Excel sheet or R data frame of the individuals; or a pair, for the individuals and the births.
    """
    records = quietly_read(individuals, births, (start, end), columns, dates, unit, sheet)
    for note in records.notes:
        warn(note)
    return records


class Records:
    """Checked lives and births. Made by `bp.read_records`; `bp.fertility.fit` and `bp.survival.fit` take them.

    Attributes:
        notes: Everything that was dropped, assumed or changed.
    """

    def __init__(self, lives: Lives, notes: list[str]) -> None:
        self._given, self.notes = lives, notes

    def aggregated(
        self, width: float = 1, by: str | Sequence[str] | None = None, *, period_width: float | None = None
    ) -> pd.DataFrame:
        """A row for each age: Age, nParents (the time that females lived at that age) and nOffspring.

        With weights, both counts of a row are scaled to its effective sample size, which leaves its rate as it is.

        Args:
            width: Of each interval of age.
            by: "period", "cohort" (the mother's time of birth) or covariates, to split the table by.
            period_width: Of each period and cohort; by default `width`.
        """
        lives, width = self._of_parents(bool(by)), _positive("width", width)
        step = width if period_width is None else _positive("period_width", period_width)
        names = [choose("column", name, [PERIOD, COHORT, *lives.covariates.columns]) for name in cov.as_list(by)]
        labels = {
            n: tabulating.cohorts(lives, step) if n == COHORT else lives.covariates[n].array
            for n in names
            if n != PERIOD
        }
        table = tabulating.aggregated(
            lives, width, pd.DataFrame(labels, range(len(lives.birth))), step if PERIOD in names else None
        )
        return self._named(table if width == 1 else table.assign(ageWidth=width), "by age")

    def individual(self, width: float = 1) -> pd.DataFrame:
        """A row for each female and interval of age, barren ones too. obsProp is the share of it that was watched."""
        return self._named(
            tabulating.individual(self._of_parents(), _positive("width", width)), "by individual and age"
        )

    def births(self) -> pd.DataFrame:
        """A row for each litter: the mother's exact Age, nOffspring, IBI (the interval), First and LastAge."""
        lives = self._of_parents()
        if not lives.is_counted.any():
            raise DataError(f"{lives.place} has no birth within the study. Check start, end and the column Mother.")
        return self._named(tabulating.births(lives), "by birth")

    def lifespans(self) -> pd.DataFrame:
        """A row for each individual of either sex: its ages at Entry and at the end (Age), and whether it Died then."""
        return self._named(tabulating.lifespans(self._lives), "by individual")

    def plot(self, *, most: int = 300) -> Figure:
        """A Lexis diagram: a line for each female's life through time and age, with her births and the study's window.

        Of more than `most` lives, so many are drawn, evenly spread over the times of birth.
        """
        from bafta_pymc.records.lexis import lexis

        return lexis(self._given, most)

    def __repr__(self) -> str:
        lines = "\n".join(f"{name:<16}: {value}" for name, value in summary_of(self._given).items())
        return "\n".join([lines, *(f"- {note}" for note in self.notes)])

    @functools.cached_property
    def _lives(self) -> Lives:
        """With its covariates as numbers or text, which a long table is spared until they are asked for."""
        given = self._given
        return replace(given, covariates=Table(given.covariates, given.place).typed_frame())

    def _of_parents(self, with_covariates: bool = True) -> Lives:
        if not self._given.is_exposed.any():
            raise DataError(
                f"{self._given.place} has no female who was watched within the study. Check start, end and Sex."
            )
        return self._lives if with_covariates else self._given

    def _named(self, table: pd.DataFrame, how: str) -> pd.DataFrame:
        table.attrs["source"] = f"{self._given.place}, {how}"
        return table


def quietly_read(
    individuals: Source,
    births: Source | None = None,
    window: tuple[Any, Any] = (None, None),
    columns: Mapping[str, str] | None = None,
    dates: str | None = None,
    unit: str | None = None,
    sheet: Sheet | tuple[Sheet, Sheet] = None,
) -> Records:
    """`read_records`, for a caller that reports the notes itself."""
    sheets = sheet if isinstance(sheet, tuple | list) else (sheet, None)
    people = open_table(
        individuals, expected_titles(INDIVIDUALS, columns), sheet=sheets[0], called="The table of individuals"
    )
    second = (
        None
        if births is None
        else open_table(births, expected_titles(BIRTHS, columns), sheet=sheets[1], called="The table of births")
    )
    titles = {simplified(title) for title in people.frame.columns}
    theirs = {simplified(title) for title in second.frame.columns} - titles if second else set()
    own = {
        a: b
        for a, b in (columns or {}).items()
        if simplified(b) in titles or not {simplified(a), simplified(b)} & theirs
    }
    people.match(INDIVIDUALS, own)
    if second is not None:
        match_births(second, columns, people)
    lives = read_lives(people, second, window, dates, unit)
    notes = [*people.notes, *(second.notes if second else ())]
    if outside := lives.litter[~lives.is_counted].sum():
        notes.append(f"{outside:,.0f} birth(s) fell outside the time when the mother was watched, and were left out.")
    if unseen := (~lives.is_seen).sum():
        notes.append(f"{unseen:,} individual(s) were never watched within the study, and were left out.")
    return Records(lives, notes)


def holds_records(table: Table, columns: Mapping[str, str] | None) -> bool:
    """Whether its rows are dated lives. Beside a column of ages, that takes dates of death and no offspring."""
    present = {simplified(name) for name in [*table.frame.columns, *(columns or {}), *(columns or {}).values()]}

    def has(*names: str) -> bool:
        return any(simplified(each) in present for name in names for each in (name, *INDIVIDUALS[name]))

    if not any(
        re.fullmatch(r"(mother|maternal)?ages?(group|class|label|ofmother|(in)?(year|month|week|day)s?)?", n)
        for n in present
    ):
        return has("Birth", "MinBirth") and has("Mother", "Death", "Exit")
    deaths = [
        title for title in table.frame.columns if simplified(title) in map(simplified, ("Death", *INDIVIDUALS["Death"]))
    ]
    is_dated = len(deaths) == 1 and not fates.are_flags(table, deaths[0])
    has_offspring = any(word in name for name in present for word in ("offspring", "births", "young", "eggs", "litter"))
    return has("ID") and has("Birth") and is_dated and not has_offspring


def lives_of(records: Records) -> Lives:
    """The library's own way in."""
    return records._given  # noqa: SLF001


def summary_of(lives: Lives) -> dict[str, str]:
    exposed = lives.is_exposed
    first, last = lives.clock.in_years(np.array([lives.entry.min(), lives.exit.max()]))
    return {
        "Records": f"{len(lives.birth):,} individuals in {lives.place}; {lives.died.sum():,} died within the study",
        "Study": f"from {first:.6g} up to {last:.6g}"
        + (f"; ages are in {lives.clock.unit}s" if lives.clock.has_dates else ""),
        "Exposure": f"{(lives.exit - lives.entry)[exposed].sum():,.1f} lived by {exposed.sum():,} females",
        "Births": f"{lives.litter[lives.is_counted].sum():,.0f}",
    }


def _positive(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise DataError(f"{name} is {value!r}, but it must be a positive number.")
    return float(value)
