"""The PyMC model of prevalence (Bryant and others 2022)."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.cells.observing import aggregated, default_priors
from bafta_pymc.cells.system import sum_of_terms
from bafta_pymc.modelling.names import model_name
from bafta_pymc.prevalence.data import PrevalenceData


def prevalence_model(data: PrevalenceData, priors: Priors) -> pm.Model:
    """A system model of the true prevalence p in each cell, and a data model of how each source sees it.

    logit p ~ Normal(intercept + terms + covariates, sigma)
    successes ~ Binomial(trials, p)        log estimate ~ Normal(log p + bias, noise_sd)
    """
    priors.declare(default_priors(data))
    rows = {f"{source.name}_row": np.arange(len(source.rows)) for source in data.sources}
    with pm.Model(coords={**data.coords, "observed_cell": data.cells, **rows}) as model:
        logit = sum_of_terms(data, priors)
        if data.has_cell_noise:
            sigma = priors.variable("sigma") if data.spec.cell_noise else 0.0
            variance = sigma**2 + data.count_variance(pt.exp(logit), data.population.ravel()[data.cells])
            logit += blocks.normal_effects("cell_noise", pt.sqrt(variance), dims="observed_cell")
        prevalence = 1 / (1 + pt.exp(-logit))
        for source in data.sources:
            bias, noise = 0.0, priors.variable(f"{source.name}_noise_sd") if source.has_noise else None
            if source.bias_dims is not None:
                sd, dims = priors.variable(f"{source.name}_bias_sd"), tuple(map(model_name, source.bias_dims)) or None
                bias = blocks.normal_effects(f"{source.name}_bias", sd, dims=dims).ravel()[data.bias_index(source)]
            source.observe(aggregated(data, source, prevalence), bias, noise)
    priors.check_all_used()
    return model
