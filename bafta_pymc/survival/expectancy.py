"""The life that remains, from any cumulative hazard."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bafta_pymc.errors import warn

# (ages) -> (draw, age)
Cumulative = Callable[[np.ndarray], np.ndarray]
# It is summed over these further ages, as shares of the greatest age in the data.
AHEAD = np.concatenate([[0], np.geomspace(1e-4, 0.05, 40), np.linspace(0.06, 2, 195), np.geomspace(2.02, 1000, 100)])
_FAR = 3


def finite(cumulative: np.ndarray) -> np.ndarray:
    return np.asarray(np.nan_to_num(cumulative, nan=1e100).clip(max=1e100))


def remaining(cumulative: Cumulative, ages: np.ndarray, span: float, up_to: float = np.inf) -> np.ndarray:
    """(draw, age), with a constant hazard between close ages. `span` is the greatest age in the data."""
    reach = min(span, up_to - ages.min())
    grid = np.union1d(np.append(ages, span), ages.min() + reach * AHEAD).clip(max=up_to)
    grid = np.unique(grid)
    within = np.diff(finite(cumulative(grid))).clip(1e-300).T
    # Under a hazard that kept falling some would never die, so far beyond the data it is not allowed to.
    gaps = np.diff(grid)[:, None]
    is_far = grid[:-1] > _FAR * span
    within[is_far] = np.maximum.accumulate(within[is_far] / gaps[is_far]) * gaps[is_far]
    lived = -np.expm1(-within) / within * gaps
    passing = np.exp(-within)
    left = np.zeros((len(grid), within.shape[1]))
    for place in reversed(range(len(within))):
        left[place] = lived[place] + passing[place] * left[place + 1]
    if ages.min() < span < up_to:
        end = np.searchsorted(grid, span)
        _remark_on_the_unseen(float(np.median(passing[:end].prod(axis=0) * left[end] / left[0])), span)
    elif up_to > span:
        _remark_on_the_unseen(1.0, span)
    return np.asarray(left[np.searchsorted(grid, ages)].T)


def _remark_on_the_unseen(share: float, span: float) -> None:
    if share > 0.5:
        warn(
            f"This life expectancy rests mostly on ages past the data, which end at {span:g}, so it follows from the "
            f"law alone. For the mean life within the data, give life_expectancy(up_to={span:g})."
        )
