"""The PyMC model of tick burdens (Bariod, Calenge and others)."""

from __future__ import annotations

import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.priors import Priors, with_defaults
from bafta_pymc.results.factories import Factory, built
from bafta_pymc.ticks.data import TicksData
from bafta_pymc.ticks.inputs import Burdens
from bafta_pymc.ticks.priors import default_priors


def burden_model(data: Burdens, priors: Priors) -> pm.Model:
    """Ticks gather on a growing body at a rate that differs by year, and are seen as a class or a count.

    ticks ~ NB(mean exp(delta_u[year] + effects) E, size phi)        delta_u ~ Normal(intercept, sigma_u)
    E = integral of surface(t) exp(gammav [t > change_day]) from birth to the age at capture
    """
    with pm.Model(coords=data.coords) as model:
        intercept = priors.variable("intercept")
        phi = priors.variable("phi")
        log_rate = intercept + data.predictor.effects(priors)
        exposure = data.surface
        if data.has_ages:
            age = data.column("age")
            change = {"change_day": data.change_day, "gammav": priors.variable("gammav")} if data.change_day else {}
            growth = None
            if data.has_growth:
                size, slope, bend, sd = map(priors.variable, ("beta0p", "beta1p", "beta2p", "sigma_s"))
                since = age - data.mean_age
                pm.Normal("bsa", size + slope * since + bend * since**2, sd, observed=data.surface, dims="row")
                growth = slope, bend
            exposure = blocks.exposure_integral(age, data.surface, growth=growth, centre=data.mean_age, **change)
        if data.has_years:
            years = blocks.normal_effects("delta_u", data.sd_of_years(priors), mean=intercept, dims="year")
            log_rate += data.of_year(years - intercept)
        log_mean = log_rate + pt.log(exposure)
        blocks.ClassedNegativeBinomial(
            "ticks", log_mean, phi, data.cuts, data.is_exact, observed=data.burden, dims="row"
        )
    return model


def ticks_model(data: TicksData, priors: Priors, factory: Factory | None = None) -> pm.Model:
    priors = with_defaults(priors, default_priors(data))
    return built(factory or burden_model, ["ticks"], Burdens(data, priors), priors)
