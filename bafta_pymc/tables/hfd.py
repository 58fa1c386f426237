"""The Human Fertility Database's text files."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, choose, listed, warn
from bafta_pymc.files import PathLike
from bafta_pymc.tables.ages import age_intervals
from bafta_pymc.tables.reading import open_table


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
    prefixes = (re.match(r"[A-Z]{3}[A-Z_]*(?=births|expos)", Path(path).name) for path in (births, exposure))
    country = country or next((found[0] for found in prefixes if found), None)
    offspring, notes = _read(births, "Total", country, year)
    parents, _ = _read(exposure, "Exposure", country, year)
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


def _read(path: PathLike, value: str, country: str | None, year: int | None) -> tuple[pd.Series, list[str]]:
    table = open_table(path, ["Code", "Cohort", value], decimal=".")
    table.notes.clear()  # title lines are part of this format
    table.match({"Code": (), "Year": (), "Age": (), "Cohort": (), value: ()})
    if "Cohort" in table:
        raise DataError(f"{table.place} is by cohort. Download the file by year and age, whose name ends in RR.txt.")
    table.require("Year", "Age", value)
    if "Code" in table:
        codes = table.texts("Code")
        known = list(pd.unique(codes))
        if country is None and len(known) > 1:
            raise DataError(
                f"{table.place} has several countries: {listed(known, 50)}. Name one with country= (--country)."
            )
        table.frame = table.frame[codes == choose("country", country or known[0], known)]
    years = table.numbers("Year")
    if year is not None:
        if year not in years:
            span = f"{np.nanmin(years):.0f} to {np.nanmax(years):.0f}"
            raise DataError(f"{table.place} has no year {year}. Choose one from {span}.")
        table.frame, years = table.frame[years == year], years[years == year]
    ages, values = age_intervals(table, "Age")[0], table.counts(value, whole=False, blank=True)
    table.raise_faults()
    index = pd.MultiIndex.from_arrays([years.astype(int), ages], names=["Year", "Age"])
    return pd.Series(values, index), table.notes
