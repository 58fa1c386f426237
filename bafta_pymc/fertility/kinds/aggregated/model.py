"""The PyMC model of aggregated data."""

from __future__ import annotations

import pymc as pm

from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core.data import FertilityData
from bafta_pymc.fertility.core.design import nodes
from bafta_pymc.fertility.core.parameters import column, log_fertility_at


def aggregated_model(data: FertilityData, curve: Curve, priors: Priors) -> pm.Model:
    """The offspring of the n parents of each age are counts around n g(x).

    offspring ~ NB(mean n g(x), size n alpha)        x = age - origin
    """
    spec, likelihood = data.spec, data.likelihood.declared
    with pm.Model(coords={data.dim: data.labels}) as model:
        start = column(data, "Age") - priors.number(spec.origin)
        width = column(data, "ageWidth", usual=spec.width)
        # The curve is averaged over a wide interval, and taken at the midpoint of a narrow one.
        x = nodes(start, width) if spec.averaged else start + width / 2
        log_fertility = log_fertility_at(x, data, curve, priors)
        offspring, parents = column(data, "nOffspring"), column(data, "nParents")
        likelihood.observe("offspring", log_fertility, offspring, priors, parents=parents, dims=data.dim)
    return model
