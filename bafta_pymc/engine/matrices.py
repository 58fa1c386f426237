"""Cholesky factors and triangular solves of batches of small matrices, written out on a tape."""

from __future__ import annotations

from typing import Any

import numpy as np

from bafta_pymc.engine import machine as m
from bafta_pymc.engine.tape import Tape, Value, Varying, shape_of


def cholesky(tape: Tape, matrix: Value) -> Value:
    """Column by column, from the lower triangle alone."""
    *batch, size, _ = shape_of(matrix)
    rows, columns = np.triu_indices(size)[::-1]
    remaining, found = _part(matrix, np.s_[..., rows, columns]), []
    for j in range(size):
        column = _part(remaining, np.s_[..., : size - j])
        found.append(tape.apply(m.DIV, column, tape.apply(m.SQRT, _part(column, np.s_[..., :1]))))
        later = columns > j
        if later.any():
            outer = tape.apply(
                m.MUL, _part(found[-1], np.s_[..., rows[later] - j]), _part(found[-1], np.s_[..., columns[later] - j])
            )
            remaining = tape.apply(m.SUB, _part(remaining, np.s_[..., size - j :]), outer)
    place = np.zeros((size, size), int)
    place[rows, columns] = 1 + np.arange(len(rows))
    return tape.rearranged(lambda *parts: np.concatenate(parts, axis=-1)[..., place], np.zeros((*batch, 1)), *found)


def solve_triangular(tape: Tape, matrix: Value, vector: Value, lower: bool) -> Value:
    if not lower:
        backwards = solve_triangular(tape, _part(matrix, np.s_[..., ::-1, ::-1]), _part(vector, np.s_[..., ::-1]), True)
        return _part(backwards, np.s_[..., ::-1])
    found = []
    for j in range(shape_of(matrix)[-1]):
        found.append(tape.apply(m.DIV, _part(vector, np.s_[..., :1]), _part(matrix, np.s_[..., j : j + 1, j])))
        vector = tape.apply(
            m.SUB, _part(vector, np.s_[..., 1:]), tape.apply(m.MUL, _part(matrix, np.s_[..., j + 1 :, j]), found[-1])
        )
    return tape.rearranged(lambda *parts: np.concatenate(parts, axis=-1), *found)


def _part(value: Value, index: Any) -> Value:
    return Varying(value.at[index], value.live) if isinstance(value, Varying) else np.asarray(value)[index]
