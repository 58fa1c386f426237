"""Who was being watched at each age: the Kaplan-Meier estimate, and replicates of lives as they would be recorded."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.survival.data import SurvivalSpec

# No replicate is followed beyond this multiple of the greatest age.
FARTHEST = 3.0
_GRID = np.linspace(0, 1, 240) ** 2


def kaplan_meier(entry: np.ndarray, ends: np.ndarray, is_event: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ages of the events, and the estimated share that is left after each."""
    ages, events = np.unique(ends[is_event], return_counts=True)
    at_risk = np.searchsorted(np.sort(entry), ages, "left") - np.searchsorted(np.sort(ends), ages, "left")
    return ages, np.cumprod(1 - events / np.maximum(at_risk, events))


def limits_of(rows: pd.DataFrame, spec: SurvivalSpec) -> np.ndarray:
    """The age at which each life would have been lost from sight. For the dead it is drawn from the others' ages.

    It serves replicates only, and has no part in the likelihood.
    """
    ends = (rows["Age"] + rows["ageWidth"]).to_numpy()
    died = rows["Died"].to_numpy() == 1
    ages, left = kaplan_meier(rows["Entry"].to_numpy(), ends, ~died)
    first_possible = np.searchsorted(ages, np.maximum(ends, np.nextafter(rows["Age"].to_numpy(), np.inf)), "left")
    shares = np.append(1, left)[first_possible] * np.random.default_rng(0).random(len(rows))
    drawn = np.maximum(np.searchsorted(-left, -shares, "left"), first_possible)
    return np.where(died, np.append(ages, max(FARTHEST * spec.scale["span"], 2 * ends.max()))[drawn], ends)


def grid_for(limits: np.ndarray, horizon: float) -> np.ndarray:
    return np.union1d(limits.max() * _GRID, horizon * _GRID)


def deaths_from(
    grid: np.ndarray, cumulative: np.ndarray, at_entry: np.ndarray, log_ratio: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """(draw, life): ages at death, from the cumulative hazard at the `grid` for each draw; infinite beyond the grid."""
    targets = at_entry + rng.standard_exponential(at_entry.shape) * np.exp(-log_ratio)
    deaths = np.empty(targets.shape)
    for draw, order in enumerate(np.argsort(targets, axis=1)):  # NumPy finds sorted values twice as fast
        deaths[draw, order] = np.interp(targets[draw, order], cumulative[draw], grid, right=np.inf)
    return deaths


def as_recorded(
    deaths: np.ndarray, rows: pd.DataFrame, limits: np.ndarray, like: pd.DataFrame
) -> tuple[np.ndarray, ...]:
    """Age, Died and ageWidth for ages at death, in the steps of age that most deaths of the table `like` have."""
    dead = like[like["Died"] == 1]
    died = deaths < limits
    step = float(dead["ageWidth"].median()) if len(dead) else 0.0
    if not step:
        return np.minimum(deaths, limits), died, np.zeros(deaths.shape)
    offset = (dead["Age"] + dead["ageWidth"]).iloc[0] % step
    start = offset + step * np.floor((np.minimum(deaths, limits) - offset) / step)
    first = np.maximum(start, rows["Entry"].to_numpy())
    return np.where(died, first, limits), died, np.where(died, start + step - first, 0.0)
