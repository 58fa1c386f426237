"""Compressed files and Excel workbooks."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import warnings
import zipfile
from collections.abc import Callable
from typing import Any

from bafta_pymc.errors import DataError, choose, listed
from bafta_pymc.tables import limits

_PACKERS: dict[bytes, Callable[..., Any]] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_SMALLER = "Keep only the columns that the model uses, or aggregate the rows."


def unpacked(content: bytes, place: str) -> bytes:
    for signature, opener in _PACKERS.items():
        if content.startswith(signature):
            try:
                with opener(io.BytesIO(content)) as stream:
                    content = stream.read(limits.FILE_BYTES + 1)
            except (OSError, EOFError, lzma.LZMAError, ValueError) as error:
                raise DataError(f"{place} is truncated or damaged ({error}). Copy it again.") from None
            limits.check(place, "or more bytes once unpacked", len(content), limits.FILE_BYTES, _SMALLER)
    return content


def excel_grid(content: bytes, place: str, sheet: str | int | None) -> tuple[list[list[str]], str | None]:
    """The cells, and the date from which the workbook counts days if that is not the usual one."""
    import openpyxl

    try:
        size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(content)).infolist())
        limits.check(place, "bytes once unpacked", size, 2 * limits.FILE_BYTES, "Save the sheet as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            names = [page.title for page in book.worksheets]
            for page in book.worksheets:
                page.reset_dimensions()
            if isinstance(sheet, int) and 0 <= sheet < len(names):
                sheet = names[sheet]
            used = [name for name in names if any(any(c is not None for c in row) for row in book[name].values)]
            name = one_of(names if sheet is not None else used or names[:1], sheet, "sheet", place)
            grid = []
            cells = 0
            for row in book[name].values:
                cells += max(len(row), 1)
                limits.check(place, "or more cells", cells, limits.CELLS, _SMALLER)
                grid.append([_cell_text(value) for value in row])
            return grid, "1904-01-01" if book.epoch.year == 1904 else None
    except DataError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise DataError(f"{place} cannot be read as an Excel workbook ({error}). Save it as .xlsx or CSV.") from None


def _cell_text(value: Any) -> str:
    return "" if value is None else str(value).removesuffix(" 00:00:00")


def one_of(names: list[str], wanted: str | int | None, kind: str, place: str) -> str:
    if wanted is not None:
        return choose(kind, wanted, names)
    if len(names) > 1:
        raise DataError(f"{place} has several {kind}s: {listed(names, 20)}. Name one with sheet= (--sheet).")
    return names[0]
