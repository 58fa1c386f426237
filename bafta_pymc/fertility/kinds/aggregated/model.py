"""The PyMC models of aggregated data."""

from __future__ import annotations

import pymc as pm

from bafta_pymc import blocks
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.catalogue.likelihoods import POISSON, SUMMED_NEGATIVE_BINOMIAL
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.inputs import Offspring
from bafta_pymc.results.factories import Factory


def aggregated_model(data: Offspring, curve: Curve, priors: Priors) -> pm.Model:
    """Each of the n parents of an age has negative binomial offspring around g(x), and the table holds their sum.

    offspring ~ NB(mean n g(x) exp(effects), size n alpha)        x = age - origin
    """
    with pm.Model(coords=data.coords) as model:
        age, parents, offspring = data.columns("Age", "nParents", "nOffspring")
        log_fertility = data.log_curve(curve, age, priors) + data.predictor.effects(priors)
        alpha = priors.variable("alpha")
        blocks.summed_negative_binomial("offspring", log_fertility, alpha, parents, offspring, dims=data.dim)
    return model


def poisson_model(data: Offspring, curve: Curve, priors: Priors) -> pm.Model:
    """The offspring of the n parents of each age are Poisson.

    offspring ~ Poisson(n g(x) exp(effects))        x = age - origin
    """
    with pm.Model(coords=data.coords) as model:
        age, parents, offspring = data.columns("Age", "nParents", "nOffspring")
        log_fertility = data.log_curve(curve, age, priors) + data.predictor.effects(priors)
        blocks.poisson("offspring", log_fertility, parents, offspring, dims=data.dim)
    return model


def schedule_model(data: Offspring, curve: Curve, priors: Priors) -> pm.Model:
    """The offspring of the n parents of each age follow the chosen likelihood.

    offspring ~ likelihood(mean n g(x) exp(effects))        x = age - origin
    """
    with pm.Model(coords=data.coords) as model:
        age, parents, offspring = data.columns("Age", "nParents", "nOffspring")
        log_fertility = data.log_curve(curve, age, priors) + data.predictor.effects(priors)
        data.likelihood.observe("offspring", log_fertility, offspring, priors, parents=parents, dims=data.dim)
    return model


def factory_for(data: FertilityData) -> Factory:
    return {SUMMED_NEGATIVE_BINOMIAL: aggregated_model, POISSON: poisson_model}.get(data.likelihood, schedule_model)


def sampled_model(data: FertilityData, curve: Curve, priors: Priors) -> pm.Model:
    """The same model for any likelihood, which also goes by the R package's names."""
    return schedule_model(Offspring(data), curve, priors)
