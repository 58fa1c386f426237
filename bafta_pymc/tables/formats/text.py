"""Delimited text, in whatever encoding and with whatever separator, as rows of cells."""

from __future__ import annotations

import codecs
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

from bafta_pymc.errors import DataError
from bafta_pymc.tables import limits, numbers

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", ",", "|", " ")
_LINES_SNIFFED = 200


def decode(content: bytes, place: str, encoding: str | None, notes: list[str]) -> str:
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise DataError(f'Unknown encoding "{encoding}". Give a name such as "cp1252" or "utf-8".') from None
    except UnicodeDecodeError as error:
        if encoding:
            raise DataError(f"{place} is not valid {encoding} at byte {error.start}. Save it again as UTF-8.") from None
        encoding = _legacy_encoding(content)
        text = content.decode(encoding, errors="replace")
        notes.append(f"{place} is not UTF-8, so it was read as {encoding}. If labels look wrong, give the encoding.")
    if "\0" in text.rstrip("\0"):
        raise DataError(f"{place} is not a text table. Save it as CSV, Excel (.xlsx) or R data.")
    return text.replace("\ufeff", "").rstrip("\0\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for mark, name in _MARKS:
        if content.startswith(mark):
            return name
    even, odd = content[0:400:2], content[1:400:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 > odd.count(0) else None


def _legacy_encoding(content: bytes) -> str:
    """Western text has an accent here and there; a run of high bytes means another script."""
    sample = b"\n".join(itertools.islice((line for line in content.splitlines() if not line.isascii()), 500))
    if not re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    common = ["cp1252", "cp1250", "cp1251", "cp1253", "cp874", "cp932", "cp949", "gb18030", "mac_roman", "cp850"]
    best = from_bytes(sample, cp_isolation=common).best()
    return best.encoding if best else "cp1252"


def split(text: str, place: str, is_name: Callable[[str], bool]) -> tuple[list[list[str]], list[int], str]:
    """The rows, the line on which each starts, and the separator."""
    lines = max(text.count("\n"), text.count("\r"))
    limits.check(place, "rows", lines, limits.ROWS, "Aggregate it, or split it.")
    declared = re.match(r'"?sep=(.)"?[^\r\n]*', text)
    if declared:
        text = text[declared.end() :]
    separator = declared[1] if declared else _separator(text[:200_000], is_name)
    if separator != " ":
        limits.check(place, "cells", text.count(separator), limits.CELLS, "Keep only the columns that the model uses.")
    reader = _reader(text, separator, strict=True)
    rows = []
    starts = []
    line = 1
    try:
        for row in reader:
            rows.append(row)
            starts.append(line)
            line = reader.line_num + 1  # type: ignore[attr-defined]
    except csv.Error as error:
        if "expected after" not in str(error):
            raise DataError(f"{place}, row {line}: a quotation mark is never closed. Close it, or remove it.") from None
        # Only text after a closing quote, such as padding, which loses nothing.
        rows = list(_reader(text, separator, strict=False))
        starts = list(range(1, len(rows) + 1))
    return rows, starts, separator


def _reader(text: str, separator: str, strict: bool) -> Iterator[list[str]]:
    lines: Iterator[str] = io.StringIO(text, newline="")
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


class _Split(NamedTuple):
    """How well a separator suits: by the known column names that one line yields, then by how even the rows are."""

    names: int
    evenness: float
    # Whether the row of titles is as wide as the rows under it.
    has_header: bool = False


def _separator(text: str, is_name: Callable[[str], bool]) -> str:
    splits = {separator: _split_by(text, separator, is_name) for separator in _SEPARATORS}
    best = max(_SEPARATORS[:-1], key=splits.__getitem__)
    # Split at their spaces, long titles yield any number of known names.
    if splits[best].has_header and splits[best].evenness >= splits[" "].evenness:
        return best
    return max(best, " ", key=splits.__getitem__)


def _split_by(text: str, separator: str, is_name: Callable[[str], bool]) -> _Split:
    try:
        rows = [row for row in itertools.islice(_reader(text, separator, strict=False), _LINES_SNIFFED) if row]
    except csv.Error:
        return _Split(-1, 0.0)
    # A long footer can outnumber the rows of a short table.
    widths = Counter(len(row) for row in rows if len(row) > 1 or separator == " ")
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    if width < 2 or count < min(2, len(rows)):
        return _Split(0 if separator == "," else -1, 0.0)
    first = next(place for place, row in enumerate(rows) if len(row) == width)
    last = max(place for place, row in enumerate(rows) if len(row) == width)
    names = max((sum(map(is_name, row)) for row in rows[:50] if len(row) >= width - 1), default=0)
    has_header = all(re.search(r"[^\W\d]", cell) or not cell.strip() for cell in rows[first])
    has_numbers = any(numbers.is_number(cell.strip()) for cell in rows[last])
    evenness = count / (last + 1 if has_header and has_numbers else len(rows))
    return _Split(names, round(evenness, 1) - (0.3 if separator == " " else 0), has_header and has_numbers)
