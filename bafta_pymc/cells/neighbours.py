"""A table of neighbouring areas, checked against a dimension's labels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from bafta_pymc.cells.neighbour_files import Candidates, as_pairs
from bafta_pymc.cells.outlines import code_for
from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables import limits
from bafta_pymc.tables.table import Table, cell_text

# The prior holds a matrix of every area against every other.
_MOST_AREAS = 4000


def read_neighbours(source: Any, candidates: Candidates, key: str | None = None) -> tuple[str, list[Any], list[str]]:
    """The dimension among `candidates` that it describes, its pairs as positions in that one's labels, and notes."""
    table = as_pairs(source, candidates, key)
    weights = None
    if len(titles := list(table.frame.columns)) == 3 and table.is_numeric(titles[2]):
        weights = table.numbers(titles[2])
        table.fault(weights < 0, titles[2], "but a weight cannot be negative. Correct it")
        table.frame = table.frame.loc[weights != 0, titles[:2]]
        weights = weights[weights != 0]
        titles = titles[:2]
    if len(titles) != 2:
        raise DataError(
            f"{table.place} has the columns {listed(titles)}, but it must have two: an area, and a neighbour of it. "
            "Give a row for each pair, with its weight in a third column if it has one."
        )
    found = {dim: _positions(table, labels) for dim, labels in candidates.items()}
    dim, *others = sorted(found, key=lambda each: -(found[each] >= 0).sum())
    labels, pairs = candidates[dim], found[dim]
    if others and (found[others[0]] >= 0).all():
        raise DataError(f"{table.place} could describe {dim} or {others[0]}. Say which with along=.")
    limits.check(f"The dimension {dim}", "areas", len(labels), _MOST_AREAS, "Merge some, or use Exchangeable().")
    for title, column in zip(titles, pairs.T, strict=True):
        problem = f"which is no {dim} of the table; it has {listed(labels, 5)}"
        remedy = "Correct it, or give that area a row with a blank count"
        table.fault((column < 0) & table.parsed(title, bool), title, f"{problem}. {remedy}")
    table.fault(
        (pairs[:, 0] == pairs[:, 1]) & (pairs[:, 0] >= 0), titles[0], "which is its own neighbour. Remove the row"
    )
    table.raise_faults()
    weights = _telling(table, pairs, weights)
    pairs, place = np.unique(np.sort(pairs, axis=1), axis=0, return_inverse=True)
    _check_titles(table, pairs, labels)
    _remark_on_pieces(table, pairs, labels)
    if weights is None:
        return dim, pairs.tolist(), table.notes
    means = np.bincount(place.ravel(), weights) / np.bincount(place.ravel())
    if not np.allclose(means[place.ravel()], weights):
        table.note(f"{table.place} gives some pairs two weights, one each way, so their mean was taken.")
    return dim, [[*pair, mean] for pair, mean in zip(pairs.tolist(), means.tolist(), strict=True)], table.notes


def _telling(table: Table, pairs: np.ndarray, weights: np.ndarray | None) -> np.ndarray | None:
    """None where they say no more than the pairs do."""
    if weights is None or np.ptp(weights) == 0:
        return None
    if np.allclose(weights * np.bincount(pairs[:, 0])[pairs[:, 0]], 1, atol=1e-3):
        table.note(f"{table.place}: each area's weights are equal and add up to 1, so all pairs count alike.")
        return None
    return weights


def _check_titles(table: Table, pairs: np.ndarray, labels: Sequence[Any]) -> None:
    """A file without titles loses its first pair to them."""
    titles = list(table.frame.columns)
    places = pd.Index([cell_text(label) for label in labels]).get_indexer(pd.Index(titles, dtype=object))
    if (places >= 0).all() and sorted(places) not in pairs.tolist():
        raise DataError(
            f"{table.place} has the titles {listed(titles)}, which are areas. Add a first row such as area,neighbour."
        )


def _positions(table: Table, labels: Sequence[Any]) -> np.ndarray:
    """(row, 2), with -1 for what is no label."""
    code = code_for([labels])
    is_text = isinstance(labels[0], str)
    known = pd.Index([code(label) for label in labels])

    def read(text: str) -> str:
        return code(text) if is_text else code(pd.to_numeric(text, errors="coerce"))

    return np.column_stack(
        [known.get_indexer([read(text or "") for text in table.texts(title)]) for title in table.frame.columns]
    )


def _remark_on_pieces(table: Table, pairs: np.ndarray, labels: Sequence[Any]) -> None:
    links = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), (len(labels),) * 2)
    pieces = csgraph.connected_components(links, directed=False)[1]
    sizes = np.bincount(pieces)
    if islands := [label for label, piece in zip(labels, pieces, strict=True) if sizes[piece] == 1]:
        table.note(f"{table.place} gives no neighbour for {listed(islands)}, so each was taken as an island.")
    if (sizes > 1).sum() > 1:
        table.note(
            f"{table.place} falls into separate pieces, of {listed(sizes[sizes > 1])} areas. "
            "Each was smoothed on its own, around the same mean. If their levels differ, join them with a pair, or "
            "add a covariate that names the piece."
        )
