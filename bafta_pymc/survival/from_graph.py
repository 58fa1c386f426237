"""A survival fit whose hazard is read off its factory's graph."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.results.from_graph import FromGraph
from bafta_pymc.results.pointwise import Outcome
from bafta_pymc.survival.analysis import SurvivalAnalysis
from bafta_pymc.survival.expectancy import finite

# As shares of the greatest age: an interval that is all but a point, and the ages over which a hazard is added up.
_INSTANT = 1e-7
_STEPS = np.concatenate([np.geomspace(1e-6, 0.01, 30), np.linspace(0.015, 2, 400)])


class SurvivalFromGraph(FromGraph, SurvivalAnalysis):
    @staticmethod
    def lacks_closed_forms(spec: Mapping[str, Any]) -> bool:
        return bool(spec.get("random_effects"))

    def log_hazard(self, draws: Arrays, rows: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
        if not self.spec.is_aggregated:
            ended = [self._log_likelihood(draws, rows, ages, died, entry=1.0) for died in (1.0, 0.0)]
            return np.asarray(ended[0] - ended[1])
        instant = rows.assign(Age=ages, ageWidth=_INSTANT * self.spec.scale["span"], Deaths=0.0)
        return np.log(self.reader.mean_per("Exposure", self.name, draws, instant) + 1e-300)

    def cumulative_hazard(self, draws: Arrays, rows: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
        if not self.spec.is_aggregated:
            return -self._log_likelihood(draws, rows, ages, 0.0, entry=0.0)
        # Deaths by age are asked about one group at a time, so the first row stands for all.
        edges = np.unique([0, *ages, *np.minimum(self.spec.scale["span"] * _STEPS, ages.max())])
        middles = np.append((edges[1:] + edges[:-1]) / 2, edges[-1])
        rates = np.exp(self.log_hazard(draws, rows.iloc[np.zeros(len(edges), int)], middles))
        within = finite(rates) * np.diff(edges, append=edges[-1])
        return np.asarray((within.cumsum(axis=1) - within)[:, np.searchsorted(edges, ages)])

    def ages_at_death(self, draws: Arrays, places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return super().outcomes()[0].replicate(draws, places, rng)

    def outcomes(self) -> list[Outcome]:
        if self.spec.is_aggregated:
            return super().outcomes()
        return [replace(outcome, is_whole=False) for outcome in SurvivalAnalysis.outcomes(self)]

    def _log_likelihood(
        self, draws: Arrays, rows: pd.DataFrame, ages: np.ndarray, died: float, entry: float
    ) -> np.ndarray:
        lives = rows.assign(Entry=rows.get("Entry", 0.0), Age=ages, MinAge=ages, MaxAge=ages, Died=died, ageWidth=0.0)
        return self.reader.log_likelihood(self.name, draws, self.reader.encoded(lives), entry)
