"""The working side of a fit of vital rates."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays, over_draws
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.factories import Factory
from bafta_pymc.results.misfits import Check, Pattern
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, Scored
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.results.record import Record, Tables
from bafta_pymc.sampling.records import Draws, Settings
from bafta_pymc.vital_rates.data import VitalData, VitalRatesSpec
from bafta_pymc.vital_rates.factory import factory_for, vital_rates_model
from bafta_pymc.vital_rates.priors import priors_of
from bafta_pymc.vital_rates.rates import BY_LETTER, Rate, log_likelihood
from bafta_pymc.vital_rates.strategy import sample_posterior

_NOUNS = {"b": "offspring", "s": "survivors"}


class VitalAnalysis(Analysis):
    family = "vital_rates"

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.data = VitalData(record.tables["data"], VitalRatesSpec(**record.options.get("spec", {})))
        self.pooled = record.options["pooled"]
        self.rates = [BY_LETTER[letter] for letter in self.data.rates]

    def description(self) -> dict[str, str]:
        return {
            "Model": "vital rates, " + ("pooled" if self.pooled else "varying among individuals"),
            **self.data.summary(),
        }

    def methods(self) -> str:
        shared = (
            "one rate for all individuals" if self.pooled else "a {}-distributed rate for each individual (Clark 2003)"
        )
        return " ".join(f"We modelled {rate.words}, with {shared.format(rate.distribution)}." for rate in self.rates)

    def priors(self) -> Priors:
        return priors_of(self.data, super().priors().given, self.pooled, self.record.options["clark"])

    def checks(self) -> list[Check]:
        differ = (
            "Individuals differ: leave out pooled=True."
            if self.pooled
            else "Look for rows that are wrong, or fit unlike groups apart."
        )
        alike = "Individuals are more alike than chance makes them, so its intervals are too wide."
        priors = "The priors may be at odds with the data: see prior_sensitivity()."
        checks = []
        for rate, outcome in zip(self.rates, self.outcomes(), strict=True):
            remedy = f"The rate depends on the {rate.out_of}: check that column, or fit parts of the table apart."
            pattern = Pattern(rate.out_of, self.data.counts(rate.letter)[1], remedy, is_ordered=True)
            checks.append(
                Check(
                    outcome,
                    _NOUNS[rate.letter],
                    f"{priors} Or a few rows outweigh the rest.",
                    differ,
                    alike,
                    differ,
                    alike,
                    [pattern],
                )
            )
        return checks

    def build_model(self, priors: Priors) -> pm.Model:
        return vital_rates_model(self.data, self.pooled, priors, self.own_factory)

    def built_in_factory(self) -> Factory:
        return factory_for(self.pooled)

    @property
    def row_dim(self) -> str:
        return "individual"

    @property
    def typical(self) -> Arrays:
        """Draws of each rate's mean for a typical individual, and of its alpha and beta if individuals vary."""
        return self.flat_sampled

    def sample(self, tables: Tables, settings: Settings) -> Draws:
        return sample_posterior(
            replace(self.data, rows=tables["data"]),
            self.pooled,
            self.record.options["method"],
            self.priors(),
            settings,
            self.own_factory,
        )

    def from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        for truth in prior_draws(self.new_model(), rng):
            counts = {o.name: o.replicate(truth, o.unit_of_row, rng)[0].astype(float) for o in self.outcomes()}
            yield truth, {"data": self.data.rows.assign(**counts)}

    def terms(self, by: str) -> LogLikelihood:
        parts = [self._terms_of(rate) for rate in self.rates]
        if len(parts) == 1:
            return parts[0]
        return replace(
            parts[0], name="joint", evaluate=lambda *at: np.sum([part.evaluate(*at) for part in parts], axis=0)
        )

    def term_parts(self, joint: xr.DataArray) -> dict[str, xr.DataArray]:
        parts = [self._terms_of(rate) for rate in self.rates if len(self.rates) > 1]
        return {part.name: part.labelled(self.draws.posterior, part.given(self.flat_sampled)) for part in parts}

    def outcomes(self) -> list[Outcome]:
        def replicate(rate: Rate, draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            unseen = np.zeros(len(units))
            return rate.draw_counts(rate.draw_own(draws, unseen, unseen, rng), self._counts(rate, units)[1], rng)

        return [
            Outcome(rate.count, *self._rows, self.data.counts(rate.letter)[0], functools.partial(replicate, rate))
            for rate in self.rates
        ]

    def scored_values(self) -> Scored:
        given = {rate.out_of: self.data.counts(rate.letter)[1] for rate in self.rates if len(self.rates) == 1}
        return Scored(super().scored_values().values, given, False)

    def observations(self) -> np.ndarray:
        return np.column_stack([column for letter in self.data.rates for column in self.data.counts(letter)])

    def marginal_remark(self) -> str:
        return (
            "" if self.pooled else "marginal, as in the model: for a new individual, with its own rates integrated out"
        )

    def effects(self, rng: np.random.Generator) -> dict[str, xr.DataArray]:
        return {
            rate.letter: self.by_chain(
                rate.draw_own(self.flat_sampled, *self.data.counts(rate.letter), rng),
                {"individual": self.data.individuals},
            )
            for rate in self.rates
            if not self.pooled
        }

    @functools.cached_property
    def _units(self) -> tuple[np.ndarray, np.ndarray]:
        """A row for each distinct set of counts, and the set that each individual has."""
        return np.unique(self.observations(), axis=0, return_index=True, return_inverse=True)[1:]

    @property
    def _rows(self) -> tuple[str, np.ndarray, np.ndarray]:
        return "individual", self.data.individuals, self._units[1]

    def _counts(self, rate: Rate, units: np.ndarray) -> tuple[np.ndarray, ...]:
        return tuple(column[self._units[0][units]] for column in self.data.counts(rate.letter))

    def _terms_of(self, rate: Rate) -> LogLikelihood:
        def evaluate(draws: Arrays, units: np.ndarray) -> np.ndarray:
            return over_draws(
                log_likelihood, {name: draws[name] for name in self.parameters}, self._counts(rate, units), rate
            )

        return LogLikelihood(rate.count, *self._rows, evaluate)
