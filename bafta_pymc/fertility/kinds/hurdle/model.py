"""The PyMC model of a hurdle."""

from __future__ import annotations

import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.parameters import column, default_priors, log_fertility_at
from bafta_pymc.fertility.kinds.hurdle.parts import LITTERS, parts_of
from bafta_pymc.fertility.kinds.parents import parents_of
from bafta_pymc.fertility.kinds.seasons.marginal import add_terms


def hurdle_model(data: FertilityData, curve: Curve, priors: Priors) -> pm.Model:
    """A parent breeds with odds g(x). Her litter is then negative binomial around h(x), given that it is not 0.

    bred ~ Bernoulli(p g(x) / (1 + g(x)))
    litter ~ NB(mean h(x), size litter_alpha), above 0        offspring = bred litter
    """
    spec, parts = data.spec, parts_of(data)
    with pm.Model(coords={"row": data.labels, "parent": parents_of(data.rows)[1]}) as model:
        x = column(data, "Age") + spec.width / 2 - spec.origin
        with priors.part("", list(parts)) as own:
            log_odds = log_fertility_at(x, parts[""], curve, own.declare(default_priors(parts[""])))
        with priors.part(LITTERS) as own:
            log_litter = log_fertility_at(x, parts[LITTERS], curve, own.declare(default_priors(parts[LITTERS])))
            litter = {"litter": pt.exp(log_litter), "litter_alpha": own.variable("alpha")}
        offspring, watched = column(data, "nOffspring"), column(data, "obsProp", usual=1.0)
        data.likelihood.declared.observe(
            "offspring", log_odds, offspring, priors, share=watched, dims="row", given=litter
        )
    return model


def marginal(data: FertilityData, curve: Curve, priors: Priors) -> pm.Model:
    with pm.Model() as collapsed:
        for prefix, part in (parts := parts_of(data)).items():
            with priors.part(prefix, list(parts)) as own:
                add_terms(part, curve, own.declare(default_priors(part)))
    return collapsed
