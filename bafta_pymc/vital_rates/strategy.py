"""How vital rates are sampled: by NUTS, with individuals who have the same counts collapsed, or by Gibbs."""

from __future__ import annotations

import numpy as np
import pymc as pm

from bafta_pymc.blocks.numeric import shared
from bafta_pymc.blocks.priors import Priors, reusable
from bafta_pymc.blocks.priors_used import used_by
from bafta_pymc.errors import DataError
from bafta_pymc.results.factories import Factory
from bafta_pymc.sampling.as_written import sample_as_written
from bafta_pymc.sampling.costs import check_memory
from bafta_pymc.sampling.records import Draws, Settings, Strategy
from bafta_pymc.sampling.run import draw
from bafta_pymc.vital_rates.data import VitalData
from bafta_pymc.vital_rates.factory import vital_rates_model
from bafta_pymc.vital_rates.gibbs import sample_by_gibbs
from bafta_pymc.vital_rates.priors import shapes
from bafta_pymc.vital_rates.rates import BY_LETTER


def sample_posterior(
    data: VitalData, pooled: bool, method: str, priors: Priors, settings: Settings, factory: Factory | None = None
) -> Draws:
    check_memory(settings, 0, drawn=len(data.rows) * len(data.rates) * (not pooled))
    parameters = [
        f"{name}_{rate}" for rate in data.rates for name in (["mean"] if pooled else ["alpha", "beta", "mean"])
    ]
    if factory or data.spec.has_effects:
        if method == "gibbs":
            raise DataError('method="gibbs" samples Clark\'s own model, with no effects and no factory. Use "nuts".')
        hints = Strategy(parameters, searches=4, label="vital rates")
        return sample_as_written(vital_rates_model(data, pooled, priors, factory), settings, hints)
    model = (
        vital_rates_model(data, pooled, priors)
        if settings.is_plain
        else collapsed_model(data, pooled, reusable(priors))
    )
    parameters += [name for name in used_by(model).names if name not in parameters]
    if method == "gibbs":
        return sample_by_gibbs(data, model, priors, settings, parameters)
    return draw(model, settings, Strategy(parameters, searches=4, label="vital rates"))


def collapsed_model(data: VitalData, pooled: bool, priors: Priors) -> pm.Model:
    with pm.Model() as model:
        for rate in map(BY_LETTER.__getitem__, data.rates):
            priors.variable(rate.mean) if pooled else shapes(rate, priors)
            pairs, repeats = np.unique(data.counts(rate.letter), axis=1, return_counts=True)
            pm.Potential(rate.count, shared(repeats.astype(float)) * rate.logp(model.named_vars, *shared(tuple(pairs))))
    used_by(model).check_has(priors.given)
    return model
