"""A population laid out on one grid, whose last axis is time. Nothing here imports PyMC."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.cells.declarations import TERM_PRIORS, TermPrior
from bafta_pymc.tables.covariates import codes
from bafta_pymc.tables.periods import Calendar

POPULATION = "population"


@dataclass
class GridSpec:
    """The resolved options, as a saved fit holds them."""

    # Each dimension's labels. Time, if there is one, is last.
    labels: dict[str, list[Any]]
    time: str | None
    # Each: dims, kind, and the fields of its prior.
    terms: list[dict[str, Any]]
    sigma_scale: float = 1.0
    time_step: float = 1.0
    # False where a binomial table's trials stand in, so that an empty cell is unknown and not impossible.
    has_population: bool = True
    # The fields of a `Calendar`, where time is written as periods or dates and not as a plain number.
    calendar: dict[str, str] | None = None


@dataclass(frozen=True)
class Term:
    name: str
    dims: tuple[str, ...]
    axes: tuple[int, ...]  # of the dimensions other than time
    has_time: bool
    prior: TermPrior

    @property
    def effect(self) -> str:
        return f"{self.name}_effect" if self.dims else "intercept"


@dataclass
class Grid:
    """A family adds its observations in a subclass."""

    tables: dict[str, pd.DataFrame]
    spec: GridSpec
    notes: list[str] = field(default_factory=list)

    @property
    def cells(self) -> np.ndarray:
        """The cells that are observed, as positions in the flat grid."""
        raise NotImplementedError

    @property
    def dims(self) -> list[str]:
        return list(self.spec.labels)

    @property
    def shape(self) -> tuple[int, ...]:
        """With a last axis for time even where there is none."""
        return (*map(len, self.spec.labels.values()), *([] if self.spec.time else [1]))

    @functools.cached_property
    def population(self) -> np.ndarray:
        rows, grid = self.tables[POPULATION], np.zeros(self.shape)
        grid.flat[self.flat_index(self.codes_of(rows, self.dims), self.dims, len(rows))] = rows["count"].to_numpy()
        return grid

    @functools.cached_property
    def terms(self) -> list[Term]:
        terms = []
        for entry in self.spec.terms:
            dims = tuple(dim for dim in self.dims if dim in entry["dims"])
            options = {
                key: tuple(v) if isinstance(v, list) else v for key, v in entry.items() if key not in ("dims", "kind")
            }
            axes = tuple(self.dims.index(dim) for dim in dims if dim != self.spec.time)
            terms.append(
                Term(
                    "_".join(entry["dims"]) or "intercept",
                    dims,
                    axes,
                    self.spec.time in dims,
                    TERM_PRIORS[entry["kind"]](**options),
                )
            )
        return terms

    @property
    def steps(self) -> np.ndarray:
        """How many time steps after the first each period lies."""
        labels = self.spec.labels[self.spec.time] if self.spec.time else [0]
        times = np.array([self.calendar.position(label) for label in labels] if self.calendar else labels, float)
        return np.asarray(np.round((times - times[0]) / self.spec.time_step), np.int64)

    @property
    def calendar(self) -> Calendar | None:
        return Calendar(**self.spec.calendar) if self.spec.calendar else None

    def as_labelled(self, dim: str, wanted: Iterable[Any]) -> list[Any]:
        """`wanted`, with each period written as the grid writes it: "2020Q1" for "Q1 2020"."""
        if dim == self.spec.time and self.calendar:
            return self.calendar.matching(wanted, self.spec.labels[dim])
        return list(wanted)

    def codes_of(self, rows: pd.DataFrame, dims: list[str]) -> dict[str, np.ndarray]:
        return {dim: codes(rows[dim], self.spec.labels[dim]) for dim in dims}

    def position(self, cells: np.ndarray, dims: list[str] | tuple[str, ...]) -> np.ndarray:
        """Where each of `cells` lies in a flat array over `dims` alone."""
        return self.flat_index(
            dict(zip(self.dims, np.unravel_index(cells, self.shape), strict=False)), dims, len(cells)
        )

    def flat_index(self, codes: dict[str, np.ndarray], dims: list[str] | tuple[str, ...], count: int) -> np.ndarray:
        index = np.zeros(count, np.int64)
        for dim in dims:
            index = index * len(self.spec.labels[dim]) + codes[dim]
        return index

    def size(self, dims: list[str] | tuple[str, ...]) -> int:
        return int(np.prod([len(self.spec.labels[dim]) for dim in dims]))
