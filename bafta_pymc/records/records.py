"""`bp.read_records`, and what it returns."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, listed, warn
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.records import sexes, tabulating
from bafta_pymc.records.columns import BIRTHS, INDIVIDUALS, match_births, match_individuals
from bafta_pymc.records.lives import Lives
from bafta_pymc.records.reading import Study, read_lives
from bafta_pymc.records.tabulating import COHORT, PERIOD
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.columns.roles import Columns
from bafta_pymc.tables.headers import simplified
from bafta_pymc.tables.reading import Source, expected_titles, open_table
from bafta_pymc.tables.said import Said
from bafta_pymc.tables.table import Fault, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Sheet = str | int | None


def read_records(
    individuals: Source,
    births: Source | None = None,
    *,
    start: Any = None,
    end: Any = None,
    columns: Columns = None,
    dates: str | None = None,
    unit: str | None = None,
    sheet: Sheet | tuple[Sheet, Sheet] = None,
    lenient: bool = False,
) -> Records:
    """Read a studbook, a pedigree or a survey's birth histories, to be tabulated or fitted.

    Each individual is watched from the latest of its birth, its entry and `start`, up to but not including the
    earliest of its death, its exit and `end`.

    Args:
        individuals: A file or a DataFrame with Birth, and any of ID, Death, Entry, Exit, Died, Mother, Sex, MinBirth,
            MaxBirth and Weight. Times are dates, or numbers in the unit of age. Other columns can be covariates.
        births: A table with Mother and Birth, and nOffspring if a row can be several. By default the births are
            those of the individuals who have a Mother.
        start: When the study began: a date or a number. A year means its first day.
        end: When it ended. By default the last time in the records.
        columns: The tables' names for the standard columns, such as {"Mother": "dam"}. Where both tables
            need one, write the pairs the other way round: {"v011": "Birth", "b3": "Birth"}.
            {"unused": [...]} lists the columns that have no role.
        dates: Where the cells cannot show it: "day first", "month first", "year first", "excel" or "numbers".
        unit: For dates, the unit of age: "year" (the default), "month", "week" or "day".
        sheet: The Excel sheet or R data frame of the individuals; or a pair, for the individuals and the births.
        lenient: Leave out impossible rows, and list each with its reason in `notes`. By default they are refused.

    Returns:
        `Records`, which can be tabulated, plotted, or given to a fit.

    Raises:
        DataError: If a row is impossible, unless `lenient`, or if a column could be read in two ways.

    Example:
        >>> records = bp.read_records(bp.datasets.example_path("studbook"), start=1980)
        >>> "Died" in records.lifespans()
        True
    """
    records = quietly_read(individuals, births, Study(start, end, dates, unit, lenient), columns, sheet)
    for note in records.notes:
        warn(note)
    return records


class Records:
    """Checked lives and births. Made by `bp.read_records`; `bp.fertility.fit` and `bp.survival.fit` take them.

    Attributes:
        notes: Everything that was dropped, assumed or changed.
        columns: The role of each column of the tables, by its title, or "unused".
    """

    def __init__(self, lives: Lives) -> None:
        self._given = lives
        self.columns = dict(lives.columns)
        told = table_from(lives, pd.DataFrame(), [*lives.notes, *lives.notes_of_births])
        roles.remark_on_unused(told, lives.columns)
        self.notes = told.notes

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
        lives = self._of_parents(bool(by))
        width = _positive("width", width)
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
        """A row for each female and interval of age, barren ones too. obsProp is the share of it that was watched.

        Args:
            width: The length of each interval of age.
        """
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

    def females(self, share: float | None = None) -> Records:
        """The same records for a fit of the females' survival, which is what `bp.population_growth` needs.

        Those who die young often go unsexed, and leaving them all out would flatter survival. So some are kept: they
        are put in order of age at death, and taken at even steps.

        Args:
            share: Of the unsexed, how many are female. By default as among the young of known sex.
        """
        share = sexes.female_share(self._given) if share is None else share
        if share is None and (self._given.sex == "U").any() and (self._given.sex == "F").any():
            raise DataError(f"{self._given.place} does not show the sexes of the newborn. Give share=, usually 0.5.")
        if share is not None and not (isinstance(share, Real) and 0 < share <= 1):
            raise DataError(f"share is {share!r}, but it must be above 0 and at most 1.")
        return Records(sexes.females_of(self._given, share or 1.0))

    def plot(self, *, most: int = 300) -> Figure:
        """A Lexis diagram: a line for each female's life through time and age, with her births and the study's window.

        Args:
            most: Of more lives than this, so many are drawn, evenly spread over the times of birth.
        """
        from bafta_pymc.records.lexis import lexis

        return lexis(self._given, most)

    def __repr__(self) -> str:
        summary = summary_of(self._given) | {"Columns": roles.in_words(self.columns)}
        lines = "\n".join(f"{name:<16}: {value}" for name, value in summary.items())
        return "\n".join([lines, *(f"- {note}" for note in self.notes)])

    @functools.cached_property
    def _lives(self) -> Lives:
        """With its covariates as numbers or text, which a long table is spared until they are asked for."""
        given = self._given
        typed = {title: _typed(Table(given.covariates[[title]], given.place)) for title in given.covariates}
        return replace(given, covariates=pd.DataFrame(typed, given.covariates.index))

    def _of_parents(self, with_covariates: bool = True) -> Lives:
        if not self._given.is_exposed.any():
            raise DataError(
                f"{self._given.place} has no female who was watched within the study. Check start, end and Sex."
            )
        if not len(self._given.mother):
            warn(_no_mothers(self._given))
        return self._lives if with_covariates else self._given

    def _named(self, table: pd.DataFrame, how: str) -> pd.DataFrame:
        table.attrs["source"] = f"{self._given.place}, {how}"
        return table


def quietly_read(
    individuals: Source,
    births: Source | None = None,
    study: Study | None = None,
    columns: Columns = None,
    sheet: Sheet | tuple[Sheet, Sheet] = None,
    *,
    reserved: Sequence[str] = (),
    of_births: bool = True,
) -> Records:
    """`read_records`, for a caller that reports the notes itself.

    `reserved` columns are covariates. Without `of_births` the mothers are not read, so no fault in them matters.
    """
    sheets = sheet if isinstance(sheet, tuple | list) else (sheet, None)
    people = open_table(
        individuals, expected_titles(INDIVIDUALS, columns), sheet=sheets[0], called="The table of individuals"
    )
    second = None
    if births is not None:
        second = open_table(births, expected_titles(BIRTHS, columns), sheet=sheets[1], called="The table of births")
    titles = [title for name in reserved for title in people.titled(name)]
    match_individuals(people, columns, second, titles, of_births)
    if second is not None:
        match_births(second, columns, people)
    lives, people, second = _read_sound_rows(people, second, study or Study(), titles)

    tables = [table for table in (people, second) if table is not None]
    found = roles.joined({table.place: roles.account(table, {}, noted=False) for table in tables})
    named = people.labels("Mother").rename(people.found["Mother"]) if "Mother" in people else None
    lives = replace(lives, notes=people.notes, columns=found, said=people.said, mothers=named)
    if unseen := (~lives.is_seen).sum():
        lives.notes.append(f"{unseen:,} individual(s) were never watched within the study, and were left out.")
    if outside := lives.litter[~lives.is_counted].sum():
        note = f"{outside:,.0f} birth(s) fell outside the time when the mother was watched, and were left out."
        lives.notes_of_births.append(note)
    if not len(lives.mother):
        lives.notes_of_births.append(_no_mothers(lives))
    return Records(lives if of_births else replace(lives, notes_of_births=[]))


def _read_sound_rows(
    people: Table, births: Table | None, study: Study, reserved: list[str]
) -> tuple[Lives, Table, Table | None]:
    """With the tables as they were read. Leaving a row out can show a fault in another, so it may take some rounds."""
    while True:
        tried = people.copy(), births and births.copy()
        try:
            return read_lives(*tried, study, reserved), *tried
        except DataError as error:
            faults = [fault for table in tried if table for fault in table.faults]
            if not faults or any(fault.rows is None or fault.rows.all() for fault in faults):
                raise
            if not study.lenient:
                remedy = "To leave such rows out, and list them, give bp.read_records(..., lenient=True) (--lenient)."
                raise DataError(f"{error}\n{remedy}") from None
            for table, trial in zip((people, births), tried, strict=True):
                if table and trial and trial.faults:
                    _leave_out(table, trial.faults)


def _leave_out(table: Table, faults: list[Fault]) -> None:
    impossible = np.zeros(len(table), bool)
    for fault in faults:
        rows = table.frame.index[fault.rows]
        table.note(f"{table.place}: left out row{'s' * (len(rows) > 1)} {listed(rows, len(rows))}: {fault.reason}.")
        impossible |= fault.rows
    if impossible.all():
        raise DataError("\n- ".join([f"{table.place} has no possible row:", *(fault.message for fault in faults)]))
    table.keep(~impossible)


def table_from(
    lives: Lives, frame: pd.DataFrame, notes: Sequence[str], standard: Sequence[str] = (), named: Sequence[str] = ()
) -> Table:
    """A table that was made from the records, and still accounts for their own columns.

    Only its `standard` columns and those that the model has `named` are read.
    """
    wanted = set(map(simplified, named))
    is_read = [title in standard or simplified(title) in wanted for title in frame.columns]
    table = Table(frame.loc[:, is_read], lives.place, notes)
    table.origin = lives.columns
    table.unread = frame.loc[:, np.logical_not(is_read).astype(bool)]
    table.said = Said(unused=lives.said.unused)
    return table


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


def _typed(column: Table) -> Any:
    """One that cannot be read as numbers stays as it is, because no fit may need it."""
    try:
        return column.typed_frame().iloc[:, 0].array
    except DataError:
        return column.frame.iloc[:, 0].array


def _no_mothers(lives: Lives) -> str:
    return (
        f"{lives.place} names no listed mother, so it shows no births, and fertility would be zero. Name their column "
        'with columns={"Mother": "..."}, or give a table of births. Survival needs neither.'
    )


def _positive(name: str, value: Any) -> float:
    if not (isinstance(value, Real) and 0 < float(value) < np.inf):
        raise DataError(f"{name} is {value!r}, but it must be a positive number.")
    return float(value)
