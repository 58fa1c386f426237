"""The machine's work on matrices and series. Few models need it, so it is compiled apart, when one first does."""

from __future__ import annotations

import functools
import math
import threading
from typing import Any

import numpy as np
from numba import carray

from bafta_pymc.engine.machine import MATRIX_STEP, WIDTH
from bafta_pymc.utilities.jit import compiled_for_c, compiled_part

PRODUCT, CHOLESKY, SOLVE, RUNNING_SUM, SERIES = range(5)
_LOADING = threading.Lock()


@compiled_part
def _product(sizes: np.ndarray, a: np.ndarray, b: np.ndarray, result: np.ndarray, n: int) -> None:
    rows = int(sizes[0])
    inner = int(sizes[1])
    columns = int(sizes[2])
    for row in range(n // columns):
        out = result[row * columns :]
        for j in range(columns):
            out[j] = 0.0
        for k in range(inner):
            s, other = a[row * inner + k], b[(row // rows * inner + k) * columns :]
            for j in range(columns):
                out[j] += s * other[j]


@compiled_part
def _product_slopes(sizes: np.ndarray, v: np.ndarray, g: np.ndarray, o: int, n: int, a: int, b: int, live: int) -> None:
    """A slope of zero stays zero, even beside a value that is not finite."""
    rows = int(sizes[0])
    inner = int(sizes[1])
    columns = int(sizes[2])
    for row in range(n // columns):
        out = g[o + row * columns :]
        for k in range(inner):
            start = b + (row // rows * inner + k) * columns
            s = v[a + row * inner + k]
            total = 0.0
            other = v[start:]
            slope = g[start:]
            for j in range(columns if live & 1 else 0):
                total += out[j] * other[j]
            if total != total:
                total = 0.0
                for j in range(columns):
                    total += out[j] * other[j] if out[j] != 0 else 0.0
            if live & 1:
                g[a + row * inner + k] += total
            for j in range(columns if live & 2 else 0):
                slope[j] += s * out[j] if out[j] != 0 else 0.0


@compiled_part
def _cholesky(size: Any, a: np.ndarray, result: np.ndarray, n: int) -> None:
    """Row by row, from the lower triangle alone."""
    for row in range(n // size):
        i = row % size
        out = result[row * size :]
        for j in range(i + 1):
            s, other = a[row * size + j], result[(row - i + j) * size :]
            for k in range(j):
                s -= out[k] * other[k]
            out[j] = s / other[j] if j < i else math.sqrt(s)


@compiled_part
def _cholesky_slopes(size: Any, v: np.ndarray, g: np.ndarray, o: int, n: int, a: int) -> None:
    for row in range(n // size - 1, -1, -1):
        i = row % size
        out = v[o + row * size :]
        slope = g[o + row * size :]
        for j in range(i, -1, -1):
            if slope[j] != 0:
                start = o + (row - i + j) * size
                other, other_slope = v[start:], g[start:]
                s = slope[j] / other[j] / (1 if j < i else 2)
                g[a + row * size + j] += s
                for k in range(j):
                    slope[k] -= s * other[k]
                for k in range(j + 1):
                    other_slope[k] -= s * out[k]


@compiled_part
def _solve(sizes: np.ndarray, a: np.ndarray, b: np.ndarray, result: np.ndarray, n: int) -> None:
    """Each of several vectors, which lie end to end, by the same lower triangular matrix."""
    size, vectors = np.int64(sizes[0]), np.int64(sizes[1])
    for vector in range(n // size):
        out = result[vector * size :]
        for i in range(size):
            s, row = b[vector * size + i], a[(vector // vectors * size + i) * size :]
            for k in range(i):
                s -= row[k] * out[k]
            out[i] = s / row[i]


@compiled_part
def _solve_slopes(sizes: np.ndarray, v: np.ndarray, g: np.ndarray, o: int, n: int, a: int, b: int, live: int) -> None:
    size, vectors = np.int64(sizes[0]), np.int64(sizes[1])
    for vector in range(n // size):
        out, slope = v[o + vector * size :], g[o + vector * size :]
        for i in range(size - 1, -1, -1):
            if slope[i] != 0:
                start = a + (vector // vectors * size + i) * size
                row, row_slope = v[start:], g[start:]
                s = slope[i] / row[i]
                g[b + vector * size + i] += s if live & 2 else 0.0
                for k in range(i):
                    slope[k] -= s * row[k]
                for k in range(i + 1 if live & 1 else 0):
                    row_slope[k] -= s * out[k]


@compiled_part
def _running_sum(length: int, a: np.ndarray, result: np.ndarray, n: int) -> None:
    """Of each of several rows, which lie end to end."""
    for start in range(0, n, length):
        total = 0.0
        for i in range(start, start + length):
            total += a[i]
            result[i] = total


@compiled_part
def _running_sum_slopes(length: int, slope: np.ndarray, result_slope: np.ndarray, n: int) -> None:
    for start in range(0, n, length):
        total = 0.0
        for i in range(start + length - 1, start - 1, -1):
            total += result_slope[i]
            slope[i] += total


@compiled_part
def _series(terms: int, x: np.ndarray, ratios: np.ndarray, result: np.ndarray, n: int) -> None:
    """r1 x + r1 r2 x^2 + ... for each x, by Horner's rule. Each pass over memory takes eight terms."""
    for i in range(n):
        result[i] = 0.0
    for k in range((terms - 1) // 8 * 8, -1, -8):
        a, b, c, d = _four(ratios, k, terms, 1.0)
        e, f, g, h = _four(ratios, k + 4, terms, d)
        for i in range(n):
            later = e + x[i] * (f + x[i] * (g + x[i] * (h + h * result[i])))
            result[i] = x[i] * (a + x[i] * (b + x[i] * (c + x[i] * (d + x[i] * later))))


@compiled_part
def _four(ratios: np.ndarray, first: int, terms: int, before: float) -> tuple[float, float, float, float]:
    """Running products of the ratios, times `before`, with zeros beyond the last."""
    a = before * ratios[first] if first < terms else 0.0
    b = a * ratios[first + 1] if first + 1 < terms else 0.0
    c = b * ratios[first + 2] if first + 2 < terms else 0.0
    return a, b, c, c * ratios[first + 3] if first + 3 < terms else 0.0


@compiled_part
def _series_slopes(terms: int, v: np.ndarray, g: np.ndarray, o: int, n: int, a: int, b: int, live: int) -> None:
    """The two stretches of memory after the result hold each x's weighted power, and its slope."""
    x = v[a:]
    out = g[o:]
    power = v[o + n :]
    slope = v[o + 2 * n :]
    x_slope = g[a:]
    for i in range(n):
        power[i] = out[i]
        slope[i] = 0.0
    for k in range(0, terms, 4):
        r0, r1, r2, r3 = _four(v[b:], k, terms, 1.0)
        d0, d1, d2, d3 = (k + 1) * r0, (k + 2) * r1, (k + 3) * r2, (k + 4) * r3
        sum0 = sum1 = sum2 = sum3 = 0.0
        for i in range(n):
            t0 = power[i] * x[i]
            t1 = t0 * x[i]
            t2 = t1 * x[i]
            slope[i] += d0 * power[i] + d1 * t0 + d2 * t1 + d3 * t2
            power[i] = t2 * (r3 * x[i])
            sum0 += r0 * t0
            sum1 += r1 * t1
            sum2 += r2 * t2
            sum3 += power[i]
        # A ratio scales its own term and all the later ones.
        for j in range(min(k + 4, terms) if live & 2 else 0):
            total = sum3 + (sum2 if j <= k + 2 else 0.0) + (sum1 if j <= k + 1 else 0.0) + (sum0 if j <= k else 0.0)
            g[b + j] += total / v[b + j] if total != 0 else 0.0
    for i in range(n if live & 1 else 0):
        x_slope[i] += slope[i]


def _step(cells: int, backwards: int, line: Any, task: Any, memory: Any) -> int:
    """One instruction, or its gradient. `task` is what to do, and then up to three sizes."""
    code = carray(line, WIDTH)
    sizes = carray(task, 4)[1:]
    v = carray(memory, 2 * cells)
    o = code[1]
    n = code[2]
    a = code[3]
    b = code[4]
    live = code[6]
    g = v[cells:]
    if task[0] == PRODUCT:
        if backwards:
            _product_slopes(sizes, v, g, o, n, a, b, live)
        else:
            _product(sizes, v[a:], v[b:], v[o:], n)
    elif task[0] == SOLVE:
        if backwards:
            _solve_slopes(sizes, v, g, o, n, a, b, live)
        else:
            _solve(sizes, v[a:], v[b:], v[o:], n)
    elif task[0] == RUNNING_SUM:
        if backwards:
            _running_sum_slopes(np.int64(sizes[0]), g[a:], g[o:], np.int64(n if live else 0))
        else:
            _running_sum(np.int64(sizes[0]), v[a:], v[o:], np.int64(n))
    elif task[0] == SERIES:
        if not backwards:
            _series(np.int64(sizes[0]), v[a:], v[b:], v[o:], np.int64(n))
        elif live:
            _series_slopes(np.int64(sizes[0]), v, g, np.int64(o), np.int64(n), a, np.int64(b), live)
    elif backwards:
        _cholesky_slopes(np.int64(sizes[0]), v, g, o, n if live else 0, a)
    else:
        _cholesky(np.int64(sizes[0]), v[a:], v[o:], n)
    return 0


def address() -> int:
    """Of the C function. There must be only one, since an address does not keep it alive."""
    with _LOADING:
        return int(_load().address)


@functools.cache
def _load() -> Any:
    return compiled_for_c(_step, MATRIX_STEP)
