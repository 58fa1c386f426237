"""Runs a tape: a list of vector instructions on one block of memory, then backwards for the gradient.

This is compiled once and cached, so a model that can be taped is never compiled at all.
All that it links is in this file, because Numba renews a cache only when the function's own file changes.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import carray, types
from numba.extending import intrinsic

from bafta_pymc.utilities.jit import compiled, compiled_in_order, compiled_part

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
# The header that C callers pass: where the arrays and matrices.py's function are, the lengths,
# a count of draws, and a request to stop.
CODE, INDEX, MEMORY, CENTRE, SCALES, MATRICES, LINES, INDICES, CELLS, DENSE, KNOTS, AXIS, DRAWS, STOPPED = range(14)
HEADER_LENGTH = 14
_TWO_OVER_ROOT_PI = 2 / math.sqrt(math.pi)
_HALF_LOG_TWO_PI = math.log(2 * math.pi) / 2
# log(2) in two parts, the first of which a whole number multiplies exactly.
_LOG2_HIGH, _LOG2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Adding this rounds a double to a whole number, and leaves that in its lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@intrinsic
def _bits(typing: Any, x: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@intrinsic
def _from_bits(typing: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), generate


@compiled_in_order
def _exp(x: float) -> float:
    """2**k * exp(r) for a small r. Unlike a call to the C library, this lets a loop use vectors."""
    x = 710.0 if x > 710.0 else x
    x = -746.0 if x < -746.0 else x
    rounded = x * 1.4426950408889634 + _ROUNDER
    k = rounded - _ROUNDER
    r = x - k * _LOG2_HIGH - k * _LOG2_LOW
    tail = 1 / 362880 + r * (1 / 3628800 + r * (1 / 39916800 + r * (1 / 479001600 + r * (1 / 6227020800))))
    tail = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * tail))))
    near = 1 + (r + r * r * (1 / 2 + r * (1 / 6 + r * tail)))
    # In two factors, so that results overflow and underflow as they should.
    power = _bits(rounded) - _bits(_ROUNDER)
    half = power >> 1
    return near * _from_bits((half + 1023) << 52) * _from_bits((power - half + 1023) << 52)


@compiled_in_order
def _expm1(x: float) -> float:
    tail = 1 / 40320 + x * (1 / 362880 + x * (1 / 3628800 + x * (1 / 39916800 + x * (1 / 479001600))))
    near = x + x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040 + x * tail))))))
    far = _exp(x) - 1
    return near if abs(x) < 0.25 else far


@compiled_in_order
def _log(x: float) -> float:
    """k * log(2) + log(1 + f) for a small f, by the series of 2 * atanh(f / (2 + f))."""
    is_tiny = x < 2.0**-1022
    bits = _bits(x * 2.0**54 if is_tiny else x)
    power = (bits - _ROOT_HALF_BITS) >> 52
    f = _from_bits(bits - (power << 52)) - 1
    k = _from_bits(_bits(_ROUNDER) + power) - _ROUNDER - (54.0 if is_tiny else 0.0)
    s = f / (2 + f)
    q = s * s
    tail = 2 / 13 + q * (2 / 15 + q * (2 / 17 + q * (2 / 19 + q * (2 / 21))))
    tail = q * (2 / 3 + q * (2 / 5 + q * (2 / 7 + q * (2 / 9 + q * (2 / 11 + q * tail)))))
    result = k * _LOG2_HIGH + (f - (s * (f - tail) - k * _LOG2_LOW))
    result = result if x < math.inf else x
    result = math.nan if x < 0 else result
    return -math.inf if x == 0 else result


@compiled_in_order
def _log1p(x: float) -> float:
    whole = 1 + x
    lost = (x - (whole - 1)) / whole
    return _log(whole) + (lost if lost == lost else 0.0)


@compiled_in_order
def _log_gamma(x: float) -> float:
    """Of a positive x, by Stirling's series, which a small one reaches by ten steps up."""
    w = x * (x + 9)
    steps = w * (w + 8) * (w + 14) * (w + 18) * (w + 20) if x < 10 else 1.0
    y = x + 10 if x < 10 else x
    q = 1 / (y * y)
    tail = 1 / 12 - q * (1 / 360 - q * (1 / 1260 - q * (1 / 1680 - q * (1 / 1188 - q * (691 / 360360 - q / 156)))))
    return (y - 0.5) * _log(y) - y + _HALF_LOG_TWO_PI + tail / y - _log(steps)


@compiled_in_order
def _digamma(x: float) -> float:
    """The derivative of the same."""
    w = x * (x + 9)
    first = (w + 8) * (w + 14)
    last = (w + 18) * (w + 20)
    steps = (2 * x + 9) * (1 / w + ((2 * w + 22) * last + (2 * w + 38) * first) / (first * last)) if x < 10 else 0.0
    y = x + 10 if x < 10 else x
    q = 1 / (y * y)
    return _log(y) - 0.5 / y - q * (1 / 12 - q * (1 / 120 - q * (1 / 252 - q * (1 / 240 - q / 132)))) - steps


@compiled_part
def _erfcx(x: float) -> float:
    if x < 25.0:
        return math.exp(x * x) * math.erfc(x)
    q = 0.5 / (x * x)
    return 0.5 * _TWO_OVER_ROOT_PI / x * (1 - q * (1 - 3 * q * (1 - 5 * q * (1 - 7 * q))))


@compiled_part
def _greater(x: float, y: float) -> float:
    """NaN if either is, as in NumPy."""
    return y if y > x or y != y else x


_REALS = types.CPointer(types.float64)
_HEADER = types.CPointer(types.int64)
C_DENSITY = types.int64(types.uint64, _REALS, _REALS, _REALS, _HEADER)
C_RECORD = types.int64(types.uint64, types.uint64, _REALS, _REALS, _HEADER)
MATRIX_STEP = types.int64(types.int64, types.int64, *[types.CPointer(types.uint32)] * 2, _REALS)
# nutpie takes a positive status as a point to turn back from.
_NOT_FINITE = 4


@intrinsic
def _pointer(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(types.voidptr))

    return types.voidptr(address), generate


@intrinsic
def _is_null(typing: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.icmp_unsigned("==", arguments[0], arguments[0].type(None))

    return types.boolean(pointer), generate


def _caller(callee: Any) -> Any:
    """It calls a C function of five arguments by its address, with any pointers given as addresses too."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = context.get_function_pointer_type(types.ExternalFunctionPointer(callee, get_pointer=int))
        given = [
            builder.inttoptr(value, context.get_value_type(kind)) if isinstance(kind, types.CPointer) else value
            for value, kind in zip(arguments[1:], callee.args, strict=True)
        ]
        return builder.call(builder.inttoptr(arguments[0], function), given)

    @intrinsic
    def call(typing: Any, address: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
        return types.int64(*[types.int64] * 6), generate

    return call


# `c_density` is called in this way so that there is one copy to compile, and all callers round alike.
_call, _call_matrices = _caller(C_DENSITY), _caller(MATRIX_STEP)


@compiled_part
def _matrices(header: Any, line: int, task: int, backwards: int) -> None:
    places = header[CODE] + 4 * WIDTH * line, header[INDEX] + 4 * np.int64(task)
    _call_matrices(header[MATRICES], header[CELLS], backwards, places[0], places[1], header[MEMORY])


@compiled_part
def _forward(header: Any, code: np.ndarray, index: np.ndarray, v: np.ndarray) -> None:
    for line in range(len(code)):
        op, o, n, a, b, c = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4], code[line, 5]
        if op == MUL:
            for i in range(n):
                v[o + i] = v[a + i] * v[b + i]
        elif op == ADD:
            for i in range(n):
                v[o + i] = v[a + i] + v[b + i]
        elif op == SUB:
            for i in range(n):
                v[o + i] = v[a + i] - v[b + i]
        elif op == SCALE:
            s = v[b]
            for i in range(n):
                v[o + i] = v[a + i] * s
        elif op == SHIFT:
            s = v[b]
            for i in range(n):
                v[o + i] = v[a + i] + s
        elif op == DIV:
            for i in range(n):
                v[o + i] = v[a + i] / v[b + i]
        elif op == SWITCH:
            for i in range(n):
                yes, no = v[b + i], v[c + i]
                v[o + i] = yes if v[a + i] != 0 else no
        elif op == FILL:
            s = v[a]
            for i in range(n):
                v[o + i] = s
        elif op == GATHER:
            for i in range(n):
                v[o + i] = v[index[b + i]]
        elif op == SUM:
            s = 0.0
            for i in range(n):
                s += v[a + i]
            v[o] = s
        elif op == ADD_AT:
            for i in range(c):
                v[o + i] = 0.0
            for i in range(n):
                v[o + index[b + i]] += v[a + i]
        elif op == MAX_AT:
            for i in range(c):
                v[o + i] = -math.inf
            for i in range(n):
                v[o + index[b + i]] = _greater(v[o + index[b + i]], v[a + i])
        elif op == MAXIMUM:
            for i in range(n):
                v[o + i] = _greater(v[a + i], v[b + i])
        elif op == MINIMUM:
            for i in range(n):
                v[o + i] = -_greater(-v[a + i], -v[b + i])
        elif op == SQRT:
            for i in range(n):
                v[o + i] = math.sqrt(v[a + i])
        elif op == GAMMALN:
            for i in range(n):
                v[o + i] = _log_gamma(v[a + i])
            for i in range(n):
                if not 0 < v[a + i] < math.inf:
                    v[o + i] = math.lgamma(v[a + i])
        elif op == LESS:
            for i in range(n):
                v[o + i] = v[a + i] < v[b + i]
        elif op == LESS_EQUAL:
            for i in range(n):
                v[o + i] = v[a + i] <= v[b + i]
        elif op == EQUAL:
            for i in range(n):
                v[o + i] = v[a + i] == v[b + i]
        elif op == EXP:
            for i in range(n):
                v[o + i] = _exp(v[a + i])
        elif op == EXPM1:
            for i in range(n):
                v[o + i] = _expm1(v[a + i])
        elif op == LOG:
            for i in range(n):
                v[o + i] = _log(v[a + i])
        elif op == LOG1P:
            for i in range(n):
                v[o + i] = _log1p(v[a + i])
        elif op == MATRIX:
            _matrices(header, line, c, np.int64(0))
        else:
            for i in range(n):
                v[o + i] = _rarer(op, v[a + i], v[b + i])


@compiled_part
def _rarer(op: int, x: float, y: float) -> float:
    if op == ERFC:
        return math.erfc(x)
    if op == ERF:
        return math.erf(x)
    if op == ABS:
        return abs(x)
    if op == POW:
        return float(x**y)
    if op == ERFCX:
        return float(_erfcx(x))
    if op == SIGMOID:
        return 1 / (1 + math.exp(-x))
    if op == SOFTPLUS:
        return max(x, 0.0) + math.log1p(math.exp(-abs(x)))
    return math.sin(x) if op == SIN else math.cos(x)


@compiled_part
def _rarer_slope(op: int, x: float, y: float, result: float) -> float:
    if op == ERFC:
        return -_TWO_OVER_ROOT_PI * math.exp(-x * x)
    if op == ERF:
        return _TWO_OVER_ROOT_PI * math.exp(-x * x)
    if op == ABS:
        return 1.0 if x > 0 else -1.0 if x < 0 else 0.0
    if op == POW:
        return float(y * x ** (y - 1))
    if op == ERFCX:
        return 2 * x * result - _TWO_OVER_ROOT_PI
    if op == SIGMOID:
        return result / (1 + math.exp(x))
    if op == SOFTPLUS:
        return 1 / (1 + math.exp(-x))
    return math.cos(x) if op == SIN else -math.sin(x)


@compiled_part
def _backward(header: Any, code: np.ndarray, index: np.ndarray, v: np.ndarray, g: np.ndarray) -> None:
    """A zero gradient stays zero, so that the untaken side of a switch cannot make it NaN.

    Each result's gradient is cleared once it is used, while it is still in the processor's cache.
    """
    for line in range(len(code) - 1, -1, -1):
        op, o, n, a, b, c = code[line, 0], code[line, 1], code[line, 2], code[line, 3], code[line, 4], code[line, 5]
        live = code[line, 6]
        if op == MATRIX:
            _matrices(header, line, c, np.int64(1))
            live = np.uint32(0)
        if live & 1:
            if op in (ADD, SUB, SHIFT):
                for i in range(n):
                    g[a + i] += g[o + i]
            elif op == MUL:
                for i in range(n):
                    t = g[o + i] * v[b + i]
                    g[a + i] += t if g[o + i] != 0 else 0.0
            elif op == SCALE:
                s = v[b]
                for i in range(n):
                    g[a + i] += g[o + i] * s if g[o + i] != 0 else 0.0
            elif op == EXP:
                for i in range(n):
                    t = g[o + i] * v[o + i]
                    g[a + i] += t if g[o + i] != 0 else 0.0
            elif op == EXPM1:
                for i in range(n):
                    t = g[o + i] * _exp(v[a + i])
                    g[a + i] += t if g[o + i] != 0 else 0.0
            elif op in (DIV, LOG, LOG1P):
                below = b if op == DIV else a
                plus = 1.0 if op == LOG1P else 0.0
                for i in range(n):
                    t = g[o + i] / (v[below + i] + plus)
                    g[a + i] += t if g[o + i] != 0 else 0.0
            elif op == FILL:
                s = 0.0
                for i in range(n):
                    s += g[o + i]
                g[a] += s
            elif op == GATHER:
                for i in range(n):
                    g[index[b + i]] += g[o + i]
            elif op == SUM:
                s = g[o]
                for i in range(n):
                    g[a + i] += s
            elif op == ADD_AT:
                for i in range(n):
                    g[a + i] += g[o + index[b + i]]
            elif op == MAX_AT:
                for i in range(n):
                    if v[a + i] == v[o + index[b + i]]:
                        g[a + i] += g[o + index[b + i]]
                        g[o + index[b + i]] = 0.0
            elif op in (MAXIMUM, MINIMUM):
                s = 1.0 if op == MAXIMUM else -1.0
                for i in range(n):
                    t = g[o + i]
                    g[a + i] += 0.0 if s * v[b + i] > s * v[a + i] else t
            elif op == SQRT:
                for i in range(n):
                    t = 0.5 * g[o + i] / v[o + i]
                    g[a + i] += t if g[o + i] != 0 else 0.0
            elif op == GAMMALN:
                for i in range(n):
                    t = g[o + i] * _digamma(v[a + i])
                    g[a + i] += t if g[o + i] != 0 and v[a + i] > 0 else 0.0
                for i in range(n):
                    if g[o + i] != 0 and not v[a + i] > 0:
                        g[a + i] += g[o + i] * (_digamma(1 - v[a + i]) - math.pi / math.tan(math.pi * v[a + i]))
            else:
                for i in range(n):
                    if g[o + i] != 0:
                        g[a + i] += g[o + i] * _rarer_slope(op, v[a + i], v[b + i], v[o + i])
        if live & 2:
            if op in (ADD, SUB):
                s = 1.0 if op == ADD else -1.0
                for i in range(n):
                    g[b + i] += s * g[o + i]
            elif op == MUL:
                for i in range(n):
                    t = g[o + i] * v[a + i]
                    g[b + i] += t if g[o + i] != 0 else 0.0
            elif op in (SHIFT, SCALE):
                s = 0.0
                for i in range(n):
                    t = g[o + i] * (v[a + i] if op == SCALE else 1.0)
                    s += t if g[o + i] != 0 else 0.0
                g[b] += s
            elif op == DIV:
                for i in range(n):
                    t = g[o + i] * v[o + i] / v[b + i]
                    g[b + i] -= t if g[o + i] != 0 else 0.0
            elif op == SWITCH:
                for i in range(n):
                    t = g[o + i]
                    g[b + i] += t if v[a + i] != 0 else 0.0
            elif op in (MAXIMUM, MINIMUM):
                s = 1.0 if op == MAXIMUM else -1.0
                for i in range(n):
                    t = g[o + i]
                    g[b + i] += t if s * v[b + i] > s * v[a + i] else 0.0
            else:
                for i in range(n):
                    if g[o + i] != 0 and v[o + i] != 0:
                        g[b + i] += g[o + i] * v[o + i] * math.log(v[a + i])
        if live & 4:
            for i in range(n):
                t = g[o + i]
                g[c + i] += 0.0 if v[a + i] != 0 else t
        for i in range(_results(op, n, c) if code[line, 6] else 0):
            g[o + i] = 0.0


@compiled_part
def _results(op: int, n: int, c: int) -> int:
    return np.uint32(1) if op == SUM else c if op in (ADD_AT, MAX_AT) else n  # type: ignore[return-value]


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
            if not _is_null(gradient):
                gradient[i] = -z[i]
        return 0
    code = carray(_pointer(header[CODE]), (header[LINES], WIDTH), np.uint32)
    index = carray(_pointer(header[INDEX]), header[INDICES], np.uint32)
    v = carray(_pointer(header[MEMORY]), cells, np.float64)
    g = carray(_pointer(header[MEMORY] + 8 * cells), cells, np.float64)
    knots, axis = header[KNOTS], header[AXIS]
    centre = carray(_pointer(header[CENTRE]), (knots, size), np.float64)
    scale = carray(_pointer(header[SCALES]), (knots, dense, dense), np.float64)
    first = 0
    count = 1
    weights = (1.0, 0.0, 0.0, 0.0)
    slopes = (0.0, 0.0, 0.0, 0.0)
    if knots > 1:
        first = int(min(z[axis], knots - 3.0)) - 1 if z[axis] > 1 else 0
        count = 4
        t = z[axis] - first - 1
        r = 1 - t
        weights = r * r * r / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - r * r * (1 - r / 2), t * t * t / 6
        slopes = -r * r / 2, t * (1.5 * t - 2), r * (2 - 1.5 * r), t * t / 2
    for i in range(size):
        v[i] = 0.0 if i < dense else z[i]
        for k in range(count):
            s = centre[first + k, i]
            for j in range(i + 1 if i < dense else 0):
                s += scale[first + k, i, j] * z[j]
            v[i] += weights[k] * s
    _forward(header, code, index, v)
    logp[0] = v[-1]
    along = 0.0
    for i in range(size if knots > 1 else 0):
        if i != axis:
            width, widening = 0.0, 0.0
            for k in range(count):
                width += weights[k] * scale[first + k, i, i]
                widening += slopes[k] * scale[first + k, i, i]
            logp[0] += math.log(width)
            along += widening / width
    if not _is_null(gradient):
        for i in range(size):
            g[i] = 0.0
        g[-1] = 1.0
        _backward(header, code, index, v, g)
        for j in range(size):
            gradient[j] = 0.0 if j < dense else g[j]
        for k in range(count):
            for i in range(dense):
                s = centre[first + k, i]
                for j in range(i + 1):
                    gradient[j] += weights[k] * scale[first + k, i, j] * g[i]
                    s += scale[first + k, i, j] * z[j]
                along += slopes[k] * s * g[i]
        if knots > 1:
            gradient[axis] += along
        for j in range(size):
            if not math.isfinite(gradient[j]):
                return _NOT_FINITE
    return 0 if math.isfinite(logp[0]) else _NOT_FINITE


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
