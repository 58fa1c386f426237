"""The text files of the Human Fertility Database and the Human Mortality Database."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, listed, warn
from bafta_pymc.tables.columns import roles
from bafta_pymc.tables.reading import open_table
from bafta_pymc.tables.table import Table
from bafta_pymc.tables.values.ages import age_intervals
from bafta_pymc.utilities.files import PathLike

_SEXES = ("Female", "Male")


def read_hfd(
    births: PathLike, exposure: PathLike, *, year: int | None = None, country: str | None = None
) -> pd.DataFrame:
    """Join births and exposure by age and year (Lexis squares) into a table to fit.

    Args:
        births: Such as USAbirthsRR.txt.
        exposure: Such as USAexposRR.txt, or exposRR.txt for all countries.
        year: One year. By default every year that both files have, in a column Year.
        country: The country's code, where a file has several and no file name starts with it.

    Returns:
        A DataFrame.

    Raises:
        DataError: If a file is not in the database's format.
    """
    tables = _open(births, "Total"), _open(exposure, "Exposure")
    country = _country(tables, country)
    offspring, parents = _read(tables[0], "Total", country, year), _read(tables[1], "Exposure", country, year)
    joined = parents.rename("nParents").to_frame().join(offspring.rename("nOffspring"), how="outer").reset_index()
    years = joined["Year"]
    shared = years.isin(offspring.index.get_level_values("Year")) & years.isin(parents.index.get_level_values("Year"))
    for note in tables[0].notes:
        warn(note)
    joined = _in_shared_years(joined, "Year", shared, births, exposure)
    return joined if year is None else joined.drop(columns="Year")


def read_hmd(deaths: PathLike, exposures: PathLike) -> pd.DataFrame:
    """Join the Human Mortality Database's period deaths and exposures into a table for `bp.incidence.fit`.

    Its columns are year, age, sex, deaths and exposure. Each age is the first of its group, so 110 stands for "110+".
    The files' totals of the sexes are left out, and a "." becomes NaN.

    Args:
        deaths: Such as Deaths_1x1.txt.
        exposures: Such as Exposures_1x1.txt, for the same groups of ages and years.

    Returns:
        A DataFrame.

    Raises:
        DataError: If a file is not in the database's format.
    """
    paths = {"deaths": deaths, "exposure": exposures}
    tables = {name: open_table(path, _SEXES, decimal=".") for name, path in paths.items()}
    _check_headings(tables)
    counts = {name: _by_sex(table) for name, table in tables.items()}
    joined = pd.concat(counts, axis=1)
    held = [each.index for each in counts.values()]
    if set(held[0].unique("age")) != set(held[1].unique("age")):
        raise DataError(f"{Path(deaths).name} and {Path(exposures).name} have other age groups. Give a matching pair.")
    joined = joined.reset_index()
    shared = joined["year"].isin(held[0].unique("year")) & joined["year"].isin(held[1].unique("year"))
    return _in_shared_years(joined, "year", shared, deaths, exposures).sort_values(
        ["year", "age", "sex"], ignore_index=True
    )


def _check_headings(tables: dict[str, Table]) -> None:
    """Each file's first line names its country and what it holds. Their columns are all alike."""
    countries = set()
    for name, table in tables.items():
        found = re.match(
            r"(?P<country>.+?),\s*(?P<what>deaths?(?: rates)?|exposure|population size)", _heading(table), re.I
        )
        if found and (found["what"].lower() != name or "cohort" in _heading(table).lower()):
            raise DataError(
                f'{table.place} begins "{_heading(table)[:60]}", but it must hold the period {name}. '
                "Give the deaths first and the exposures second, as in Deaths_1x1.txt and Exposures_1x1.txt."
            )
        countries |= {found["country"]} if found else set()
    if len(countries) > 1:
        raise DataError(f"The files are of {' and '.join(sorted(countries))}. Give the pair of one country.")


def _heading(table: Table) -> str:
    return " ".join(str(table.frame.attrs.get("heading", "")).split())


def _by_sex(table: Table) -> pd.Series:
    roles.match(table, dict.fromkeys(("Year", "Age", *_SEXES), ()))
    table.require("Year", "Age", *_SEXES)
    ages = age_intervals(table, "Age")[0]
    counts = {sex.lower(): table.counts(sex, whole=False, blank=True) for sex in _SEXES}
    table.raise_faults()
    index = pd.MultiIndex.from_arrays([table.values("Year"), ages.astype(int)], names=["year", "age"])
    problem = "the year and age come twice. Give one country's file by age and year, and not by Lexis triangle"
    table.fault(index.duplicated(), None, problem)
    table.raise_faults()
    return pd.concat({sex: pd.Series(values, index) for sex, values in counts.items()}, names=["sex"]).reorder_levels(
        ["year", "age", "sex"]
    )


def _in_shared_years(joined: pd.DataFrame, year: str, shared: pd.Series, *paths: PathLike) -> pd.DataFrame:
    names = [Path(path).name for path in paths]
    if not shared.any():
        raise DataError(f"{' and '.join(names)} share no year. Check that they are a pair.")
    if not shared.all():
        warn(f"Only one of the two files has the years {listed(joined[year][~shared].unique())}, which were left out.")
    joined = joined[shared].reset_index(drop=True)
    joined.attrs["source"] = names[0]
    return joined


def _open(path: PathLike, value: str) -> Table:
    table = open_table(path, ["Code", "Cohort", value], decimal=".")
    roles.match(
        table,
        {
            "Code": ("country", "country code", "PopName", "population code"),
            "Year": (),
            "Age": (),
            "Cohort": (),
            value: (),
        },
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
    ages = age_intervals(table, "Age")[0]
    values = table.counts(value, whole=False, blank=True)
    table.raise_faults()
    index = pd.MultiIndex.from_arrays([years.astype(int), ages], names=["Year", "Age"])
    table.fault(
        index.duplicated(), None, "the year and age come twice. Keep one country, or name each in a column Code"
    )
    table.raise_faults()
    return pd.Series(values, index)
