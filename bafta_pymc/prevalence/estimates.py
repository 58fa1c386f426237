"""The prevalence in every cell, observed or not, and in any aggregate of cells."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from bafta_pymc.cells.effects import predictor_at
from bafta_pymc.errors import choose
from bafta_pymc.prevalence.analysis import PrevalenceAnalysis
from bafta_pymc.sampling.records import EFFECTS
from bafta_pymc.tables import covariates as cov
from bafta_pymc.tables import limits

Dims = str | Sequence[str] | None
_QUANTILES = {"lower95": 0.025, "lower50": 0.25, "median": 0.5, "upper50": 0.75, "upper95": 0.975}


class Estimates:
    def __init__(self, analysis: PrevalenceAnalysis) -> None:
        self._analysis, self.data = analysis, analysis.data

    def prevalence(self, by: Dims, where: Mapping[str, Any] | None) -> xr.DataArray:
        data = self.data
        dims, chosen = self.dims(by), self.chosen(where)
        coords = {
            dim: [label for label, keep in zip(data.spec.labels[dim], chosen[dim], strict=True) if keep] for dim in dims
        }
        size = int(np.prod([len(labels) for labels in coords.values()]))
        limits.check(
            "The result",
            "values",
            size * self._analysis.draw_count,
            limits.POSTERIOR_VALUES,
            "Keep fewer dimensions, or use where=.",
        )
        weights = data.weights if data.spec.has_population or len(dims) < len(data.dims) else np.ones(data.shape)
        sums, people = np.zeros((size, self._analysis.draw_count)), np.zeros(size)
        for cells in np.arange(weights.size).reshape(-1, data.shape[-1]).T:
            index = dict(zip(data.dims, np.unravel_index(cells, data.shape), strict=False))
            keep = np.logical_and.reduce([chosen[dim][index[dim]] for dim in data.dims]) & (weights.ravel()[cells] > 0)
            if keep.any():
                target = np.zeros(int(keep.sum()), int)
                for dim in dims:
                    target = target * len(coords[dim]) + (np.cumsum(chosen[dim]) - 1)[index[dim][keep]]
                weight = weights.ravel()[cells[keep]]
                np.add.at(sums, target, weight[:, None] * self._period(cells).T[keep])
                np.add.at(people, target, weight)
        return self._analysis.by_chain((sums / np.where(people > 0, people, np.nan)[:, None]).T, coords, "prevalence")

    def dims(self, by: Dims) -> list[str]:
        return self.data.dims if by is None else [choose("dimension", dim, self.data.dims) for dim in cov.as_list(by)]

    def chosen(self, where: Mapping[str, Any] | None) -> dict[str, np.ndarray]:
        """For each dimension, whether `where` keeps each of its labels."""
        labels = self.data.spec.labels
        chosen = {dim: np.ones(len(values), bool) for dim, values in labels.items()}
        for name, wanted in (where or {}).items():
            dim = choose("dimension", name, labels)
            meant = self.data.as_labelled(dim, np.array(wanted, object, ndmin=1))
            chosen[dim] = np.isin(np.arange(len(labels[dim])), cov.codes(meant, labels[dim], f"{dim} label"))
        return chosen

    def _period(self, cells: np.ndarray) -> np.ndarray:
        """(draw, cell): the prevalence in one period's cells. Its seed makes every aggregate agree."""
        data, sigma = self.data, self._analysis.flat["sigma"][:, None]
        predictor = predictor_at(data, self._analysis.flat, cells)
        noise = sigma * self._analysis.settings.rng(EFFECTS, int(cells[0])).standard_normal(predictor.shape)
        seen = np.isin(cells, data.cells)
        # An observed cell's sampled noise includes that of its true count, which is no part of the prevalence.
        share = sigma**2 / (sigma**2 + data.count_variance(np.exp(predictor[:, seen]), cells[seen]))
        noise[:, seen] = (
            share * self._analysis.flat["cell_noise"][:, np.searchsorted(data.cells, cells[seen])]
            + np.sqrt(1 - share) * noise[:, seen]
        )
        return np.asarray(expit(predictor + noise))


def with_intervals(labels: pd.DataFrame, draws: np.ndarray) -> pd.DataFrame:
    quantiles = np.quantile(draws, list(_QUANTILES.values()), axis=0)
    return labels.assign(mean=draws.mean(axis=0), **dict(zip(_QUANTILES, quantiles, strict=True)))
