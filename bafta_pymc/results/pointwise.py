"""Per-observation quantities, computed a block at a time so that long tables fit in memory."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays

try:  # xarray's guide to backends names this module, but it is not promised to stay
    from xarray.core import indexing
except ImportError:
    indexing = None  # type: ignore[assignment]

BLOCK = 1000
# A draws-by-rows array larger than this is computed when it is read, and never stored.
MOST_VALUES_HELD = 5_000_000


@dataclass(frozen=True)
class Rows:
    """Observations in the user's order. Identical ones may share a unit, which is computed once."""

    name: str
    dim: str
    labels: np.ndarray
    unit_of_row: np.ndarray

    @property
    def repeats(self) -> np.ndarray:
        return np.bincount(self.unit_of_row)

    def blocks(self) -> Iterator[np.ndarray]:
        count = int(self.unit_of_row.max()) + 1
        return (np.arange(start, min(start + BLOCK, count)) for start in range(0, count, BLOCK))

    def array(
        self, posterior: xr.Dataset, block_of_rows: Callable[[int], np.ndarray], dtype: Any = float
    ) -> xr.DataArray:
        """(chain, draw, row), where `block_of_rows(b)` gives rows b * BLOCK onwards as (draws, rows)."""
        shape = posterior.sizes["chain"], posterior.sizes["draw"], len(self.labels)
        source = _OnDemand(shape, block_of_rows, dtype)
        is_lazy = all(hasattr(indexing, name) for name in ("LazilyIndexedArray", "explicit_indexing_adapter"))
        values = indexing.LazilyIndexedArray(source) if is_lazy else source.read((slice(None),) * 3)
        variable = xr.Variable(("chain", "draw", self.dim), values)
        coords = {"chain": posterior["chain"].values, "draw": posterior["draw"].values, self.dim: self.labels}
        return xr.DataArray(variable.load() if variable.size <= MOST_VALUES_HELD else variable, coords)

    def units_in(self, block: int) -> np.ndarray:
        return self.unit_of_row[block * BLOCK : (block + 1) * BLOCK]


@dataclass(frozen=True)
class LogLikelihood(Rows):
    # (flat draws of the posterior, sorted distinct units) -> (draws, units)
    evaluate: Callable[[Arrays, np.ndarray], np.ndarray]

    def given(self, draws: Arrays) -> Callable[[np.ndarray], np.ndarray]:
        """`evaluate` at these draws. Where all the terms are few enough to hold, they are computed once."""
        if len(self.repeats) * len(next(iter(draws.values()))) > MOST_VALUES_HELD:
            return functools.partial(self.evaluate, draws)
        values = np.hstack([self.evaluate(draws, units) for units in self.blocks()])
        return functools.partial(values.take, axis=1)

    def labelled(self, posterior: xr.Dataset, of_units: Callable[[np.ndarray], np.ndarray]) -> xr.DataArray:
        """(chain, draw, row), from what `given` returns."""

        def block(number: int) -> np.ndarray:
            units, back = np.unique(self.units_in(number), return_inverse=True)
            return of_units(units)[:, back]

        return self.array(posterior, block).rename(self.name)


@dataclass(frozen=True)
class Outcome(Rows):
    observed: np.ndarray
    # (flat draws of the posterior, units that may repeat, generator) -> (draws, units)
    replicate: Callable[[Arrays, np.ndarray, np.random.Generator], np.ndarray]
    # Whether the data and every replicate are whole numbers, which ArviZ tells by their type.
    is_whole: bool = True

    @property
    def dtype(self) -> Any:
        return np.int64 if self.is_whole else float


@dataclass(frozen=True)
class Scored:
    """What a fit's terms are the probability of, as far as it is known."""

    values: np.ndarray
    # Of "exposure", "trials", "entry", "died" and "width": what the values are taken as given.
    given: Mapping[str, np.ndarray] = field(default_factory=dict)
    # None where the terms are of both kinds, or nobody knows.
    is_density: bool | None = None

    def saved(self) -> xr.Dataset:
        arrays = {name: ("value", values) for name, values in {"values": self.values, **self.given}.items()}
        return xr.Dataset(arrays, attrs={} if self.is_density is None else {"is_density": int(self.is_density)})

    @classmethod
    def of(cls, saved: xr.Dataset) -> Scored:
        given = {str(name): values.values for name, values in saved.items()}
        return cls(given.pop("values"), given, bool(saved.attrs["is_density"]) if "is_density" in saved.attrs else None)


def stored_column(name: str) -> Callable[..., np.ndarray]:
    """In place of `evaluate` or `replicate`, where the values are among the draws as (draw, unit)."""
    return lambda draws, units, *_: draws[name][:, units]


class _OnDemand(xr.backends.BackendArray):
    """xarray's hook for an array whose values are made when indexed."""

    def __init__(self, shape: tuple[int, int, int], block_of_rows: Callable[[int], np.ndarray], dtype: Any) -> None:
        self.shape = shape
        self.dtype = np.dtype(dtype)
        self._block_of_rows = block_of_rows

    def __getitem__(self, key: Any) -> Any:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.OUTER, self.read)

    def __deepcopy__(self, memo: Any) -> _OnDemand:
        return self

    def read(self, key: tuple[Any, ...]) -> np.ndarray:
        picked = [np.arange(length)[part] for length, part in zip(self.shape, key, strict=True)]
        chains, draws, rows = (np.atleast_1d(index) for index in picked)
        values = np.empty((len(chains), len(draws), len(rows)), self.dtype)
        for block in np.unique(rows // BLOCK):
            here = np.flatnonzero(rows // BLOCK == block)
            whole = self._block_of_rows(int(block)).reshape(*self.shape[:2], -1)
            values[:, :, here] = whole[np.ix_(chains, draws, rows[here] % BLOCK)]
        return values.reshape([len(index) for index in picked if index.ndim])
