"""The working side of a fit of tick burdens."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from bafta_pymc.blocks.classes import draw_classed
from bafta_pymc.blocks.cuts import class_names, class_of
from bafta_pymc.blocks.numeric import Arrays, over_draws
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import choose
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.names import Factor
from bafta_pymc.results.analysis import Analysis
from bafta_pymc.results.factories import Factory
from bafta_pymc.results.from_graph import FromGraph
from bafta_pymc.results.misfits import Check
from bafta_pymc.results.own_effects import OwnEffect, alone, normal_around_zero
from bafta_pymc.results.pointwise import LogLikelihood, Outcome, Scored
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.results.record import Record, Tables
from bafta_pymc.results.refits import Fold
from bafta_pymc.sampling.records import CHECKS, Draws, Settings
from bafta_pymc.tables.reading import row_labels
from bafta_pymc.ticks import burden
from bafta_pymc.ticks.burden import Animals, BurdenForm
from bafta_pymc.ticks.checks import burden_check
from bafta_pymc.ticks.data import TicksData, TicksSpec
from bafta_pymc.ticks.factory import burden_model, ticks_model
from bafta_pymc.ticks.simulation import with_burdens
from bafta_pymc.ticks.strategy import sample_posterior

_MOST_AGES = 15


class TicksAnalysis(Analysis):
    family = "ticks"

    def __init__(self, record: Record) -> None:
        super().__init__(record)
        self.data = TicksData(record.tables["data"], TicksSpec(**record.options["spec"]))
        self.form = BurdenForm.of(self.data.spec)

    def description(self) -> dict[str, str]:
        spec = self.data.spec
        pairs = zip(cov.labels(spec.covariates), self.form.coefficients, strict=True)
        covariates = ", ".join(f"{label} ({name})" for label, name in pairs)
        return {"Model": "tick burden", **self.data.summary()} | ({"Covariates": covariates} if covariates else {})

    def methods(self) -> str:
        spec = self.data.spec
        lines = self.description()
        effects = [
            *cov.labels(spec.covariates),
            *(f"a random effect of {name}" for name in ["year"] * bool(spec.years) + list(spec.random_effects)),
        ]
        return (
            "We modelled each animal's ticks as a Poisson count with a gamma frailty, observed exactly or as "
            "one of the "
            f"classes {', '.join(class_names(spec.cuts))}, after Bariod, Calenge and others. Its mean was a rate of "
            f"infestation times the animal's exposure ({lines['Exposure']})."
            + (f" The log rate depended on {', '.join(effects)}." if effects else "")
        )

    def build_model(self, priors: Priors) -> pm.Model:
        return ticks_model(self.data, priors, self.own_factory)

    def built_in_factory(self) -> Factory:
        return burden_model

    def expected(self, typical: pd.DataFrame) -> np.ndarray:
        """(draw, row): the mean burden of animals of typical size in a typical year."""
        animals = replace(Animals.of(typical, self.data.spec), year=None)
        return np.asarray(np.exp(over_draws(burden.log_mean_if_typical, self.flat, animals, self.form)))

    def sample(self, tables: Tables, settings: Settings) -> Draws:
        return sample_posterior(TicksData(tables["data"], self.data.spec), self.priors(), settings, self.own_factory)

    def from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        rows, spec = self.data.rows, self.data.spec
        for truth in prior_draws(self.new_model(), rng):
            animals = with_burdens(rows, spec, truth, rng)
            yield truth, {"data": animals.assign(count=animals["count"].where(rows["count"].notna()))}

    def terms(self, by: str) -> LogLikelihood:
        return LogLikelihood(
            *self._rows, lambda draws, units: over_draws(burden.log_likelihood, draws, self._seen(units), self.form)
        )

    def outcomes(self) -> list[Outcome]:
        def replicate(draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            animals, _, exact = self._seen(units)
            log_mean = over_draws(burden.log_mean, draws, animals, self.form)
            return draw_classed(rng, log_mean, draws["phi"][:, None], exact, self.form.cuts)

        return [Outcome(*self._rows, self.data.observed, replicate)]

    def sample_without(self, fold: Fold, settings: Settings) -> Draws:
        """A left-out animal's size is still known, as it is to LOO, which scores the burden alone."""
        return sample_posterior(self.data, self.priors(), settings, unseen=fold.mask(len(self.data.rows)))

    def checks(self) -> list[Check]:
        return [burden_check(self.data, self.outcomes()[0])]

    def marginal_remark(self) -> str:
        return "of the burdens alone; the model's bsa is not scored" if self.data.spec.has_growth else ""

    def scored_values(self) -> Scored:
        return Scored(self.data.observed.astype(float), {}, False)

    def own_effects(self) -> list[OwnEffect]:
        found = zip(self.form.effects, self.data.spec.random_effects.items(), strict=True)
        return [
            OwnEffect(name, alone(cov.codes(self.data.rows[column], levels)), normal_around_zero(Factor.of(column).sd))
            for name, (column, levels) in found
        ]

    def time_column(self) -> str | None:
        return "year" if self.data.spec.years else None

    def observations(self) -> np.ndarray:
        cuts = np.array([0, *self.data.spec.cuts])
        return np.column_stack([cuts[self.data.rows["ticks"] - 1], self.data.rows["count"]]).astype(float)

    def _tally(self, bins: np.ndarray) -> np.ndarray:
        """(draw, bin, class): how many of each bin's animals a replicate puts in each class."""
        spec = self.data.spec
        outcome = self.outcomes()[0]
        rng = self.settings.rng(CHECKS)
        exact = self.data.rows["count"].notna().to_numpy()
        tally = np.zeros((self.draw_count, bins.max() + 1, len(spec.cuts) + 1))
        for units in outcome.blocks():
            values = outcome.replicate(self.flat, units, rng)
            classes = np.where(exact[units], class_of(values, spec.cuts), values)
            members = np.eye(bins.max() + 1)[bins[units]]
            for place in range(tally.shape[2]):
                tally[:, :, place] += (classes == place + 1) @ members
        return tally

    @functools.cached_property
    def confusion(self) -> np.ndarray:
        """(draw, observed class, replicated class)."""
        tally = self._tally(self.data.rows["ticks"].to_numpy() - 1)
        return np.pad(tally, [(0, 0), (0, tally.shape[2] - tally.shape[1]), (0, 0)])

    def shares(self, by: str | None) -> tuple[xr.DataArray, xr.DataArray]:
        """Each class's share of the animals: observed, and replicated."""
        rows = self.data.rows
        names = class_names(self.data.spec.cuts)
        column = pd.Series(0, rows.index) if by is None else rows[(by := choose("column", by, rows.columns[2:]))]
        if column.dtype == float and column.nunique() > _MOST_AGES:
            column = (
                column.groupby(pd.qcut(column, 8, duplicates="drop").to_numpy(), observed=True)
                .transform("mean")
                .round(3)
            )
        levels = cov.levels_of(column)
        bins = cov.codes(column, levels)
        coords = {by or "all": levels, "class": names}
        sizes = np.bincount(bins)[:, None]
        observed = xr.DataArray(
            np.eye(len(levels))[bins].T @ np.eye(len(names))[rows["ticks"] - 1] / sizes, coords, list(coords)
        )
        replicated = self.by_chain(self._tally(bins) / sizes, coords)
        return (observed, replicated) if by else (observed.isel(all=0, drop=True), replicated.isel(all=0, drop=True))

    @property
    def _rows(self) -> tuple[str, str, np.ndarray, np.ndarray]:
        return "ticks", "row", row_labels(self.data.rows), np.arange(len(self.data.rows))

    def _seen(self, units: np.ndarray) -> tuple[Animals, np.ndarray, np.ndarray]:
        rows = self.data.rows.iloc[units]
        return (
            Animals.of(rows, self.data.spec),
            self.data.observed[units].astype(float),
            rows["count"].notna().to_numpy(float),
        )


class TicksFromGraph(FromGraph, TicksAnalysis):
    def expected(self, typical: pd.DataFrame) -> np.ndarray:
        reader = self.reader
        typical = typical.assign(count=0.0, ticks=1)
        if "bsa" in [rv.name for rv in reader.model.observed_RVs]:
            typical["bsa"] = reader.mean("bsa", self.flat, reader.encoded(typical)).mean(axis=0)
        return reader.mean("ticks", self.flat, reader.encoded(typical)) * np.ones(len(typical))
