"""A fitted law of mortality."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.errors import DataError
from bafta_pymc.results.fit import Fit, Plots
from bafta_pymc.results.questions import Questions, labelled_at
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.survival.analysis import SurvivalAnalysis
from bafta_pymc.survival.expectancy import finite, remaining
from bafta_pymc.survival.from_graph import SurvivalFromGraph
from bafta_pymc.survival.questions import SurvivalQuestions

At = Mapping[str, Any] | None
_MOST_INTERVALS = 2000


class SurvivalFit(Fit):
    """A `Fit` that also gives the hazard, survivorship, life expectancy and rate of ageing at real ages.

    Each of those gives draws as (chain, draw, ...), of which `bp.describe` makes a table. Each takes `group`, to
    choose one group and not all, and `at`, for covariate values other than the mean or the first category.
    """

    family = "survival"
    _analyses = (SurvivalFromGraph, SurvivalAnalysis)
    _analysis: SurvivalAnalysis

    def hazard(self, ages: Any = None, *, group: Any = None, at: At = None) -> xr.DataArray:
        """The death rate at each age.

        Args:
            ages: Real ages. By default 200 across the data's range.
            group: One group. By default a grouped fit gives all.
            at: Covariate values. The others stand at their mean or first category.

        Returns:
            Draws, as (chain, draw, age), or (chain, draw, group, age).
        """
        return self._over(
            "hazard",
            ages,
            group,
            at,
            lambda x, of: np.exp(self._analysis.at_ages(self._analysis.log_hazard, x, of, at)),
        )

    def survivorship(self, ages: Any = None, *, group: Any = None, at: At = None) -> xr.DataArray:
        """The share of the newborn that reach each age.

        Args:
            ages: Real ages. By default 200 across the data's range.
            group: One group. By default a grouped fit gives all.
            at: Covariate values. The others stand at their mean or first category.

        Returns:
            Draws, as (chain, draw, age), or (chain, draw, group, age).
        """
        return self._over("survivorship", ages, group, at, lambda x, of: np.exp(-self._cumulative(x, of, at)))

    def life_expectancy(
        self, age: Any = 0, *, group: Any = None, at: At = None, up_to: float | None = None
    ) -> xr.DataArray:
        """Draws of the mean of the life that remains.

        Args:
            age: An age, or several.
            group: One group. By default a grouped fit gives all.
            at: Covariate values. The others stand at their mean or first category.
            up_to: Count only the life before this age: the restricted mean. Without it, a warning says if most of the
                answer lies past the data.
        """

        def left(ages: np.ndarray, label: Any) -> np.ndarray:
            if up_to is not None and not (isinstance(up_to, Real) and up_to > ages.max()):
                raise DataError(f"up_to is {up_to!r}, but it must be an age above {ages.max():g}.")
            cumulative = functools.partial(self._cumulative, group=label, at=at)
            return remaining(cumulative, ages, self._analysis.spec.scale["span"], up_to or np.inf)

        return self._over("life_expectancy", age, group, at, left)

    def ageing_rate(self, ages: Any = None, *, group: Any = None, at: At = None) -> xr.DataArray:
        """The slope of the log hazard at each age. At this rate the hazard doubles in log(2) / rate.

        Args:
            ages: Real ages. By default 200 across the data's range.
            group: One group. By default a grouped fit gives all.
            at: Covariate values. The others stand at their mean or first category.

        Returns:
            Draws, as (chain, draw, age), or (chain, draw, group, age).
        """
        step = 1e-4 * self._analysis.spec.scale["span"]

        def slope(x: np.ndarray, of: Any) -> np.ndarray:
            ends = (np.maximum(x - step / 2, step / 2) + each for each in (0, step))
            before, after = (self._analysis.at_ages(self._analysis.log_hazard, each, of, at) for each in ends)
            return np.asarray((after - before) / step)

        return self._over("ageing_rate", ages, group, at, slope)

    def life_table(self, width: float = 1, *, group: Any = None, at: At = None, level: float = 0.95) -> pd.DataFrame:
        """A life table, which `bp.population_growth` takes too.

        Args:
            width: The length of each interval of age.
            group: One group. By default a grouped fit gives all.
            at: Covariate values. The others stand at their mean or first category.
            level: The probability of the intervals.

        Returns:
            A row for each interval, with posterior means and intervals of lx (survivorship at its start), qx (the
            chance of dying in it) and ex (life expectancy).
        """
        span = self._analysis.spec.scale["span"]
        if not (isinstance(width, Real) and span / _MOST_INTERVALS <= width < np.inf):
            raise DataError(f"width is {width!r}, but it must be a number of {span / _MOST_INTERVALS:.2g} or more.")
        ages = width * np.arange(span // width + 1)

        def dying(x: np.ndarray, of: Any) -> np.ndarray:
            return np.asarray(-np.expm1(self._cumulative(x, of, at) - self._cumulative(x + width, of, at)))

        columns = {
            "lx": self.survivorship(ages, group=group, at=at),
            "qx": self._over("qx", ages, group, at, dying),
            "ex": self.life_expectancy(ages, group=group, at=at),
        }
        tables = {name: describe(draws.rename(age="Age"), level=level) for name, draws in columns.items()}
        ends = {f"{name}_{end}": table[end] for name, table in tables.items() for end in ("lower", "upper")}
        return pd.DataFrame({name: table["mean"] for name, table in tables.items()} | ends)

    def _cumulative(self, ages: np.ndarray, group: Any, at: At) -> np.ndarray:
        return finite(self._analysis.at_ages(self._analysis.cumulative_hazard, ages, group, at))

    def _questions(self) -> Questions:
        return SurvivalQuestions(self._analysis)

    def _over(
        self, name: str, ages: Any, group: Any, at: At, compute: Callable[[np.ndarray, Any], np.ndarray]
    ) -> xr.DataArray:
        analysis, spec = self._analysis, self._analysis.spec
        try:
            grid = np.linspace(0.002, 1, 200) * spec.scale["span"] if ages is None else np.array(ages, float, ndmin=1)
        except (TypeError, ValueError):
            grid = np.array([np.nan])
        if grid.ndim > 1 or not grid.size or not (np.isfinite(grid) & (grid >= 0)).all():
            raise DataError(f"ages is {ages!r}, but it must be one or more finite ages, none below 0.")
        if group is not None and not spec.group:
            raise DataError("This fit has no groups. Leave group out, or fit again with group=.")
        groups = spec.groups if spec.group and group is None else [group]
        each = [analysis.by_chain(compute(grid, label), {"age": grid}, name) for label in groups]
        found = (
            xr.concat(each, pd.Index(groups, name="group")).transpose(..., "group", "age") if len(each) > 1 else each[0]
        )
        found = labelled_at(found, spec.covariates, at)
        return found.isel(age=0) if np.ndim(ages) == 0 and ages is not None else found

    def _plots(self) -> Plots:
        from bafta_pymc.survival import plots

        kinds = {"survival": plots.survival, "hazard": plots.hazard, "predictive": plots.predictive}
        return {kind: functools.partial(plot, self._analysis) for kind, plot in kinds.items()}

    def _tables(self) -> dict[str, pd.DataFrame]:
        scale = self._analysis.spec.scale
        middle = float(f"{scale['middle']:.2g}")
        width = 10 ** np.ceil(np.log10(scale["span"] / 120))
        quantities = {
            "life_expectancy": self.life_expectancy(),
            f"life_expectancy_at_{middle:g}": self.life_expectancy(middle),
            f"ageing_rate_at_{middle:g}": self.ageing_rate(middle),
        }
        draws = xr.Dataset({name: values.drop_vars("age") for name, values in quantities.items()})
        return {"quantities": describe(draws), "life_table": self.life_table(width)}
