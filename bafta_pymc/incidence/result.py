"""A fitted model of rates."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.cells.results.estimates import Dims, Estimates, Where
from bafta_pymc.cells.results.fit import CellFit
from bafta_pymc.errors import DataError
from bafta_pymc.incidence import ages
from bafta_pymc.incidence.analysis import IncidenceAnalysis, IncidenceFromGraph
from bafta_pymc.incidence.data import EVENTS
from bafta_pymc.results.fit import Plots
from bafta_pymc.results.record import Record
from bafta_pymc.utilities.files import PathLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class IncidenceFit(CellFit):
    """A `Fit` that gives rates and their forecasts for every cell, and for any aggregate of them."""

    family = "incidence"

    def rates(self, by: Dims = None, *, where: Where = None) -> xr.DataArray:
        """Draws as (chain, draw, *by) of the events per unit of exposure. An aggregate is weighted by exposure.

        Args:
            by: The dimensions to keep. By default all of them.
            where: Labels to restrict to, one or several for each dimension: {"sex": "Female"}.
        """
        return Estimates(self._analysis).draws(by, where)

    def age_standardised(
        self, by: Dims = None, *, standard: ages.ByAge | None = None, age: str | None = None, where: Where = None
    ) -> pd.DataFrame:
        """The rates that there would be if every group had the same ages, as a table like `estimates`.

        Args:
            by: The dimensions to keep. By default all but age.
            standard: The people in each age group, by its label. By default the whole table's exposure.
            age: The dimension of age, where its name does not tell.
            where: Labels to restrict to.
        """
        return Estimates(self._analysis).table(self._over_age(by, age, where, ages.standard_shares, standard), where)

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
        return Estimates(self._analysis).table(self._over_age(by, age, where, ages.widths_of, widths), where)

    def map(
        self,
        geojson: PathLike | Any,
        *,
        area: str | None = None,
        key: str | None = None,
        where: Where = None,
        standard: ages.ByAge | bool = False,
    ) -> Figure:
        """Maps of each area's rate and of its uncertainty, by default in the last observed period.

        Args:
            geojson: A file, a dict or a GeoDataFrame with a feature for each area.
            area: The dimension of the areas. By default the one whose labels the features have.
            key: The features' property that holds those labels. By default the one that does.
            where: Labels to restrict to, such as another period.
            standard: True to standardise by age, or a standard population as for `age_standardised`.
        """
        return self._map(geojson, area, key, where, *self._shown(standard))

    @property
    def table(self) -> pd.DataFrame:
        """The rows that were fitted, as they were understood, with the rate that each shows (`direct`)."""
        source = self._analysis.source(EVENTS)
        return source.rows.assign(direct=source.direct)

    def _shown(self, standard: ages.ByAge | bool) -> tuple[Callable[[Dims, Where], xr.DataArray], str]:
        """What gives the draws for a plot of areas, and their name."""
        if standard is False:
            return Estimates(self._analysis).draws, "Rate"

        def standardised(by: Dims, where: Where) -> xr.DataArray:
            return self._over_age(by, None, where, ages.standard_shares, None if standard is True else standard)

        return standardised, "Age-standardised rate"

    def _plots(self) -> Plots:
        from bafta_pymc.cells.results import plots

        def areas(*, area: str | None = None, where: Where = None, standard: ages.ByAge | bool = False) -> Figure:
            return plots.ranked(self._analysis, area, where, *self._shown(standard))

        return {kind: areas if kind == "areas" else draw for kind, draw in super()._plots().items()}

    def _over_age(
        self, by: Dims, age: str | None, where: Where, weigh: Callable[..., np.ndarray], given: Any
    ) -> xr.DataArray:
        estimates, data = Estimates(self._analysis), self._analysis.data
        age = ages.age_dimension(data, age)
        dims = [dim for dim in data.dims if dim != age] if by is None else estimates.dims(by)
        if age in dims:
            raise DataError(f"by has {age}, which is added up over. Leave it out, or use estimates.")
        weights, rates = weigh(data, age, estimates.chosen(where)[age], given), estimates.draws([*dims, age], where)
        return rates.isel({age: 0}, drop=True).copy(data=rates.values @ weights)


def restore(record: Record) -> IncidenceFit:
    return IncidenceFit((IncidenceFromGraph if "factory" in record.options else IncidenceAnalysis)(record))
