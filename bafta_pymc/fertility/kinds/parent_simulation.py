"""What the simulators of the two kinds of individual data share."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.fertility.core.plan import SimulationPlan, Truth, tidy
from bafta_pymc.fertility.kinds import lives


def typical_effects(plan: SimulationPlan, normal: list[str]) -> dict[str, float]:
    """The SDs of the `normal` effects of each parent, and the effects of its life, unless the plan has others."""
    span = float(np.ptp(plan.ages))
    typical = {"sigma_u": 0.3, "sigma_slope": 1 / span, "last_age": 1 / span, "terminal": -0.3}
    return {name: typical[name] for name in [*(f"sigma_{effect}" for effect in normal), *plan.derived]}


def effects_of_parents(rows: pd.DataFrame, normal: list[str], truth: Truth, rng: np.random.Generator) -> np.ndarray:
    """What each row's parent adds to log g."""
    parent = pd.factorize(rows["indID"])[0]
    ages = rows["Age"].to_numpy(float)
    values = truth.values
    last = lives.by_parent(ages, parent, "max")
    total = values.get("last_age", 0.0) * (last - last.mean()) + values.get("terminal", 0.0) * (ages == last)
    for name in normal:
        effects = rng.normal(0, values[f"sigma_{name}"], parent.max() + 1)[parent]
        total = total + effects * (ages - ages.mean() if name == "slope" else 1)
    return np.asarray(total)


def with_counts(
    rows: pd.DataFrame, log_g: np.ndarray, plan: SimulationPlan, truth: Truth, rng: np.random.Generator
) -> pd.DataFrame:
    """Simulated rows with their offspring, of which some may go unseen."""
    likelihood = truth.likelihood
    shares = np.array(1.0 if plan.obs_prop is None else plan.obs_prop, float, ndmin=1)
    if not ((shares > 0) & (shares <= 1)).all():
        raise DataError(f"obs_prop is {shares.tolist()}, but each share must be above 0 and at most 1.")
    trials = _trials(plan, len(rows), rng)
    log_mean = likelihood.log_expected(log_g) + np.log(trials)
    counts = likelihood.draw(rng, log_mean, trials, truth.values)
    if plan.obs_prop is not None:
        rows["obsProp"] = watched = rng.choice(shares, len(rows))
        if likelihood.is_closed_under_thinning:
            counts = rng.binomial(counts.astype(np.int64), watched)
        else:
            counts = likelihood.draw(rng, log_mean + np.log(watched), trials, truth.values)
    rows.insert(2, "nOffspring", tidy(counts))
    if likelihood.has_trials:
        rows.insert(3, "nTrials", tidy(trials))
    rows.attrs["parameters"] = truth.values
    return rows


def _trials(plan: SimulationPlan, count: int, rng: np.random.Generator) -> np.ndarray:
    if not plan.likelihood.has_trials:
        return np.ones(())
    numbers = np.array(range(3, 8) if plan.trials is None else plan.trials, float, ndmin=1)
    if not ((numbers >= 1) & (numbers % 1 == 0)).all():
        raise DataError(f"trials is {numbers.tolist()}, but each must be a whole number of 1 or more.")
    return np.asarray(rng.choice(numbers, count))
