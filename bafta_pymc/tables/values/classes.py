"""Classes of counts written as text: "0", "1-9", "<10", ">20", "21+"."""

from __future__ import annotations

import itertools
import re
from collections.abc import Sequence

import numpy as np

from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables import numbers
from bafta_pymc.tables.table import Table

Span = tuple[float, float]
# Each open label's spellings, and what is added to its number to give the last count or the first.
_UP_TO = {r"(?:<|under|below|(?:less|fewer) than)#": -1, r"(?:<=|=<|\u2264|up to|at most)#|#or (?:less|fewer)": 0}
_FROM = {
    r"(?:>|over|above|more than)#": 1,
    r"(?:>=|=>|\u2265|at least)#|#(?:\+|plus|(?:or|and) (?:more|over|above))": 0,
}


def has_text_classes(table: Table, name: str) -> bool:
    return bool(table.parsed(name, lambda text: not numbers.is_number(text) and _span(text) is not None).any())


def read_classes(table: Table, name: str, cuts: Sequence[int] | None) -> tuple[np.ndarray, list[int]]:
    """Each row's class, from 1 (NaN for a gap), and the cuts. The labels give the cuts unless `cuts` does."""
    texts = table.parsed(name, str)
    spans = {str(text): span for text in np.unique(texts) if (span := _span(text))}
    blank = table.parsed(name, lambda text: text.lower() in numbers.MISSING)
    table.fault(
        ~blank & ~np.isin(texts, list(spans)),
        name,
        'but the other classes are ranges such as "1-9" or "21+". Write it so; a spreadsheet may have made it a date',
    )
    table.raise_faults()
    title = table.found[name]
    for (first, earlier), (second, later) in itertools.pairwise(sorted(spans.items(), key=lambda item: item[1])):
        if earlier != later and later[0] <= earlier[1]:
            raise DataError(
                f'{table.place}: in {title}, the classes "{first}" and "{second}" both hold {later[0]:g}. '
                'Write classes that do not overlap, such as "0-9", "10-20" and "21+".'
            )
    edges = sorted({int(edge) for low, high in spans.values() for edge in (low, high + 1) if 0 < edge < np.inf})
    if cuts is not None:
        whole = set(itertools.pairwise([0, *cuts, np.inf]))
        if odd := [label for label, (low, high) in spans.items() if (low, high + 1) not in whole]:
            raise DataError(
                f'{table.place}: {title} has the class "{odd[0]}", which the cuts {listed(cuts)} do not make. '
                "Leave cuts out, and the labels will give them."
            )
        edges = list(cuts)
    else:
        table.note(f"{table.place}: the cuts {listed(edges)} were read from the labels of {title}.")
    number = {label: np.searchsorted(edges, low, side="right") + 1.0 for label, (low, _) in spans.items()}
    return table.parsed(name, lambda text: number.get(text, np.nan)), edges


def _span(label: str) -> Span | None:
    """The least and the greatest count of a class."""
    text = re.sub(r"\s*ticks?\b|^'", "", label.lower())
    if text in ("none", "zero"):
        return 0, 0
    if found := re.fullmatch(r"(\d{1,9})(?:\s*(?:[-\u2010-\u2015\u2212]+|to)\s*(\d{1,9}))?", text):
        low, high = int(found[1]), int(found[2] or found[1])
        return (low, high) if low <= high else None
    if found := re.fullmatch(
        r"([(\[])(-?\d{1,9})(?:\.0)?, ?(\d{1,9}|inf)(?:\.0)?([)\]])", text
    ):  # as R's cut writes it
        return max(int(found[2]) + (found[1] == "("), 0), float(found[3]) - (found[4] == ")")
    for pattern, shift in (_UP_TO | _FROM).items():
        if found := re.fullmatch(pattern.replace("#", r"\s*(\d{1,9})\s*"), text):
            edge = int(found[1] or found[2]) + shift
            return (0, edge) if pattern in _UP_TO else (edge, np.inf)
    return None
