"""A fitted model of tick burdens, and the paper's checks of it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.blocks.cuts import class_names
from bafta_pymc.errors import DataError
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.results.fit import Fit, Plots
from bafta_pymc.results.questions import Questions, labelled_at
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.ticks.analysis import TicksAnalysis, TicksFromGraph
from bafta_pymc.ticks.questions import TicksQuestions


class TicksFit(Fit):
    """A `Fit` whose criteria cover the burdens and, as in the paper, not body surface."""

    family = "ticks"
    _analyses = (TicksFromGraph, TicksAnalysis)
    _analysis: TicksAnalysis

    def class_shares(self, by: str | None = None, *, level: float = 0.95) -> pd.DataFrame:
        """Each class's share of the animals, observed and replicated.

        Args:
            by: A column such as "age". By default all the animals together.
            level: The probability of the intervals.
        """
        observed, replicated = self._analysis.shares(by)
        table = describe(replicated, level=level)
        table.insert(0, "observed", observed.values.ravel())
        return table.assign(inside=table["observed"].between(table["lower"], table["upper"]))

    def classification(self) -> pd.DataFrame:
        """For each observed class, the share that replicates put in it, and the share that chance would."""
        confusion = self._analysis.confusion
        sizes = confusion[0].sum(axis=1)
        names = np.array(class_names(self._analysis.data.spec.cuts))[sizes > 0]
        correct = np.diagonal(confusion, axis1=1, axis2=2)[:, sizes > 0] / sizes[sizes > 0]
        return describe(self._analysis.by_chain(correct, {"class": names})).assign(
            chance=sizes[sizes > 0] / sizes.sum()
        )

    def rank_correlation(self) -> xr.DataArray:
        """Draws of Spearman's correlation between observed and replicated classes."""
        confusion = self._analysis.confusion
        scores = []
        for sizes in (confusion.sum(axis=2), confusion.sum(axis=1)):
            ranks = np.cumsum(sizes, axis=1) - sizes / 2 - sizes.sum(axis=1, keepdims=True) / 2
            scores.append(ranks / np.sqrt(np.maximum((sizes * ranks**2).sum(axis=1, keepdims=True), 1e-300)))
        return self._analysis.by_chain(
            np.einsum("di,dij,dj->d", scores[0], confusion, scores[1]), name="rank_correlation"
        )

    def expected_ticks(self, ages: Any = None, *, at: Mapping[str, Any] | None = None) -> xr.DataArray:
        """The mean burden of an animal of typical size in a typical year, as (chain, draw, age).

        Args:
            ages: By default across the data's range.
            at: Covariate values. The others stand at their mean or first category.
        """
        rows, spec = self._analysis.data.rows, self._analysis.data.spec
        if not self._analysis.data.has_ages:
            raise DataError("These data have no ages as numbers. The typical burden is exp(intercept).")
        ages = np.linspace(0, rows["age"].max(), 81) if ages is None else np.array(ages, float, ndmin=1)
        if not (ages >= 0).all():
            raise DataError(f"ages is {ages.tolist()}, but ages cannot be negative or missing.")
        typical = pd.DataFrame(
            cov.at_values(spec.covariates, at) | {"age": ages, "bsa": rows["bsa"].mean() if "bsa" in rows else 1.0}
        )
        expected = self._analysis.by_chain(self._analysis.expected(typical), {"age": ages}, "expected_ticks")
        return labelled_at(expected, spec.covariates, at)  # type: ignore[no-any-return]

    def year_effects(self) -> xr.DataArray:
        """Each year's departure from the intercept, as (chain, draw, year)."""
        if not self._has_years:
            raise DataError("This fit has no year effects. Give a column year with two or more years.")
        return (self._analysis.posterior["delta_u"] - self._analysis.posterior["intercept"]).rename("year_effect")

    @property
    def _has_years(self) -> bool:
        return {"delta_u", "intercept"} <= set(self._analysis.draws.posterior)

    def _questions(self) -> Questions:
        return TicksQuestions(self._analysis)

    def _plots(self) -> Plots:
        from bafta_pymc.ticks import plots

        spec = self._analysis.data.spec
        kinds: Plots = {"predictive": lambda *, by=None: plots.predictive(*self._analysis.shares(by), by)}
        if self._analysis.data.is_exposed_by_age:
            kinds["expected"] = lambda *, at=None: plots.expected(self.expected_ticks(at=at), spec.change_day)
        return kinds | ({"years": lambda: plots.years(self.year_effects(), spec)} if self._has_years else {})

    def _tables(self) -> dict[str, pd.DataFrame]:
        rows = self._analysis.data.rows
        tables = {"class_shares": self.class_shares(), "classification": self.classification()}
        tables["rank_correlation"] = describe(self.rank_correlation())
        tables |= {f"class_shares_by_{by}": self.class_shares(by) for by in ("age", "year") if by in rows}
        if self._analysis.data.is_exposed_by_age:
            tables["expected_ticks"] = describe(self.expected_ticks(np.linspace(0, rows["age"].max(), 9)[1:]))
        return tables | ({"year_effects": describe(self.year_effects())} if self._has_years else {})
