"""The working side of a fit of cells."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.grid import GridSpec
from bafta_pymc.cells.observed import Observed
from bafta_pymc.cells.observing import default_priors
from bafta_pymc.cells.results import predictive
from bafta_pymc.cells.results.shocks import shared_noise
from bafta_pymc.cells.strategy.sampler import equivalent, sample_posterior
from bafta_pymc.cells.strategy.strata import Layout
from bafta_pymc.errors import DataError, choose, warn, whole_number
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.pointwise import LogLikelihood, Outcome
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.results.record import Record, Tables
from bafta_pymc.sampling.records import CHECKS, Draws, Settings


@dataclasses.dataclass(frozen=True)
class Advice:
    """What a source's values are called, and what to try if they miss the model in each way."""

    noun: str
    total: str
    noisy: str
    smooth: str
    # With a place for a dimension's name.
    pattern: str


class CellAnalysis(Analysis):
    """A family gives its data, its factory, its `methods` and its `advice` in a subclass."""

    data_type: ClassVar[type[CellData]]
    # A static method, from the data and the priors to the PyMC model.
    factory: ClassVar[Any]

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.data = self.data_type(dict(record.tables), GridSpec(**record.options["spec"]))

    @classmethod
    def posterior_of(cls, data: CellData, priors: Priors, settings: Settings) -> Draws:
        return sample_posterior(data, cls.factory, priors, settings, cls.family)

    @classmethod
    def fitted(cls, data: CellData, priors: Priors, settings: Settings) -> Record:
        draws = cls.posterior_of(data, priors, settings)
        return Record.of(
            data.tables, {"spec": dataclasses.asdict(data.spec)}, settings, draws, data.notes, priors, data.columns
        )

    @classmethod
    def model_of(cls, data: CellData, priors: Priors, marginal: bool) -> pm.Model:
        """The factory's model, or the one that is sampled."""
        layout = Layout(data.with_priors_on(priors.given))
        model = equivalent(layout, priors).model if marginal and not layout.obstacle else cls.factory(data, priors)
        for note in [*data.notes, *priors.notes]:
            warn(note)
        return model

    def advice(self, source: Observed) -> Advice:
        raise NotImplementedError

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
        return {"Model": self.family, **self.data.summary()}

    def build_model(self, priors: Priors) -> pm.Model:
        return self.factory(self.data, priors)

    def sample(self, tables: Tables, settings: Settings) -> Draws:
        return self.posterior_of(self.data_type(dict(tables), self.data.spec), self.priors(), settings)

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
            say = self.advice(source)
            patterns = [
                Pattern(dim, codes, say.pattern.format(dim), dim == self.data.spec.time, self.data.spec.labels[dim])
                for dim, codes in source.codes.items()
            ]
            more_zeros, fewer_zeros = (say.noisy, say.smooth) if source.has_whole_values else (None, None)
            return Check(outcome, say.noun, say.total, say.noisy, say.smooth, more_zeros, fewer_zeros, patterns)

        return list(map(check, self.data.sources, self.outcomes()))

    def hidden_misfits(self) -> list[str]:
        return shared_noise(self.data, self.flat["cell_noise"]) if self.data.has_cell_noise else []

    def marginal_remark(self) -> str:
        if not self.data.has_cell_noise:
            return ""
        return "marginal: a row of one cell has that cell's noise integrated out; replicates have new cell noise"

    def derived(self) -> dict[str, xr.DataArray]:
        return Priors(self.record.given_priors).declare(default_priors(self.data)).stated_variables(self.posterior)
