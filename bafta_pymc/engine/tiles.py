"""Rewrite a tape so that long vectors are worked through a tile at a time, which stays in the processor's cache.

A run is some elementwise lines of one length. Each tile goes through all the lines of a run before the next begins.
Results that nothing reads afterwards then share a few tiles of memory. No value or gradient changes but by rounding.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from bafta_pymc.engine import machine as m
from bafta_pymc.engine import matrices
from bafta_pymc.engine.lanes import LANES

_TILE = 48 * LANES
_LEAST_TILED = 2 * _TILE
# The slopes of these depend on no value.
_LINEAR = (m.FILL, m.GATHER, m.SUM, m.ADD, m.SUB, m.SHIFT)


class Line(NamedTuple):
    """One instruction of machine.py."""

    op: int
    result: int
    length: int
    a: int
    b: int
    c: int
    live: int


Run = list[Line]


class _Read(NamedTuple):
    """A line's use of an earlier line's result."""

    source: Line
    # Which of the reader's fields holds it, if it is read whole, element for element.
    field: str | None
    has_gradient: bool


def tiled(code: list[Line], index: np.ndarray, reserve: Callable[[int], int]) -> np.ndarray:
    """`reserve` gives the start of so many new cells of memory."""
    results = _LongResults(code, index)
    reads = {line: list(results.read_by(line)) for line in code}
    runs = list(_runs(code, reads, index))
    kept = _kept(runs, reads)
    shared: list[int] = []
    parts = [
        _by_tiles(run, _places(run, reads, kept, shared, reserve), reserve) if len(run) > 1 else np.array(run)
        for run in runs
    ]
    return np.concatenate(parts)


class _LongResults:
    """Which long line wrote each cell."""

    def __init__(self, code: list[Line], index: np.ndarray) -> None:
        self._index = index
        self._lines = [line for line in code if _can_be_tiled(line, index)]
        self._starts = np.array([line.result for line in self._lines], int)
        self._ends = self._starts + [1 if line.op == m.SUM else line.length for line in self._lines]

    def read_by(self, line: Line) -> Iterator[_Read]:
        if self._lines and line.op == m.GATHER:
            cells = self._index[line.b : line.b + line.length]
            before = np.searchsorted(self._starts, cells, "right") - 1
            for place in np.unique(before[(before >= 0) & (cells < self._ends[before])]):
                yield _Read(self._lines[place], None, bool(line.live))
        for bit, (field, length) in enumerate(_operands(line, self._index).items() if self._lines else ()):
            start = getattr(line, field)
            for place in np.flatnonzero((self._starts < start + length) & (start < self._ends)):
                source = self._lines[place]
                is_whole = (source.result, source.length) == (start, length) and field in _elementwise(line)
                yield _Read(source, field if is_whole and source.op != m.SUM else None, bool(line.live >> bit & 1))


def _operands(line: Line, index: np.ndarray) -> dict[str, int]:
    """The fields that hold the start of a stretch of memory, and its length."""
    if line.op == m.MATRIX:
        return dict(zip("ab", matrices.operand_lengths(index[line.c : line.c + 4].tolist(), line.length), strict=True))
    scalar = {"a": 1} if line.op == m.FILL else {"b": 1} if line.op in (m.SHIFT, m.SCALE) else {}
    return dict.fromkeys(_elementwise(line), line.length) | scalar


def _elementwise(line: Line) -> str:
    """The fields of the operands that have an element for each result, if the line can be tiled."""
    if line.op in (m.FILL, m.GATHER):
        return ""
    return "abc" if line.op == m.SWITCH else "ab" if m.ADD <= line.op < m.SWITCH else "a"


def _can_be_tiled(line: Line, index: np.ndarray) -> bool:
    is_elementwise = index[line.c] == matrices.SERIES if line.op == m.MATRIX else line.op not in (m.ADD_AT, m.MAX_AT)
    return bool(is_elementwise and line.length >= _LEAST_TILED)


def _runs(code: list[Line], reads: dict[Line, list[_Read]], index: np.ndarray) -> Iterator[Run]:
    """A run stays open until a line outside it needs one of its results. One that none needs is left out."""
    open_runs: dict[int, Run] = {}
    for line in code:
        can_join = _can_be_tiled(line, index)
        for read in reads[line]:
            if read.source in open_runs.get(read.source.length, ()) and not (can_join and read.field):
                yield open_runs.pop(read.source.length)
        if can_join:
            open_runs.setdefault(line.length, []).append(line)
        else:
            yield [line]


def _kept(runs: list[Run], reads: dict[Line, list[_Read]]) -> set[Line]:
    """The lines whose results must outlast their tile: for another run, or for the gradient."""
    kept = set()
    for run in runs:
        for line in run:
            needed = _needed_for_slopes(line)
            kept |= {line} if "result" in needed or line.op == m.SUM else set()
            for read in reads[line]:
                # A line without a gradient would not clear one that it was sent.
                is_uncleared = read.has_gradient and not read.source.live
                if read.source not in run or read.field in needed or is_uncleared:
                    kept.add(read.source)
    return kept


def _needed_for_slopes(line: Line) -> list[str]:
    if not line.live or line.op in _LINEAR:
        return []
    first, second = bool(line.live & 1), bool(line.live & 2)
    if line.op in (m.MUL, m.SCALE):
        return ["a"] * second + ["b"] * first
    if line.op == m.DIV:
        return ["b"] + ["result"] * second
    if line.op in (m.EXP, m.SQRT):
        return ["result"]
    if line.op in (m.SWITCH, m.LOG, m.LOG1P, m.EXPM1, m.ABS, m.MATRIX):
        return ["a"]
    return ["a", "b"] if line.op in (m.MAXIMUM, m.MINIMUM) else ["a", "b", "result"]


def _places(
    run: Run, reads: dict[Line, list[_Read]], kept: set[Line], shared: list[int], reserve: Callable[[int], int]
) -> dict[int, int]:
    """The shared tile that stands for each result that is not kept. It is free again after its last reader."""
    last_reader = {read.source: line for line in run for read in reads[line]}
    free = list(shared)
    places = {}
    for line in run:
        if line not in kept:
            if not free:
                shared.append(reserve(_TILE))
                free.append(shared[-1])
            places[line.result] = free.pop()
        done = {read.source.result for read in reads[line] if last_reader[read.source] == line}
        free += [places[result] for result in sorted(done) if result in places]
    return places


def _by_tiles(run: Run, places: dict[int, int], reserve: Callable[[int], int]) -> np.ndarray:
    """A sum is taken of each tile, and then of those sums."""
    starts = np.arange(0, run[0].length, _TILE)
    code = np.tile(np.array(run), (len(starts), 1, 1))
    totals = []
    for line, tiles in zip(run, code.swapaxes(0, 1), strict=True):
        for field in ["result", *_elementwise(line)]:
            start = getattr(line, field)
            tiles[:, Line._fields.index(field)] = places.get(start, start + starts)
        tiles[:, Line._fields.index("length")] = np.minimum(line.length - starts, _TILE)
        if line.op == m.GATHER:
            tiles[:, Line._fields.index("b")] += starts
        if line.op == m.SUM:
            sums = reserve(LANES * len(starts))
            tiles[:, Line._fields.index("result")] = sums + LANES * np.arange(len(starts))
            totals.append(line._replace(a=sums, length=LANES * len(starts)))
    return np.concatenate([*code, np.reshape(totals, (-1, m.WIDTH)).astype(int)])
