"""From the command's flags to a table and the library's arguments."""

from __future__ import annotations

import importlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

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
    column: list[str] | None
    sheet: str | None
    encoding: str | None
    decimal: str | None
    exposure: Path | None = None
    year: int | None = None
    country: str | None = None
    study: Study = field(default_factory=Study)
    births: Path | None = None

    def source(
        self, family: str, also: Iterable[str] = (), covariates: Iterable[list[str] | None] = ()
    ) -> Table | Records:
        """The table; or its records, if it holds dated lives. `covariates` holds the flags that name other columns."""
        table, of_births = self.opened(family, [*also, *expected_titles(INDIVIDUALS, None)]), family != "survival"
        if (
            self.study == Study()
            and not self.births
            and not holds_records(table, pairs(self.column), of_births=of_births)
        ):
            return table
        named = terms.read_terms([text for flag in covariates for text in flag or ()], table.frame.columns)
        return self.records(table, reserved=terms.columns_in(named), of_births=of_births)

    def records(self, table: Table | None = None, **use: Any) -> Records:
        columns = pairs(self.column)
        reading: dict[str, Any] = {"encoding": self.encoding, "decimal": self.decimal}
        table = table or open_table(self.file, expected_titles(INDIVIDUALS, columns), sheet=self.sheet, **reading)
        births = self.births and open_table(self.births, expected_titles(BIRTHS, columns), **reading)
        return quietly_read(table, births, self.study, columns, **use)

    def columns_of(self, source: Table | Records) -> dict[str, Any]:
        """The pairs of --column that are still to be applied."""
        return {} if isinstance(source, Records) else pairs(self.column)

    def opened(self, family: str, also: Iterable[str] = ()) -> Table:
        if self.exposure:
            return open_table(read_hfd(self.file, self.exposure, year=self.year, country=self.country))
        if self.year is not None or self.country:
            raise DataError("--year and --country choose from Human Fertility Database files. Give --exposure too.")
        expected = [*column_names(family), *roles.mentioned(pairs(self.column)), *also]
        table = open_table(self.file, expected, sheet=self.sheet, encoding=self.encoding, decimal=self.decimal)
        if family == "fertility" and list(table.frame.columns[-3:]) == ["Year", "Age", "Total"]:
            raise DataError(
                f"{table.place} holds Human Fertility Database births. "
                "Add the exposure file with --exposure, and --year."
            )
        return table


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
