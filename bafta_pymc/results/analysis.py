"""The working side of a fit: what its family supplies, and all that follows from that."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.numeric import GRAPH_LOCK, Arrays, evenly_spaced
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError, choose, unknown_name, whole_number
from bafta_pymc.modelling.contexts import outside_any_model
from bafta_pymc.results import criteria
from bafta_pymc.results.as_fitted import changes
from bafta_pymc.results.factories import Factory, NeedsFactory
from bafta_pymc.results.misfits import Check, misfits
from bafta_pymc.results.own_effects import REMARK, OwnEffect, integrated
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, Scored
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.results.reader import Reader
from bafta_pymc.results.record import Record, Tables
from bafta_pymc.results.refits import Fold, Refitted
from bafta_pymc.sampling.diagnostics import summarise
from bafta_pymc.sampling.records import CHECKS, EFFECTS, LOSS, Draws, Settings, Variables, flat


class Analysis:
    """Each family has a subclass. A `Fit` is its public face, and the rest of the library works with this."""

    family: ClassVar[str]
    # What may be left out when predictions are scored. "row" comes first.
    units: Sequence[str] = ("row",)

    def __init__(self, record: Record) -> None:
        self.record = record
        self.settings = record.settings
        self.draws = record.draws
        self.parameters = record.draws.parameters
        self.draw_count = self.draws.posterior.sizes["chain"] * self.draws.posterior.sizes["draw"]
        self._terms_of_units: dict[str, Callable[[np.ndarray], np.ndarray]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        """Cross between processes without caches or closures."""
        return type(self), (self.record,)

    # What a family supplies.

    @classmethod
    def suits(cls, record: Record) -> bool:
        return True

    def description(self) -> dict[str, str]:
        """The model and the data, a short line each."""
        raise NotImplementedError

    def methods(self) -> str:
        """The model, as a paper's methods would put it."""
        raise NotImplementedError

    def formula(self) -> str:
        return ""

    def top_level(self) -> list[str]:
        """The variables whose priors are fixed."""
        return self.parameters

    def built_in_factory(self) -> Factory:
        raise NotImplementedError

    @property
    def row_dim(self) -> str:
        """The model's dimension along which other rows can be put in."""
        return "row"

    def build_model(self, priors: Priors) -> pm.Model:
        """The factory's model of this fit's tables."""
        raise NotImplementedError

    def sample(self, tables: Tables, settings: Settings) -> Draws:
        """This fit's model and priors, on other tables."""
        raise NotImplementedError

    def from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        """Endless draws from the prior, each with the tables that it generates in this fit's design."""
        raise NotImplementedError

    def terms(self, by: str) -> LogLikelihood:
        """The pointwise log-likelihood, for one of `units`."""
        raise NotImplementedError

    def term_parts(self, joint: xr.DataArray) -> dict[str, xr.DataArray]:
        """Where the terms by row join several outcomes: each outcome's own, under its name."""
        return {}

    def outcomes(self) -> list[Outcome]:
        raise NotImplementedError

    def own_effects(self) -> list[OwnEffect]:
        """Those that some row has to itself, by the units of `terms("row")`."""
        return []

    def scored_values(self) -> Scored:
        """What the terms by row are the probability of."""
        return Scored(np.concatenate([outcome.observed for outcome in self.outcomes()]).astype(float))

    def made_from_outcome(self) -> list[str]:
        """The covariates that were worked out from the very values that are scored."""
        return []

    def scored_rows(self) -> pd.DataFrame:
        """A row for each of the terms by row, with any columns that could group them."""
        rows = self.record.tables["data"]
        others = self.record.formulas.get("others")
        return rows if others is None else others.beside(rows)

    def time_column(self) -> str | None:
        return None

    def refit(self, fold: Fold, settings: Settings) -> Refitted:
        """The draws without a fold's rows, and its units' log-likelihood. What the whole table settled stays."""
        draws = self.sample_without(fold, settings)
        terms = self.integrated_terms("row")
        units, back = np.unique(terms.unit_of_row[fold.rows], return_inverse=True)
        return self.refitted(draws, lambda some: fold.summed(terms.evaluate(some, units)[:, back]))

    def sample_without(self, fold: Fold, settings: Settings) -> Draws:
        rows = self.record.tables["data"]
        return self.sample({"data": rows[~fold.mask(len(rows))]}, settings)

    def refitted(self, draws: Draws, score: Callable[[Arrays], np.ndarray]) -> Refitted:
        """`score` takes draws under the family's own names."""
        return Refitted.scored(draws, score, self.in_our_names(flat(draws.posterior)), self.flat_sampled)

    def observations(self) -> np.ndarray:
        """What two fits of this family must share to be compared."""
        return self.scored_values().values

    def predictive_outcomes(self) -> list[Outcome]:
        """As `fit.idata` holds them."""
        return self.outcomes()

    def statuses(self) -> dict[str, np.ndarray]:
        """For each censored outcome, 1 where it was seen to its end."""
        return {}

    def checks(self) -> list[Check]:
        """What `misfits` looks at."""
        return []

    def marginal_remark(self) -> str:
        """How the stored log-likelihood and replicates differ from those that PyMC computes from the model."""
        return ""

    def effects(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        """Draws, as (chain, draw, ...), of what the sampled model had integrated out."""
        return {}

    def derived(self) -> dict[str, xr.DataArray]:
        """The model's other free variables, which no file keeps: functions of the rest, or too large to hold."""
        return {}

    def deviance_unit(self, by: str) -> str:
        return by

    def kept_groups(self) -> dict[str, xr.Dataset]:
        """What a file must hold in place of a formula that the user wrote."""
        return {}

    def in_our_names(self, draws: Variables) -> Variables:
        """Draws under the names that the family's formulas use."""
        return draws

    def stored_values(self, at_point: bool) -> Variables:
        """Stored values that take the place of a lost formula: at every draw, or at the point estimate."""
        return {}

    # What follows from those.

    @functools.cached_property
    def posterior(self) -> xr.Dataset:
        """The sampled variables, and the effects that are drawn given them."""
        sampled = self.draws.posterior
        if sampled.attrs.get("has_effects"):
            return sampled
        drawn = {
            name: values for name, values in self.effects(self.settings.rng(EFFECTS)).items() if name not in sampled
        }
        return sampled.assign(drawn).assign_attrs(has_effects=1)

    @functools.cached_property
    def whole_posterior(self) -> xr.Dataset:
        """With every free variable of the factory's model."""
        return self.posterior.assign({name: v for name, v in self.derived().items() if name not in self.posterior})

    @functools.cached_property
    def flat(self) -> Variables:
        return self.in_our_names(flat(self.posterior)) | self.stored_values(at_point=False)

    @functools.cached_property
    def flat_sampled(self) -> Variables:
        """The same without waiting for the effects."""
        return self.in_our_names(flat(self.draws.posterior)) | self.stored_values(at_point=False)

    def by_chain(
        self, values: np.ndarray, coords: Mapping[Any, Any] | None = None, name: str | None = None
    ) -> xr.DataArray:
        """Label flat draws as (chain, draw, *coords)."""
        coords = {dim: self.draws.posterior[dim].values for dim in ("chain", "draw")} | dict(coords or {})
        return xr.DataArray(values.reshape([len(labels) for labels in coords.values()]), coords, list(coords), name)

    def variables(self, names: str | Sequence[str] | None) -> xr.Dataset:
        """The named variables; by default the parameters."""
        chosen = self.parameters if names is None else [names] if isinstance(names, str) else list(names)
        posterior = self.draws.posterior if set(chosen) <= set(self.draws.posterior) else self.whole_posterior
        for name in set(chosen) - set(posterior):
            raise unknown_name("variable", name, map(str, posterior))
        return posterior[chosen]

    def summary(self) -> pd.DataFrame:
        if self.draws.summary is None:
            self.draws.summary = summarise(self.draws.posterior, self.parameters)
        return self.draws.summary

    def priors(self) -> Priors:
        """The fit's own, for a new model."""
        if self.record.given_priors is None:
            raise DataError(
                "This needs the fit's own priors, which its file keeps only in words. Fit it again with them."
            )
        return Priors(self.record.given_priors)

    @property
    def is_lost(self) -> bool:
        """Whether it was fitted with a factory of the user's, which this process does not have."""
        return "factory" in self.record.options and "factory" not in self.record.formulas

    @property
    def own_factory(self) -> Factory | None:
        if self.is_lost:
            raise NeedsFactory(
                f"This needs the factory {self.record.options['factory']['name']}, and a file runs no code. "
                "Define it, as fit.code() shows, and load the fit with bp.load(path, factory=...)."
            )
        return self.record.formulas.get("factory")

    @functools.cached_property
    def reader(self) -> Reader:
        return Reader(self.new_model(), self.row_dim)

    def outcomes_under_the_prior(self, count: int) -> Iterator[list[np.ndarray]]:
        model = self.reader.model
        names = [outcome.name for outcome in self.outcomes()]
        drawn = prior_draws(model, self.settings.rng(), [model[name] for name in names])
        return ([one[n].ravel() for n in names] for one in itertools.islice(drawn, whole_number("count", count, 1)))

    @outside_any_model
    def new_model(self) -> pm.Model:
        with GRAPH_LOCK:
            return self.build_model(self.priors())

    def remember_model(self) -> None:
        """Just after fitting, before a loop or a notebook can change what a user's code reads."""

    def model_changes(self) -> str:
        """How a user's model now differs from the one that was remembered, if it does."""
        fitted = self.record.options.get("log_densities")
        return changes(fitted, self.reader.model, self.draws.posterior) if fitted else ""

    def check_before_refits(self) -> None:
        if changed := self.model_changes():
            raise DataError(changed)

    def with_tables(self, tables: Tables) -> Self:
        """For reading other data in this fit's terms."""
        return type(self)(dataclasses.replace(self.record, tables=tables))

    def simulated_tables(self, count: int) -> Iterator[Tables]:
        """So many sets of tables from the prior alone."""
        simulations = itertools.islice(self.from_prior(self.settings.rng()), whole_number("count", count, 1))
        return (tables for _, tables in simulations)

    def simulated_outcomes(self, count: int) -> Iterator[list[np.ndarray]]:
        return ([o.observed for o in self.with_tables(tables).outcomes()] for tables in self.simulated_tables(count))

    def unit(self, by: str) -> str:
        if not self.units:
            raise DataError("This model has no observed variable, so it has no log-likelihood. Give one observed=.")
        return choose("comparison unit", by, self.units)

    def log_likelihood(self, by: str) -> xr.DataArray:
        terms = self.terms(by := self.unit(by))
        stored = self.record.stored.get("log_likelihood", xr.Dataset())
        # Earlier releases stored terms in which fewer effects were integrated out.
        if (
            by == "row"
            and terms.name in stored
            and (REMARK in stored.attrs.get("remark", "")) == (REMARK in self.remark())
        ):
            return stored[terms.name]
        return terms.labelled(self.draws.posterior, lambda units: self.terms_over_draws(by)(units))

    def members(self, by: str) -> np.ndarray:
        """For each row, the place of its unit among the terms `by`."""
        return np.arange(len(self.terms("row").labels))

    def integrated_terms(self, by: str) -> LogLikelihood:
        terms = self.terms(by)
        return dataclasses.replace(
            terms, evaluate=integrated(terms.evaluate, self.own_effects() if by == "row" else [])
        )

    def remark(self) -> str:
        has_own = any((effect.element >= 0).any() for effect in self.own_effects())
        return "; ".join(filter(None, [self.marginal_remark(), REMARK * has_own]))

    @functools.cached_property
    def loss(self) -> dict[str, float]:
        return criteria.predictive_loss(self.outcomes(), self.flat, self.settings.rng(LOSS))

    @functools.cached_property
    def misfits(self) -> list[str]:
        return misfits(self.checks(), self.some_draws, self.settings.rng(CHECKS, 1)) + self.hidden_misfits()

    def some_draws(self, count: int) -> Variables:
        """So many of `flat`, for the checks."""
        return evenly_spaced(self.flat, count)

    def hidden_misfits(self) -> list[str]:
        """What the latent variables have taken up, so that the replicates do not show it."""
        return []

    def point(self) -> Variables:
        """DIC's point estimate: the mode where one was found, and medians for the rest."""
        known = ({} if self.draws.mode is None else self.in_our_names(flat(self.draws.mode))) | self.stored_values(
            at_point=True
        )
        return {
            name: known[name] if name in known else np.median(values, axis=0, keepdims=True)
            for name, values in self.flat.items()
        }

    def terms_over_draws(self, by: str) -> Callable[[np.ndarray], np.ndarray]:
        if by not in self._terms_of_units:
            self._terms_of_units[by] = self.integrated_terms(by).given(self.flat)
        return self._terms_of_units[by]
