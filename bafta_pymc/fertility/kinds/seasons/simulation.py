"""Each parent's offspring at each age, drawn from a known curve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bafta_pymc.fertility.core.plan import SimulationPlan, tidy
from bafta_pymc.fertility.kinds.parent_simulation import effects_of_parents, typical_effects, with_counts
from bafta_pymc.fertility.kinds.seasons.checks import given_frailty
from bafta_pymc.tables import limits


def simulate(plan: SimulationPlan, rng: np.random.Generator) -> pd.DataFrame:
    likelihood, is_gamma, normal = given_frailty(plan.likelihood, plan.frailty, plan.random_slope)
    plan = replace(plan, likelihood=likelihood)
    ages, widths = plan.ages, plan.widths
    typical = {"alpha": 4.0} if is_gamma else {}
    truth = plan.truth(float(ages[-1] + widths[-1] - ages[0]), widths[0] / 2, typical, typical_effects(plan, normal))
    limits.check("The simulation", "rows", plan.parents.max() * len(ages), 2 * limits.ROWS, "Take fewer parents.")
    parent, age = np.nonzero(np.arange(int(plan.parents.max()))[:, None] < np.broadcast_to(plan.parents, ages.shape))
    rows = pd.DataFrame({"indID": parent + 1, "Age": tidy(ages)[age]})
    log_g = truth.log_fertility(ages - ages[0] + widths / 2)[age] + effects_of_parents(rows, normal, truth, rng)
    if is_gamma:
        alpha = truth.values["alpha"]
        log_g = log_g + np.log(rng.gamma(alpha, 1 / alpha, parent.max() + 1) + 1e-300)[parent]
    return with_counts(rows, log_g, plan, truth, rng)
