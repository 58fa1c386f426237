"""The PyMC models of survival."""

from __future__ import annotations

import pymc as pm

from bafta_pymc import blocks
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.results.factories import Factory, built
from bafta_pymc.survival.data import SurvivalData
from bafta_pymc.survival.inputs import Deaths, Lifespans, priors_for
from bafta_pymc.survival.law import Law


def lifespan_model(data: Lifespans, law: Law, priors: Priors) -> pm.Model:
    """Each life has the hazard h(age) exp(effects), from its entry until it dies or is lost.

    log likelihood = died log h(age) - H(age) + H(entry)        H is h's integral from birth
    """
    with pm.Model(coords=data.coords) as model:
        entry, age, died = data.columns("Entry", "Age", "Died")
        hazard = law.hazard(priors, groups=data.groups)
        log_ratio = data.predictor.effects(priors)
        hazard = hazard.times(log_ratio)
        blocks.lifespan(
            "lifespan", hazard, age, died, entry=entry, width=data.width, age_range=data.age_range, dims="row"
        )
    return model


def deaths_model(data: Deaths, law: Law, priors: Priors) -> pm.Model:
    """The deaths in each interval of age are Poisson, at the mean of the hazard there.

    deaths ~ Poisson(exposure mean(h) exp(effects))
    """
    with pm.Model(coords=data.coords) as model:
        age, width, exposure, deaths = data.columns("Age", "ageWidth", "Exposure", "Deaths")
        hazard = law.hazard(priors, groups=data.groups)
        log_ratio = data.predictor.effects(priors)
        log_rate = hazard.times(log_ratio).log_mean_over(age, width)
        blocks.poisson("deaths", log_rate, exposure, deaths, dims="row")
    return model


def factory_for(data: SurvivalData) -> Factory:
    return deaths_model if data.spec.is_aggregated else lifespan_model


def survival_model(data: SurvivalData, law: Law, priors: Priors, factory: Factory | None = None) -> pm.Model:
    inputs, outcome = (Deaths, "deaths") if data.spec.is_aggregated else (Lifespans, "lifespan")
    return built(factory or factory_for(data), [outcome], inputs(data), law, priors_for(data.spec, priors))
