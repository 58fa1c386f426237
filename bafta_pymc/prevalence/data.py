"""A checked population and its sources."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.cells.grid import Grid, GridSpec
from bafta_pymc.prevalence.sources import SOURCES, BinomialSource, Observed

COLUMNS = BinomialSource.columns


@dataclass
class Spec(GridSpec):
    # By name: kind, dims, scale, and for a log-normal source bias, bias_scale and noise.
    sources: dict[str, dict[str, Any]] = field(default_factory=dict)


@dataclass
class PrevalenceData(Grid):
    spec: Spec

    @functools.cached_property
    def sources(self) -> list[Observed]:
        return [self.observed(name, self.tables[name]) for name in self.spec.sources]

    @functools.cached_property
    def cells(self) -> np.ndarray:
        return np.unique(np.concatenate([source.pair_cell for source in self.sources]))

    @property
    def has_true_counts(self) -> bool:
        """Binomial sources alone are taken to see the probability itself, as a census does."""
        return any(not SOURCES[source["kind"]].sees_probability for source in self.spec.sources.values())

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """Of the cells in an aggregate. Without a population they are fixed over time, as a sample's make-up drifts."""
        if self.spec.has_population:
            return self.population
        sample = np.zeros(self.shape)
        sample.flat[self.cells] = self.population.flat[self.cells]
        return np.broadcast_to(sample.mean(axis=-1, keepdims=True), self.shape).copy()

    @property
    def weighting(self) -> str:
        """What the weights are, where they are no population's."""
        if self.spec.has_population or np.prod(self.shape[:-1]) == 1:
            return ""
        return "each cell's share of the whole sample" + (", fixed over time" if self.spec.time else "")

    def count_variance(self, odds: Any, cells: np.ndarray) -> Any:
        """The binomial noise in a cell's true count, as a variance of its logit: 1 / (n p (1 - p))."""
        return (2 + odds + 1 / odds) / self.population.ravel()[cells] if self.has_true_counts else 0.0

    def bias_index(self, source: Observed) -> np.ndarray:
        return self.flat_index(source.codes, source.bias_dims or [], len(source.rows))

    def observed(self, name: str, rows: pd.DataFrame) -> Observed:
        spec, population = self.spec.sources[name], self.population.ravel()
        found = self.codes_of(rows, spec["dims"])
        row_at = np.full(self.size(spec["dims"]), -1)
        row_at[self.flat_index(found, spec["dims"], len(rows))] = np.arange(len(rows))
        cells = np.flatnonzero(population)
        row = row_at[self.position(cells, spec["dims"])]
        order = np.flatnonzero(row >= 0)[np.argsort(row[row >= 0], kind="stable")]
        row, cells = row[order], cells[order]
        total = np.bincount(row, population[cells], len(rows))
        unit = total if spec["scale"] == "count" else np.ones(len(rows))
        return SOURCES[spec["kind"]](name, spec, rows, found, row, cells, population[cells] / total[row], unit)

    def summary(self) -> dict[str, str]:
        zeros = int((self.population == 0).sum())
        empty = (
            f", {zeros:,} of them {'structural zeros' if self.spec.has_population else 'without data'}" if zeros else ""
        )
        lines = {
            "Cells": " x ".join(f"{dim} ({len(labels)})" for dim, labels in self.spec.labels.items()) + empty,
            "Terms": ", ".join(f"{':'.join(term['dims'])} ({term['kind']})" for term in self.spec.terms[1:])
            or "intercept",
        }
        for name, source in self.spec.sources.items():
            bias = "" if source.get("bias") is None else f", biased by {', '.join(source['bias']) or 'a constant'}"
            lines[f"Source {name}"] = (
                f"{source['kind']}, {len(self.tables[name]):,} rows by {', '.join(source['dims'])}{bias}"
            )
        return lines
