"""A checked population and its sources of prevalence."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.links import Logit
from bafta_pymc.prevalence.sources import SOURCES, BinomialSource

COLUMNS = BinomialSource.columns


class PrevalenceData(CellData):
    link = Logit()
    data_models = SOURCES
    quantity = "prevalence"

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

    def count_variance(self, odds: Any, people: Any) -> Any:
        """The binomial noise in a cell's true count, as a variance of its logit: 1 / (n p (1 - p))."""
        return (2 + odds + 1 / odds) / people if self.has_true_counts else 0.0
