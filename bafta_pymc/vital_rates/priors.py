"""The priors of the vital rates: on each rate's mean and spread, or Clark's on its two shapes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import UNIT, Prior, Priors, given_priors, half_normal
from bafta_pymc.errors import choose
from bafta_pymc.modelling.names import Factor
from bafta_pymc.modelling.pooling import prior_of_effects
from bafta_pymc.vital_rates.data import VitalData
from bafta_pymc.vital_rates.rates import BY_LETTER, Rate

# Shape and rate of each hyperparameter's gamma prior.
CLARK = {"alpha_b": (1.0, 1.0), "beta_b": (0.1, 1.0), "alpha_s": (1.0, 0.1), "beta_s": (1.0, 0.1)}
_SPREAD_SCALE = 1.5


def asks_for_clark(priors: Mapping[str, Any] | str | None) -> bool:
    return isinstance(priors, str) and bool(choose("named prior", priors, ["clark"]))


def priors_of(data: VitalData, given: Mapping[str, Any] | str | None, pooled: bool, clark: bool) -> Priors:
    """Their defaults stay those of `data`, whatever table they are then used on."""
    users = given_priors(None if isinstance(given, str) else given).given
    defaults: dict[str, Prior] = {}
    for rate in map(BY_LETTER.__getitem__, data.rates):
        count, out_of = (column.sum() for column in data.counts(rate.letter))
        if pooled:
            defaults[rate.mean] = _POOLED[rate.mean](count, out_of)
        elif clark or rate.alpha in users or rate.beta in users:
            defaults |= {name: _gamma(*CLARK[name]) for name in (rate.alpha, rate.beta)}
        else:
            defaults |= {
                rate.mean: rate.mean_prior(count, out_of),
                rate.spread: _spread_prior(rate.events(count, out_of)),
            }
        defaults[f"effect_{rate.letter}"] = prior_of_effects(data.spec.covariates, 1.0)
        defaults |= {Factor.of(name, f"_{rate.letter}").sd: half_normal(1.0) for name in data.spec.random_effects}
    return Priors(users, defaults=defaults)


def shapes(rate: Rate, priors: Priors) -> tuple[Tensor, Tensor]:
    """Add a rate's hyperparameters to the model in context. Returns its alpha and beta."""
    if rate.spread in priors.defaults:
        alpha, beta = rate.shapes(priors.variable(rate.mean), priors.variable(rate.spread))
        return pm.Deterministic(rate.alpha, alpha), pm.Deterministic(rate.beta, beta)
    alpha, beta = priors.variable(rate.alpha), priors.variable(rate.beta)
    pm.Deterministic(rate.mean, rate.population_mean(alpha, beta))
    return alpha, beta


def _spread_prior(events: float) -> Prior:
    """No table could tell the floor from no spread at all. It gives alpha and beta finite means."""
    floor = 0.1 / np.sqrt(events + 1)
    words = f"HalfNormal({_SPREAD_SCALE:g}), above {floor:.2g}"
    return Prior(words, lambda floor: pm.TruncatedNormal.dist(0.0, _SPREAD_SCALE, lower=floor), (floor,))


def _gamma(shape: float, rate: float) -> Prior:
    return Prior(f"Gamma({shape:g}, rate {rate:g})", pm.Gamma.dist, (shape, rate))


def _exponential(count: float, exposure: float) -> Prior:
    mean = 10 * (count + 1) / exposure
    return Prior(f"Exponential(mean {mean:.3g})", lambda mean: pm.Exponential.dist(scale=mean), (mean,))


_POOLED = {"mean_b": _exponential, "mean_s": lambda count, trials: Prior("Beta(1, 1)", pm.Beta.dist, (1.0, 1.0), UNIT)}
