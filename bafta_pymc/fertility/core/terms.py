"""A fitted model's likelihood and predictions, evaluated over its draws. Each kind of data has a subclass."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays, Tensor, over_draws
from bafta_pymc.blocks.priors import Prior, Priors, with_defaults
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.errors import DataError
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core import parameters, rate
from bafta_pymc.fertility.core.data import FertilityData, exposures, parents_in
from bafta_pymc.fertility.core.design import Design, OffspringCounts
from bafta_pymc.fertility.core.inputs import Offspring
from bafta_pymc.fertility.core.rate import RateForm
from bafta_pymc.results.factories import Factory, built
from bafta_pymc.results.pointwise import LogLikelihood, Outcome

# The variables that have a value for each parent.
PER_PARENT = ("u", "v", "slope", "age_shift", "shift_choice")
Marginal = Callable[[FertilityData, Curve, Priors], pm.Model]


class Terms:
    """As they stand, for rows that are independent given the curve."""

    # Whether a parent's effects, or its unknown age, tie its rows together.
    is_tied = False
    # The names of the parent effects, and how the stored results differ from those that PyMC computes.
    parent_effects: tuple[str, ...] = ()
    remark = ""
    # Whether the data show how many offspring a parent has in a stretch of time.
    has_realised_fertility = True

    def __init__(self, data: FertilityData, form: RateForm) -> None:
        self.data = data
        self.rows = data.rows
        self.spec = data.spec
        self.form = form

    @functools.cached_property
    def parts(self) -> dict[str, Terms]:
        """Where a count is the product of several, each with its own curve: their terms, by their variables' prefix."""
        return {"": self}

    def top_level(self, draws: Arrays) -> dict[str, np.ndarray]:
        """Without what no formula of the curve reads, and what would only make it slow."""
        unread = set(PER_PARENT) - {*self.spec.parent_effects, *(self.form.curve.names if self.form.curve else ())}
        return {name: values for name, values in draws.items() if name not in unread and name[0] != " "}

    def evaluate(self, formula: Callable[..., Tensor], draws: Arrays, record: Any) -> np.ndarray:
        return over_draws(formula, draws, record, self.form)

    def log_likelihood(self, by: str) -> LogLikelihood:
        return LogLikelihood("offspring", self.data.dim, self.data.labels, self.unit_of_row, self._row_terms)

    def outcome(self) -> Outcome:
        def replicate(draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            distinct, back = np.unique(units, return_inverse=True)
            return self.replicates(draws, self.row_of_unit[distinct], back, rng)

        observed = self.rows["nOffspring"].to_numpy(float)
        likelihood = self.form.likelihood
        is_whole = not (observed % 1).any() and likelihood.declared.is_built_in and likelihood.is_of_counts
        return Outcome("offspring", self.data.dim, self.data.labels, self.unit_of_row, observed, replicate, is_whole)

    def checked_outcome(self) -> Outcome:
        """With replicates in which rows hang together as they do in the data."""
        return self.outcome()

    def replicates(self, draws: Arrays, places: np.ndarray, back: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, count): one for each of `back`, which points into the rows at `places`."""
        rows = self.rows.iloc[places]
        parents = np.broadcast_to(parents_in(rows), len(rows))[back]
        return self._draw_counts(rng, self.log_means(draws, rows)[:, back], parents, draws)

    def independent_terms(self, draws: Arrays, places: np.ndarray) -> np.ndarray:
        """(draw, row): the log-likelihood of the rows at `places`, where no hidden effect ties them."""
        return self.evaluate(
            rate.independent_rows, self.top_level(draws), OffspringCounts.of(self.rows.iloc[places], self.spec)
        )

    def means(self, draws: Arrays, places: np.ndarray) -> np.ndarray:
        """(draw, row): the mean count of the rows at `places`."""
        return self.form.likelihood.mean(self.log_means(draws, self.rows.iloc[places]), by_draw(draws, self.form))

    def typical(self, draws: Arrays, log_g: np.ndarray) -> np.ndarray:
        """The mean count of one parent watched throughout, where the curve is exp(log_g)."""
        return self.form.likelihood.mean(self.form.likelihood.log_expected(log_g), by_draw(draws, self.form))

    def log_means(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        """Of the count seen in each row."""
        return np.asarray(self.form.likelihood.log_expected(self._log_rates(draws, rows)) + np.log(exposures(rows)))

    def realised(self, draws: Arrays, x: np.ndarray, log_g: np.ndarray) -> np.ndarray:
        """Offspring per unit time, averaged over the parents, where the curve is exp(log_g)."""
        return self.typical(draws, log_g)

    def unseen(self, draws: Arrays, partial: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, row): the offspring that were missed in the `partial` rows."""
        rows = self.rows[partial]
        log_seen = self.log_means(draws, self.rows[partial])
        share = rows["obsProp"].to_numpy()
        theta = by_draw(draws, self.form)
        return self.form.likelihood.unseen(
            rng, rows["nOffspring"].to_numpy(), log_seen, log_seen + np.log(1 / share - 1), theta
        )

    def effects(self, draws: Arrays, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        """Draws, as (sample, ...), of what the sampled model had integrated out."""
        return {}

    def derived(self, posterior: xr.Dataset, draws: Arrays, seed: int) -> dict[str, xr.DataArray]:
        """The factory's free variables that `posterior` lacks."""
        return {}

    def deviance_unit(self, by: str) -> str:
        return by

    def observations(self) -> np.ndarray:
        """What two fits must share to be compared."""
        return self.rows[self.rows.columns.intersection(["Age", "nOffspring", "nParents"], sort=True)].to_numpy(float)

    def scored_values(self) -> np.ndarray:
        return self.rows["nOffspring"].to_numpy(float)

    def rows_given(self, truth: dict[str, np.ndarray], rng: np.random.Generator) -> pd.DataFrame:
        """A table in this design, from one draw of the factory's variables."""
        outcome = self.outcome()
        return self.rows.assign(nOffspring=outcome.replicate(truth, outcome.unit_of_row, rng)[0])

    def without_hierarchy(self) -> FertilityData:
        """The data as for a model that has a mode to search for."""
        return replace(self.data, spec=replace(self.spec, group=None, groups=[], random_effects={}, parent_effects=[]))

    @functools.cached_property
    def unit_of_row(self) -> np.ndarray:
        """Rows that share a unit have the same likelihood."""
        return np.arange(len(self.rows))

    @functools.cached_property
    def row_of_unit(self) -> np.ndarray:
        return np.unique(self.unit_of_row, return_index=True)[1]

    def _log_rates(self, draws: Arrays, rows: pd.DataFrame) -> np.ndarray:
        return self.evaluate(rate.log_rate, self.top_level(draws), Design.of(rows, self.spec))

    def _draw_counts(self, rng: np.random.Generator, log_mean: np.ndarray, parents: Any, draws: Arrays) -> np.ndarray:
        return self.form.likelihood.draw(rng, log_mean, parents, by_draw(draws, self.form))

    def _row_terms(self, draws: Arrays, units: np.ndarray) -> np.ndarray:
        return self.independent_terms(draws, self.row_of_unit[units])


@dataclass(frozen=True)
class Modelling:
    """The side of a `Kind` that needs PyMC."""

    # The model as on paper, and the equivalent that is sampled.
    factory_for: Callable[[FertilityData], Factory]
    marginal: Marginal
    terms: type[Terms]
    # (a `Plan`, a generator) -> a table
    simulate: Callable[..., pd.DataFrame]
    # Of the parameters that this kind adds.
    default_priors: Callable[[FertilityData], Mapping[str, Prior]] = lambda data: {}
    # The models that share no parameter and whose product this is, by the prefix of their variables.
    parts: Callable[[FertilityData], Mapping[str, FertilityData]] = lambda data: {"": data}
    # What its factories are given as their data.
    inputs: type[Offspring] = Offspring
    # Whether the equivalent integrates by quadrature.
    has_nodes: bool = False


def fertility_model(
    data: FertilityData, curve: Curve, priors: Priors, marginal: bool = False, factory: Factory | None = None
) -> pm.Model:
    modelling: Modelling = data.kind.modelling()
    shared, own = parameters.default_priors(data), modelling.default_priors(data)
    if clash := [name for name in data.likelihood.parameters if name in (*curve.names, *own, *PER_PARENT)]:
        raise DataError(f'The likelihood\'s parameter "{clash[0]}" has a namesake in the model. Rename it.')
    taken = {*own, *data.spec.parent_effects, *["u"] * data.spec.frailty, *["v"] * data.spec.has_intervals}
    if clash := [name for name in curve.names if name in taken]:
        raise DataError(f'The curve\'s parameter "{clash[0]}" has a namesake in the model. Rename it.')
    priors = with_defaults(priors, {**shared, **own})
    if not marginal:
        return built(factory or modelling.factory_for(data), ["offspring"], modelling.inputs(data), curve, priors)
    model = modelling.marginal(data, curve, priors)
    used_by(model).check_has(priors.given)
    return model


def terms_of(data: FertilityData, curve: Curve | None) -> Terms:
    modelling: Modelling = data.kind.modelling()
    return modelling.terms(data, RateForm.of(curve, data))


def of_part(draws: Arrays, prefix: str) -> dict[str, np.ndarray]:
    """The draws with those of one part under their plain names."""
    return {**draws, **{name.removeprefix(prefix): v for name, v in draws.items() if name.startswith(prefix)}}


def by_draw(draws: Arrays, form: RateForm) -> dict[str, np.ndarray]:
    """The likelihood's parameters as (draw, 1)."""
    return {name: draws[name][:, None] for name in form.likelihood.parameters}
