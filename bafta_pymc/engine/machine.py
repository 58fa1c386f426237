"""Runs a tape: a list of vector instructions on one block of memory, then backwards for the gradient.

This is compiled once and cached, so a model that can be taped is never compiled at all.
`v` holds the values and `g` their gradients. A line's n results start at `o`, and its operands at `a`, `b` and `c`.
Lines are worked through in whole lanes, so each result has room after it for spare ones, whose values mean nothing.
"""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
from numba import carray, types

from bafta_pymc.engine.functions import (
    TWO_OVER_ROOT_PI,
    Lanes,
    chained,
    digamma,
    erfcx,
    exp,
    expm1,
    log,
    log1p,
    log_gamma,
)
from bafta_pymc.engine.lanes import LANES, absolute, add_to, any_lane, filled, first, load, sqrt, store, total, where
from bafta_pymc.engine.pointers import PLACES, REALS, WHOLES, caller, is_null, places_at, reals_at, wholes_at
from bafta_pymc.utilities.jit import checksum_of, compiled, compiled_in_order, compiled_part

# Moving values. `b` is an offset into the array of indices.
FILL, GATHER, SUM, ADD_AT, MAX_AT = range(5)
# Of two or three vectors.
ADD, SUB, MUL, DIV, POW, MAXIMUM, MINIMUM, LESS, LESS_EQUAL, EQUAL, SWITCH = range(5, 16)
# Of a vector and a scalar.
SHIFT, SCALE = range(16, 18)
# Of one vector.
EXP, LOG, LOG1P, EXPM1, SQRT, ABS, GAMMALN, ERFC, ERFCX, SIGMOID, SOFTPLUS, SIN, COS, ERF = range(18, 32)
# Left to matrices.py. `c` is an offset into the array of indices, which holds its task.
MATRIX = 32
# An instruction: operation, result, length, operands a, b and c, and a bit for each operand with a gradient.
WIDTH = 7
_LINE_BYTES = 8 * WIDTH
# The header that C callers pass: where the arrays and matrices.py's function are, the lengths,
# a count of draws, and a request to stop.
CODE, INDEX, MEMORY, CENTRE, SCALES, MATRICES, LINES, CELLS, DENSE, KNOTS, AXIS, DRAWS, STOPPED = range(13)
HEADER_LENGTH = 13
# Of all that is compiled into the machine.
CHECKSUM = checksum_of(Path(__file__).with_name(f"{name}.py") for name in ("machine", "functions", "lanes", "pointers"))
C_DENSITY = types.int64(types.uint64, REALS, REALS, REALS, WHOLES)
C_RECORD = types.int64(types.uint64, types.uint64, REALS, REALS, WHOLES)
MATRIX_STEP = types.int64(types.int64, WHOLES, PLACES, REALS, REALS)
# `c_density` is called in this way so that there is one copy to compile, and all callers round alike.
_call, _call_matrices = caller(C_DENSITY), caller(MATRIX_STEP)
# nutpie takes a positive status as a point to turn back from.
_NOT_FINITE = 4


@compiled_in_order
def _instruction(address: int) -> tuple[int, ...]:
    line = wholes_at(address)
    return line[0], line[1], line[2], line[3], line[4], line[5], line[6]


@compiled_in_order
def _matrices(header: Any, line: int, task: int, backwards: int) -> None:
    v = header[MEMORY]
    _call_matrices(header[MATRICES], backwards, line, header[INDEX] + 4 * task, v, v + 8 * header[CELLS])


@compiled_part
def _forward(header: Any, index: Any, v: Any) -> None:
    for line in range(header[CODE], header[CODE] + _LINE_BYTES * header[LINES], _LINE_BYTES):
        op, o, n, a, b, c, _ = _instruction(line)
        if op == MUL:
            for i in range(0, n, LANES):
                store(v, o + i, load(v, a + i) * load(v, b + i))
        elif op == ADD:
            for i in range(0, n, LANES):
                store(v, o + i, load(v, a + i) + load(v, b + i))
        elif op == SUB:
            for i in range(0, n, LANES):
                store(v, o + i, load(v, a + i) - load(v, b + i))
        elif op == DIV:
            for i in range(0, n, LANES):
                store(v, o + i, load(v, a + i) / load(v, b + i))
        elif op == SCALE:
            for i in range(0, n, LANES):
                store(v, o + i, load(v, a + i) * v[b])
        elif op == SHIFT:
            for i in range(0, n, LANES):
                store(v, o + i, load(v, a + i) + v[b])
        elif op == SWITCH:
            for i in range(0, n, LANES):
                store(v, o + i, where(load(v, a + i) != 0, load(v, b + i), load(v, c + i)))
        elif op == FILL:
            for i in range(0, n, LANES):
                store(v, o + i, filled(v[a]))
        elif op == GATHER:
            for i in range(n):
                v[o + i] = v[index[b + i]]
        elif op == SUM:
            sums = filled(0.0)
            for i in range(0, n, LANES):
                sums = sums + where(first(n - i), load(v, a + i), 0.0)
            store(v, o, where(first(1), total(sums), 0.0))
        elif op == ADD_AT:
            for i in range(0, c, LANES):
                store(v, o + i, filled(0.0))
            for i in range(n):
                v[o + index[b + i]] += v[a + i]
        elif op == MAX_AT:
            for i in range(0, c, LANES):
                store(v, o + i, filled(-math.inf))
            for i in range(n):
                at = o + index[b + i]
                v[at] = v[a + i] if v[a + i] > v[at] or v[a + i] != v[a + i] else v[at]
        elif op in (MAXIMUM, MINIMUM):
            for i in range(0, n, LANES):
                x, y = load(v, a + i), load(v, b + i)
                store(v, o + i, where((y > x if op == MAXIMUM else y < x) | (y != y), y, x))
        elif op in (LESS, LESS_EQUAL, EQUAL):
            for i in range(0, n, LANES):
                x, y = load(v, a + i), load(v, b + i)
                store(v, o + i, where(x < y if op == LESS else x <= y if op == LESS_EQUAL else x == y, 1.0, 0.0))
        elif op == ABS:
            for i in range(0, n, LANES):
                store(v, o + i, absolute(load(v, a + i)))
        elif op == SQRT:
            for i in range(0, n, LANES):
                store(v, o + i, sqrt(load(v, a + i)))
        elif op == EXP:
            for i in range(0, n, LANES):
                store(v, o + i, exp(load(v, a + i)))
        elif op == EXPM1:
            for i in range(0, n, LANES):
                store(v, o + i, expm1(load(v, a + i)))
        elif op == LOG:
            for i in range(0, n, LANES):
                store(v, o + i, log(load(v, a + i)))
        elif op == LOG1P:
            for i in range(0, n, LANES):
                store(v, o + i, log1p(load(v, a + i)))
        elif op == GAMMALN:
            for i in range(0, n, LANES):
                x = load(v, a + i)
                store(v, o + i, log_gamma(x))
                if any_lane(first(n - i) & ((x <= 0) | (x == math.inf))):
                    for j in range(i, min(n, i + LANES)):
                        v[o + j] = v[o + j] if 0 < v[a + j] < math.inf else math.lgamma(v[a + j])
        elif op == MATRIX:
            _matrices(header, line, c, 0)
        else:
            for i in range(n):
                v[o + i] = _rarer(op, v[a + i], v[b + i])


@compiled_part
def _rarer(op: int, x: float, y: float) -> float:
    if op == ERFC:
        return math.erfc(x)
    if op == ERF:
        return math.erf(x)
    if op == POW:
        return float(x**y)
    if op == ERFCX:
        return float(erfcx(x))
    if op == SIGMOID:
        return 1 / (1 + math.exp(-x))
    if op == SOFTPLUS:
        return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    return math.sin(x) if op == SIN else math.cos(x)


@compiled_part
def _rarer_slope(op: int, x: float, y: float, result: float) -> float:
    if op == ERFC:
        return -TWO_OVER_ROOT_PI * math.exp(-x * x)
    if op == ERF:
        return TWO_OVER_ROOT_PI * math.exp(-x * x)
    if op == POW:
        return float(y * x ** (y - 1))
    if op == ERFCX:
        return 2 * x * result - TWO_OVER_ROOT_PI
    if op == SIGMOID:
        return result / (1 + math.exp(x))
    if op == SOFTPLUS:
        return 1 / (1 + math.exp(-x))
    return math.cos(x) if op == SIN else -math.sin(x)


@compiled_part
def _backward(header: Any, index: Any, v: Any, g: Any) -> None:
    """A zero gradient stays zero, so that the untaken side of a switch cannot make it NaN.

    That also makes spare lanes harmless, as their gradient is always zero. Each gradient is cleared as it is used.
    """
    for line in range(header[CODE] + _LINE_BYTES * (header[LINES] - 1), header[CODE] - 1, -_LINE_BYTES):
        op, o, n, a, b, c, live = _instruction(line)
        if not live:
            continue
        if op in (ADD, SUB):
            for i in range(0, n, LANES):
                t = _taken(g, o + i)
                if live & 1:
                    add_to(g, a + i, t)
                if live & 2:
                    add_to(g, b + i, t * (1.0 if op == ADD else -1.0))
        elif op == MUL:
            for i in range(0, n, LANES):
                t = _taken(g, o + i)
                if live & 1:
                    add_to(g, a + i, chained(t, load(v, b + i)))
                if live & 2:
                    add_to(g, b + i, chained(t, load(v, a + i)))
        elif op == DIV:
            for i in range(0, n, LANES):
                t = _taken(g, o + i)
                t = where(t != 0, t / load(v, b + i), 0.0)
                if live & 1:
                    add_to(g, a + i, t)
                if live & 2:
                    add_to(g, b + i, chained(t, 0 - load(v, o + i)))
        elif op in (SCALE, SHIFT):
            sums = filled(0.0)
            for i in range(0, n, LANES):
                t = _taken(g, o + i)
                if live & 1:
                    add_to(g, a + i, chained(t, filled(v[b])) if op == SCALE else t)
                if live & 2:
                    sums = sums + (chained(t, load(v, a + i)) if op == SCALE else t)
            if live & 2:
                _add_total(g, b, sums)
        elif op == FILL:
            sums = filled(0.0)
            for i in range(0, n, LANES):
                sums = sums + _taken(g, o + i)
            _add_total(g, a, sums)
        elif op == SUM:
            t = total(where(first(1), _taken(g, o), 0.0))
            for i in range(0, n, LANES):
                add_to(g, a + i, where(first(n - i), t, 0.0))
        elif op == SWITCH:
            for i in range(0, n, LANES):
                t, holds = _taken(g, o + i), load(v, a + i) != 0
                if live & 2:
                    add_to(g, b + i, where(holds, t, 0.0))
                if live & 4:
                    add_to(g, c + i, where(holds, 0.0, t))
        elif op in (MAXIMUM, MINIMUM):
            for i in range(0, n, LANES):
                t, x, y = _taken(g, o + i), load(v, a + i), load(v, b + i)
                is_second = y > x if op == MAXIMUM else y < x
                if live & 1:
                    add_to(g, a + i, where(is_second, 0.0, t))
                if live & 2:
                    add_to(g, b + i, where(is_second, t, 0.0))
        elif op == EXP:
            for i in range(0, n, LANES):
                add_to(g, a + i, chained(_taken(g, o + i), load(v, o + i)))
        elif op in (LOG, LOG1P):
            for i in range(0, n, LANES):
                t = _taken(g, o + i)
                add_to(g, a + i, where(t != 0, t / (load(v, a + i) + (1.0 if op == LOG1P else 0.0)), 0.0))
        elif op == EXPM1:
            for i in range(0, n, LANES):
                add_to(g, a + i, chained(_taken(g, o + i), exp(load(v, a + i))))
        elif op == SQRT:
            for i in range(0, n, LANES):
                add_to(g, a + i, chained(_taken(g, o + i), 0.5 / load(v, o + i)))
        elif op == ABS:
            for i in range(0, n, LANES):
                t, x = _taken(g, o + i), load(v, a + i)
                add_to(g, a + i, where(x > 0, t, where(x < 0, 0 - t, 0.0)))
        elif op == GAMMALN:
            for i in range(0, n, LANES):
                t, x = _taken(g, o + i), load(v, a + i)
                add_to(g, a + i, chained(t, digamma(where(x > 0, x, 1 - x))))
                if any_lane((t != 0) & (x <= 0)):
                    store(g, o + i, where(x <= 0, t, 0.0))
                    for j in range(i, i + LANES):
                        g[a + j] -= g[o + j] * math.pi / math.tan(math.pi * v[a + j]) if g[o + j] != 0 else 0.0
                    _taken(g, o + i)
        else:
            _backward_one_by_one(header, line, index, v, g)


@compiled_part
def _backward_one_by_one(header: Any, line: int, index: Any, v: Any, g: Any) -> None:
    op, o, n, a, b, c, live = _instruction(line)
    if op == MATRIX:
        _matrices(header, line, c, 1)
    elif op == GATHER:
        for i in range(n):
            g[index[b + i]] += g[o + i]
    elif op == ADD_AT:
        for i in range(n):
            g[a + i] += g[o + index[b + i]]
    elif op == MAX_AT:
        for i in range(n):
            at = o + index[b + i]
            if v[a + i] == v[at]:
                g[a + i] += g[at]
                g[at] = 0.0
    else:
        for i in range(n):
            if live & 1 and g[o + i] != 0:
                g[a + i] += g[o + i] * _rarer_slope(op, v[a + i], v[b + i], v[o + i])
            if live & 2 and g[o + i] != 0 and v[o + i] != 0:
                g[b + i] += g[o + i] * v[o + i] * math.log(v[a + i])
    for i in range(0, c if op in (ADD_AT, MAX_AT) else n, LANES):
        _taken(g, o + i)


@compiled_in_order
def _taken(g: Any, at: int) -> Lanes:
    slopes = load(g, at)
    store(g, at, filled(0.0))
    return slopes


@compiled_in_order
def _add_total(g: Any, at: int, slopes: Lanes) -> None:
    """As lanes, because a processor stalls on reading lanes of which one was just written alone."""
    add_to(g, at, where(first(1), total(slopes), 0.0))


def c_density(length: int, z: Any, gradient: Any, logp: Any, header: Any) -> int:
    """At `centre + scale @ z`. The point comes first in memory, and the result last. `gradient` may be null.

    With several knots, the centre and the scale are cubic B-splines along one axis of z, with a knot at each whole
    number. The scale's row and column for that axis are zero, and the result includes the Jacobian.
    """
    size = np.int64(length)
    cells = header[CELLS]
    dense = header[DENSE]
    if header[STOPPED]:
        logp[0] = 0.0
        for i in range(size):
            logp[0] -= 0.5 * z[i] * z[i]
            if not is_null(gradient):
                gradient[i] = -z[i]
        return 0
    index = places_at(header[INDEX])
    v = reals_at(header[MEMORY])
    g = reals_at(header[MEMORY] + 8 * cells)
    knots, axis = header[KNOTS], header[AXIS]
    centre = carray(reals_at(header[CENTRE]), (knots, size))
    scale = carray(reals_at(header[SCALES]), (knots, dense, dense))
    knot = 0
    count = 1
    weights = (1.0, 0.0, 0.0, 0.0)
    slopes = (0.0, 0.0, 0.0, 0.0)
    if knots > 1:
        knot = int(min(z[axis], knots - 3.0)) - 1 if z[axis] > 1 else 0
        count = 4
        t = z[axis] - knot - 1
        r = 1 - t
        weights = r * r * r / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - r * r * (1 - r / 2), t * t * t / 6
        slopes = -r * r / 2, t * (1.5 * t - 2), r * (2 - 1.5 * r), t * t / 2
    for i in range(dense, size):
        v[i] = reals_at(header[CENTRE])[i] + z[i]
    for i in range(dense):
        v[i] = 0.0
        for k in range(count):
            s = centre[knot + k, i]
            for j in range(i + 1):
                s += scale[knot + k, i, j] * z[j]
            v[i] += weights[k] * s
    _forward(header, index, v)
    logp[0] = v[cells - LANES]
    along = 0.0
    for i in range(size if knots > 1 else 0):
        if i != axis:
            width, widening = 0.0, 0.0
            for k in range(count):
                width += weights[k] * scale[knot + k, i, i]
                widening += slopes[k] * scale[knot + k, i, i]
            logp[0] += math.log(width)
            along += widening / width
    is_finite = math.isfinite(logp[0])
    if not is_null(gradient):
        for i in range(size):
            g[i] = 0.0
        store(g, cells - LANES, where(first(1), 1.0, 0.0))
        _backward(header, index, v, g)
        for j in range(size):
            gradient[j] = 0.0 if j < dense else g[j]
        for k in range(count):
            for i in range(dense):
                s = centre[knot + k, i]
                for j in range(i + 1):
                    gradient[j] += weights[k] * scale[knot + k, i, j] * g[i]
                    s += scale[knot + k, i, j] * z[j]
                along += slopes[k] * s * g[i]
        if knots > 1:
            gradient[axis] += along
        for j in range(size):
            is_finite &= math.isfinite(gradient[j])
    return 0 if is_finite else _NOT_FINITE


def c_record(length: int, kept: int, z: Any, draw: Any, header: Any) -> int:
    for i in range(length):
        draw[i] = z[i]
    header[DRAWS] += 1
    return 0


@compiled
def evaluate(density: int, header: int, z: np.ndarray, gradient: np.ndarray) -> float:
    """The log density, from the addresses of the C function and a header. `gradient` needs one spare cell."""
    start = np.int64(gradient.ctypes.data)
    _call(density, len(z), np.int64(z.ctypes.data), start, start + 8 * len(z), header)
    return gradient[len(z)]  # type: ignore[no-any-return]


@compiled
def evaluate_each(density: int, header: int, points: np.ndarray, logp: np.ndarray) -> None:
    size = points.shape[1]
    first = np.int64(points.ctypes.data)
    result = np.int64(logp.ctypes.data)
    for row in range(len(points)):
        _call(density, size, first + 8 * size * row, 0, result + 8 * row, header)
