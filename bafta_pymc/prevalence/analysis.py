"""The working side of a fit of prevalence."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError, choose, whole_number
from bafta_pymc.prevalence import predictive
from bafta_pymc.prevalence.data import PrevalenceData, Spec
from bafta_pymc.prevalence.factory import default_priors, prevalence_model
from bafta_pymc.prevalence.sources import Observed
from bafta_pymc.prevalence.strategy.sampler import sample_posterior
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.pointwise import LogLikelihood, Outcome
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.results.record import Record, Tables
from bafta_pymc.sampling.records import CHECKS, Draws, Settings


class PrevalenceAnalysis(Analysis):
    family = "prevalence"

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.data = PrevalenceData(dict(record.tables), Spec(**record.options["spec"]))

    def source(self, name: str | None) -> Observed:
        sources = {source.name: source for source in self.data.sources}
        if name is None and len(sources) > 1:
            raise DataError(f"This fit has several sources. Name one of {', '.join(sources)}.")
        return sources[choose("source", name or next(iter(sources)), sources)]

    def replicates(self, source: Observed, count: int) -> np.ndarray:
        """(replicate, row), each from another draw."""
        picked = np.linspace(0, self.draw_count - 1, whole_number("count", count, 1)).astype(int)
        draws = {name: values[picked] for name, values in self.flat.items()}
        return predictive.replicate(self.data, source, draws, np.arange(len(source.rows)), self.settings.rng(CHECKS))

    def description(self) -> dict[str, str]:
        return {"Model": "prevalence", **self.data.summary()}

    def methods(self) -> str:
        lines = self.data.summary()
        sources = "; ".join(f"{name} ({lines[f'Source {name}']})" for name in self.data.spec.sources)
        return (
            "Following Bryant and others (2022), we modelled the logit of prevalence in each cell as normal "
            "around a sum "
            f"of terms: {lines['Terms']}. Trends were damped linear trends. "
            f"Each source had its own data model: {sources}."
        )

    def build_model(self, priors: Priors) -> pm.Model:
        return prevalence_model(self.data, priors)

    def sample(self, tables: Tables, settings: Settings) -> Draws:
        return sample_posterior(PrevalenceData(dict(tables), self.data.spec), self.priors(), settings)

    def from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        for truth in prior_draws(self.build_model(self.priors()), rng):
            values = predictive.replicate_together(self.data, truth, rng)
            yield (
                truth,
                self.data.tables
                | {s.name: s.rows.assign(**{s.value_column: values[s.name][0]}) for s in self.data.sources},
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
        outcomes, parts = self.outcomes(), {}
        for outcome, end in zip(outcomes, np.cumsum([len(outcome.labels) for outcome in outcomes]), strict=True):
            part = joint.isel(observation=slice(end - len(outcome.labels), end))
            parts[outcome.name] = part.rename(observation=outcome.dim).assign_coords({outcome.dim: outcome.labels})
        return parts

    def outcomes(self) -> list[Outcome]:
        def outcome(source: Observed) -> Outcome:
            rows, replicate = np.arange(len(source.rows)), functools.partial(predictive.replicate, self.data, source)
            names = f"{source.name}_observed", f"{source.name}_row"
            return Outcome(*names, rows, rows, source.value, replicate, source.has_whole_values)

        return [outcome(source) for source in self.data.sources]

    def checks(self) -> list[Check]:
        def check(source: Observed, outcome: Outcome) -> Check:
            remedy = 'Add "{}" to terms=, or let the source\'s bias differ by it.'
            patterns = [
                Pattern(dim, codes, remedy.format(dim), dim == self.data.spec.time, self.data.spec.labels[dim])
                for dim, codes in source.codes.items()
            ]
            biased = "If the source is biased, make it LogNormal; or widen the priors."
            noisy = "Use effective counts or larger SDs, or make the source LogNormal."
            smooth = "The source may have been smoothed, or be more precise than its trials or SDs say."
            more_zeros, fewer_zeros = (noisy, smooth) if source.has_whole_values else (None, None)
            noun = {"successes": "cases", "estimate": "estimates"}[source.value_column]
            noun += f" of {source.name}" * (len(self.data.sources) > 1)
            return Check(outcome, noun, biased, noisy, smooth, more_zeros, fewer_zeros, patterns)

        return list(map(check, self.data.sources, self.outcomes()))

    def marginal_remark(self) -> str:
        return "marginal: a row of one cell has that cell's noise integrated out; replicates have new cell noise"

    def derived(self) -> dict[str, xr.DataArray]:
        return Priors(self.record.given_priors).declare(default_priors(self.data)).stated_variables(self.posterior)
