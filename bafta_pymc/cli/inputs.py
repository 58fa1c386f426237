"""From the command's flags to a table and the library's arguments."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bafta_pymc.cli import options
from bafta_pymc.errors import DataError
from bafta_pymc.modelling import terms
from bafta_pymc.records.columns import BIRTHS, INDIVIDUALS, holds_records
from bafta_pymc.records.reading import Study
from bafta_pymc.records.records import Records, quietly_read
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.databases import read_hfd
from bafta_pymc.tables.reading import expected_titles, open_table
from bafta_pymc.tables.table import Names, Table


@dataclass(frozen=True)
class Input:
    file: Path
    reading: options.Reading = field(default_factory=options.Reading)
    study: options.StudyFlags = field(default_factory=options.StudyFlags)
    births: Path | None = None
    database: options.FertilityDatabase = field(default_factory=options.FertilityDatabase)

    @property
    def columns(self) -> dict[str, Any]:
        return pairs(self.reading.column)

    def source(
        self, family: str, also: Iterable[str] = (), covariates: Iterable[list[str] | None] = ()
    ) -> Table | Records:
        """The table; or its records, if it holds dated lives. `covariates` holds the flags that name other columns."""
        table = self.opened(family, [*also, *expected_titles(INDIVIDUALS, None)])
        of_births = family != "survival"
        if (
            self.study == options.StudyFlags()
            and not self.births
            and not holds_records(table, self.columns, of_births=of_births)
        ):
            return table
        named = terms.read_terms([text for flag in covariates for text in flag or ()], table.frame.columns)
        return self.records(table, reserved=terms.columns_in(named), of_births=of_births)

    def records(self, table: Table | None = None, **use: Any) -> Records:
        table = table or self._open(self.file, expected_titles(INDIVIDUALS, self.columns), self.reading.sheet)
        births = self.births and self._open(self.births, expected_titles(BIRTHS, self.columns), None)
        return quietly_read(table, births, Study(**vars(self.study)), self.columns, **use)

    def columns_of(self, source: Table | Records) -> dict[str, Any]:
        """The pairs of --column that are still to be applied."""
        return {} if isinstance(source, Records) else self.columns

    def opened(self, family: str, also: Iterable[str] = ()) -> Table:
        database = self.database
        if database.exposure:
            return open_table(read_hfd(self.file, database.exposure, year=database.year, country=database.country))
        if database.year is not None or database.country:
            raise DataError("--year and --country choose from Human Fertility Database files. Give --exposure too.")
        expected = [*column_names(family), *roles.mentioned(self.columns), *also]
        table = self._open(self.file, expected, self.reading.sheet)
        if family == "fertility" and list(table.frame.columns[-3:]) == ["Year", "Age", "Total"]:
            raise DataError(
                f"{table.place} holds Human Fertility Database births. "
                "Add the exposure file with --exposure, and --year."
            )
        return table

    def _open(self, file: Path, expected: list[str], sheet: str | None) -> Table:
        return open_table(file, expected, sheet=sheet, encoding=self.reading.encoding, decimal=self.reading.decimal)


def standard_columns(family: str) -> Names:
    return importlib.import_module(f"bafta_pymc.{family}.data").COLUMNS  # type: ignore[no-any-return]


def column_names(family: str) -> list[str]:
    return [name for standard, synonyms in standard_columns(family).items() for name in (standard, *synonyms)]


def prepare(family: str, table: Any, **options: Any) -> Any:
    """The family's checked data, which needs no PyMC."""
    module = "checking" if family == "prevalence" else "data"
    return importlib.import_module(f"bafta_pymc.{family}.{module}").prepare(table, **options)


def pairs(flags: list[str] | None) -> dict[str, Any]:
    """The flags --column, as `columns=`."""
    found: dict[str, Any] = {}
    for flag in flags or []:
        name, sign, title = flag.partition("=")
        if not (name and sign and title):
            raise DataError(f'--column is "{flag}", but it must be NAME=COLUMN, such as nOffspring=cubs.')
        found[name] = [*found.get(name, ()), title] if name == roles.UNUSED else title
    return found


def cuts(text: str) -> list[int]:
    try:
        return [int(part) for part in text.split(",")]
    except ValueError:
        raise DataError(
            f'--cuts is "{text}", but it must be whole numbers with commas between, such as 10,21.'
        ) from None
