"""Each parent's offspring at each age, drawn from a known curve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bafta_pymc.fertility.core.plan import Plan, tidy
from bafta_pymc.fertility.kinds.parent_terms import with_counts
from bafta_pymc.fertility.kinds.seasons.checks import given_frailty
from bafta_pymc.tables import limits


def simulate(plan: Plan, rng: np.random.Generator) -> pd.DataFrame:
    plan, ages, widths = replace(plan, likelihood=given_frailty(plan.likelihood, plan.frailty)), plan.ages, plan.widths
    truth = plan.truth(float(ages[-1] + widths[-1] - ages[0]), widths[0] / 2, {"alpha": 4.0} if plan.frailty else {})
    limits.check("The simulation", "rows", plan.parents.max() * len(ages), 2 * limits.ROWS, "Take fewer parents.")
    parent, age = np.nonzero(np.arange(int(plan.parents.max()))[:, None] < np.broadcast_to(plan.parents, ages.shape))
    log_g = truth.log_fertility(ages - ages[0] + widths / 2)[age]
    if plan.frailty:
        alpha = truth.values["alpha"]
        log_g = log_g + np.log(rng.gamma(alpha, 1 / alpha, parent.max() + 1) + 1e-300)[parent]
    return with_counts(pd.DataFrame({"indID": parent + 1, "Age": tidy(ages)[age]}), log_g, plan, truth, rng)
