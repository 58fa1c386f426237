"""The working side of a fit of cells."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr
from scipy import stats

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.blocks.priors import Priors, given_priors, stated_variables, with_defaults, without
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.declarations import Fixed
from bafta_pymc.cells.grid import POPULATION, GridSpec
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.observing import default_priors
from bafta_pymc.cells.results import predictive
from bafta_pymc.cells.results.shocks import shared_noise
from bafta_pymc.cells.strategy.sampler import equivalent, sample_posterior
from bafta_pymc.cells.strategy.strata import Layout
from bafta_pymc.errors import DataError, choose, whole_number
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.factories import Factory, built, edited, with_notes
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.own_effects import REMARK
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, Scored
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.results.record import Record, Tables
from bafta_pymc.results.refits import Fold, Refitted
from bafta_pymc.sampling.as_written import sample_as_written
from bafta_pymc.sampling.records import CHECKS, EFFECTS, Draws, Settings, Strategy, flat


@dataclasses.dataclass(frozen=True)
class Advice:
    """What a source's values are called, and what to try if they miss the model in each way."""

    noun: str
    total: str
    noisy: str
    smooth: str
    # For a dimension that has a term, with a place for its name.
    pattern: str


class CellAnalysis(Analysis):
    """A family gives its data, its factory, its `methods` and its `advice` in a subclass."""

    data_type: ClassVar[type[CellData]]
    # Static methods: the built-in factory, and what makes its data.
    factory: ClassVar[Any]
    inputs: ClassVar[Any]

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        given = record.priors_in_words if record.given_priors is None else record.given_priors
        self.data = self.data_type(dict(record.tables), GridSpec(**record.options["spec"])).with_priors_on(given)
        self.fitted_terms = [term for term in self.data.terms if term.effect in self.draws.posterior]
        self._fixed_terms = [term for term in self.fitted_terms if isinstance(term.prior, Fixed)]
        if "factory" not in record.options:
            self._add_priors_of_fixed_terms()

    @classmethod
    def model_for(cls, data: CellData, priors: Priors, factory: Factory | None = None) -> pm.Model:
        outcomes = [f"{source.name}_observed" for source in data.sources]
        return built(factory or cls.factory, outcomes, cls.inputs(data), with_defaults(priors, default_priors(data)))

    @classmethod
    def posterior_of(cls, data: CellData, priors: Priors, settings: Settings, factory: Factory | None = None) -> Draws:
        if factory:
            return sample_as_written(cls.model_for(data, priors, factory), settings, Strategy(label=cls.family))
        return sample_posterior(data, functools.partial(cls.model_for, data, priors), priors, settings, cls.family)

    @classmethod
    def fitted(cls, data: CellData, priors: Priors, settings: Settings, factory: Factory | None) -> Record:
        factory = edited(factory, cls.factory, data)
        return Record.of_family(data, settings, cls.posterior_of(data, priors, settings, factory), priors, factory)

    @classmethod
    def model_of(cls, data: CellData, priors: Priors, marginal: bool, factory: Factory | None) -> pm.Model:
        """The factory's model, or the one that is sampled."""
        factory = edited(factory, cls.factory, data)
        layout = Layout(data.with_priors_on(priors.given))
        is_equivalent = marginal and not factory and not layout.obstacle
        model = equivalent(layout, priors).model if is_equivalent else cls.model_for(data, priors, factory)
        return with_notes(model, data.notes)

    def values_in(self, cells: np.ndarray) -> np.ndarray:
        """(draw, cell): the values in one period's cells. Its seed makes every aggregate agree."""
        return predictive.cell_values(self.data, self.flat, cells, self.settings.rng(EFFECTS, int(cells[0])))

    def built_in_factory(self) -> Factory:
        return self.factory  # type: ignore[no-any-return]

    def top_level(self) -> list[str]:
        return list(dict.fromkeys([*self.parameters, *(term.effect for term in self._fixed_terms)]))

    def _add_priors_of_fixed_terms(self) -> None:
        """The sampler draws these effects afterwards, so its own log prior lacks them."""
        known = self.draws.log_prior or xr.Dataset()
        if "total" in known and self.parameters[0] == "intercept":  # format 1 kept only the sum, with them in it
            return
        terms = {
            term.effect: xr.apply_ufunc(stats.norm.logpdf, self.draws.posterior[term.effect], term.mean, term.prior.sd)  # type: ignore[union-attr]
            for term in self._fixed_terms
        }
        self.draws.add_log_prior(known.assign(terms))

    def advice(self, source: Observed) -> Advice:
        raise NotImplementedError

    def source(self, name: str | None) -> Observed:
        sources = {source.name: source for source in self.data.sources}
        if name is None and len(sources) > 1:
            raise DataError(f"This fit has several sources. Name one of {', '.join(sources)}.")
        return sources[choose("source", name or next(iter(sources)), sources)]

    def replicates(self, source: Observed, count: int) -> np.ndarray:
        """(replicate, row), each from another draw."""
        draws = self.some_draws(whole_number("count", count, 1))
        outcome = next(each for each in self.outcomes() if each.name == f"{source.name}_observed")
        return outcome.replicate(draws, outcome.unit_of_row, self.settings.rng(CHECKS))

    def description(self) -> dict[str, str]:
        return {"Model": self.family, **self.data.summary()}

    def build_model(self, priors: Priors) -> pm.Model:
        return self.model_for(self.data, priors, self.own_factory)

    def sample(self, tables: Tables, settings: Settings) -> Draws:
        return self.posterior_of(
            self.data_type(dict(tables), self.data.spec), self.priors(), settings, self.own_factory
        )

    def from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        for truth in prior_draws(self.new_model(), rng):
            values = predictive.replicate_together(self.data, truth, rng)
            yield (
                truth,
                self.data.tables | {s.name: s.with_values(values[s.name][0]) for s in self.data.sources},
            )

    def terms(self, by: str) -> LogLikelihood:
        data = self.data
        ends = np.cumsum([len(source.rows) for source in data.sources])

        def evaluate(draws: Arrays, units: np.ndarray) -> np.ndarray:
            parts = zip(data.sources, np.split(units, np.searchsorted(units, ends)), ends, strict=False)
            return np.hstack(
                [
                    predictive.log_likelihood(data, s, draws, part - end + len(s.rows))
                    for s, part, end in parts
                    if len(part)
                ]
            )

        return LogLikelihood("joint", "observation", np.arange(ends[-1]), np.arange(ends[-1]), evaluate)

    def term_parts(self, joint: xr.DataArray) -> dict[str, xr.DataArray]:
        outcomes = self.outcomes()
        parts = {}
        for outcome, end in zip(outcomes, np.cumsum([len(outcome.labels) for outcome in outcomes]), strict=True):
            part = joint.isel(observation=slice(end - len(outcome.labels), end))
            parts[outcome.name] = part.rename(observation=outcome.dim).assign_coords({outcome.dim: outcome.labels})
        return parts

    def outcomes(self) -> list[Outcome]:
        def outcome(source: Observed) -> Outcome:
            rows = np.arange(len(source.rows))
            replicate = functools.partial(predictive.replicate, self.data, source)
            names = f"{source.name}_observed", f"{source.name}_row"
            return Outcome(*names, rows, rows, source.value, replicate, source.has_whole_values)

        return [outcome(source) for source in self.data.sources]

    def checks(self) -> list[Check]:
        def check(source: Observed, outcome: Outcome) -> Check:
            say = self.advice(source)
            has_term = {term.dims[0] for term in self.data.terms if len(term.dims) == 1}
            remedies = {dim: say.pattern if dim in has_term else 'Add "{}" to terms=.' for dim in source.codes}
            patterns = [
                Pattern(dim, codes, remedies[dim].format(dim), dim == self.data.spec.time, self.data.spec.labels[dim])
                for dim, codes in source.codes.items()
            ]
            more_zeros, fewer_zeros = (say.noisy, say.smooth) if source.has_whole_values else (None, None)
            return Check(outcome, say.noun, say.total, say.noisy, say.smooth, more_zeros, fewer_zeros, patterns)

        return list(map(check, self.data.sources, self.outcomes()))

    def hidden_misfits(self) -> list[str]:
        return shared_noise(self.data, self.flat["cell_noise"]) if self.data.has_cell_noise else []

    def marginal_remark(self) -> str:
        noise = "marginal: a row of one cell has that cell's noise integrated out; replicates have new cell noise"
        return "; ".join([noise] * self.data.has_cell_noise + [REMARK] * bool(self.data.lone_effects))

    def scored_values(self) -> Scored:
        sources = self.data.sources
        kinds = {source.spec["kind"] in ("normal", "lognormal") for source in sources}
        given = {
            name: s.size for s in sources for name in ("exposure", "trials") if name in s.columns and len(sources) == 1
        }
        return Scored(np.concatenate([s.value for s in sources]), given, kinds.pop() if len(kinds) == 1 else None)

    def observations(self) -> np.ndarray:
        """With the trials or the exposure. An SD is part of a data model, and may differ."""
        parts = [(s.value, s.size * bool({"exposure", "trials"} & s.columns.keys())) for s in self.data.sources]
        return np.concatenate([np.column_stack(part) for part in parts])

    def scored_rows(self) -> pd.DataFrame:
        data = self.data
        others = self.record.formulas.get("others")
        tables = []
        for source in data.sources:
            rows = source.rows if others is None else others.beside(source.rows)
            if source.is_single.all():
                further = data.rows_at(source.pair_cell)
                rows = rows.assign(**{name: further[name].to_numpy() for name in further if name not in rows})
            tables.append(rows.assign(source=source.name))
        return pd.concat(tables, ignore_index=True)

    def time_column(self) -> str | None:
        return self.data.spec.time

    def refit(self, fold: Fold, settings: Settings) -> Refitted:
        held = self.by_source(fold)
        kept = {s.name: s.rows[~held[s.name]] for s in self.data.sources if not held[s.name].all()}
        if not kept:
            raise DataError("No row would be left to fit. Leave out fewer.")
        spec = dataclasses.replace(self.data.spec, sources={name: self.data.spec.sources[name] for name in kept})
        known = self.data_type({POPULATION: self.data.tables[POPULATION], **kept}, spec)
        unknown = default_priors(self.data).keys() - default_priors(known).keys()
        draws = self.posterior_of(known, without(self.priors(), unknown), settings)
        drawn = self._with_unseen_cells(flat(draws.posterior), known, settings.rng(CHECKS))

        def terms(source: Observed, some: Arrays) -> np.ndarray:
            rows = np.flatnonzero(held[source.name])
            if source.has_noise and source.name not in kept:
                return np.full((len(some["intercept"]), len(rows)), np.nan)
            return predictive.log_likelihood(self.data, source, some, rows, known, fold.is_by_row)

        def score(some: Arrays) -> np.ndarray:
            return fold.summed(np.hstack([terms(s, some) for s in self.data.sources if held[s.name].any()]))

        return Refitted.scored(draws, score, drawn, self.flat)

    def by_source(self, fold: Fold) -> dict[str, np.ndarray]:
        """Whether each of a source's rows is in the fold."""
        ends = np.cumsum([len(source.rows) for source in self.data.sources])
        return dict(zip(self.data.spec.sources, np.split(fold.mask(ends[-1]), ends[:-1]), strict=True))

    def _with_unseen_cells(self, draws: Arrays, known: CellData, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """With new noise for the cells that only left-out rows saw."""
        data = self.data
        if not data.has_cell_noise:
            return dict(draws)
        odds = np.exp(data.predictor_at(draws, data.cells))
        variance = predictive.sigma_in(draws) ** 2 + data.count_variance(odds, data.population.ravel()[data.cells])
        noise = np.sqrt(variance) * rng.standard_normal(odds.shape)
        if known.has_cell_noise:
            noise[:, np.searchsorted(data.cells, known.cells)] = draws["cell_noise"]
        return {**draws, "cell_noise": noise}

    def derived(self) -> dict[str, xr.DataArray]:
        return stated_variables(
            with_defaults(given_priors(self.record.given_priors), default_priors(self.data)), self.posterior
        )
