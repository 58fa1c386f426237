"""A fitted curve at any age, group and covariates, and the quantities that follow from it."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from bafta_pymc.blocks.numeric import Arrays, Tensor, Tensors, over_draws
from bafta_pymc.errors import DataError, listed, unknown_name
from bafta_pymc.fertility import design, likelihoods, quantities
from bafta_pymc.fertility.curve import Curve
from bafta_pymc.fertility.data import DISCRETE, HISTORIES, FertilityData, Spec
from bafta_pymc.fertility.parameters import curve_scale, reported
from bafta_pymc.sampling.diagnostics import describe
from bafta_pymc.tables import covariates as cov

if TYPE_CHECKING:
    from bafta_pymc.fertility.terms import Terms

At = Mapping[str, Any] | None


class Schedules:
    """What can be asked of any posterior over curves: one fit's, or an average of several."""

    _data: FertilityData

    def fertility(self, ages: Any = None, *, group: Any = None, at: At = None, new: bool = False) -> xr.DataArray:
        """The curve at real ages, as (chain, draw, age). It is 0 before the origin.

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
        """Offspring per unit time. For birth histories, whose curve is offspring per birth, it
        adds how often parents give birth; for other data it is `fertility`."""
        return self._labelled(True, ages, group, at, new).rename("realised_fertility")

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
            ages: The first and last age to count, by default those of the data.
            per: The stretch of age that a rate refers to. By default 1, or for individual
                data with discrete ages, one interval.
            group: As for `fertility`.
            at: As for `fertility`.
            new: As for `fertility`.
        """
        spec = self._data.spec
        start, end = quantities.age_range((spec.origin, spec.origin + spec.span) if ages is None else ages)
        start, end = quantities.age_range((max(start, spec.origin), end))
        if per is not None and not per > 0:
            raise DataError(f"per is {per!r}, but it must be a positive stretch of age.")
        per = per or (spec.width if spec.data_type == DISCRETE else 1.0)

        def of(label: Any) -> xr.Dataset:
            found = quantities.life_history(lambda at_ages: self._rates(True, at_ages, label, at, new), start, end, per)
            return xr.Dataset({name: self._by_chain(values) for name, values in found.items()})

        return self._for_groups(of, group, new)  # type: ignore[no-any-return]

    def contrast(self, first: Any, second: Any, *, at: At = None) -> pd.DataFrame:
        """Each quantity in group `first` minus that in `second`, with the probability that it is greater."""
        difference = self.quantities(group=first, at=at) - self.quantities(group=second, at=at)
        table = describe(difference)
        return table.assign(p_greater=[float((difference[name] > 0).mean()) for name in table.index])

    def _rates(self, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool) -> np.ndarray:
        """(draw, age), for one group."""
        raise NotImplementedError

    def _by_chain(
        self, values: np.ndarray, coords: Mapping[Any, Any] | None = None, name: str | None = None
    ) -> xr.DataArray:
        raise NotImplementedError

    def _labelled(self, realised: bool, ages: Any, group: Any, at: At, new: bool) -> xr.DataArray:
        spec = self._data.spec
        try:
            grid = (
                spec.origin + np.linspace(spec.first / 2, spec.span, 200)
                if ages is None
                else np.array(ages, float, ndmin=1)
            )
        except (TypeError, ValueError):
            grid = np.array([np.nan])
        if grid.ndim > 1 or not grid.size or not np.isfinite(grid).all():
            raise DataError(f"ages is {ages!r}, but it must be a list of finite numbers.")
        rates = self._for_groups(
            lambda label: self._by_chain(self._rates(realised, grid, label, at, new), {"age": grid}), group, new
        )
        return rates.transpose(..., "age")  # type: ignore[no-any-return]

    def _for_groups(self, compute: Any, group: Any, new: bool) -> Any:
        spec = self._data.spec
        if not spec.group and (group is not None or new):
            raise DataError("This fit has no groups. Leave group out, or fit again with group=.")
        if new and (group is None or group in spec.groups):
            raise DataError(
                f"new=True needs a group that is not in the data, but group is {group!r}. Give it another name."
            )
        if group is not None or not spec.group:
            return compute(group)
        return xr.concat([compute(label) for label in spec.groups], pd.Index(spec.groups, name="group")).transpose(
            "chain", "draw", ...
        )


def fitted_rates(
    terms: Terms, draws: Arrays, seed: int, realised: bool, ages: np.ndarray, group: Any, at: At, new: bool
) -> np.ndarray:
    spec = terms.spec
    x = ages - spec.origin
    rows = pd.DataFrame({"Age": ages, **cov.at_values([*spec.covariates, *spec.timing], at)})
    arrays = design.for_curve(rows, spec) | {"x": np.maximum(x, 1e-9 * spec.span)}
    needed = ["level_effect", "timing_effect", *(terms.form.curve.names if terms.form.curve else ["log_fertility"])]
    theta = {name: draws[name] for name in needed if name in draws}
    if new:
        rng = np.random.default_rng([seed, zlib.crc32(str(group).encode())])
        theta |= _new_group(terms.form.curve, draws, spec, group, rng, seed)
    elif spec.group:
        if group not in spec.groups:
            raise DataError(
                f"{unknown_name('group', group, map(str, spec.groups))} For one that is not in the data, add new=True."
            )
        arrays["group"] = np.full(len(ages), spec.groups.index(group))
    log_g = terms.evaluate(likelihoods.log_rate, theta, arrays)
    if not realised or spec.data_type != HISTORIES:
        return np.where(x < 0, 0.0, np.exp(terms.capped(log_g)))
    if "eta" not in draws:
        raise DataError(
            "These histories have no interval between births, so fertility per unit time is unknown. Use fertility()."
        )
    nodes, weights = np.polynomial.hermite_e.hermegauss(9)
    sd = draws["sigma_u"][:, None] if spec.frailty else 0.0
    per_birth = sum(
        w * np.exp(terms.capped(log_g + sd * t)) for t, w in zip(nodes, weights / weights.sum(), strict=True)
    )
    births = quantities.births_per_time(
        np.maximum(x, 0), draws.get("kappa"), draws["eta"], draws[reported("sigma_v", spec)], spec.gestation
    )
    return np.where(x < 0, 0.0, per_birth * births)


def _new_group(
    curve: Curve | None, draws: Arrays, spec: Spec, group: Any, rng: np.random.Generator, seed: int
) -> dict[str, np.ndarray]:
    if curve is None:
        raise DataError("A new group needs the curve's formula. Register the curve, then load the fit again.")
    if spec.pooling == "none":
        raise DataError('Unpooled groups say nothing about a new one. Fit again with pooling="partial".')
    centre, steps = draws["z_typical"], rng.standard_normal(draws["z_typical"].shape)
    if spec.pooling == "smooth":
        if isinstance(group, str):
            raise DataError(f"group is {group!r}, but smooth groups are numbers such as {listed(spec.groups, 3)}.")
        centre, steps = _along_walk(draws["z_group"], np.array(spec.groups, float), group, rng, seed)
    values = over_draws(_from_scores, {"z": centre + draws["sigma_group"] * steps}, curve_scale(spec), curve)
    return dict(zip(curve.names, values.T, strict=True))


def _along_walk(
    walk: np.ndarray, times: np.ndarray, time: float, rng: np.random.Generator, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The expected scores at `time`, and standard deviates around them."""
    gap, shape = float(np.median(np.diff(times))), walk[:, 0].shape
    after = int(np.searchsorted(times, time))
    if 0 < after < len(times):
        share = (time - times[after - 1]) / (times[after] - times[after - 1])
        variance = share * (times[after] - time) / gap
        return (1 - share) * walk[:, after - 1] + share * walk[:, after], np.sqrt(variance) * rng.standard_normal(shape)
    end = -1 if after else 0
    whole, part = divmod(abs(time - times[end]) / gap, 1.0)
    # The same steps for every horizon, so that forecasts of several years are one path.
    path = np.random.default_rng([seed, after, 1])
    steps = sum((path.standard_normal(shape) for _ in range(int(whole))), np.zeros(shape))
    return walk[:, end], steps + np.sqrt(part) * path.standard_normal(shape)


def _from_scores(theta: Tensors, scale: Tensors, curve: Curve) -> Tensor:
    return pt.stack(list(curve.from_pooled(scale, theta["z"]).values()))
