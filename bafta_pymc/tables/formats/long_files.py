"""A quick way through a long text file that is plainly a table: one row of names, and nothing but data below it."""

from __future__ import annotations

import io
from collections.abc import Callable

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.tables import limits
from bafta_pymc.tables.formats import layout, text
from bafta_pymc.tables.table import Table

_LEAST_CHARACTERS, _SAMPLED = 1_000_000, 20_000


def plain_table(
    content: str, place: str, is_name: Callable[[str], bool], notes: list[str], decimal: str | None
) -> Table | None:
    """None where its two ends, or Arrow's reader, show anything that the careful reader would have to judge."""
    if len(content) < _LEAST_CHARACTERS or "\n#" in content or ' "' in content:
        return None
    import pyarrow as pa
    from pyarrow import csv

    content = content.rstrip("\r\n")
    ends = content[:_SAMPLED].rpartition("\n")[0] + "\n" + content[-_SAMPLED:].partition("\n")[2]
    remarks: list[str] = []
    try:
        rows, lines, separator = text.split(ends, place, is_name)
        sample = layout.frame_from_grid(rows, lines, place, is_name, remarks)
        titles = list(sample.columns)
        count = content.count("\n")
        is_plain = not remarks and titles == rows[0] and len(set(titles)) == len(titles) and separator != " "
        # A last row that is unlike the others in its first cell may be a total, which only the whole file can show.
        if not is_plain or layout.may_be_total(rows[-1]) or count > limits.ROWS or count * len(titles) > limits.CELLS:
            return None
        whole = csv.read_csv(
            io.BytesIO(content.encode()),
            parse_options=csv.ParseOptions(delimiter=separator),
            convert_options=csv.ConvertOptions(column_types=dict.fromkeys(titles, pa.large_string())),
        )
    except (DataError, pa.ArrowInvalid):
        return None
    frame = whole.to_pandas(types_mapper=lambda _: pd.StringDtype("pyarrow"))
    if len(frame) != count or list(frame.columns) != titles or frame[titles[0]].isin(["", titles[0]]).any():
        return None
    return Table(frame.set_axis(np.arange(2, count + 2)), place, notes, decimal, separator)
