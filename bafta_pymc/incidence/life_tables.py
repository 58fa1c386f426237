"""Period life tables from draws of death rates (Preston, Heuveline and Guillot 2001, chapter 3)."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bafta_pymc.cells.ages import intervals_of
from bafta_pymc.cells.results.estimates import Dims, Estimates, Where
from bafta_pymc.errors import DataError, listed, warn

# No population's death rate is above this at any age, or below the other at the last, if the exposure is in years.
_MOST_RATE, _LEAST_LAST_RATE = 3.0, 0.02


def life_table(estimates: Estimates, by: Dims, where: Where) -> tuple[xr.Dataset, np.ndarray]:
    """Draws of mx, qx, lx and ex with the ages last, and the first age of each group."""
    if by is None:
        spec = estimates.data.spec
        summed = [*spec.shared_exposure, (spec.cohort or {}).get("name"), estimates.over_age([], None, where)[1]]
        by = [dim for dim in spec.labels if dim not in summed]
    rates, age, kept = estimates.over_age(by, None, where)
    for dim in estimates.data.spec.shared_exposure:
        if dim in rates.dims or not estimates.chosen(where)[dim].all():
            warn(f"This life table counts only part of {dim}, as if nobody died of the rest.")
    starts, ends = (each[kept] for each in intervals_of(estimates.data, age))
    if (gaps := ~np.isclose(ends[:-1], starts[1:])).any():
        raise DataError(f"No group of {age} starts at {listed(ends[:-1][gaps])}. Add its rows, with blank counts.")
    mx = rates.values
    widths = np.diff(starts)
    typical = np.nanmedian(mx.reshape(-1, len(starts)), axis=0)
    if np.isfinite(ends[-1]):
        warn(
            f"The ages end at {ends[-1]:g}, so the last group's death rate was taken to hold for the rest of life. "
            "That overstates life expectancy unless few live so long."
        )
    elif typical.max() > _MOST_RATE or typical[-1] < _LEAST_LAST_RATE:
        warn(f"The last group's rate is {typical[-1]:.2g}. A life table needs all deaths, per unit of age lived.")
    closed = mx[..., :-1]
    lived = _lived_by_the_dying(closed, starts[:-1], widths)
    qx = np.concatenate([widths * closed / (1 + (widths - lived) * closed), np.ones_like(mx[..., :1])], axis=-1)
    lx = np.cumprod(np.concatenate([np.ones_like(mx[..., :1]), 1 - qx[..., :-1]], axis=-1), axis=-1)
    ex = np.cumsum((lx * qx / mx)[..., ::-1], axis=-1)[..., ::-1] / lx
    return xr.Dataset(
        {name: rates.copy(data=v) for name, v in {"mx": mx, "qx": qx, "lx": lx, "ex": ex}.items()}
    ), starts


def _lived_by_the_dying(rates: np.ndarray, starts: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Half of the interval; less for infants, who die early, and where so many die that half is impossible."""
    share = np.where(
        starts == 0, (0.07 + 1.7 * rates).clip(max=0.35), np.where((starts == 1) & (widths == 4), 0.38, 0.5)
    )
    share = np.where((starts == 0) & (widths > 1), 0.2, share)
    with np.errstate(over="ignore"):
        steady = 1 / rates - widths / np.expm1(widths * rates)
    return np.where(widths * rates > 1, steady, share * widths)
