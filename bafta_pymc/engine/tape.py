"""Write a tape for machine.py, in terms of NumPy arrays of addresses."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.engine import machine as m
from bafta_pymc.engine import matrices
from bafta_pymc.engine.lanes import LANES
from bafta_pymc.engine.runner import Runner

_WITHOUT_GRADIENT = (m.LESS, m.LESS_EQUAL, m.EQUAL)
_NEUTRAL = {m.ADD: 0.0, m.SUB: 0.0, m.MUL: 1.0, m.DIV: 1.0}
_LONG_LINE, _MOST_LINES = 48, 36
_LEAST_REPEATED, _LEAST_REPEATS = 200, 4


@dataclass(frozen=True)
class Varying:
    """A tensor that depends on the parameters: where each element lives, and whether it has a gradient."""

    at: np.ndarray
    live: bool = True

    @property
    def shape(self) -> tuple[int, ...]:
        return self.at.shape


# Whatever depends on the data alone is computed at once, and stays an array.
Value = Varying | np.ndarray | float


class Tape:
    def __init__(self, size: int) -> None:
        self._end = _in_whole_lanes(size)
        self._code: list[tuple[int, ...]] = []
        self._indices: list[np.ndarray] = []
        self._index_end = 0
        self._constants: list[tuple[int, np.ndarray]] = []
        self._seen: dict[object, int] = {}
        # Results that are quicker to work out again in full than to gather, by their addresses.
        self._in_full: dict[bytes, Callable[[], Varying]] = {}

    def apply(self, op: int, *operands: Value) -> Varying:
        """An elementwise instruction, with broadcasting.

        Spreading an operand out costs more than the arithmetic, so a few long lines are each worked on where they lie.
        """
        if op == m.LOG and (exponent := self._exponent(operands[0])) is not None:
            return exponent
        shape = np.broadcast_shapes(*(shape_of(operand) for operand in operands))
        spread = [_spread(operand, shape) for operand in operands]
        if op in _NEUTRAL and (simpler := self._simplified(op, *spread)) is not None:
            return simpler
        if (repeats := _repeats(spread)) is not None:
            first, back = repeats
            once = self._at_once(op, [_line(operand, first) for operand in spread], first[0].shape)
            at = once.at[back]
            if op in (m.ADD, m.MUL) and all(map(_is_in_place, spread)):
                self._in_full[at.tobytes()] = functools.partial(self._at_once, op, spread, shape)
            return Varying(at, once.live)
        if not has_long_lines(shape) or all(map(_is_in_place, spread)):
            return self._at_once(op, operands, shape)
        axis = int(np.argmax(shape))
        turned = [_moved(operand, axis, -1) for operand in spread]
        lines = shape_of(turned[0])[:-1]
        if all(map(_is_in_place, turned)):
            return _moved(self._at_once(op, turned, (*lines, shape[axis])), -1, axis)  # type: ignore[return-value]
        # All are gathered first, so that the results lie together.
        each = [[self._in_place(_line(operand, index)) for operand in turned] for index in np.ndindex(lines)]
        for line in each if op not in (m.ADD, m.MUL) else ():
            line[:] = [Varying(self._run(v, (shape[axis],)) + np.arange(shape[axis]), _is_live(v)) for v in line]
        parts = [self._at_once(op, line, (shape[axis],)) for line in each]
        return Varying(np.moveaxis(np.reshape([part.at for part in parts], (*lines, -1)), -1, axis), parts[0].live)

    def _simplified(self, op: int, a: Value, b: Value) -> Varying | None:
        """Arithmetic that changes nothing, or that is quicker with the inverse of a single number."""
        if not math.prod(shape_of(a)):
            return None
        for one, other in [(a, b), (b, a)][: 2 if op in (m.ADD, m.MUL) else 1]:
            if isinstance(one, Varying) and not isinstance(other, Varying) and np.all(other == _NEUTRAL[op]):
                return one
        if op in (m.SUB, m.DIV) and _is_uniform(b) and not _is_uniform(a):
            inverse = self._at_once(op, [_NEUTRAL[op], _first(b)], ())
            return self.apply(m.ADD if op == m.SUB else m.MUL, a, inverse)
        return None

    def _at_once(self, op: int, operands: Sequence[Value], shape: tuple[int, ...]) -> Varying:
        count = int(np.prod(shape))
        if op in (m.ADD, m.MUL) and count > 1:
            operands = [_first(operand) if _is_uniform(operand) else operand for operand in operands]
        single = [_is_single(operand) for operand in operands]
        if op in (m.ADD, m.MUL) and count > 1 and any(single):
            vector, scalar = operands[::-1] if single[0] else operands
            op = m.SHIFT if op == m.ADD else m.SCALE
            operands = (vector, scalar)
            starts = [self._run(vector, shape), self._run(_first(scalar), ())]
        else:
            starts = [self._run(operand, shape) for operand in operands]
        live = sum(_is_live(operand) << place for place, operand in enumerate(operands))
        live = 0 if op in _WITHOUT_GRADIENT else live & 6 if op == m.SWITCH else live
        starts += starts[:1] * (3 - len(starts))
        return Varying(self._emit(op, count, count, *starts, live) + _in_order(shape), bool(live))

    def collect(self, op: int, value: Value, bins: np.ndarray, shape: tuple[int, ...]) -> Varying:
        """Add up (ADD_AT) or take the greatest (MAX_AT) of each element of `value` into its bin."""
        places = _in_order(shape)
        if has_long_lines(shape):
            axis = int(np.argmax(shape))
            places = np.moveaxis(_in_order(np.moveaxis(places, axis, -1).shape), -1, axis)
            bins = places.ravel()[bins]
        if isinstance(value, Varying):  # any order will do, so they are taken as they lie
            at = np.broadcast_to(value.at, bins.shape).ravel()
            order = np.argsort(at, kind="stable")
            value = Varying(at[order], value.live)
            bins = bins.ravel()[order]
        start = self._run(value, bins.shape)
        count = int(np.prod(shape))
        live = _is_live(value)
        if op == m.ADD_AT and count == 1:
            result = self._emit(m.SUM, 1, bins.size, start, 0, 0, live)
        else:
            result = self._emit(op, count, bins.size, start, self._index(bins), count, live)
        return Varying(result + places, live)

    def product(self, a: Value, b: Value) -> Varying:
        """As NumPy's matmul, for operands of two or more dimensions."""
        (*first, rows, inner), (*second, _, columns) = shape_of(a), shape_of(b)
        batch = np.broadcast_shapes(first, second)
        starts = self._run(a, (*batch, rows, inner)), self._run(b, (*batch, inner, columns))
        at = _in_order((*batch, rows, columns))
        live = _is_live(a) + 2 * _is_live(b)
        task = matrices.DOTS if columns == 1 else matrices.PRODUCT
        sizes = self._index(np.array([task, rows, inner, columns]))
        return Varying(self._emit(m.MATRIX, at.size + LANES, at.size, *starts, sizes, live) + at, bool(live))

    def cholesky(self, matrix: Value) -> Varying:
        """The lower factor of each of a batch of matrices."""
        at = _in_order(shape_of(matrix))
        live = _is_live(matrix)
        start = self._run(matrix, at.shape)
        size = self._index(np.array([matrices.CHOLESKY, at.shape[-1]]))
        return Varying(self._emit(m.MATRIX, at.size, at.size, start, start, size, live) + at, live)

    def solution(self, matrix: Value, right: Value, ndim: int, lower: bool) -> Value:
        """Of triangular systems, whose right sides are vectors (`ndim` 1) or matrices (2)."""
        order = slice(None, None, 1 if lower else -1)
        matrix = _rearranged(matrix, lambda at: at[..., order, order])
        right = _rearranged(right, lambda at: (at[..., None, :] if ndim == 1 else at.swapaxes(-1, -2))[..., order])
        *batch, vectors, size = shape_of(right)
        at = _in_order((*np.broadcast_shapes(shape_of(matrix)[:-2], batch), vectors, size))
        starts = self._run(matrix, (*at.shape[:-2], size, size)), self._run(right, at.shape)
        sizes = self._index(np.array([matrices.SOLVE, size, vectors]))
        live = _is_live(matrix) + 2 * _is_live(right)
        at = (self._emit(m.MATRIX, at.size, at.size, *starts, sizes, live) + at)[..., order]
        return Varying(at[..., 0, :] if ndim == 1 else at.swapaxes(-1, -2), bool(live))

    def running_sum(self, value: Varying, axis: int) -> Value:
        rows = _moved(value, axis, -1)
        at = _in_order(shape_of(rows))
        start = self._run(rows, at.shape)
        task = self._index(np.array([matrices.RUNNING_SUM, at.shape[-1]]))
        result = self._emit(m.MATRIX, at.size, at.size, start, start, task, value.live)
        return _moved(Varying(result + at, value.live), -1, axis)

    def series(self, x: Value, ratios: Value) -> Varying:
        """cumprod(ratios * x).sum() for each element of x, given a vector of ratios."""
        at = _in_order(shape_of(x))
        live = _is_live(x) + 2 * _is_live(ratios)
        starts = self._run(x, at.shape), self._run(ratios, shape_of(ratios))
        task = self._index(np.array([matrices.SERIES, *shape_of(ratios), self._reserve(at.size)]))
        return Varying(self._emit(m.MATRIX, at.size, at.size, *starts, task, live) + at, bool(live))

    def addresses(self, value: Value) -> np.ndarray:
        if isinstance(value, Varying):
            return value.at
        return self._constant(np.asarray(value, float)) + _in_order(np.shape(value))

    def rearranged(self, arrange: Callable[..., np.ndarray], *values: Value) -> Varying:
        """The result of something that only moves elements about, which costs no instruction."""
        live = any(map(_is_live, values))
        # A copy, so that no gradient finds its way to a value that must not have one.
        values = tuple(
            self._at_once(m.SUB, [v, 0.0], v.shape) if live and isinstance(v, Varying) and not v.live else v
            for v in values
        )
        return Varying(np.asarray(arrange(*map(self.addresses, values))).astype(np.int64), live)

    def finish(self, result: Value) -> Runner:
        source = self._run(result, ())
        self._code.append((m.FILL, self._reserve(1), 1, source, 0, 0, int(_is_live(result))))
        values = np.zeros(self._end)
        for start, constant in self._constants:
            values[start : start + constant.size] = constant.ravel()
        indices = np.concatenate([np.zeros(0), *self._indices]).astype(np.uint32)
        return Runner(np.array(self._code, np.int64), indices, values)

    def _exponent(self, value: Value) -> Varying | None:
        """The x of a value that is exp(x). It is that value's log, even where exp(x) overflows."""
        if isinstance(value, Varying) and value.at.size:
            first, last = value.at.min(), value.at.max()
            for op, result, count, source, *_ in self._code:
                if op == m.EXP and result <= first and last < result + count:
                    return Varying(value.at - result + source, value.live)
        return None

    def _in_place(self, value: Value) -> Value:
        """A line of an operand as one number, or as a stretch of memory."""
        if _is_uniform(value):
            return _first(value)
        return Varying(self._run(value, shape_of(value)) + _in_order(shape_of(value)), _is_live(value))

    def _run(self, value: Value, shape: tuple[int, ...]) -> int:
        """The start of a stretch of memory that holds `value` at `shape`."""
        if not isinstance(value, Varying):
            return self._constant(np.broadcast_to(np.asarray(value, float), shape))
        at = (value.at if value.shape == shape else np.broadcast_to(value.at, shape)).ravel()
        if at.size <= 1 or (np.diff(at) == 1).all():
            return int(at[0]) if at.size else 0
        if (at == at[0]).all():
            return self._emit(m.FILL, at.size, at.size, int(at[0]), 0, 0, value.live)
        if in_full := self._in_full.get(at.tobytes()):
            return int(in_full().at.flat[0])
        return self._emit(m.GATHER, at.size, at.size, 0, self._index(at), 0, value.live)

    def _emit(self, op: int, room: int, *arguments: int) -> int:
        key = (op, *arguments)
        if key not in self._seen:
            self._seen[key] = self._reserve(room)
            self._code.append((op, self._seen[key], *arguments))
        return self._seen[key]

    def _constant(self, values: np.ndarray) -> int:
        key = ("constant", values.tobytes())
        if key not in self._seen:
            self._seen[key] = self._reserve(values.size)
            self._constants.append((self._seen[key], values))
        return self._seen[key]

    def _index(self, values: np.ndarray) -> int:
        key = ("index", values.tobytes())
        if key not in self._seen:
            self._seen[key] = self._index_end
            self._indices.append(values.ravel())
            self._index_end += values.size
        return self._seen[key]

    def _reserve(self, count: int) -> int:
        """With room for the spare lanes that the machine writes."""
        start = self._end
        self._end += _in_whole_lanes(count)
        return start


def _in_whole_lanes(count: int) -> int:
    return -(-count // LANES) * LANES


def shape_of(value: Value) -> tuple[int, ...]:
    return value.shape if isinstance(value, Varying) else np.shape(value)


def _in_order(shape: tuple[int, ...]) -> np.ndarray:
    return np.arange(int(np.prod(shape))).reshape(shape)


def _is_live(value: Value) -> bool:
    return isinstance(value, Varying) and value.live


def _is_single(value: Value) -> bool:
    return int(np.prod(shape_of(value))) == 1


def _first(value: Value) -> Value:
    return _rearranged(value, lambda at: np.asarray(at.flat[0]))


def _repeats(operands: Sequence[Value]) -> tuple[tuple[np.ndarray, ...], np.ndarray] | None:
    """Where many elements have the same operands: one of each kind, and each one's kind. The rest need no work."""
    shape = shape_of(operands[0])
    size = math.prod(shape)
    if size < _LEAST_REPEATED or any(map(_is_a_stretch, operands)):
        return None
    kinds = np.zeros(1, np.int64)
    for operand in operands:
        bits = operand.at if isinstance(operand, Varying) else np.array(operand, float).view(np.int64)
        kinds, distinct = pd.factorize(kinds * size + pd.factorize(bits.ravel())[0])
        if _LEAST_REPEATS * len(distinct) > size:
            return None
    return np.unravel_index(np.unique(kinds, return_index=True)[1], shape), kinds.reshape(shape)


def _is_a_stretch(value: Value) -> bool:
    return isinstance(value, Varying) and bool((np.diff(value.at.ravel()) == 1).all())


def has_long_lines(shape: tuple[int, ...]) -> bool:
    return bool(shape) and max(shape) >= _LONG_LINE and 1 < math.prod(shape) / max(shape) <= _MOST_LINES


def _is_uniform(value: Value) -> bool:
    """Whether it is one number, however often repeated."""
    elements = value.at if isinstance(value, Varying) else np.asarray(value)
    return bool((elements == elements.flat[0]).all())


def _is_in_place(value: Value) -> bool:
    """Whether it needs no gathering."""
    return not isinstance(value, Varying) or _is_uniform(value) or _is_a_stretch(value)


def _spread(value: Value, shape: tuple[int, ...]) -> Value:
    return _rearranged(value, lambda at: np.broadcast_to(at, shape))


def _moved(value: Value, axis: int, to: int) -> Value:
    return _rearranged(value, lambda at: np.moveaxis(at, axis, to))


def _line(value: Value, index: tuple[Any, ...]) -> Value:
    return _rearranged(value, lambda at: at[index])


def _rearranged(value: Value, arrange: Callable[[np.ndarray], np.ndarray]) -> Value:
    return Varying(arrange(value.at), value.live) if isinstance(value, Varying) else arrange(np.asarray(value))
