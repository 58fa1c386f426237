"""Birth histories drawn from a known curve."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError, whole_number
from bafta_pymc.fertility.core.plan import SimulationPlan
from bafta_pymc.fertility.kinds.parent_simulation import effects_of_parents, typical_effects, with_counts
from bafta_pymc.fertility.kinds.parents import effects_asked
from bafta_pymc.tables import limits


def simulate(plan: SimulationPlan, rng: np.random.Generator) -> pd.DataFrame:
    if "last_age" in plan.derived:
        raise DataError("Simulated birth histories all end at the last age. Leave selective out, or use indivSimple.")
    start, end = plan.ages[0], plan.ages[-1]
    normal = effects_asked(plan.frailty is None or plan.frailty, plan.random_slope, None)[1]
    typical = {"eta": 10 / (end - start), "kappa": 10 / (end - start)}
    truth = plan.truth(float(end - start), 0.0, typical, {"sigma_v": 0.3} | typical_effects(plan, normal))
    values = truth.values
    count = whole_number("parents", plan.parents.tolist(), 1)
    limits.check("The simulation", "rows", count * len(plan.ages), 2 * limits.ROWS, "Take fewer parents.")
    rates = values["eta"] * np.exp(values["sigma_v"] * rng.standard_normal(count))
    rows = births_until(
        start + rng.exponential(1 / values["kappa"], count), np.full(count, end), rates, plan.gestation, rng
    )
    rows = rows[rows["Age"] < end].reset_index(drop=True)
    if not len(rows):
        raise DataError("No simulated parent gave birth by the last age. Raise kappa or parents.")
    log_g = truth.log_fertility(np.maximum(rows["Age"].to_numpy() - start, truth.first))
    log_g = log_g + effects_of_parents(rows, normal, truth, rng)
    return with_counts(rows.assign(indID=rows["indID"] + 1, LastAge=end), log_g, plan, truth, rng)


def births_until(
    first: np.ndarray, last: np.ndarray, rates: np.ndarray, gestation: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Each parent's birth at the age `first`, and its later ones before the age `last`. IDs count from 0."""
    expected = (np.maximum(last - first, 0) / (gestation + 1 / rates)).sum()
    limits.check("The simulation", "births", expected, limits.ROWS, "Lower eta or parents.")
    parent = np.arange(len(first))
    age = first
    interval = np.zeros(len(first))
    births: list[np.ndarray] = []
    while len(parent):
        births.append(np.column_stack([parent, age, interval, np.full(len(age), not births)]))
        interval = gestation + rng.exponential(1 / rates[parent])
        going = age + interval < last[parent]
        parent = parent[going]
        age = (age + interval)[going]
        interval = interval[going]
    rows = pd.DataFrame(np.concatenate(births), columns=["indID", "Age", "IBI", "First"])
    return rows.astype({"indID": int, "First": int}).sort_values(["indID", "Age"], ignore_index=True)
