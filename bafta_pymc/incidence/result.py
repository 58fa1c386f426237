"""A fitted model of rates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd
import xarray as xr

from bafta_pymc.cells import ages
from bafta_pymc.cells.results.estimates import Dims, Estimates, Where
from bafta_pymc.cells.results.fit import CellFit
from bafta_pymc.errors import DataError, listed
from bafta_pymc.incidence.analysis import IncidenceAnalysis, IncidenceFromGraph
from bafta_pymc.incidence.data import EVENTS
from bafta_pymc.incidence.life_tables import life_table
from bafta_pymc.sampling.diagnostics import describe

if TYPE_CHECKING:
    pass


class IncidenceFit(CellFit):
    """A `Fit` that gives rates and their forecasts for every cell, and for any aggregate of them."""

    family = "incidence"
    _analyses = (IncidenceFromGraph, IncidenceAnalysis)

    def rates(self, by: Dims = None, *, where: Where = None, per: float = 1) -> xr.DataArray:
        """Draws as (chain, draw, *by) of the events per unit of exposure. An aggregate is weighted by exposure.

        Args:
            by: The dimensions to keep. By default all of them.
            where: Labels to restrict to, one or several for each dimension: {"sex": "Female"}.
            per: The units of exposure that a rate is for, such as 100_000.
        """
        return Estimates(self._analysis, per).draws(by, where)

    def total_over_age(
        self, by: Dims = None, *, widths: ages.ByAge | float | None = None, age: str | None = None, where: Where = None
    ) -> pd.DataFrame:
        """Each age group's rate times its width, added up, as a table like `estimates`. Of births, total fertility.

        Args:
            by: The dimensions to keep. By default all but age.
            widths: One width, or each group's by its label. By default they are read from the labels.
            age: The dimension of age, where its name does not tell.
            where: Labels to restrict to.
        """
        estimates = Estimates(self._analysis)
        rates, age, kept = estimates.over_age(by, age, where)
        total = rates.values @ ages.widths_of(estimates.data, age, kept, widths)
        return estimates.table(rates.isel({age: 0}, drop=True).copy(data=total), where)

    def life_expectancy(self, by: Dims = None, age: float = 0, *, where: Where = None) -> pd.DataFrame:
        """The years that remain to someone who would live under a period's death rates, as a table like `estimates`.

        Args:
            by: The dimensions to keep. By default all but age and any causes.
            age: The first age of one of the groups.
            where: Labels to restrict to.

        Raises:
            DataError: If the ages have gaps, or no group starts at `age`.
        """
        estimates = Estimates(self._analysis)
        columns, starts = life_table(estimates, by, where)
        if age not in starts:
            raise DataError(f"age is {age!r}, but the groups start at {listed(starts)}. Give one of those.")
        return estimates.table(columns["ex"][..., list(starts).index(age)].reset_coords(drop=True), where)

    def life_table(self, by: Dims = None, *, where: Where = None, level: float = 0.95) -> pd.DataFrame:
        """A row for each age group: the posterior means of mx, qx, lx and ex, and their intervals.

        Those who die in a group live half of it, but infants less. The last group is open, with ex = 1 / mx.

        Args:
            by: The dimensions to keep, as for `life_expectancy`.
            where: Labels to restrict to, such as {"sex": "Female"}.
            level: The probability of the intervals.

        Raises:
            DataError: If the ages have gaps.
        """
        columns = life_table(Estimates(self._analysis), by, where)[0]
        tables = {name: describe(draws, level=level) for name, draws in columns.items()}
        ends = {f"{name}_{end}": table[end] for name, table in tables.items() for end in ("lower", "upper")}
        return pd.DataFrame({name: table["mean"] for name, table in tables.items()} | ends).dropna().reset_index()

    @property
    def table(self) -> pd.DataFrame:
        """The rows that were fitted, as they were understood, with the rate that each shows (`direct`)."""
        source = self._analysis.source(EVENTS)
        return source.rows.assign(direct=source.direct)
