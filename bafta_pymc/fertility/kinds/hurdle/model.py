"""The PyMC model of a hurdle."""

from __future__ import annotations

import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.priors import Priors, of_part, with_defaults
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.inputs import Offspring
from bafta_pymc.fertility.core.parameters import default_priors
from bafta_pymc.fertility.kinds.hurdle.parts import parts_of
from bafta_pymc.fertility.kinds.seasons.marginal import add_terms


def hurdle_model(data: Offspring, curve: Curve, priors: Priors) -> pm.Model:
    """A parent breeds with odds g(x). Her litter is then negative binomial around h(x), given that it is not 0.

    bred ~ Bernoulli(p g(x) / (1 + g(x)))
    litter ~ NB(mean h(x), size litter_alpha), above 0        offspring = bred litter
    """
    with pm.Model(coords=data.coords) as model:
        age = data.column("Age")
        breeding, own = data.part("", priors)
        log_odds = breeding.log_curve(curve, age, own) + breeding.predictor.effects(own, age)
        litters, own = data.part("litter_", priors)
        log_litter = litters.log_curve(curve, age, own) + litters.predictor.effects(own, age)
        litter = {"litter": pt.exp(log_litter), "litter_alpha": own.variable("alpha")}
        offspring = data.column("nOffspring")
        watched = data.column("obsProp", usual=1.0)
        data.likelihood.observe("offspring", log_odds, offspring, priors, share=watched, dims="row", given=litter)
    return model


def marginal(data: FertilityData, curve: Curve, priors: Priors) -> pm.Model:
    with pm.Model() as collapsed:
        for prefix, part in (parts := parts_of(data)).items():
            add_terms(part, curve, with_defaults(of_part(priors, prefix, parts), default_priors(part)))
    return collapsed
