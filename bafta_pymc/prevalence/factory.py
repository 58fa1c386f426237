"""The PyMC model of prevalence (Bryant and others 2022)."""

from __future__ import annotations

import pymc as pm

from bafta_pymc import blocks
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.prevalence.inputs import Sources


def prevalence_model(data: Sources, priors: Priors) -> pm.Model:
    """A system model of the true prevalence p in each cell, and a data model of how each source sees it.

    logit p ~ Normal(intercept + terms + covariates, sigma)
    successes ~ Binomial(trials, p)        log estimate ~ Normal(log p + bias, noise_sd)
    """
    with pm.Model(coords=data.coords) as model:
        logit = blocks.sum_of_terms(data.system, priors)
        if data.has_cell_noise:
            noise = blocks.normal_effects("cell_noise", data.noise_sd(logit, priors), dims="observed_cell")
            logit += data.of_cell(noise)
        prevalence = pm.math.invlogit(logit)
        for source in data.sources:
            name = source.name
            truth = source.sees(prevalence)
            column = source.column
            if source.kind == "binomial":
                blocks.binomial_source(name, truth, column("trials"), column("successes"), dims=source.dim)
            elif source.kind == "normal":
                blocks.normal_source(name, truth, column("sd"), column("estimate"), dims=source.dim)
            else:
                noise_sd = source.noise_sd(priors)
                bias = source.bias(priors)
                blocks.lognormal_source(name, truth, noise_sd, column("estimate"), bias=bias, dims=source.dim)
    return model
