"""What a survival fit says of any lives, or of any rows of deaths by age."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bafta_pymc.blocks.counts import draw_poisson
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.new_levels import reading, stream
from bafta_pymc.results.questions import Answers, Questions, Seen
from bafta_pymc.survival import closed_forms, watching
from bafta_pymc.survival.analysis import SurvivalAnalysis
from bafta_pymc.survival.expectancy import AHEAD, Cumulative, finite, remaining
from bafta_pymc.survival.from_graph import SurvivalFromGraph

_OF_AGE = ["Age", "Entry", "ageWidth", "Exposure"]


class SurvivalQuestions(Questions):
    kinds = (*Questions.kinds, "survivorship")
    amounts = ("Exposure", "Entry", "ageWidth")
    has_ages = ages_start_at_birth = True

    def needed(self, kind: str) -> list[str]:
        if kind in ("rate", "survivorship"):
            return ["Age", *self.labels()]
        return [*(["Age", "Exposure"] if self.analysis.spec.is_aggregated else []), *self.labels()]

    def labels(self) -> list[str]:
        return cov.as_list(self.analysis.spec.group)

    def optional(self) -> list[str]:
        return ["ageWidth"] if self.analysis.spec.is_aggregated else ["Entry"]

    def answers(self, rows: pd.DataFrame, kind: str, seed: int) -> Answers:
        fit = self._knowing(rows, seed)
        rng = stream(seed, kind)
        if kind == "rate":
            values = fit.log_hazard(fit.flat, rows, rows["Age"].to_numpy(float))
            values = np.exp(values, out=values)
        elif kind == "survivorship":
            values = np.exp(-self._cumulative(fit, rows))
        elif fit.spec.is_aggregated:
            means = self._deaths(fit, rows)
            values = means if kind == "mean" else draw_poisson(rng, means)
        else:
            values = np.empty((fit.draw_count, len(rows)))
            entries = np.zeros(len(rows)) + rows.get("Entry", 0.0)
            for places, cumulative in self._alike(fit, rows):
                values[:, places] = self._age_at_death(cumulative, np.asarray(entries)[places], kind, rng)
        return {fit.name: values}

    def seen(self) -> Seen:
        """Each life stands for its time at risk, at an age within that."""
        rows = self.own_rows()
        if self.analysis.spec.is_aggregated:
            counts = rows["Deaths"]
            lived = rows["Exposure"]
            ages = rows["Age"] + rows["ageWidth"] / 2
        else:
            counts = rows["Died"]
            lived = rows["Age"] + rows["ageWidth"] / 2 - rows["Entry"]
            ages = rows["Entry"] + lived * np.random.default_rng(0).uniform(size=len(rows))
        return rows.assign(Age=ages), {self.analysis.name: (counts.to_numpy(float), lived.to_numpy(float))}

    def rate_label(self, outcome: str) -> str:
        return "Deaths per unit of time lived"

    def _knowing(self, rows: pd.DataFrame, seed: int) -> SurvivalAnalysis:
        """The analysis itself where its closed forms serve, and else a twin that has effects for all the rows."""
        fit, spec = self.analysis, self.analysis.spec
        if not isinstance(fit, SurvivalFromGraph) and not (spec.group and not rows[spec.group].isin(spec.groups).all()):
            return fit  # type: ignore[no-any-return]
        twin = SurvivalFromGraph(fit.record)
        twin.reader, twin.flat = reading(fit, rows, seed, spec.pooling)  # type: ignore[assignment]
        return twin

    def _cumulative(self, fit: SurvivalAnalysis, rows: pd.DataFrame) -> np.ndarray:
        ages = rows["Age"].to_numpy(float)
        if not (isinstance(fit, SurvivalFromGraph) and fit.spec.is_aggregated):
            return fit.cumulative_hazard(fit.flat, rows, ages)
        values = np.empty((fit.draw_count, len(rows)))
        for places, cumulative in self._alike(fit, rows):
            values[:, places] = cumulative(ages[places])
        return values

    def _deaths(self, fit: SurvivalAnalysis, rows: pd.DataFrame) -> np.ndarray:
        widths = fit.rows.groupby("Age")["ageWidth"].first()
        rows = rows.assign(ageWidth=rows.get("ageWidth", rows["Age"].map(widths).fillna(widths.median())), Deaths=0.0)
        if isinstance(fit, SurvivalFromGraph):
            return fit.reader.mean(fit.name, fit.flat, fit.reader.encoded(rows))
        return np.exp(fit.evaluate(closed_forms.log_mean_deaths, fit.flat, *closed_forms.by_age(rows, fit.spec)))

    def _age_at_death(self, cumulative: Cumulative, entries: np.ndarray, kind: str, rng: np.random.Generator) -> Any:
        span = self.analysis.spec.scale["span"]
        if kind == "mean":
            return entries + remaining(cumulative, entries, span)
        grid = np.union1d(span * AHEAD, entries)
        known = finite(cumulative(grid))
        deaths = watching.deaths_from(grid, known, known[:, np.searchsorted(grid, entries)], np.zeros(1), rng)
        return np.minimum(deaths, watching.FARTHEST * span).clip(entries)

    def _alike(self, fit: SurvivalAnalysis, rows: pd.DataFrame) -> Iterator[tuple[np.ndarray, Cumulative]]:
        """The places of the rows that differ in age alone, and their cumulative hazard."""

        def cumulative_of(place: int) -> Callable[[np.ndarray], np.ndarray]:
            return lambda ages: fit.cumulative_hazard(fit.flat, rows.iloc[np.full(len(ages), place)], ages)

        names = [*self.predictors("mean"), *self._of_the_factory()]
        keys = [rows[name].astype(str) for name in names if name in rows and name not in _OF_AGE]
        keys += [rows["Entry"]] if "Entry" in rows and "factory" in fit.record.options else []
        for places in rows.groupby(keys or np.zeros(len(rows)), sort=False, dropna=False).indices.values():
            yield places, cumulative_of(places[0])
