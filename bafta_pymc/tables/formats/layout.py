"""Find the table in a grid of cells, among titles, blank rows, row names, totals and footnotes."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables import limits, numbers
from bafta_pymc.tables.headers import read_header

_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|summe|gesamt|totaal|totale|all( ages)?)\W*( \w+)?", re.IGNORECASE)
_UNIT = re.compile(r"([(\[][^\d]*[)\]]|-)?")
_ROWS_SEARCHED = 60


def frame_from_grid(
    rows: Sequence[list[str]], lines: Sequence[int], place: str, is_name: Callable[[str], bool], notes: list[str]
) -> pd.DataFrame:
    """The table's cells as text, indexed by their row in the file."""
    filled = [i for i, row in enumerate(rows) if row and (row[0].strip() or "".join(row).strip())]
    if not filled:
        raise DataError(f"{place} is empty. It needs a row of column names and then the data.")
    footer = _footer(rows, filled)
    filled = filled[: len(filled) - len(footer)]
    at = _header_position([rows[i] for i in filled[:_ROWS_SEARCHED]], is_name)
    header = [" ".join(cell.split()) for cell in rows[filled[at]]]
    limits.check(place, "columns", len(header), limits.COLUMNS, "Put each observation in a row of its own.")
    if at:
        notes.append(f"{place}: {at} title line(s) above the column names were skipped.")
        _remark_on_scale([" ".join(rows[i]).strip() for i in filled[:at]], header, place, notes)
    # MARK's files have no names, and end each row of numbers with a semicolon.
    if all(numbers.is_number(cell) or all(map(numbers.is_number, cell.rstrip(";").split())) for cell in header):
        raise DataError(f"{place}, row {lines[filled[at]]}: this holds numbers, not column names. Add a row of names.")
    body = filled[at + 1 :]
    remarks = [*footer, *(i for i in body if rows[i][0].startswith("#") and _is_remark(rows[i], header))]
    while body and _is_remark(rows[body[-1]], header):
        remarks.append(body.pop())
    remarks += [i for i in body if rows[i] == rows[filled[at]]]
    if body and all(map(_is_unit, rows[body[0]])):
        remarks.append(body[0])
        header = _with_units(header, rows[body[0]])
    if skipped := set(remarks):
        notes.append(
            f"{place}: row(s) {listed(sorted(lines[i] for i in skipped))} hold remarks, not data, and were skipped."
        )
        body = [i for i in body if i not in skipped]
    if not body:
        raise DataError(f"{place} has column names but no data. Add the rows.")
    cells = [rows[i] for i in body]
    if _has_unnamed_row_names(header, cells):
        header = ["", *header]
    cells = _to_width(cells, len(header), [lines[i] for i in body], place)
    frame = pd.DataFrame(cells, index=np.asarray(lines)[body], columns=header, dtype=object)
    frame.attrs |= {"heading": " ".join(" ".join(rows[i]) for i in filled[:at])} if at else {}
    return _without_total(frame, place, notes).loc[
        :, [bool(name) or _keep_unnamed(frame, i) for i, name in enumerate(header)]
    ]


def may_be_total(row: list[str]) -> bool:
    return not row[0].strip() or any(_TOTAL.fullmatch(cell.strip()) for cell in row[:2])


def _footer(rows: Sequence[list[str]], filled: list[int]) -> list[int]:
    """The last lines, from a rule such as "---" on, if none of them has a second cell."""
    alone = list(itertools.takewhile(lambda i: not "".join(rows[i][1:]).strip(), reversed(filled)))[::-1]
    rules = [place for place, i in enumerate(alone) if re.fullmatch(r"[-=_*]{3,}", rows[i][0].strip())]
    return alone[rules[0] :] if rules and len(alone) < len(filled) else []


def _is_unit(cell: str) -> bool:
    cell = cell.strip()
    return bool(_UNIT.fullmatch(cell)) or not (numbers.is_number(cell.lstrip("'0")) or read_header(cell).stem)


def _with_units(header: list[str], row: list[str]) -> list[str]:
    """The titles with the units from the row under them, if any of those could call for a conversion."""
    units = [cell.strip().strip("()[]") for cell in row] + [""] * len(header)
    said = [read_header(f"({unit})") for unit in units]
    if all(each.scale == 1 and each.time_unit in (None, "year") for each in said):
        return header
    return [
        f"{title} ({unit})" if title and (each.scale != 1 or each.time_unit) else title
        for title, unit, each in zip(header, units, said, strict=False)
    ]


def _remark_on_scale(titles: list[str], header: list[str], place: str, notes: list[str]) -> None:
    scaled = [title for title in titles if read_header(title[:300]).scale != 1]
    if scaled and all(read_header(name).scale == 1 for name in header):
        notes.append(
            f'{place}: the title "{scaled[0][:80]}" gives a scale, but not its column, so nothing was converted. '
            'Put it in the column\'s name, as in "Women (thousands)".'
        )


def _count_filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def _header_position(rows: Sequence[list[str]], is_name: Callable[[str], bool]) -> int:
    usual = Counter(map(_count_filled, rows[len(rows) // 2 :])).most_common(1)[0][0]
    wide = [i for i, row in enumerate(rows) if _count_filled(row) >= max(usual - 1, min(usual, 2))]
    length = Counter(map(len, rows[len(rows) // 2 :])).most_common(1)[0][0]
    # Split at its spaces, a title can hold more known names than the header does, but it is longer.
    named = max(wide, key=lambda i: sum(map(is_name, rows[i])) / (1 + max(len(rows[i]) - length, 0)))
    if any(map(is_name, rows[named])):
        return named
    return next((i for i in wide if not any(numbers.is_number(cell.strip()) for cell in rows[i])), wide[0])


def _is_remark(row: list[str], header: list[str]) -> bool:
    """Prose such as a source line, as opposed to a row of data that was cut short."""
    cells = [cell.strip() for cell in row if cell.strip()]
    labelled = re.match(r"#\s|(sources?|notes?|data|generated|exported)\b.*[: ]|\*|```", cells[0], re.IGNORECASE)
    short = len(cells) < _count_filled(header)
    prose = len(cells) == 1 and " " in cells[0] and re.search(r"[^\W\d]{3}", cells[0])
    return bool((short and prose) or (labelled and (short or not any(map(numbers.is_number, cells)))))


def _has_unnamed_row_names(header: list[str], cells: Sequence[list[str]]) -> bool:
    """R's write.table leaves the header one cell short. So do unquoted decimal commas."""
    if not all(len(row) == len(header) + 1 for row in cells) or not any(row[-1].strip() for row in cells):
        return False
    names = [row[0].strip() for row in cells]
    return all(name.isdigit() for name in names) and len(set(names)) == len(names) and int(names[0]) >= 1


def _to_width(cells: list[list[str]], width: int, lines: list[int], place: str) -> list[list[str]]:
    if all(len(row) == width for row in cells):
        return cells
    if long := [i for i, row in enumerate(cells) if "".join(row[width:]).strip()]:
        raise DataError(
            f"{place}, row {listed(lines[i] for i in long)}: there are {len(cells[long[0]])} cells under {width} "
            "column names. Put quotes around any value that contains the separator."
        )
    return [row[:width] + [""] * (width - len(row)) for row in cells]


def _keep_unnamed(frame: pd.DataFrame, position: int) -> bool:
    """An unnamed first column is row names, and an unnamed empty one is padding."""
    return position > 0 and any(cell.strip() for cell in frame.iloc[:, position])


def _without_total(frame: pd.DataFrame, place: str, notes: list[str]) -> pd.DataFrame:
    last = [cell.strip() for cell in frame.iloc[-1]]
    named_total = not frame.columns[0] and len(last) > 1 and _TOTAL.fullmatch(last[1])  # after its row name
    label = 1 if named_total else next((i for i, cell in enumerate(last) if cell), 0)
    if len(frame) < 2 or not (_TOTAL.fullmatch(last[label]) or (label > 0 and frame.columns[0])):
        return frame
    above = frame.iloc[:-1]
    sums = sum(_is_sum(cell, above.iloc[:, i]) for i, cell in enumerate(last))
    if _TOTAL.fullmatch(last[label]):
        # "All", "Sum" and "Total loss" could be names, and so could a "Total" that is smaller than the rest.
        sizes = [_is_smaller(cell, above.iloc[:, i]) for i, cell in enumerate(last) if i > label and _number(cell)]
        is_bare = re.fullmatch(r"(grand |sub)?totale?s?\W*", last[label].lower()) and not (sizes and all(sizes))
        is_total = (sums or is_bare) and not (above.iloc[:, label] == frame.iat[-1, label]).any()
    else:
        is_total = sums >= 2 and len(above) > 1
    if is_total:
        notes.append(f"{place}, row {frame.index[-1]}: this is a total, and was left out.")
    return above if is_total else frame


def _number(cell: object) -> float:
    return numbers.parse(str(cell).strip(), ".") or numbers.parse(str(cell).strip(), ",") or 0.0


def _is_smaller(cell: str, column: pd.Series) -> bool:
    return bool(_number(cell) < 0.9 * sum(_number(text) * n for text, n in column.value_counts().items()))


def _is_sum(cell: str, column: pd.Series) -> bool:
    for mark in ".,":
        if total := numbers.parse(cell, mark):
            parts = ((numbers.parse(str(text).strip(), mark) or 0) * n for text, n in column.value_counts().items())
            if np.isclose(sum(parts), total, rtol=1e-4):
                return True
    return False
