"""A basis in which the system model's effects fall into independent series.

Along each dimension but time, the levels are turned into their mean (position 0) and contrasts.
Every prior here treats levels alike, so in that basis the linear predictor has independent rows,
each a series over time. A row's covariance depends only on which dimensions it is a contrast in,
and is the sum over the terms that have them all. Confounded effects never have to be sampled.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bafta_pymc.cells.grid import Grid, Term

# A variance added to each series, far below any that matters, so that it can be factorised.
JITTER = 1e-9
# The names under which the sampled rows are kept until the single effects are drawn from them.
ROWS = {False: "constant_rows", True: "changing_rows"}


@dataclass(frozen=True)
class Stratum:
    """The rows that are contrasts along exactly `axes`."""

    axes: tuple[int, ...]
    terms: list[Term]
    count: int

    @property
    def has_time(self) -> bool:
        return any(term.has_time for term in self.terms)

    def within(self, axes: Iterable[int]) -> tuple[Any, ...]:
        """Picks these rows from an array over `axes`."""
        return tuple(slice(1, None) if axis in self.axes else slice(0, 1) for axis in axes)


def strata(data: Grid) -> list[Stratum]:
    subsets = {
        subset
        for term in data.terms
        for size in range(len(term.axes) + 1)
        for subset in itertools.combinations(term.axes, size)
    }
    found = [
        Stratum(
            axes,
            [term for term in data.terms if set(axes) <= set(term.axes)],
            int(np.prod([data.shape[a] - 1 for a in axes])),
        )
        for axes in sorted(subsets)
    ]
    return [stratum for stratum in found if stratum.count]


def observed_times(data: Grid) -> np.ndarray:
    return np.unique(data.cells % data.shape[-1])


def series_count(data: Grid, term: Term) -> int:
    """Dividing a term's covariance by this gives that of each of its rows."""
    return int(np.prod([data.shape[axis] for axis in term.axes]))


def from_rows(values: Any, axes: Sequence[int], lengths: Sequence[int]) -> Any:
    """From means and contrasts to levels along each of `axes`, for arrays and tensors alike.

    It is a Householder reflection, scaled so that the first basis vector is all ones.
    """
    for axis, length in zip(axes, lengths, strict=True):
        if length > 1:
            v = _mirror(length).reshape([-1 if a == axis else 1 for a in range(values.ndim)])
            values = np.sqrt(length) * (values - v * (v * values).sum(axis=axis, keepdims=True))
    return values


def by_squared_loadings(values: np.ndarray, axes: Iterable[int]) -> np.ndarray:
    """For each row, the sum over levels of `values` times the square of the row's loading there."""
    for axis in axes:
        if (length := values.shape[axis]) > 1:
            squares = _mirror(length).reshape([-1 if a == axis else 1 for a in range(values.ndim)]) ** 2
            values = length * (values * (1 - 2 * squares) + squares * (squares * values).sum(axis=axis, keepdims=True))
    return np.maximum(values, 0)


def _mirror(length: int) -> np.ndarray:
    v = np.eye(1, length)[0] - 1 / np.sqrt(length)
    return np.asarray(v * np.sqrt(2 / (v @ v)))
