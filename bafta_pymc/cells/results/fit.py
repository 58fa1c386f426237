"""A fitted model of cells."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.cells.ages import Standard
from bafta_pymc.cells.results.analysis import CellAnalysis
from bafta_pymc.cells.results.backtest import Backtest, backtest
from bafta_pymc.cells.results.estimates import Dims, Estimates, Where
from bafta_pymc.cells.results.questions import CellQuestions
from bafta_pymc.errors import unknown_name, warn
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

    def estimates(self, by: Dims = None, *, where: Where = None, per: float = 1) -> pd.DataFrame:
        """A tidy table: mean, median, 50% and 95% intervals, and whether the group has data of its own.

        Args:
            by: The dimensions to keep. By default all of them.
            where: Labels to restrict to, one or several for each dimension: {"sex": "Female"}.
            per: How many people, or units of exposure, the figures are for, such as 100_000.
        """
        estimates = Estimates(self._analysis, per)
        return estimates.table(estimates.draws(by, where), where)

    def age_standardised(
        self, by: Dims = None, *, standard: Standard = None, age: str | None = None, where: Where = None, per: float = 1
    ) -> pd.DataFrame:
        """The figures that there would be if every group had the same ages, as a table like `estimates`.

        Args:
            by: The dimensions to keep. By default all but age.
            standard: "WHO", "ESP2013" or "US2000"; or the people in each age group, by its label or as a list from the
                youngest. By default the whole table's.
            age: The dimension of age, where its name does not tell.
            where: Labels to restrict to.
            per: As for `estimates`.
        """
        estimates = Estimates(self._analysis, per)
        return estimates.table(estimates.standardised(by, where, standard, age), where)

    def exceedance(
        self, level: float, by: Dims = None, *, where: Where = None, standard: Standard | bool = False, per: float = 1
    ) -> pd.DataFrame:
        """The table of `estimates`, with `p_exceeds`: the chance that each figure is above a level.

        Args:
            level: In the units of `per`.
            by: The dimensions to keep. By default all of them.
            where: Labels to restrict to, such as {"sex": "Female"}.
            standard: True to standardise by age, or a standard population as for `age_standardised`.
            per: How many people, or units of exposure, the figures are for, such as 100_000.
        """
        estimates = Estimates(self._analysis, per)
        draws = estimates.shown(standard)[0](by, where)
        chances = (draws > level).mean(("chain", "draw")).values.ravel()
        return estimates.table(draws, where).assign(p_exceeds=chances[~np.isnan(draws.values[0, 0].ravel())])

    def map(
        self,
        geojson: PathLike | Any,
        *,
        area: str | None = None,
        key: str | None = None,
        where: Where = None,
        standard: Standard | bool = False,
        per: float = 1,
        exceeds: float | None = None,
    ) -> Figure:
        """Maps of each area's estimate and of its uncertainty, by default in the last observed period.

        Args:
            geojson: A file, a dict or a GeoDataFrame with a feature for each area.
            area: The dimension of the areas. By default the one whose labels the features have.
            key: The features' property that holds those labels. By default the one that does, which a note names.
            where: Labels to restrict to, such as another period.
            standard: True to standardise by age, or a standard population as for `age_standardised`.
            per: As for `estimates`.
            exceeds: A level. The second map then shows the chance that each area is above it.
        """
        from bafta_pymc.cells import outlines
        from bafta_pymc.cells.results import plots

        estimates = Estimates(self._analysis, per)
        found = outlines.read_outlines(geojson, estimates.data.possible_areas(area), key)
        for note in found.notes:
            warn(note)
        where = estimates.at_one_time(where)
        (draws, quantity) = estimates.shown(standard)
        return plots.on_map(self._analysis, found, draws(found.dim, where), where, quantity, exceeds)

    def effects(self, term: str) -> xr.DataArray:
        """Draws of one term's effects on the logit or the log scale.

        Args:
            term: Its name, such as "age:year".
        """
        terms = {t.title: t for t in self._analysis.fitted_terms}
        for name, found in terms.items():
            if sorted(name.split(":")) == sorted(term.split(":")):
                return self._analysis.posterior[found.effect]
        raise unknown_name("term", term, terms)

    def replicates(self, source: str | None = None, *, count: int = 19) -> list[pd.DataFrame]:
        """Copies of a source's table as the model would generate it, each from another draw.

        Args:
            source: Its name. It is needed only if there are several.
            count: How many.
        """
        found = self._analysis.source(source)
        return [found.with_values(row) for row in self._analysis.replicates(found, count)]

    def check(
        self,
        statistic: Callable[[pd.DataFrame], Any],
        source: str | None = None,
        *,
        count: int = 200,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """A statistic of a source's table, observed and in replicates.

        Args:
            statistic: A function of a table with the dimensions and the standard columns, such as events and exposure.
                It gives a number or a Series.
            source: Its name. It is needed only if there are several.
            count: How many replicates.
            level: The probability of the intervals.

        Returns:
            The `observed` value, the replicates' mean and interval, and `p_greater`, which near 0 or 1 shows a misfit.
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
        """Refit without the `last` observed periods, and see how well their figures are forecast.

        Args:
            last: How many periods to hold out.

        Returns:
            The forecasts, their coverage, and their scores beside those of carrying the last value forward.
        """
        return backtest(self._analysis, last)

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
