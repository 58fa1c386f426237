"""What can be asked of any posterior over curves."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from bafta_pymc.errors import DataError
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.design import NODES, WEIGHTS
from bafta_pymc.fertility.results import quantities
from bafta_pymc.results.questions import labelled_at
from bafta_pymc.sampling.diagnostics import describe

At = Mapping[str, Any] | None
_MOST_INTERVALS = 5000


class Curves(Protocol):
    """Draws of a curve: one fit's, or an average of several."""

    @property
    def data(self) -> FertilityData: ...

    def rates(self, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool) -> np.ndarray:
        """(draw, age), for one group."""

    def by_chain(self, values: np.ndarray, coords: Mapping[Any, Any] | None = None) -> xr.DataArray: ...


class Schedules:
    """The methods that a fertility fit and a stacked average share."""

    _analysis: Curves

    def fertility(self, ages: Any = None, *, group: Any = None, at: At = None, new: bool = False) -> xr.DataArray:
        """The mean offspring of a typical parent at real ages, as (chain, draw, age). It is 0 before the origin.

        Where the curve is the odds, this is the chance. Random effects and normal effects of parents stand at zero.

        Args:
            ages: By default 200 across the data's range.
            group: One group. By default a grouped fit gives all, as (chain, draw, group, age).
            at: Covariate values. The others stand at their mean or first category.
            new: Predict for a `group` that is not in the data: an unseen region, or a year to
                forecast. The fit's seed and the group's name decide the draws.
        """
        return self._labelled(False, ages, group, at, new).rename("fertility")

    def realised_fertility(
        self, ages: Any = None, *, group: Any = None, at: At = None, new: bool = False
    ) -> xr.DataArray:
        """Offspring per unit time, averaged over the parents' normal effects. For birth histories, whose curve
        is offspring per birth, it adds how often parents give birth.

        Args:
            ages: Real ages. By default 200 across the data's range.
            group: One group. By default a grouped fit gives all.
            at: Covariate values. The others stand at their mean or first category.
            new: Predict for a `group` that is not in the data.

        Returns:
            Draws, as (chain, draw, age), or (chain, draw, group, age).
        """
        return self._labelled(True, ages, group, at, new).rename("realised_fertility")

    def schedule(
        self, width: float = 1, *, group: Any = None, at: At = None, new: bool = False, level: float = 0.95
    ) -> pd.DataFrame:
        """The fitted rate in each interval of age, per unit of age, as a table.

        Args:
            width: The length of each interval. A fit to five-year groups gives single years with 1.
            group: One group. By default a grouped fit gives all.
            at: Covariate values. The others stand at their mean or first category.
            new: Predict for a `group` that is not in the data.
            level: The probability of the intervals.
        """
        data = self._analysis.data
        spec = data.spec
        if not (isinstance(width, Real) and spec.span / _MOST_INTERVALS <= width < np.inf):
            raise DataError(f"width is {width!r}, but it must be a number of {spec.span / _MOST_INTERVALS:g} or more.")
        starts = spec.start + width * np.arange(np.ceil((spec.span - spec.lead) / width - 1e-9))
        # A fit that took the curve at midpoints gives its own intervals back in the same way.
        nodes, weights = ([0.5], [1.0]) if width == spec.width and not spec.averaged else (NODES, WEIGHTS)
        ages = starts + np.multiply.outer(nodes, np.minimum(width, spec.origin + spec.span - starts))
        covered = np.minimum(1, (spec.origin + spec.span - starts) / width) / data.kind.step(spec)
        rates = (self.realised_fertility(some, group=group, at=at, new=new).assign_coords(age=starts) for some in ages)
        mean: Any = sum(weight * each for weight, each in zip(weights, rates, strict=True))
        return describe((covered * mean).rename(age="Age").rename("fertility"), level=level)

    def quantities(
        self,
        *,
        ages: tuple[float, float] | None = None,
        per: float | None = None,
        group: Any = None,
        at: At = None,
        new: bool = False,
    ) -> xr.Dataset:
        """Draws of total_fertility, mean_age, sd_age, peak_age, peak_fertility, senescence_onset
        and senescence_rate. `bp.describe` makes a table of them.

        Args:
            ages: The first and last age to count, by default those of the data. Nothing before the data's first
                age counts.
            per: The stretch of age that a rate refers to. By default 1, or for individual
                data with discrete ages, one interval.
            group: As for `fertility`.
            at: As for `fertility`.
            new: As for `fertility`.
        """
        spec = self._analysis.data.spec
        start, end = quantities.age_range((spec.start, spec.origin + spec.span) if ages is None else ages)
        start, end = quantities.age_range((max(start, spec.start), end))
        if per is not None and not per > 0:
            raise DataError(f"per is {per!r}, but it must be a positive stretch of age.")
        per = per or self._analysis.data.kind.step(spec)

        def of(label: Any) -> xr.Dataset:
            found = quantities.life_history(
                lambda at_ages: self._analysis.rates(True, at_ages, label, at, new), start, end, per
            )
            return xr.Dataset({name: self._analysis.by_chain(values) for name, values in found.items()})

        return self._for_groups(of, group, at, new)  # type: ignore[no-any-return]

    def contrast(self, first: Any, second: Any, *, at: At = None) -> pd.DataFrame:
        """Each quantity in group `first` minus that in `second`, with the probability that it is greater.

        Args:
            first: A group.
            second: Another.
            at: Covariate values. The others stand at their mean or first category.
        """
        difference = self.quantities(group=first, at=at) - self.quantities(group=second, at=at)
        table = describe(difference)
        return table.assign(p_greater=[float((difference[name] > 0).mean()) for name in table.index])

    def _labelled(
        self,
        realised: bool,
        ages: Any,
        group: Any,
        at: At,
        new: bool,
        rates_of: Callable[..., np.ndarray] | None = None,
    ) -> xr.DataArray:
        spec = self._analysis.data.spec
        rates_of = rates_of or self._analysis.rates
        try:
            grid = (
                spec.origin + np.linspace((spec.first + spec.lead) / 2, spec.span, 200)
                if ages is None
                else np.array(ages, float, ndmin=1)
            )
        except (TypeError, ValueError):
            grid = np.array([np.nan])
        if grid.ndim > 1 or not grid.size or not np.isfinite(grid).all():
            raise DataError(f"ages is {ages!r}, but it must be a list of finite numbers.")
        rates = self._for_groups(
            lambda label: self._analysis.by_chain(rates_of(realised, grid, label, at, new), {"age": grid}),
            group,
            at,
            new,
        )
        return rates.transpose(..., "age")  # type: ignore[no-any-return]

    def _for_groups(self, compute: Any, group: Any, at: At, new: bool) -> Any:
        spec = self._analysis.data.spec
        if not spec.group and (group is not None or new):
            raise DataError("This fit has no groups. Leave group out, or fit again with group=.")
        if new and (group is None or group in spec.groups):
            raise DataError(
                f"new=True needs a group that is not in the data, but group is {group!r}. Give it another name."
            )
        if group is not None or not spec.group:
            found = compute(group)
        else:
            found = xr.concat([compute(label) for label in spec.groups], pd.Index(spec.groups, name="group"))
        return labelled_at(found.transpose("chain", "draw", ...), [*spec.covariates, *spec.timing], at)


def curves_of(schedules: Schedules) -> Curves:
    """The library's own way in."""
    return schedules._analysis  # noqa: SLF001
