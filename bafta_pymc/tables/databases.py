"""The Human Fertility Database's text files."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, listed, warn
from bafta_pymc.files import PathLike
from bafta_pymc.tables.reading import open_table
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values.ages import age_intervals


def read_hfd(
    births: PathLike, exposure: PathLike, *, year: int | None = None, country: str | None = None
) -> pd.DataFrame:
    """Join births and exposure by age and year (Lexis squares) into a table to fit.

    Args:
        births: Such as USAbirthsRR.txt.
        exposure: Such as USAexposRR.txt, or exposRR.txt for all countries.
        year: One year. By default every year that both files have, in a column Year.
        country: The country's code, where a file has several and no file name starts with it.
    """
    tables = _open(births, "Total"), _open(exposure, "Exposure")
    country = _country(tables, country)
    offspring, parents = _read(tables[0], "Total", country, year), _read(tables[1], "Exposure", country, year)
    notes = tables[0].notes
    joined = parents.rename("nParents").to_frame().join(offspring.rename("nOffspring"), how="outer").reset_index()
    years = joined["Year"]
    shared = years.isin(offspring.index.get_level_values("Year")) & years.isin(parents.index.get_level_values("Year"))
    if not shared.any():
        raise DataError(f"{Path(births).name} and {Path(exposure).name} share no year. Check that they are a pair.")
    if not shared.all():
        notes.append(f"Only one of the two files has the years {listed(years[~shared].unique())}, which were left out.")
    for note in notes:
        warn(note)
    joined = joined[shared].reset_index(drop=True)
    joined.attrs["source"] = Path(births).name
    return joined if year is None else joined.drop(columns="Year")


def _open(path: PathLike, value: str) -> Table:
    table = open_table(path, ["Code", "Cohort", value], decimal=".")
    table.match(
        {
            "Code": ("country", "country code", "PopName", "population code"),
            "Year": (),
            "Age": (),
            "Cohort": (),
            value: (),
        }
    )
    table.notes.clear()  # title lines are part of this format
    if "Cohort" in table:
        raise DataError(f"{table.place} is by cohort. Download the file by year and age, whose name ends in RR.txt.")
    table.require("Year", "Age", value)
    return table


def _countries(table: Table) -> list[str]:
    """Those that a file holds, by its column of codes or else by its name. Empty if neither tells."""
    if "Code" in table:
        codes = list(pd.unique(table.texts("Code")))
        table.raise_faults()
        return codes
    prefix = re.match(r"[A-Z]{3}[A-Z_]*?(?=_?(?:births|expos))", table.place)
    return [prefix[0]] if prefix else []


def _country(tables: tuple[Table, Table], wanted: str | None) -> str | None:
    """The one country to read, which both files must hold."""
    held = [(table.place, _countries(table)) for table in tables]
    country = wanted or next((codes[0] for _, codes in held if len(codes) == 1), None)
    for place, codes in held:
        if codes and country is None:
            raise DataError(f"{place} has several countries: {listed(codes, 50)}. Name one with country= (--country).")
        if codes and str(country).upper() not in map(str.upper, codes):
            raise DataError(
                f"{place} holds {listed(codes, 50)}, and not {country}. "
                "Give the births and the exposure of one country."
            )
    return country


def _read(table: Table, value: str, country: str | None, year: int | None) -> pd.Series:
    if "Code" in table:
        table.keep(table.texts("Code") == choose("country", country, _countries(table)))
    years = table.numbers("Year")
    if year is not None:
        if year not in years:
            span = f"{np.nanmin(years):.0f} to {np.nanmax(years):.0f}"
            raise DataError(f"{table.place} has no year {year}. Choose one from {span}.")
        table.frame, years = table.frame[years == year], years[years == year]
    ages, values = age_intervals(table, "Age")[0], table.counts(value, whole=False, blank=True)
    table.raise_faults()
    index = pd.MultiIndex.from_arrays([years.astype(int), ages], names=["Year", "Age"])
    table.fault(
        index.duplicated(), None, "the year and age come twice. Keep one country, or name each in a column Code"
    )
    table.raise_faults()
    return pd.Series(values, index)
