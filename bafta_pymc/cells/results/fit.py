"""A fitted model of cells."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.cells.results.analysis import CellAnalysis
from bafta_pymc.cells.results.backtest import Backtest, backtest
from bafta_pymc.cells.results.estimates import Dims, Estimates, Where
from bafta_pymc.cells.results.questions import CellQuestions
from bafta_pymc.errors import unknown_name
from bafta_pymc.results.fit import Fit, Plots
from bafta_pymc.results.questions import Questions
from bafta_pymc.sampling.diagnostics import describe, interval
from bafta_pymc.tables import limits
from bafta_pymc.utilities.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class CellFit(Fit):
    """What fits of prevalence and of rates have in common."""

    _analysis: CellAnalysis

    def estimates(self, by: Dims = None, *, where: Where = None) -> pd.DataFrame:
        """A tidy table: mean, median, 50% and 95% intervals, and whether the group has data of its own.

        Args:
            by: The dimensions to keep. By default all of them.
            where: Labels to restrict to, one or several for each dimension: {"sex": "Female"}.
        """
        estimates = Estimates(self._analysis)
        return estimates.table(estimates.draws(by, where), where)

    def map(
        self, geojson: PathLike | Any, *, area: str | None = None, key: str | None = None, where: Where = None
    ) -> Figure:
        """Maps of each area's estimate and of its uncertainty, by default in the last observed period.

        Args:
            geojson: A file, a dict or a GeoDataFrame with a feature for each area.
            area: The dimension of the areas. By default the one whose labels the features have.
            key: The features' property that holds those labels. By default the one that does.
            where: Labels to restrict to, such as another period.
        """
        analysis = self._analysis
        return self._map(geojson, area, key, where, Estimates(analysis).draws, analysis.data.quantity.capitalize())

    def effects(self, term: str) -> xr.DataArray:
        """Draws of one term's effects on the logit or the log scale, such as "age:year"."""
        terms = {":".join(t.dims) or "intercept": t for t in self._analysis.fitted_terms}
        for name, found in terms.items():
            if sorted(name.split(":")) == sorted(term.split(":")):
                return self._analysis.posterior[found.effect]
        raise unknown_name("term", term, terms)

    def replicates(self, source: str | None = None, *, count: int = 19) -> list[pd.DataFrame]:
        """Copies of a source's table as the model would generate it, each from another draw."""
        found = self._analysis.source(source)
        return [found.rows.assign(**{found.value_column: row}) for row in self._analysis.replicates(found, count)]

    def check(
        self,
        statistic: Callable[[pd.DataFrame], Any],
        source: str | None = None,
        *,
        count: int = 200,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A statistic of a source's table, observed and in replicates; `p_greater` near 0 or 1 shows a misfit.

        `statistic` takes a table with the dimensions and the standard columns, such as
        events and exposure, and gives a number or a Series.
        """
        observed = pd.Series(statistic(self._analysis.source(source).rows.copy()), dtype=float)
        values = np.array(
            [
                pd.Series(statistic(table), dtype=float).reindex(observed.index)
                for table in self.replicates(source, count=count)
            ]
        )
        lower, upper = np.quantile(values, interval(level), axis=0)
        p_greater = (values > observed.to_numpy()).mean(axis=0) + (values == observed.to_numpy()).mean(axis=0) / 2
        return pd.DataFrame(
            {"observed": observed, "mean": values.mean(axis=0), "lower": lower, "upper": upper, "p_greater": p_greater}
        )

    def backtest(self, last: int = 1) -> Backtest:
        """Refit without the `last` observed periods, and see how well their figures are forecast."""
        return backtest(self._analysis, last)

    def _map(
        self,
        geojson: Any,
        area: str | None,
        key: str | None,
        where: Where,
        draws: Callable[[Dims, Where], xr.DataArray],
        quantity: str,
    ) -> Figure:
        from bafta_pymc.cells.results import outlines, plots

        found = outlines.read_outlines(geojson, self._analysis.data.possible_areas(area), key)
        where = Estimates(self._analysis).at_one_time(where)
        return plots.on_map(self._analysis, found, draws(found.dim, where), where, quantity)

    def _questions(self) -> Questions:
        return CellQuestions(self._analysis)

    def _plots(self) -> Plots:
        from bafta_pymc.cells.results import plots

        data = self._analysis.data
        kinds: Plots = {data.quantity: plots.estimates, "effects": plots.effects, "predictive": plots.predictive}
        kinds |= {"areas": plots.areas} if data.possible_areas(None) else {}
        return {kind: functools.partial(draw, self._analysis) for kind, draw in kinds.items()}

    def _tables(self) -> dict[str, pd.DataFrame]:
        data = self._analysis.data
        tables = {"overall": self.estimates([data.spec.time] if data.spec.time else [])}
        if data.population.size * self._analysis.draw_count <= limits.POSTERIOR_VALUES:
            tables["estimates"] = self.estimates()
        return tables | {
            term.effect: describe(self._analysis.posterior[term.effect])
            for term in self._analysis.fitted_terms
            if term.dims
        }
