"""A fitted model of prevalence."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.errors import unknown_name
from bafta_pymc.prevalence.analysis import PrevalenceAnalysis
from bafta_pymc.prevalence.backtest import Backtest, backtest
from bafta_pymc.prevalence.estimates import Dims, Estimates, with_intervals
from bafta_pymc.results import criteria
from bafta_pymc.results.fit import Fit, Plots
from bafta_pymc.results.record import Record
from bafta_pymc.sampling.diagnostics import describe, interval
from bafta_pymc.tables import limits


class PrevalenceFit(Fit):
    """A `Fit` that gives estimates and forecasts for every cell, and for any aggregate of them."""

    family = "prevalence"
    _analysis: PrevalenceAnalysis

    def prevalence(self, by: Dims = None, *, where: Mapping[str, Any] | None = None) -> xr.DataArray:
        """Draws as (chain, draw, *by), weighted by population. A structural zero is NaN.

        Without a population, each cell's weight is its share of the whole sample, in every period alike.

        Args:
            by: The dimensions to keep. By default all of them.
            where: Labels to restrict to, one or several for each dimension: {"sex": "Female"}.
        """
        return Estimates(self._analysis).prevalence(by, where)

    def estimates(self, by: Dims = None, *, where: Mapping[str, Any] | None = None) -> pd.DataFrame:
        """`prevalence` as a tidy table: mean, median, and 50% and 95% intervals."""
        draws = self.prevalence(by, where=where)
        labels = pd.MultiIndex.from_product([draws[dim].values for dim in draws.dims[2:]] or [np.zeros(1)]).to_frame(
            index=False
        )
        labels = labels.set_axis(draws.dims[2:], axis=1) if draws.ndim > 2 else labels[[]]
        return with_intervals(labels, draws.values.reshape(self._analysis.draw_count, -1)).dropna(ignore_index=True)

    def effects(self, term: str) -> xr.DataArray:
        """Draws of one term's effects on the logit scale, such as "age:year"."""
        terms = {":".join(t.dims) or "intercept": t for t in self._analysis.data.terms}
        for name, found in terms.items():
            if sorted(name.split(":")) == sorted(term.split(":")):
                return self._analysis.posterior[found.effect]
        raise unknown_name("term", term, terms)

    def loo_by_source(self) -> pd.DataFrame:
        """Each source's share of the LOO criterion."""
        rows = self.pointwise()
        parts = rows.groupby(
            np.repeat(list(self._analysis.data.spec.sources), [len(s.rows) for s in self._analysis.data.sources]),
            sort=False,
        )
        table = {
            name: (
                len(part),
                part["elpd_loo"].sum(),
                criteria.standard_error(part["elpd_loo"].to_numpy()),
                (part["lppd"] - part["elpd_loo"]).sum(),
                len(criteria.unreliable(part)),
            )
            for name, part in parts
        }
        return pd.DataFrame.from_dict(
            table, orient="index", columns=["rows", "elpd_loo", "se", "p_loo", "n_high_k"]
        ).rename_axis("source")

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

        `statistic` takes a table with the dimensions and successes and trials, or estimate, and
        gives a number or a Series.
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

    @property
    def table(self) -> pd.DataFrame:
        """Every source's rows as they were understood, with the prevalence that each shows (`direct`)."""
        return pd.concat(
            [s.rows.assign(source=s.name, direct=s.direct) for s in self._analysis.data.sources], ignore_index=True
        )

    def _plots(self) -> Plots:
        from bafta_pymc.prevalence import plots

        kinds: Plots = {"prevalence": plots.prevalence, "effects": plots.effects, "predictive": plots.predictive}
        return {kind: functools.partial(draw, self._analysis) for kind, draw in kinds.items()}

    def _tables(self) -> dict[str, pd.DataFrame]:
        data = self._analysis.data
        tables = {
            "overall": self.estimates([data.spec.time] if data.spec.time else []),
            "loo_by_source": self.loo_by_source(),
        }
        if data.population.size * self._analysis.draw_count <= limits.POSTERIOR_VALUES:
            tables["estimates"] = self.estimates()
        return tables | {term.effect: describe(self._analysis.posterior[term.effect]) for term in data.terms[1:]}


def restore(record: Record) -> PrevalenceFit:
    return PrevalenceFit(PrevalenceAnalysis(record))
