"""The working side of a survival fit."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.counts import LOG_POISSON_SIZE, draw_negative_binomial
from bafta_pymc.blocks.numeric import Arrays, Tensor, over_draws
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.groups import POOLING
from bafta_pymc.modelling.pooling import steps_of_walks
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.factories import Factory
from bafta_pymc.results.misfits import Check
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, Scored
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.results.record import Record, Tables
from bafta_pymc.sampling.records import Draws, Settings, Variables, flat
from bafta_pymc.survival import closed_forms, watching
from bafta_pymc.survival.catalogue import laws
from bafta_pymc.survival.checks import death_checks
from bafta_pymc.survival.closed_forms import HazardDesign
from bafta_pymc.survival.data import SurvivalData, SurvivalSpec
from bafta_pymc.survival.factory import factory_for, survival_model
from bafta_pymc.survival.kept import grid_ages
from bafta_pymc.survival.law import Law
from bafta_pymc.survival.strategy import sample_posterior
from bafta_pymc.tables.reading import row_labels


class SurvivalAnalysis(Analysis):
    family = "survival"

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.data = SurvivalData(record.tables["data"], SurvivalSpec(**record.options["spec"]))
        self.rows = self.data.rows
        self.spec = self.data.spec
        self.law_name = record.options["law"]
        self.name = "deaths" if self.spec.is_aggregated else "lifespan"
        # None for a user's law that this process does not know, or knows as something else.
        self.law = record.formulas.get("law") or self._registered_law()

    def evaluate(self, formula: Callable[..., Tensor], draws: Arrays, *at: Any) -> np.ndarray:
        read = ["effect", *(self.law.names if self.law else ("log_hazard", "log_cumulative_hazard", "span"))]
        return over_draws(formula, {name: draws[name] for name in read if name in draws}, at, self.law)

    def log_hazard(self, draws: Arrays, rows: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
        """(draw, row): at an age for each of the rows, which hold the groups and the covariates."""
        return self.evaluate(closed_forms.log_hazard, draws, HazardDesign.of(rows, self.spec), ages)

    def cumulative_hazard(self, draws: Arrays, rows: pd.DataFrame, ages: np.ndarray) -> np.ndarray:
        return self.evaluate(closed_forms.cumulative_hazard, draws, HazardDesign.of(rows, self.spec), ages)

    def at_ages(
        self, quantity: Callable[..., np.ndarray], ages: np.ndarray, group: Any, at: Mapping[str, Any] | None
    ) -> np.ndarray:
        """(draw, age): `log_hazard` or `cumulative_hazard`, for one group and one set of covariates."""
        values = cov.at_values(self.spec.covariates, at) | ({self.spec.group: group} if self.spec.group else {})
        return quantity(self.flat, pd.DataFrame(values, range(len(ages))), ages)

    def description(self) -> dict[str, str]:
        return {"Model": self.law_name, **self.data.summary()}

    def methods(self) -> str:
        spec = self.spec
        counted = (
            "Deaths at each age were Poisson, given the exposure."
            if spec.is_aggregated
            else "The likelihood allowed for late entry, for censoring, and for deaths known only to an interval."
        )
        sentences = [
            f"We modelled the hazard of death by the {self.law_name} law, with parameters as in BaSTA.",
            counted,
        ]
        sentences += [f"Each {name} had a normal effect on the log hazard." for name in spec.random_effects]
        sentences += [f"Each value of {spec.group} had its own law, {POOLING[spec.pooling]}."] * bool(spec.group)
        return " ".join(
            sentences + [f"Hazards were proportional in {cov.in_words(spec.covariates)}."] * bool(spec.covariates)
        )

    def formula(self) -> str:
        return f"h(x)={self.law.formula}" if self.law and self.law.formula else ""

    def build_model(self, priors: Priors) -> pm.Model:
        factory = self.own_factory
        return survival_model(self.data, self._known_law(), priors, factory)

    def built_in_factory(self) -> Factory:
        return factory_for(self.data)

    def sample(self, tables: Tables, settings: Settings) -> Draws:
        data = replace(self.data, rows=tables["data"])
        return sample_posterior(data, self._known_law(), self.priors(), settings, self.own_factory)

    def from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        everyone = np.arange(len(self.rows))
        for truth in prior_draws(self.new_model(), rng):
            drawn = {name: values[0].astype(float) for name, values in self._replicates(truth, everyone, rng).items()}
            yield truth, {"data": self.rows.drop(columns=["MinAge", "MaxAge"], errors="ignore").assign(**drawn)}

    def terms(self, by: str) -> LogLikelihood:
        unit = self.rows.groupby(list(self.rows.columns), sort=False, observed=True).ngroup().to_numpy()
        first = np.unique(unit, return_index=True)[1]

        def evaluate(draws: Arrays, units: np.ndarray) -> np.ndarray:
            rows = self.rows.iloc[first[units]]
            if self.spec.is_aggregated:
                return self.evaluate(closed_forms.death_terms, draws, *closed_forms.by_age(rows, self.spec))
            terms = np.empty((len(next(iter(draws.values()))), len(rows)))
            unsure = closed_forms.has_ranges(rows)
            for some in filter(np.any, (unsure, ~unsure)):
                at = HazardDesign.of(rows[some], self.spec), closed_forms.spans_of(rows[some])
                terms[:, some] = self.evaluate(closed_forms.lifespan_terms, draws, *at)
            return terms

        return LogLikelihood(self.name, "row", row_labels(self.rows), unit, evaluate)

    def outcomes(self) -> list[Outcome]:
        column = "Deaths" if self.spec.is_aggregated else "Age"
        observed = self.rows[column].to_numpy(float)
        rows = np.arange(len(self.rows))

        def replicate(draws: Arrays, places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return self._replicates(draws, places, rng)[column]

        is_whole = self.spec.is_aggregated and not (observed % 1).any()
        return [Outcome(self.name, "row", row_labels(self.rows), rows, observed, replicate, is_whole)]

    def predictive_outcomes(self) -> list[Outcome]:
        """Ages at death, which no censoring cuts short, as ArviZ's plot of survival takes them."""
        [outcome] = self.outcomes()
        return [outcome if self.spec.is_aggregated else replace(outcome, replicate=self.ages_at_death)]

    def statuses(self) -> dict[str, np.ndarray]:
        return {} if self.spec.is_aggregated else {self.name: self.rows["Died"].to_numpy(int)}

    def scored_values(self) -> Scored:
        rows = self.rows
        if self.spec.is_aggregated:
            return Scored(rows["Deaths"].to_numpy(float), {"exposure": rows["Exposure"].to_numpy(float)}, False)
        given = {"entry": rows["Entry"], "died": rows["Died"], "width": rows["ageWidth"]}
        arrays = {name: column.to_numpy(float) for name, column in given.items()}
        return Scored(rows["Age"].to_numpy(float), arrays, not rows["ageWidth"].any())

    def time_column(self) -> str | None:
        return self.spec.group if self.spec.pooling == "smooth" else None

    def observations(self) -> np.ndarray:
        return self.rows[
            self.rows.columns.intersection(["Entry", "Age", "Died", "ageWidth", "Deaths", "Exposure"])
        ].to_numpy(float)

    def checks(self) -> list[Check]:
        return death_checks(self.data, self.outcomes()[0], self.cumulative_hazard, self.law_name)

    def derived(self) -> dict[str, xr.DataArray]:
        return steps_of_walks(self.posterior) if self.spec.pooling == "smooth" else {}

    def stored_values(self, at_point: bool) -> Variables:
        if self.law is not None:
            return {}
        grids = flat(self.record.stored["law_at_point" if at_point else "law"])
        return grids | {"span": np.full(len(grids["log_hazard"]), self.spec.scale["span"])}

    def kept_groups(self) -> dict[str, xr.Dataset]:
        if self.law is None or self.law.is_built_in:
            return {name: group for name, group in self.record.stored.items() if name.startswith("law")}
        shapes = {"law": (self.flat, self.posterior.sizes["chain"]), "law_at_point": (self.point(), 1)}
        return {
            group: xr.Dataset(
                {
                    n: (("chain", "draw", "grid"), v.reshape(chains, -1, v.shape[1]))
                    for n, v in self._grids(self.law, draws).items()
                }
            )
            for group, (draws, chains) in shapes.items()
        }

    def _grids(self, law: Law, draws: Arrays) -> Variables:
        ages = grid_ages(self.spec.scale["span"])
        count = max(len(self.spec.groups), 1)
        at = (
            HazardDesign(np.repeat(np.arange(count), len(ages)) if self.spec.group else None, None),
            np.tile(ages, count),
        )
        theta = {name: draws[name] for name in law.names}
        cumulative = np.log(over_draws(closed_forms.cumulative_hazard, theta, at, law) + 1e-300)
        grids = {"log_hazard": over_draws(closed_forms.log_hazard, theta, at, law), "log_cumulative_hazard": cumulative}
        return {
            name: np.clip(np.nan_to_num(values, nan=200.0), -200, 200).astype("float32")
            for name, values in grids.items()
        }

    def _registered_law(self) -> Law | None:
        law = laws().get(self.law_name)
        if law is None or law.is_built_in or "law" not in self.record.stored:
            return law and law.frozen()
        law = law.frozen()
        one = flat(self.draws.posterior.isel(chain=[0], draw=[0]))
        saved = self.record.stored["law"]["log_hazard"][0, 0]
        return (
            law
            if set(law.names) <= set(one) and np.allclose(self._grids(law, one)["log_hazard"], saved, 1e-4, 1e-4)
            else None
        )

    def _known_law(self) -> Law:
        if self.law is None:
            raise DataError(
                f'This needs the formula of the law "{self.law_name}". Register it, then load the fit again.'
            )
        return self.law  # type: ignore[no-any-return]

    @functools.cached_property
    def _limits(self) -> np.ndarray:
        return watching.limits_of(self.rows, self.spec)

    def _replicates(self, draws: Arrays, places: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """(draw, row) for each column that is an outcome."""
        rows = self.rows.iloc[places]
        if self.spec.is_aggregated:
            log_mean = self.evaluate(closed_forms.log_mean_deaths, draws, *closed_forms.by_age(rows, self.spec))
            return {"Deaths": draw_negative_binomial(rng, log_mean, LOG_POISSON_SIZE)}
        recorded = watching.as_recorded(self.ages_at_death(draws, places, rng), rows, self._limits[places], self.rows)
        return dict(zip(("Age", "Died", "ageWidth"), recorded, strict=True))

    def ages_at_death(self, draws: Arrays, places: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rows = self.rows.iloc[places]
        design = HazardDesign.of(rows, self.spec)
        horizon = watching.FARTHEST * self.spec.scale["span"]
        count = len(next(iter(draws.values())))
        grid = watching.grid_for(self._limits, horizon)
        log_ratio = draws["effect"] @ design.covariates.T if self.spec.covariates else np.zeros((1, len(rows)))
        groups = np.zeros(len(rows), int) if design.group is None else design.group
        deaths = np.empty((count, len(rows)))
        for group in np.unique(groups):
            ages = np.append(grid, rows["Entry"].to_numpy()[here := groups == group])
            at = HazardDesign(None if design.group is None else np.full(len(ages), group), None), ages
            cumulative = self.evaluate(closed_forms.cumulative_hazard, draws, *at)
            on_grid, at_entry = np.split(np.minimum(cumulative, 1e200, out=cumulative), [len(grid)], axis=1)
            deaths[:, here] = watching.deaths_from(grid, on_grid, at_entry, log_ratio[:, here], rng)
        return np.asarray(np.maximum(np.minimum(deaths, horizon), rows["Entry"].to_numpy()))
