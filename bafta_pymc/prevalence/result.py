"""A fitted model of prevalence."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.cells.results.estimates import Dims, Estimates, Where
from bafta_pymc.cells.results.fit import CellFit
from bafta_pymc.prevalence.analysis import PrevalenceAnalysis, PrevalenceFromGraph
from bafta_pymc.results import criteria


class PrevalenceFit(CellFit):
    """A `Fit` that gives estimates and forecasts for every cell, and for any aggregate of them."""

    family = "prevalence"
    _analyses = (PrevalenceFromGraph, PrevalenceAnalysis)

    def prevalence(self, by: Dims = None, *, where: Where = None) -> xr.DataArray:
        """Draws as (chain, draw, *by), weighted by population. A structural zero is NaN.

        Without a population, each cell's weight is its share of the whole sample, in every period alike.

        Args:
            by: The dimensions to keep. By default all of them.
            where: Labels to restrict to, one or several for each dimension: {"sex": "Female"}.
        """
        return Estimates(self._analysis).draws(by, where)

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

    @property
    def table(self) -> pd.DataFrame:
        """Every source's rows as they were understood, with the prevalence that each shows (`direct`)."""
        return pd.concat(
            [s.rows.assign(source=s.name, direct=s.direct) for s in self._analysis.data.sources], ignore_index=True
        )

    def _tables(self) -> dict[str, pd.DataFrame]:
        return super()._tables() | {"loo_by_source": self.loo_by_source()}
