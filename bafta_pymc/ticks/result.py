"""A fitted model of tick burdens, and the paper's checks of it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.blocks.classes import draw_classed
from bafta_pymc.blocks.cuts import class_names, class_of
from bafta_pymc.blocks.numeric import Arrays, over_draws
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import DataError, choose
from bafta_pymc.results.fit import CHECKS, Fit, Tables
from bafta_pymc.results.pointwise import LogLikelihood, Outcome
from bafta_pymc.results.prior_checks import prior_draws
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.sampling.run import Draws, Settings
from bafta_pymc.tables import covariates as cov
from bafta_pymc.tables.reading import row_labels
from bafta_pymc.ticks import burden
from bafta_pymc.ticks.data import Spec, TicksData
from bafta_pymc.ticks.factory import ticks_model
from bafta_pymc.ticks.simulation import with_burdens
from bafta_pymc.ticks.strategy import sample_posterior

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_AGES = 15


class TicksFit(Fit):
    """A `Fit` whose criteria cover the burdens and, as in the paper, not body surface."""

    family = "ticks"

    def class_shares(self, by: str | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each class's share of the animals, observed and replicated: overall, or `by` a column such as "age"."""
        observed, replicated = self._shares(by)
        table = describe(replicated, level=level)
        table.insert(0, "observed", observed.values.ravel())
        return table.assign(inside=table["observed"].between(table["lower"], table["upper"]))

    def classification(self) -> pd.DataFrame:
        """For each observed class, the share that replicates put in it, and the share that chance would."""
        confusion = self._confusion
        sizes = confusion[0].sum(axis=1)
        names = np.array(class_names(self._data.spec.cuts))[sizes > 0]
        correct = np.diagonal(confusion, axis1=1, axis2=2)[:, sizes > 0] / sizes[sizes > 0]
        return describe(self._by_chain(correct, {"class": names})).assign(chance=sizes[sizes > 0] / sizes.sum())

    def rank_correlation(self) -> xr.DataArray:
        """Draws of Spearman's correlation between observed and replicated classes."""
        confusion = self._confusion
        scores = []
        for sizes in (confusion.sum(axis=2), confusion.sum(axis=1)):
            ranks = np.cumsum(sizes, axis=1) - sizes / 2 - sizes.sum(axis=1, keepdims=True) / 2
            scores.append(ranks / np.sqrt(np.maximum((sizes * ranks**2).sum(axis=1, keepdims=True), 1e-300)))
        return self._by_chain(np.einsum("di,dij,dj->d", scores[0], confusion, scores[1]), name="rank_correlation")

    def expected_ticks(self, ages: Any = None, *, at: Mapping[str, Any] | None = None) -> xr.DataArray:
        """The mean burden of an animal of typical size in a typical year, as (chain, draw, age).

        `at` gives covariate values; the others stand at their mean or first category.
        """
        rows, spec = self._data.rows, self._data.spec
        if "age" not in rows:
            raise DataError("These data have no ages. The typical burden is exp(intercept).")
        ages = np.linspace(0, rows["age"].max(), 81) if ages is None else np.array(ages, float, ndmin=1)
        if not (ages >= 0).all():
            raise DataError(f"ages is {ages.tolist()}, but ages cannot be negative or missing.")
        typical = pd.DataFrame(
            cov.at_values(spec.covariates, at) | {"age": ages, "bsa": rows["bsa"].mean() if "bsa" in rows else 1.0}
        )
        arrays = burden.design(typical, spec)
        arrays.pop("year", None)
        log_mean = over_draws(burden.log_mean_if_typical, self._flat, arrays, burden.names(spec))
        return self._by_chain(np.exp(log_mean), {"age": ages}, "expected_ticks")

    def year_effects(self) -> xr.DataArray:
        """Each year's departure from the intercept, as (chain, draw, year)."""
        if not self._data.spec.years:
            raise DataError("This fit has no year effects. Give a column year with two or more years.")
        return (self._posterior["delta_u"] - self._posterior["intercept"]).rename("year_effect")

    @functools.cached_property
    def _data(self) -> TicksData:
        return TicksData(self._tables["data"], Spec(**self._options["spec"]))

    def _design(self, units: np.ndarray) -> dict[str, np.ndarray]:
        rows = self._data.rows.iloc[units]
        observed = {
            "observed": self._data.observed[units].astype(float),
            "exact": rows["count"].notna().to_numpy(float),
        }
        return burden.design(rows, self._data.spec) | observed

    def _rows(self) -> tuple[str, str, np.ndarray, np.ndarray]:
        return "ticks", "row", row_labels(self._data.rows), np.arange(len(self._data.rows))

    def _log_likelihoods(self) -> Mapping[str, Callable[[], LogLikelihood]]:
        spec = self._data.spec

        def evaluate(draws: Arrays, units: np.ndarray) -> np.ndarray:
            return over_draws(burden.log_likelihood, draws, self._design(units), burden.names(spec), tuple(spec.cuts))

        return {"row": lambda: LogLikelihood(*self._rows(), evaluate)}

    def _outcomes(self) -> list[Outcome]:
        def replicate(draws: Arrays, units: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            arrays, spec = self._design(units), self._data.spec
            log_mean = over_draws(burden.log_mean, draws, arrays, burden.names(spec))
            return draw_classed(rng, log_mean, draws["phi"][:, None], arrays["exact"], spec.cuts)

        return [Outcome(*self._rows(), self._data.observed, replicate)]

    def _observations(self) -> np.ndarray:
        cuts = np.array([0, *self._data.spec.cuts])
        return np.column_stack([cuts[self._data.rows["ticks"] - 1], self._data.rows["count"]]).astype(float)

    def _tally(self, bins: np.ndarray) -> np.ndarray:
        """(draw, bin, class): how many of each bin's animals a replicate puts in each class."""
        spec, outcome, rng = self._data.spec, self._outcomes()[0], self._settings.rng(CHECKS)
        exact = self._data.rows["count"].notna().to_numpy()
        tally = np.zeros((self._draw_count, bins.max() + 1, len(spec.cuts) + 1))
        for units in outcome.blocks():
            values = outcome.replicate(self._flat, units, rng)
            classes, members = (
                np.where(exact[units], class_of(values, spec.cuts), values),
                np.eye(bins.max() + 1)[bins[units]],
            )
            for place in range(tally.shape[2]):
                tally[:, :, place] += (classes == place + 1) @ members
        return tally

    @functools.cached_property
    def _confusion(self) -> np.ndarray:
        """(draw, observed class, replicated class)."""
        tally = self._tally(self._data.rows["ticks"].to_numpy() - 1)
        return np.pad(tally, [(0, 0), (0, tally.shape[2] - tally.shape[1]), (0, 0)])

    def _shares(self, by: str | None) -> tuple[xr.DataArray, xr.DataArray]:
        rows, names = self._data.rows, class_names(self._data.spec.cuts)
        column = pd.Series(0, rows.index) if by is None else rows[(by := choose("column", by, rows.columns[2:]))]
        if column.dtype == float and column.nunique() > _MOST_AGES:
            column = (
                column.groupby(pd.qcut(column, 8, duplicates="drop").to_numpy(), observed=True)
                .transform("mean")
                .round(3)
            )
        levels = cov.levels_of(column)
        bins, coords = cov.codes(column, levels), {by or "all": levels, "class": names}
        sizes = np.bincount(bins)[:, None]
        observed = xr.DataArray(
            np.eye(len(levels))[bins].T @ np.eye(len(names))[rows["ticks"] - 1] / sizes, coords, list(coords)
        )
        replicated = self._by_chain(self._tally(bins) / sizes, coords)
        return (observed, replicated) if by else (observed.isel(all=0, drop=True), replicated.isel(all=0, drop=True))

    def _from_prior(self, rng: np.random.Generator) -> Iterator[tuple[Arrays, Tables]]:
        rows, spec = self._data.rows, self._data.spec
        for truth in prior_draws(ticks_model(self._data, Priors(self._priors_for_refit())), rng):
            animals = with_burdens(rows, spec, truth, rng)
            yield truth, {"data": animals.assign(count=animals["count"].where(rows["count"].notna()))}

    def _sample(self, tables: Tables, settings: Settings) -> Draws:
        return sample_posterior(TicksData(tables["data"], self._data.spec), Priors(self._priors_for_refit()), settings)[
            0
        ]

    def _description(self) -> dict[str, str]:
        spec = self._data.spec
        pairs = zip(cov.labels(spec.covariates), burden.names(spec)[0], strict=True)
        covariates = ", ".join(f"{label} ({name})" for label, name in pairs)
        return {"Model": "tick burden", **self._data.summary()} | ({"Covariates": covariates} if covariates else {})

    def _methods(self) -> str:
        spec, lines = self._data.spec, self._description()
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

    def _plots(self) -> dict[str, Callable[..., Figure]]:
        from bafta_pymc.ticks import plots

        kinds: dict[str, Callable[..., Figure]] = {"predictive": plots.predictive}
        kinds |= {"expected": plots.expected} if "age" in self._data.rows else {}
        kinds |= {"years": plots.years} if self._data.spec.years else {}
        return {kind: functools.partial(draw, self) for kind, draw in kinds.items()}

    def _result_tables(self) -> dict[str, pd.DataFrame]:
        rows = self._data.rows
        tables = {"class_shares": self.class_shares(), "classification": self.classification()}
        tables["rank_correlation"] = describe(self.rank_correlation())
        tables |= {f"class_shares_by_{by}": self.class_shares(by) for by in ("age", "year") if by in rows}
        if "age" in rows:
            tables["expected_ticks"] = describe(self.expected_ticks(np.linspace(0, rows["age"].max(), 9)[1:]))
        return tables | ({"year_effects": describe(self.year_effects())} if self._data.spec.years else {})
