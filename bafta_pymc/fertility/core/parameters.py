"""The part of a model that every kind of data has: the curve, with its groups, covariates and random effects."""

from __future__ import annotations

import pymc as pm

from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Prior, Priors, half_normal
from bafta_pymc.fertility.catalogue import observing
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.functions import grouped_parameters
from bafta_pymc.modelling.pooling import prior_among_groups, prior_of_effects

Theta = dict[str, Tensor]


def curve_parameters(data: FertilityData, curve: Curve, priors: Priors) -> Theta:
    """Add them to the model in context: one of each, or one for each group."""
    return grouped_parameters(curve, vars(data.scale), priors, data.spec.groups, data.spec.pooling)


def curve_and_effects(data: FertilityData, curve: Curve, priors: Priors) -> Theta:
    """Add them to the model in context."""
    spec = data.spec
    model = pm.modelcontext(None)
    theta = curve_parameters(data, curve, priors)
    for kind, codings in {"level": spec.covariates, "timing": spec.timing}.items():
        if codings:
            model.add_coord(f"{kind}_covariate", cov.labels(codings))
            theta[f"{kind}_effect"] = priors.variable(f"{kind}_effect", f"{kind}_covariate")
    for factor, levels in spec.factors.items():
        model.add_coord(factor.dim, levels)
        sd = priors.variable(factor.sd)
        theta[factor.effect] = blocks.normal_effects(priors.prefix + factor.effect, sd, dims=factor.dim)
    return theta


def with_likelihood(theta: Theta, data: FertilityData, priors: Priors) -> Theta:
    """Add the likelihood's parameters too, for a model that has no observed variable."""
    return theta | {name: priors.variable(name) for name in data.likelihood.parameters}


def default_priors(data: FertilityData) -> dict[str, Prior]:
    """Of all but the curve's own parameters, which its declaration gives."""
    spec = data.spec
    priors = {
        "sigma_group": prior_among_groups(spec.pooling),
        "level_effect": prior_of_effects(spec.covariates, 1.0),
        "timing_effect": prior_of_effects(spec.timing, 0.3),
    }
    # The same difference between chances is larger on the logit scale.
    usual = 1.0 if spec.link == "logit" else 0.5
    priors |= {f.sd: half_normal(usual * (4 / spec.span if f.is_slope else 1)) for f in spec.factors}
    return priors | observing.default_priors(data.likelihood.parameters, spec.rate)


def is_pooled(spec: FertilitySpec) -> bool:
    return bool(spec.group) and spec.pooling != "none"
