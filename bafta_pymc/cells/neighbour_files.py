"""The forms in which neighbours come, each as a table of pairs."""

from __future__ import annotations

import csv
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.cells import outlines
from bafta_pymc.errors import DataError, listed
from bafta_pymc.tables import limits
from bafta_pymc.tables.reading import open_table
from bafta_pymc.tables.table import Table

Candidates = Mapping[str, Sequence[Any]]
_CALLED = "The table of neighbours"
_TITLES = ["area", "neighbour", "weight"]


def as_pairs(source: Any, candidates: Candidates, key: str | None) -> Table:
    """Two columns of labels, and perhaps one of weights."""
    if outlines.is_a_map(source):
        found = outlines.read_outlines(source, candidates, key)
        return _table(outlines.touching(found), "The map", found.notes)
    if isinstance(source, str | os.PathLike) and (lines := _lines_of_a_graph(path := Path(source).expanduser())):
        return _from_lists(lines, path, candidates)
    if isinstance(source, list | tuple | np.ndarray) and len({np.shape(row) for row in source}) == 1:
        if np.shape(source[0]) == (len(source),) and len(source) > 2 and not np.any(np.diagonal(source) != 0):
            return _from_matrix(np.asarray(source, float), None, _CALLED, candidates)
        if np.shape(source[0]) in ((2,), (3,)):
            return _table([list(row) for row in source], _CALLED)
    if isinstance(source, pd.DataFrame) and len(source) == source.shape[1] and set(source.index) == set(source.columns):
        source = source.loc[source.columns]
        is_unnamed = list(source.columns) == list(range(len(source)))
        return _from_matrix(source.to_numpy(float), None if is_unnamed else list(source.index), _CALLED, candidates)
    if (grid := _grid_of(source)) is not None and min(grid.shape) > 3 and abs(grid.shape[0] - grid.shape[1]) < 2:
        return _from_grid(grid, Path(source).name if isinstance(source, str | os.PathLike) else _CALLED, candidates)
    return open_table(source, called=_CALLED)


def _grid_of(source: Any) -> np.ndarray | None:
    """Every cell as text, the titles too."""
    if isinstance(source, pd.DataFrame):
        return np.vstack([source.columns.astype(str), source.astype(str)])
    try:
        return pd.read_csv(source, header=None, sep=None, engine="python", dtype=str).fillna("").to_numpy(str)
    except (OSError, ValueError, TypeError, csv.Error):
        return None


def _from_grid(grid: np.ndarray, place: str, candidates: Candidates) -> Table:
    """A matrix that may have labels above it, and beside it too."""
    has_titles = (
        not np.isin(grid[0], ["0", "1", "0.0", "1.0", *(f"{n:.18e}" for n in (0, 1))]).all()
        or len(grid) > grid.shape[1]
    )
    count = len(grid) - has_titles
    code = outlines.code_for(candidates.values())
    top = [code(each) for each in grid[0, -count:]]
    side = [code(each) for each in grid[-count:, 0]]
    try:
        values = grid[-count:, -count:].astype(float)
    except ValueError:
        raise DataError(f"{place} is a square table, but not all of it is numbers. Give 0 or 1 in each cell.") from None
    if has_titles and grid.shape[1] > count and sorted(top) == sorted(side):
        values = values[[side.index(name) for name in top]]
    written = [top] * has_titles + [side] * (grid.shape[1] > count)
    known = [names for names in written for labels in candidates.values() if set(names) <= set(map(code, labels))]
    return _from_matrix(values, known[0] if known else None, place, candidates)


def _table(pairs: list[Any], place: str, notes: Sequence[str] = ()) -> Table:
    if not pairs:
        raise DataError(f"{place} has no two areas that are neighbours. Check it, or use Exchangeable().")
    return Table(pd.DataFrame(pairs, columns=_TITLES[: len(pairs[0])]), place, notes)


def _from_matrix(values: np.ndarray, names: list[Any] | None, place: str, candidates: Candidates) -> Table:
    names, notes = (names, _doubt_about(names, place)) if names else _by_position(len(values), place, candidates)
    return _table([(names[a], names[b], values[a, b]) for a, b in np.argwhere(values) if a != b], place, notes)


def _lines_of_a_graph(path: Path) -> list[list[str]]:
    """A .gal file and INLA's both open with the number of areas."""
    try:
        limits.check(path.name, "bytes", path.stat().st_size, limits.FILE_BYTES, "Keep only the areas of the table.")
        lines = [line.split() for line in path.read_text("utf-8-sig", "replace").splitlines()]
    except OSError:
        return []
    is_graph = bool(lines) and len(lines[0]) == 1 and lines[0][0].isdigit()
    return lines if lines and (is_graph or path.suffix.lower() == ".gal") else []


def _from_lists(lines: list[list[str]], path: Path, candidates: Candidates) -> Table:
    """Each area is followed by how many neighbours it has, and by those."""
    words = iter(word for line in lines[1:] for word in line)
    lists = {}
    try:
        for area in words:
            lists[area] = [next(words) for _ in range(int(next(words)))]
        is_whole = len(lists) == int(lines[0][len(lines[0]) > 1])
    except (StopIteration, ValueError, IndexError):
        is_whole = False
    if not is_whole:
        raise DataError(f"{path.name} does not list the neighbours of as many areas as it says. Write it again.")
    code = outlines.code_for(candidates.values())
    labels = dict(zip(lists, lists, strict=True))
    notes = list[str]()
    is_named = any(set(map(code, lists)) == set(map(code, each)) for each in candidates.values())
    notes += _doubt_about(list(lists), path.name) * is_named
    for first in (0, 1) if not is_named else ():
        if set(lists) == set(numbers := [str(first + place) for place in range(len(lists))]):
            names, notes = _by_position(len(lists), path.name, candidates)
            labels = dict(zip(numbers, names, strict=True))
    return _table([(labels[a], labels.get(b, b)) for a, others in lists.items() for b in others], path.name, notes)


def _doubt_about(names: Sequence[Any], place: str) -> list[str]:
    if list(map(str, names)) != [str(number + 1) for number in range(len(names))]:
        return []
    return [
        f"{place} numbers its areas from 1, and those numbers were taken as the table's own codes. If they are only "
        "places in a shapefile, the neighbours are wrong: give the map itself, or pairs of codes."
    ]


def _by_position(count: int, place: str, candidates: Candidates) -> tuple[list[Any], list[str]]:
    fitting = [dim for dim, labels in candidates.items() if len(labels) == count]
    if len(fitting) != 1:
        raise DataError(
            f"{place} numbers {count} areas, but {'several dimensions have' if fitting else 'no dimension has'} so "
            "many. Name the areas in it, or give the dimension with along=."
        )
    labels = list(candidates[fitting[0]])
    return labels, [
        f"{place} does not name its areas, so they were taken in the order {listed(labels, 5)}. Check that."
    ]
