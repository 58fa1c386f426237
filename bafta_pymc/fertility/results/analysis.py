"""The working side of a fertility fit."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays, evenly_spaced, thinned
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError
from bafta_pymc.fertility import wording
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec, exposures, parents_in
from bafta_pymc.fertility.core.terms import Terms, fertility_model, of_part, terms_of
from bafta_pymc.fertility.kinds import kind_of
from bafta_pymc.fertility.kinds.histories.model import Intervals
from bafta_pymc.fertility.kinds.parents import parents_of
from bafta_pymc.fertility.results import own_formulas
from bafta_pymc.fertility.results.checks import offspring_check
from bafta_pymc.fertility.results.prediction import fitted_rates
from bafta_pymc.fertility.results.schedules import At
from bafta_pymc.fertility.results.totals import groups_with_a_spike, hidden_total, missed_total
from bafta_pymc.fertility.strategy.sampler import sample_posterior
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.pooling import steps_of_walks
from bafta_pymc.results import groups
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.factories import Factory
from bafta_pymc.results.graph_refits import refit_by_graph
from bafta_pymc.results.misfits import Check
from bafta_pymc.results.own_effects import OwnEffect, alone, normal_around_zero
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, Scored, stored_column
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.results.record import Record, Tables
from bafta_pymc.results.refits import Fold, Refitted
from bafta_pymc.sampling.records import EFFECTS, Draws, Settings, Variables, flat


class FertilityAnalysis(Analysis):
    family = "fertility"

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        spec = FertilitySpec(**record.options["spec"])
        self.curve_name = record.options["curve"]
        likelihood = own_formulas.likelihood_of(record, spec)
        kind = kind_of(spec.data_type, likelihood)
        self.data = FertilityData(kind, likelihood, record.tables["data"], spec)
        # None for a user's curve that this process does not know, or knows as something else.
        self.curve = self._find_curve()
        self.data.likelihood = own_formulas.confirmed_likelihood(
            record, self.data, self.curve, self.stored_values(False)
        )
        self.units = kind.units

    @functools.cached_property
    def model_terms(self) -> Terms:
        return terms_of(self.data, self.curve)

    def rates(
        self, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool, draws: Arrays | None = None
    ) -> np.ndarray:
        return np.asarray(math.prod(self.rates_of_parts(realised, ages, group, at, new, draws)))

    def rates_of_parts(
        self, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool, draws: Arrays | None = None
    ) -> list[np.ndarray]:
        parts = enumerate(self.model_terms.parts.items())
        seed = self.settings.seed or 0
        return [
            fitted_rates(
                part, of_part(draws or self.flat_sampled, prefix), seed + place, realised, ages, group, at, new
            )
            for place, (prefix, part) in parts
        ]

    @functools.cached_property
    def spiked_groups(self) -> list[object]:
        some = thinned(self.flat_sampled, 200)
        return groups_with_a_spike(
            self.data.spec, lambda ages, group: self.rates(False, ages, group, None, False, some)
        )

    def with_total_notes(self) -> Self:
        self.record.notes.extend(missed_total(self.curve_name, self.model_terms, thinned(self.flat_sampled, 200)))
        self.record.notes.extend(hidden_total(self.curve_name, self.spiked_groups))
        return self

    def description(self) -> dict[str, str]:
        return {"Model": self.curve_name, **wording.data_summary(self.data)}

    def methods(self) -> str:
        return wording.methods(self.curve_name, self.data)

    def formula(self) -> str:
        return f"g(x)={self.curve.formula}" if self.curve and self.curve.formula else ""

    def build_model(self, priors: Priors) -> pm.Model:
        factory = self.own_factory
        return fertility_model(self.data, self._known_curve(), priors, factory=factory)

    def built_in_factory(self) -> Factory:
        return self.data.kind.modelling().factory_for(self.data)  # type: ignore[no-any-return]

    @property
    def row_dim(self) -> str:
        return self.data.dim

    @property
    def parts(self) -> list[str]:
        """The prefix of each curve's variables."""
        return list(self.model_terms.parts)

    def means(self, draws: Arrays, places: np.ndarray) -> np.ndarray:
        """(draw, row): the mean count of the rows at `places`."""
        return self.model_terms.means(draws, places)

    def unseen(self, partial: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.model_terms.unseen(self.flat, partial, rng)

    def sample(self, tables: Tables, settings: Settings) -> Draws:
        return sample_posterior(
            replace(self.data, rows=tables["data"]), self._known_curve(), self.priors(), settings, {}, self.own_factory
        )

    def from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        for truth in prior_draws(self.new_model(), rng):
            yield truth, {"data": self.model_terms.rows_given(self.in_our_names(truth), rng)}

    def terms(self, by: str) -> LogLikelihood:
        terms = self.model_terms.log_likelihood(by)
        if not self._is_likelihood_lost:
            return terms
        return replace(terms, unit_of_row=np.arange(len(terms.labels)), evaluate=stored_column(f" by_{by}"))

    def outcomes(self) -> list[Outcome]:
        outcome = self.model_terms.outcome()
        if self._is_likelihood_lost:
            outcome = replace(
                outcome, unit_of_row=np.arange(len(outcome.labels)), replicate=stored_column(" offspring")
            )
        return [outcome]

    def checks(self) -> list[Check]:
        outcome = self.outcomes()[0] if self._is_likelihood_lost else self.model_terms.checked_outcome()
        return [offspring_check(self.data, outcome, self.curve_name)]

    def some_draws(self, count: int) -> Variables:
        """With effects that are drawn for these alone, which is much quicker than for all."""
        if self._is_likelihood_lost or "factory" in self.record.options:
            return super().some_draws(count)
        draws = evenly_spaced(self.flat_sampled, count)
        effects = self.model_terms.effects(draws, self.settings.rng(EFFECTS, count))
        return draws | {name: values.values for name, values in effects.items()}

    def scored_values(self) -> Scored:
        values = self.model_terms.scored_values()
        likelihood = self.data.likelihood
        if len(values) > len(self.data.rows):  # with the times of the births
            return Scored(values)
        out_of = exposures(self.data.rows) * np.ones(len(values))
        given = {"trials": parents_in(self.data.rows)} if likelihood.has_trials else {"exposure": out_of}
        return Scored(values, given, not likelihood.is_of_counts)

    def made_from_outcome(self) -> list[str]:
        return [name for name in self.data.spec.derived if name == "first_age"]

    def time_column(self) -> str | None:
        return self.data.spec.group if self.data.spec.pooling == "smooth" else None

    def members(self, by: str) -> np.ndarray:
        return super().members(by) if by == "row" else parents_of(self.data.rows)[0]

    def own_effects(self) -> list[OwnEffect]:
        rows, spec = self.data.rows, self.data.spec
        if self._is_likelihood_lost:
            return []
        if "IBI" in rows:
            return self._own_effects_of_births()
        if self.model_terms.is_tied:
            return []
        first = self.model_terms.row_of_unit
        return [
            OwnEffect(
                prefix + f.effect, alone(cov.codes(rows[f.column], levels))[first], normal_around_zero(prefix + f.sd)
            )
            for f, levels in spec.factors.items()
            for prefix in self.parts
            if not f.is_slope
        ]

    def _own_effects_of_births(self) -> list[OwnEffect]:
        """Those of a parent who has one birth, or one interval."""
        parents = parents_of(self.data.rows)[0]
        waits = self.places_of_terms().get("interval", np.zeros(0, int))
        of_waits = np.full(len(parents), -1)
        of_waits[waits] = alone(parents[waits])
        elements = {"u": alone(parents), "v": of_waits}
        known = [name for name in elements if f"sigma_{name}" in self.parameters]
        return [OwnEffect(name, elements[name], normal_around_zero(f"sigma_{name}")) for name in known]

    def refit(self, fold: Fold, settings: Settings) -> Refitted:
        terms = self.model_terms
        has_normal_effects = "IBI" in self.data.rows or self.data.spec.parent_effects
        if has_normal_effects and (parents := fold.of_wholes(self.members("parent"))):
            as_new = self.terms("parent").evaluate
            draws = self.sample_without(fold, settings)
            return self.refitted(draws, lambda some: parents.summed(as_new(some, parents.rows)))
        if not terms.is_tied:
            return super().refit(fold, settings)
        if has_normal_effects:
            return refit_by_graph(self, self.places_of_terms(), fold, settings)
        draws = self.sample_without(fold, settings)
        return self.refitted(draws, lambda some: terms.given_the_rest(some, fold))  # type: ignore[attr-defined]

    def places_of_terms(self) -> dict[str, np.ndarray]:
        """For each observed variable of the factory, the row that each of its terms belongs to."""
        rows, spec = self.data.rows, self.data.spec
        places = {"offspring": np.arange(len(rows))}
        places |= {"interval": Intervals.of(rows, spec).row} if spec.has_intervals else {}
        return places | ({"first_birth": np.flatnonzero(rows["First"] == 1)} if spec.has_first_births else {})

    def observations(self) -> np.ndarray:
        return self.model_terms.observations()

    def marginal_remark(self) -> str:
        return self.model_terms.remark

    def deviance_unit(self, by: str) -> str:
        return self.model_terms.deviance_unit(by)

    def effects(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        drawn = self.model_terms.effects(self.flat_sampled, rng)
        return {name: self.by_chain(e.values, {e.dims[1]: e[e.dims[1]].values}) for name, e in drawn.items()}

    def derived(self) -> dict[str, xr.DataArray]:
        found = self.model_terms.derived(self.posterior, self.flat_sampled, self.settings.seed or 0)
        return found | (steps_of_walks(self.posterior, self.parts) if self.data.spec.pooling == "smooth" else {})

    def stored_values(self, at_point: bool) -> Variables:
        stored = self.record.stored
        found: Variables = {}
        if self.curve is None and (name := "curve_at_mode" if at_point else "curve") in stored:
            found |= flat(stored[name])
        if self._is_likelihood_lost:
            kept = flat(stored["terms_at_point" if at_point else "terms"])
            kept |= {} if at_point else flat(stored["posterior_predictive"])
            found |= {f" {name}": values for name, values in kept.items()}
        return found

    def kept_groups(self) -> dict[str, xr.Dataset]:
        kept = {name: group for name, group in self.record.stored.items() if name.startswith(("curve", "terms"))}
        if self.curve and not self.curve.is_built_in:
            kept |= own_formulas.curve_grids(self.draws, self.data, self.curve)
        if not self.data.likelihood.declared.is_built_in:
            kept |= {"posterior_predictive": groups.predictive(self)} | ({} if "terms" in kept else self._all_terms())
        return kept

    def _all_terms(self) -> dict[str, xr.Dataset]:
        point = self.point()
        terms = {by: self.terms(by) for by in self.units}
        at_point = {
            f"by_{by}": (
                ("chain", "draw", t.dim),
                np.hstack([t.evaluate(point, units) for units in t.blocks()])[None, :, t.unit_of_row],
            )
            for by, t in terms.items()
        }
        return {
            "terms": xr.Dataset({f"by_{by}": self.log_likelihood(by) for by in terms}),
            "terms_at_point": xr.Dataset(at_point),
        }

    @property
    def _is_likelihood_lost(self) -> bool:
        return isinstance(self.data.likelihood, own_formulas.LostLikelihood)

    def _find_curve(self) -> Curve | None:
        return own_formulas.curve_of(self.record, self.data)

    def _known_curve(self) -> Curve:
        if self.curve is None or self._is_likelihood_lost:
            lost = f'curve "{self.curve_name}"' if self.curve is None else f'likelihood "{self.data.spec.likelihood}"'
            raise DataError(f"This needs the formula of the {lost}. Register it, then load the fit again.")
        return self.curve
