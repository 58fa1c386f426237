"""A checked population and its sources, laid out on one grid whose last axis is time."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.prevalence.declarations import TERM_PRIORS, TermPrior
from bafta_pymc.tables.covariates import codes

POPULATION = "population"
# Of a binomial table.
COLUMNS = {"successes": ("cases", "positive", "positives", "events"), "trials": ("n", "total", "tested", "sample size")}


@dataclass
class Spec:
    """The resolved options, as a saved fit holds them."""

    # Each dimension's labels. Time, if there is one, is last.
    labels: dict[str, list[Any]]
    time: str | None
    # Each: dims, kind, and the fields of its prior.
    terms: list[dict[str, Any]]
    # By name: kind, dims, scale, and for a log-normal source bias, bias_scale and noise.
    sources: dict[str, dict[str, Any]]
    sigma_scale: float = 1.0
    time_step: float = 1.0
    # False where a binomial table's trials stand in, so that an empty cell is unknown and not impossible.
    has_population: bool = True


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


@dataclass(frozen=True)
class Observed:
    """One source. An observation covers one or more cells, and each such (observation, cell) is a pair."""

    name: str
    spec: dict[str, Any]
    rows: pd.DataFrame
    # Each observation's position along each of the source's dimensions.
    codes: dict[str, np.ndarray]
    pair_row: np.ndarray
    pair_cell: np.ndarray  # a position in the flat grid
    pair_share: np.ndarray
    # What divides an estimate to make it a prevalence.
    unit: np.ndarray

    @property
    def kind(self) -> str:
        return str(self.spec["kind"])

    @property
    def value_column(self) -> str:
        return "successes" if self.kind == "binomial" else "estimate"

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """The `value` observed, and the `size` that its likelihood needs: trials, or an SD."""
        size = self.rows["trials"] if self.kind == "binomial" else self.rows.get("sd", self.unit)
        return {
            "value": self.rows[self.value_column].to_numpy(float),
            "size": np.asarray(size, float),
            "unit": self.unit,
        }

    @property
    def direct(self) -> np.ndarray:
        """The prevalence that each observation shows on its own."""
        arrays = self.arrays
        return arrays["value"] / (arrays["size"] if self.kind == "binomial" else self.unit)

    @property
    def is_single(self) -> np.ndarray:
        """Whether each pair is its observation's only one."""
        return np.bincount(self.pair_row)[self.pair_row] == 1

    @property
    def bias_dims(self) -> list[str] | None:
        return self.spec.get("bias")


@dataclass
class PrevalenceData:
    tables: dict[str, pd.DataFrame]
    spec: Spec
    notes: list[str] = field(default_factory=list)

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

    @functools.cached_property
    def sources(self) -> list[Observed]:
        return [self.observed(name, self.tables[name]) for name in self.spec.sources]

    @functools.cached_property
    def cells(self) -> np.ndarray:
        """The cells that some source observes, as positions in the flat grid."""
        return np.unique(np.concatenate([source.pair_cell for source in self.sources]))

    @property
    def steps(self) -> np.ndarray:
        """How many time steps after the first each period lies."""
        times = np.array(self.spec.labels[self.spec.time] if self.spec.time else [0], float)
        return np.asarray(np.round((times - times[0]) / self.spec.time_step), np.int64)

    @property
    def has_true_counts(self) -> bool:
        """Binomial sources alone are taken to see the probability itself, as a census does."""
        return any(source["kind"] != "binomial" for source in self.spec.sources.values())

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

    def bias_index(self, source: Observed) -> np.ndarray:
        return self.flat_index(source.codes, source.bias_dims or [], len(source.rows))

    def size(self, dims: list[str] | tuple[str, ...]) -> int:
        return int(np.prod([len(self.spec.labels[dim]) for dim in dims]))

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
        return Observed(name, spec, rows, found, row, cells, population[cells] / total[row], unit)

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
