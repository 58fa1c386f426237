"""The priors of the vital rates."""

from __future__ import annotations

import pymc as pm

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import UNIT, Prior, Priors
from bafta_pymc.vital_rates.data import VitalData
from bafta_pymc.vital_rates.rates import Rate

# Shape and rate of each hyperparameter's gamma prior.
CLARK = {"alpha_b": (1.0, 1.0), "beta_b": (0.1, 1.0), "alpha_s": (1.0, 0.1), "beta_s": (1.0, 0.1)}


def default_priors(data: VitalData) -> dict[str, Prior]:
    priors = {name: Prior(f"Gamma({a:g}, rate {b:g})", pm.Gamma.dist, (a, b)) for name, (a, b) in CLARK.items()}
    if "b" in data.rates:
        count, exposure = data.counts("b")
        mean = 10 * (count.sum() + 1) / exposure.sum()
        priors["mean_b"] = Prior(f"Exponential(mean {mean:.3g})", lambda mean: pm.Exponential.dist(scale=mean), (mean,))
    return priors | {"mean_s": Prior("Beta(1, 1)", pm.Beta.dist, (1.0, 1.0), UNIT)}


def shapes(rate: Rate, priors: Priors) -> tuple[Tensor, Tensor]:
    """Add a rate's alpha, beta and mean to the model in context. Returns the first two."""
    alpha, beta = priors.variable(rate.alpha), priors.variable(rate.beta)
    pm.Deterministic(rate.mean, rate.population_mean(alpha, beta))
    return alpha, beta
