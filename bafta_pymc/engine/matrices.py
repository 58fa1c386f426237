"""The machine's work on matrices and series. Few models need it, so it is compiled apart, when one first does.

As in machine.py, `v` holds values and `g` gradients; `o` is where the n results start, and `a` and `b` the operands.
"""

from __future__ import annotations

import functools
import math
import threading
from pathlib import Path
from typing import Any

import numpy as np

from bafta_pymc.engine.functions import chained
from bafta_pymc.engine.lanes import LANES, add_to, filled, first, load, store, total, where
from bafta_pymc.engine.machine import CHECKSUM, MATRIX_STEP
from bafta_pymc.utilities.jit import checksum_of, compiled_for_c, compiled_part

# A task is one of these and then its sizes.
PRODUCT, DOTS = 0, 1  # rows, inner, columns
CHOLESKY, SOLVE = 2, 3  # size, and for a solve how many vectors
RUNNING_SUM = 4  # length
SERIES = 5  # terms, and where its spare memory is
_CHECKSUM = checksum_of([Path(__file__)], CHECKSUM)
_LOADING = threading.Lock()


@compiled_part
def _dots(rows: int, inner: int, v: Any, o: int, n: int, a: int, b: int) -> None:
    """Products that have one column."""
    for row in range(n):
        left, right = a + row * inner, b + row // rows * inner
        sums = filled(0.0)
        for k in range(0, inner, LANES):
            sums = sums + where(first(inner - k), load(v, left + k) * load(v, right + k), 0.0)
        v[o + row] = total(sums)


@compiled_part
def _dots_slopes(rows: int, inner: int, v: Any, g: Any, o: int, n: int, a: int, b: int, live: int) -> None:
    for row in range(n):
        left, right = a + row * inner, b + row // rows * inner
        for k in range(0, inner, LANES):
            t = where(first(inner - k), g[o + row], 0.0)
            if live & 1:
                add_to(g, left + k, chained(t, load(v, right + k)))
            if live & 2:
                add_to(g, right + k, chained(t, load(v, left + k)))


@compiled_part
def _product(rows: int, inner: int, columns: int, v: Any, o: int, n: int, a: int, b: int) -> None:
    """Four rows at once, since one sum alone waits on each of its additions. The last row stands in for any beyond it.

    The columns are taken from the right, so that a row's spare lanes are written over by the next row.
    """
    for top in range(0, n // columns, max(rows, 1)):
        right, last = b + top // rows * inner * columns, top + rows - 1
        for row0 in range(top, last + 1, 4):
            row1, row2, row3 = min(row0 + 1, last), min(row0 + 2, last), min(row0 + 3, last)
            for j in range((columns - 1) // LANES * LANES, -1, -LANES):
                sum0 = sum1 = sum2 = sum3 = filled(0.0)
                for k in range(inner):
                    across = load(v, right + k * columns + j)
                    sum0 = sum0 + v[a + row0 * inner + k] * across
                    sum1 = sum1 + v[a + row1 * inner + k] * across
                    sum2 = sum2 + v[a + row2 * inner + k] * across
                    sum3 = sum3 + v[a + row3 * inner + k] * across
                store(v, o + row0 * columns + j, sum0)
                store(v, o + row1 * columns + j, sum1)
                store(v, o + row2 * columns + j, sum2)
                store(v, o + row3 * columns + j, sum3)


@compiled_part
def _left_slopes(rows: int, inner: int, columns: int, v: Any, g: Any, o: int, n: int, a: int, b: int) -> None:
    """Of a product's first operand, four of a row's elements at once."""
    for row in range(n // columns):
        right = b + row // rows * inner * columns
        last = right + (inner - 1) * columns
        for k in range(0, inner, 4):
            at0 = right + k * columns
            at1, at2, at3 = min(at0 + columns, last), min(at0 + 2 * columns, last), min(at0 + 3 * columns, last)
            sum0 = sum1 = sum2 = sum3 = filled(0.0)
            for j in range(0, columns, LANES):
                t = where(first(columns - j), load(g, o + row * columns + j), 0.0)
                sum0 = sum0 + t * where(t != 0, load(v, at0 + j), 0.0)
                sum1 = sum1 + t * where(t != 0, load(v, at1 + j), 0.0)
                sum2 = sum2 + t * where(t != 0, load(v, at2 + j), 0.0)
                sum3 = sum3 + t * where(t != 0, load(v, at3 + j), 0.0)
            totals = total(sum0), total(sum1), total(sum2), total(sum3)
            for i in range(min(4, inner - k)):
                g[a + row * inner + k + i] += totals[i]


@compiled_part
def _right_slopes(rows: int, inner: int, columns: int, v: Any, g: Any, o: int, n: int, a: int, b: int) -> None:
    for row in range(n // columns):
        right = b + row // rows * inner * columns
        for k in range(inner):
            for j in range(0, columns, LANES):
                t = where(first(columns - j), load(g, o + row * columns + j), 0.0)
                add_to(g, right + k * columns + j, chained(t, filled(v[a + row * inner + k])))


@compiled_part
def _cholesky(size: int, v: Any, o: int, n: int, a: int) -> None:
    """Row by row, from the lower triangle alone."""
    for matrix in range(0, n, size * size):
        for i in range(size):
            row = matrix + i * size
            for j in range(i + 1):
                above = o + matrix + j * size
                rest = v[a + row + j]
                for k in range(j):
                    rest -= v[o + row + k] * v[above + k]
                v[o + row + j] = rest / v[above + j] if j < i else math.sqrt(rest)


@compiled_part
def _cholesky_slopes(size: int, v: Any, g: Any, o: int, n: int, a: int) -> None:
    for matrix in range(0, n, size * size):
        for i in range(size - 1, -1, -1):
            row = matrix + i * size
            for j in range(i, -1, -1):
                if g[o + row + j] != 0:
                    above = o + matrix + j * size
                    t = g[o + row + j] / v[above + j] * (1.0 if j < i else 0.5)
                    g[a + row + j] += t
                    for k in range(j):
                        g[o + row + k] -= t * v[above + k]
                    for k in range(j + 1):
                        g[above + k] -= t * v[o + row + k]


@compiled_part
def _solve(size: int, vectors: int, v: Any, o: int, n: int, a: int, b: int) -> None:
    """Each of several vectors, which lie end to end, by the same lower triangular matrix."""
    for start in range(0, n, size):
        matrix = a + start // (size * vectors) * size * size
        for i in range(size):
            row = matrix + i * size
            rest = v[b + start + i]
            for k in range(i):
                rest -= v[row + k] * v[o + start + k]
            v[o + start + i] = rest / v[row + i]


@compiled_part
def _solve_slopes(size: int, vectors: int, v: Any, g: Any, o: int, n: int, a: int, b: int, live: int) -> None:
    for start in range(0, n, size):
        matrix = a + start // (size * vectors) * size * size
        for i in range(size - 1, -1, -1):
            if g[o + start + i] != 0:
                row = matrix + i * size
                t = g[o + start + i] / v[row + i]
                g[b + start + i] += t if live & 2 else 0.0
                for k in range(i):
                    g[o + start + k] -= t * v[row + k]
                for k in range(i + 1 if live & 1 else 0):
                    g[row + k] -= t * v[o + start + k]


@compiled_part
def _running_sum(length: int, v: Any, o: int, n: int, a: int) -> None:
    """Of each of several rows, which lie end to end."""
    for start in range(0, n, length):
        so_far = 0.0
        for i in range(start, start + length):
            so_far += v[a + i]
            v[o + i] = so_far


@compiled_part
def _running_sum_slopes(length: int, g: Any, o: int, n: int, a: int) -> None:
    for start in range(0, n, length):
        so_far = 0.0
        for i in range(start + length - 1, start - 1, -1):
            so_far += g[o + i]
            g[a + i] += so_far


@compiled_part
def _series(terms: int, v: Any, o: int, n: int, a: int, b: int) -> None:
    """r1 x + r1 r2 x^2 + ... for each x, by Horner's rule. Each pass over memory takes eight terms."""
    last = (terms - 1) // 8 * 8
    for k in range(last, -1, -8):
        r0, r1, r2, r3 = _four(v, b + k, terms - k, 1.0)
        r4, r5, r6, r7 = _four(v, b + k + 4, terms - k - 4, r3)
        for i in range(0, n, LANES):
            x = load(v, a + i)
            later = load(v, o + i) if k < last else filled(0.0)
            later = r4 + x * (r5 + x * (r6 + x * (r7 + r7 * later)))
            store(v, o + i, x * (r0 + x * (r1 + x * (r2 + x * (r3 + x * later)))))


@compiled_part
def _four(v: Any, ratios: int, count: int, before: float) -> tuple[float, float, float, float]:
    """Running products of the ratios, times `before`, with zeros beyond so many."""
    r0 = before * v[ratios] if count > 0 else 0.0
    r1 = r0 * v[ratios + 1] if count > 1 else 0.0
    r2 = r1 * v[ratios + 2] if count > 2 else 0.0
    return r0, r1, r2, r2 * v[ratios + 3] if count > 3 else 0.0


@compiled_part
def _series_slopes(terms: int, spare: int, v: Any, g: Any, o: int, n: int, a: int, b: int, live: int) -> None:
    """The spare memory holds each x's latest term, weighted by the gradient of its result."""
    for k in range(0, terms, 4):
        r0, r1, r2, r3 = _four(v, b + k, terms - k, 1.0)
        d0, d1, d2, d3 = (k + 1) * r0, (k + 2) * r1, (k + 3) * r2, (k + 4) * r3
        sum0 = sum1 = sum2 = sum3 = filled(0.0)
        for i in range(0, n, LANES):
            t = load(v, spare + i) if k else load(g, o + i)
            x = where(t != 0, load(v, a + i), 0.0)
            t0 = t * x
            t1 = t0 * x
            t2 = t1 * x
            t3 = t2 * (r3 * x)
            store(v, spare + i, t3)
            if live & 1:
                add_to(g, a + i, where(t != 0, d0 * t + d1 * t0 + d2 * t1 + d3 * t2, 0.0))
            sum0, sum1, sum2, sum3 = sum0 + t0, sum1 + t1, sum2 + t2, sum3 + t3
        # A ratio scales its own term and all the later ones.
        totals = r0 * total(sum0), r1 * total(sum1), r2 * total(sum2), total(sum3)
        scaled = 0.0
        for j in range(k + 3 if live & 2 else -1, -1, -1):
            scaled += totals[j - k] if j >= k else 0.0
            if j < terms and scaled != 0:
                g[b + j] += scaled / v[b + j]


def _step(backwards: int, line: Any, task: Any, v: Any, g: Any) -> int:
    """One instruction, or its gradient."""
    o, n, a, b, live = line[1], line[2], line[3], line[4], line[6]
    size = np.int64(task[1])
    if task[0] == DOTS and backwards:
        _dots_slopes(size, np.int64(task[2]), v, g, o, n, a, b, live)
    elif task[0] == DOTS:
        _dots(size, np.int64(task[2]), v, o, n, a, b)
    elif task[0] == PRODUCT and backwards:
        if live & 1:
            _left_slopes(size, np.int64(task[2]), np.int64(task[3]), v, g, o, n, a, b)
        if live & 2:
            _right_slopes(size, np.int64(task[2]), np.int64(task[3]), v, g, o, n, a, b)
    elif task[0] == PRODUCT:
        _product(size, np.int64(task[2]), np.int64(task[3]), v, o, n, a, b)
    elif task[0] == SOLVE and backwards:
        _solve_slopes(size, np.int64(task[2]), v, g, o, n, a, b, live)
    elif task[0] == SOLVE:
        _solve(size, np.int64(task[2]), v, o, n, a, b)
    elif task[0] == RUNNING_SUM and backwards:
        _running_sum_slopes(size, g, o, n, a)
    elif task[0] == RUNNING_SUM:
        _running_sum(size, v, o, n, a)
    elif task[0] == SERIES and backwards:
        _series_slopes(size, np.int64(task[2]), v, g, o, n, a, b, live)
    elif task[0] == SERIES:
        _series(size, v, o, n, a, b)
    elif backwards:
        _cholesky_slopes(size, v, g, o, n, a)
    else:
        _cholesky(size, v, o, n, a)
    return 0


def address() -> int:
    """Of the C function. There must be only one, since an address does not keep it alive."""
    with _LOADING:
        return int(_load().address)


@functools.cache
def _load() -> Any:
    return compiled_for_c(_step, MATRIX_STEP, _CHECKSUM)
