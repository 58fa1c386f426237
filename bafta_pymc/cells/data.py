"""A checked population and its sources. Nothing here imports PyMC."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bafta_pymc.cells.declarations import SEASON
from bafta_pymc.cells.grid import Grid, Term
from bafta_pymc.cells.links import Log
from bafta_pymc.cells.observed import Observed
from bafta_pymc.errors import choose


class CellData(Grid):
    """A family gives its link and its data models in a subclass."""

    link: ClassVar[Log]
    data_models: ClassVar[Mapping[str, type[Observed]]]
    # What the value in a cell is called.
    quantity: ClassVar[str]

    @functools.cached_property
    def sources(self) -> list[Observed]:
        return [self.observed(name, self.tables[name]) for name in self.spec.sources]

    @functools.cached_property
    def cells(self) -> np.ndarray:
        return np.unique(np.concatenate([source.pair_cell for source in self.sources]))

    @property
    def has_true_counts(self) -> bool:
        """Whether the sources see a count of cases, which is itself random, and not the value behind it."""
        return False

    @property
    def has_cell_noise(self) -> bool:
        return self.spec.cell_noise or self.has_true_counts

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """Of the cells in an aggregate."""
        return self.population

    @property
    def weighting(self) -> str:
        """What the weights are, where they are no population's."""
        return ""

    @functools.cached_property
    def lone_effects(self) -> dict[Term, np.ndarray]:
        """The terms that have an effect for one observed cell alone, and for each observed cell whether it has one."""
        places = {term: self.position(self.cells, term.dims) for term in self.terms if term.dims}
        return {term: is_own for term, at in places.items() if (is_own := np.bincount(at)[at] == 1).any()}

    def count_variance(self, odds: Any, people: Any) -> Any:
        """The noise in the true count of so many people, as a variance on the scale of the terms."""
        return 0.0

    def possible_areas(self, area: str | None) -> dict[str, list[Any]]:
        """The labels of the named dimension, or of each that might hold areas."""
        if area is not None:
            dim = choose("dimension", area, self.dims)
            return {dim: self.spec.labels[dim]}
        return {dim: v for dim, v in self.spec.labels.items() if dim not in (self.spec.time, *self.spec.ordered)}

    def places(self, source: Observed) -> np.ndarray:
        """Where the cell of each of the source's pairs lies among `cells`."""
        return np.searchsorted(self.cells, source.pair_cell)

    def bias_index(self, source: Observed) -> np.ndarray:
        return self.flat_index(source.codes, source.bias_dims or [], len(source.rows))

    def observed(self, name: str, rows: pd.DataFrame) -> Observed:
        spec = self.spec.sources[name]
        population = self.population.ravel()
        found = self.codes_of(rows, spec["dims"])
        row_at = np.full(self.size(spec["dims"]), -1)
        row_at[self.flat_index(found, spec["dims"], len(rows))] = np.arange(len(rows))
        cells = np.flatnonzero(population)
        row = row_at[self.position(cells, spec["dims"])]
        order = np.flatnonzero(row >= 0)[np.argsort(row[row >= 0], kind="stable")]
        row, cells = row[order], cells[order]
        total = np.bincount(row, population[cells], len(rows))
        unit = total if spec["scale"] == "count" else np.ones(len(rows))
        return self.data_models[spec["kind"]](name, spec, rows, found, row, cells, population[cells] / total[row], unit)

    def summary(self) -> dict[str, str]:
        zeros = int((self.population == 0).sum())
        empty = (
            f", {zeros:,} of them {'structural zeros' if self.spec.has_population else 'without data'}" if zeros else ""
        )
        lines = {
            "Cells": " x ".join(f"{dim} ({len(labels)})" for dim, labels in self.spec.labels.items()) + empty,
            "Terms": ", ".join(f"{_title(term, self.spec.time)} ({term['kind']})" for term in self.spec.terms[1:])
            or "intercept",
        }
        if self.spec.shared_exposure:
            lines["Rates add up over"] = ", ".join(self.spec.shared_exposure)
        if self.spec.covariates:
            lines["Covariates"] = ", ".join(coding["name"] for coding in self.spec.covariates)
        if not self.spec.cell_noise:
            lines["Cell noise"] = "none"
        for name, source in self.spec.sources.items():
            bias = "" if source.get("bias") is None else f", biased by {', '.join(source['bias']) or 'a constant'}"
            lines[f"Source {name}"] = (
                f"{source['kind']}, {len(self.tables[name]):,} rows by {', '.join(source['dims'])}{bias}"
            )
        return lines


def _title(term: Mapping[str, Any], time: str | None) -> str:
    return ":".join(SEASON if term["kind"] == "seasonal" and dim == time else dim for dim in term["dims"])
