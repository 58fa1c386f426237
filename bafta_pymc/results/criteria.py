"""PSIS-LOO, WAIC, DIC and predictive loss."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays, thinned
from bafta_pymc.reports.overview import HIGH_PARETO_K
from bafta_pymc.results.pointwise import LogLikelihood, Outcome
from bafta_pymc.results.psis import leave_one_out

# Errors in the rows' means and variances average out, so a long table needs fewer replicates of each.
_LEAST_REPLICATES, _VALUES_REPLICATED = 1000, 400_000


@dataclass(frozen=True)
class Scores:
    # A row an observation: lppd, elpd_loo, pareto_k, elpd_waic.
    pointwise: pd.DataFrame
    # The deviance of each draw, and at the point estimate.
    deviance: np.ndarray
    deviance_at_point: float

    def predictive_accuracy(self) -> dict[str, float]:
        rows = self.pointwise
        found = {}
        for kind in ("loo", "waic"):
            elpd = rows[f"elpd_{kind}"].to_numpy()
            found[f"elpd_{kind}"] = elpd.sum()
            found[f"se_{kind}"] = standard_error(elpd)
            found[f"p_{kind}"] = rows["lppd"].sum() - elpd.sum()
        found["waic"] = -2 * found["elpd_waic"]
        return found | {"max_pareto_k": rows["pareto_k"].max(), "n_high_k": len(unreliable(rows))}

    def deviance_criteria(self) -> dict[str, float]:
        mean = self.deviance.mean()
        return {
            "dic": 2 * mean - self.deviance_at_point,
            "p_dic": mean - self.deviance_at_point,
            "dic_half_variance": mean + self.deviance.var(ddof=1) / 2,
            "mean_deviance": mean,
        }


def unreliable(pointwise: pd.DataFrame) -> pd.Index:
    """The observations whose LOO term cannot be trusted."""
    return pointwise.index[~pointwise["reliable"]]


def standard_error(terms: np.ndarray) -> float:
    return float(np.sqrt(len(terms) * terms.var()))


def log_mean_exp(values: np.ndarray, axis: int = 0) -> np.ndarray:
    top = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(values - top).mean(axis=axis)) + top.squeeze(axis)


def score(
    terms: LogLikelihood, over_draws: Callable[[np.ndarray], np.ndarray], point: Arrays, efficiency: float
) -> Scores:
    """`over_draws(units)` gives those units' terms as (draws, units)."""
    repeats = terms.repeats
    columns = []
    deviance = np.zeros(1)
    at_point = 0.0
    for units in terms.blocks():
        values = np.ascontiguousarray(over_draws(units).T)
        lppd = log_mean_exp(values, axis=1)
        (elpd_loo, k) = leave_one_out(values, efficiency)
        columns.append(np.column_stack([lppd, elpd_loo, k, lppd - values.var(axis=1)]))
        deviance = deviance - 2 * repeats[units] @ values
        at_point -= 2 * repeats[units] @ terms.evaluate(point, units)[0]
    pointwise = pd.DataFrame(
        np.concatenate(columns)[terms.unit_of_row],
        index=pd.Index(terms.labels, name=terms.dim),
        columns=["lppd", "elpd_loo", "pareto_k", "elpd_waic"],
    )
    return Scores(pointwise.assign(refitted=False, reliable=pointwise["pareto_k"] <= HIGH_PARETO_K), deviance, at_point)


def predictive_loss(outcomes: Sequence[Outcome], draws: Arrays, rng: np.random.Generator) -> dict[str, float]:
    """Gelfand and Ghosh's D = G + P: squared error of the predictive mean, plus predictive variance."""
    misfit = penalty = 0.0 if outcomes else np.nan
    for outcome in outcomes:
        some = thinned(draws, max(_LEAST_REPLICATES, _VALUES_REPLICATED // len(outcome.repeats)))
        replicates = (outcome.replicate(some, units, rng) for units in outcome.blocks())
        mean, variance = np.hstack([[block.mean(axis=0), block.var(axis=0, ddof=1)] for block in replicates])
        misfit += float(((mean[outcome.unit_of_row] - outcome.observed) ** 2).sum())
        penalty += float(variance[outcome.unit_of_row].sum())
    return {"predictive_loss": misfit + penalty, "goodness_of_fit": misfit, "penalty": penalty}
