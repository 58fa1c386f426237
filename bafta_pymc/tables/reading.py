"""The one way in: a path or a DataFrame becomes a `Table`."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, warn
from bafta_pymc.tables import limits
from bafta_pymc.tables.columns.roles import Columns, match, mentioned
from bafta_pymc.tables.formats import binary, layout, long_files, r_files, text
from bafta_pymc.tables.headers import names_without_unit, simplified
from bafta_pymc.tables.table import Names, Table
from bafta_pymc.utilities.files import PathLike

Source: TypeAlias = PathLike | pd.DataFrame | Mapping[str, Any] | Table
_COMMON_NAMES = ("age", "year", "id", "indid", "nparents", "noffspring", "count", "exposure", "trials", "region")


def read_table(
    path: PathLike, *, sheet: str | int | None = None, encoding: str | None = None, decimal: str | None = None
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or R file as every `fit` does, indexed by row number in the file.

    Args:
        path: The file. Its content tells its kind, not its name.
        sheet: The Excel sheet or the R data frame, where the file has several.
        encoding: The text encoding, where the guess is wrong.
        decimal: "." or ",", where a value such as 1,234 is ambiguous.

    Returns:
        A DataFrame of numbers and text. IDs stay text.

    Raises:
        DataError: If the file cannot be read, or a number in it could mean two things.

    Example:
        >>> table = bp.read_table(bp.datasets.example_path("aggregated"))
        >>> int(table.index[0])  # row 1 holds the titles
        2
    """
    table = open_table(path, sheet=sheet, encoding=encoding, decimal=decimal)
    frame = table.typed_frame()
    for note in table.notes:
        warn(note)
    return frame


def open_table(
    source: Source,
    expected: Iterable[str] = (),
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    called: str = "The table",
) -> Table:
    """`expected` holds column names to look for, which tell the header from a title above it."""
    if decimal not in (None, ".", ","):
        raise DataError(f'decimal is {decimal!r}, but it must be "." or ",".')
    if isinstance(source, Table):
        return source.copy()
    if isinstance(source, str | os.PathLike):
        table = _from_file(Path(source).expanduser(), expected, sheet, encoding, decimal)
    elif isinstance(source, pd.DataFrame | Mapping):
        frame = _as_frame(source, called)
        table = Table(frame, str(frame.attrs.get("source", called)), decimal=decimal)
    else:
        raise DataError(f"{called} is a {type(source).__name__}. Give a file's path or a pandas DataFrame.")
    if not len(table):
        raise DataError(f"{table.place} has no rows. Add the data.")
    limits.check(table.place, "rows", len(table), limits.ROWS, "Aggregate it, or split it.")
    return table


def open_matched(
    source: Source,
    names: Names,
    columns: Columns,
    sheet: str | int | None,
    reserved: Iterable[str] = (),
    called: str = "The table",
) -> Table:
    """Open a table and find its standard columns; `reserved` ones are not taken for synonyms."""
    reserved = list(reserved)
    table = open_table(source, [*expected_titles(names, columns), *reserved], sheet=sheet, called=called)
    match(table, names, columns, [table.column(name) for name in reserved])
    return table


def expected_titles(names: Names, columns: Columns) -> list[str]:
    synonyms = [synonym for group in names.values() for synonym in group]
    return [*names, *synonyms, *mentioned(columns)]


def _as_frame(source: pd.DataFrame | Mapping[str, Any], called: str) -> pd.DataFrame:
    try:
        frame = source if isinstance(source, pd.DataFrame) else pd.DataFrame(source)
    except ValueError as error:
        raise DataError(f"{called} cannot be made a DataFrame ({error}). Give columns of equal length.") from None
    if any(frame.index.names) and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index()
    elif isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index(drop=True)
    return frame.rename(columns=str)


def _from_file(
    path: Path, expected: Iterable[str], sheet: str | int | None, encoding: str | None, decimal: str | None
) -> Table:
    place = path.name
    try:
        limits.check(
            place, "bytes", path.stat().st_size, limits.FILE_BYTES, "Keep only the columns that the model uses."
        )
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    limits.check(place, "or more bytes", len(content), limits.FILE_BYTES, "Keep only the columns that the model uses.")
    content = binary.unpacked(content, place)
    notes: list[str] = []
    if r_files.is_r_data(content):
        frame = r_files.r_frame(content, place, None if sheet is None else str(sheet), notes)
        return Table(frame, place, notes, decimal)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise DataError(f"{place} is an old or password-protected Excel file. Save it as .xlsx or CSV.")
    known = {simplified(name) for name in (*expected, *_COMMON_NAMES)}

    def is_name(cell: str) -> bool:
        return len(cell) < 100 and (simplified(cell) in known or bool(known & names_without_unit(cell)))

    day_zero = None
    if content.startswith(b"PK\x03\x04"):
        rows, day_zero = binary.excel_grid(content, place, sheet)
        separator = ","
        lines = np.arange(1, len(rows) + 1).tolist()
    elif sheet is not None:
        raise DataError(f'{place} is a text file, so it has no sheet "{sheet}". Leave sheet out.')
    else:
        decoded = text.decode(content, place, encoding, notes)
        if table := long_files.plain_table(decoded, place, is_name, notes, decimal):
            return table
        rows, lines, separator = text.split(decoded, place, is_name)
    frame = layout.frame_from_grid(rows, lines, place, is_name, notes)
    frame.attrs |= {"day_zero": day_zero} if day_zero else {}
    return Table(frame, place, notes, decimal, separator)


def row_labels(rows: pd.DataFrame) -> np.ndarray:
    """What results call each row: its number in the file or its index, if those are distinct numbers."""
    return rows.index.to_numpy() if rows.index.is_unique and rows.index.dtype.kind == "i" else np.arange(len(rows))
