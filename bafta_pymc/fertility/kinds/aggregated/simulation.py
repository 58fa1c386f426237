"""Aggregated data drawn from a known curve."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bafta_pymc.errors import DataError
from bafta_pymc.fertility.core.design import NODES, nodes
from bafta_pymc.fertility.core.plan import SimulationPlan, tidy
from bafta_pymc.fertility.kinds.aggregated.checks import is_wide


def simulate(plan: SimulationPlan, rng: np.random.Generator) -> pd.DataFrame:
    if plan.frailty or plan.random_slope or plan.derived or plan.obs_prop is not None or plan.trials is not None:
        raise DataError(
            "frailty, random_slope, selective, terminal, trials and obs_prop apply to individual data only. "
            "Leave them out, or set data_type."
        )
    start = plan.ages - plan.ages[0]
    widths = plan.widths
    parents = np.broadcast_to(plan.parents, plan.ages.shape)
    span = float(start[-1] + widths[-1])
    averaged = is_wide(widths, span)
    truth = plan.truth(span, widths[0] * (NODES[0] if averaged else 0.5), {}, {})
    log_g = truth.log_fertility(nodes(start, widths) if averaged else start + widths / 2)
    some = np.maximum(parents, 1e-300)
    offspring = plan.likelihood.draw(rng, plan.likelihood.log_expected(log_g) + np.log(some), some, truth.values)
    table = pd.DataFrame({"Age": tidy(plan.ages), "nParents": tidy(parents), "nOffspring": tidy(offspring)})
    if not plan.likelihood.is_of_counts:
        table = pd.DataFrame({"Age": tidy(plan.ages), "Fertility": plan.likelihood.draw(rng, log_g, 1.0, truth.values)})
    table = table if np.allclose(widths, widths[0]) else table.assign(ageWidth=widths)
    table.attrs["parameters"] = truth.values
    return table
