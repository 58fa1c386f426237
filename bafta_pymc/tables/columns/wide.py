"""A sheet with a row for each individual and a column for each day or age, as a row for each of its cells."""

from __future__ import annotations

import re
from collections import Counter

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables.columns.roles import UNUSED
from bafta_pymc.tables.headers import read_header, simplified
from bafta_pymc.tables.table import Table

_TITLE = re.compile(r"(?P<before>[^\d]*?)[ _.]*(?P<age>\d+(?:\.\d+)?)(?P<after>[^\d]*)")
_IDS = ("indid", "id", "female", "femaleid", "individual", "mother", "animal", "fly", "name", "replicate", "rep")
_ENDS = {"dead", "died", "d", "x", "\u2020"}
_LEAST_COLUMNS, _LEAST_YEAR = 3, 1800


def columns_by_age(table: Table) -> dict[str, float]:
    """The titles that differ only in a number, such as "day 1" and "day 2", with that number. Often there are none."""
    found = {title: match for title in table.frame.columns if (match := _TITLE.fullmatch(title.lower()))}
    forms = Counter((match["before"], match["after"]) for match in found.values()).most_common(1)
    ages = {t: float(m["age"]) for t, m in found.items() if (m["before"], m["after"]) == forms[0][0]}
    # Bare numbers may be a row of data that was taken for the titles, unless they rise evenly.
    gaps = np.diff(list(ages.values()))
    is_bare = bool(forms) and not any(forms[0][0])
    return ages if len(ages) >= _LEAST_COLUMNS and not (is_bare and (gaps[0] <= 0 or gaps[0] != gaps[1])) else {}


def lengthened(table: Table, ages: dict[str, float], id_title: str | None) -> Table:
    """With indID, Age, nOffspring and Alive, and the sheet's other columns. Its index keeps the sheet's row numbers."""
    titles = sorted(ages, key=ages.__getitem__)
    if ages[titles[0]] >= _LEAST_YEAR:
        raise DataError(
            f"{table.place}: the columns {listed(titles, 3)} are years, but a curve needs ages. "
            "Title the columns by age, or give a row for each individual and year with its Age."
        )
    others = [title for title in table.frame.columns if title not in ages]
    id_title = id_title or next((title for name in _IDS for title in others if simplified(title) == name), None)
    if id_title is None and others and others[0] == table.frame.columns[0] and table.frame[others[0]].is_unique:
        id_title = others[0]
    ids = table.texts(id_title) if id_title else table.frame.index.to_numpy()
    table.fault(
        pd.Series(ids).duplicated(keep=False).to_numpy(), id_title, "in more than one row. Give each its own ID"
    )
    is_end = np.column_stack([table.parsed(title, lambda text: text.lower() in _ENDS) for title in titles])
    cells = Table(table.frame[titles].astype(object).mask(is_end, ""), table.place, (), *table.marks)
    counts = np.column_stack([cells.counts(title, blank=True) for title in titles])
    is_known = ~np.isnan(counts)
    later = np.cumsum(is_known[:, ::-1], axis=1)[:, ::-1] > 0
    table.fault((is_end & later).any(axis=1), None, "there are counts after the mark of death. Correct one of them")
    table.raise_faults(cells)

    unit = read_header(f"({re.sub(r'[^a-z]+', ' ', titles[0].lower())})").time_unit
    row, column = np.nonzero(is_known)
    columns = {"indID": ids[row], f"Age ({unit}s)" if unit else "Age": np.array([ages[t] for t in titles])[column]}
    long = pd.DataFrame(columns | {"nOffspring": counts[row, column]}, table.frame.index[row])
    kept = {title: table.frame[title].array[row] for title in others if title != id_title and title not in long}
    has_fate = any(simplified(title) in ("alive", "died") for title in kept)
    long = long.assign(**kept, **({} if has_fate else {"Alive": is_known[row, -1].astype(int)}))
    result = Table(long, table.place, table.notes, *table.marks)
    result.origin = dict.fromkeys(table.frame.columns, UNUSED) | dict.fromkeys(titles, "nOffspring")
    result.origin |= {id_title: "indID"} if id_title else {}
    result.note(
        f"{table.place} was read as a row for each individual, with its offspring at each age from "
        f'"{titles[0]}" to "{titles[-1]}". Empty cells at the end of a row mean that it had died.'
    )
    if odd := [title for title in kept if re.search(r"\d", title) and table.is_numeric(title)]:
        result.note(
            f"{table.place}: the titles {listed(odd)} are unlike the other ages', so those columns were not counted."
        )
    if (gaps := (~is_known & later).any(axis=1)).any():
        result.note(f"{table.where(gaps)}: empty cells before the last count were taken as not watched, and not as 0.")
    if (empty := ~is_known.any(axis=1)).any():
        result.note(f"{table.where(empty)}: there is no count at all, so the row was left out.")
    return result
