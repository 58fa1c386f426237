"""The PyMC model of prevalence (Bryant and others 2022)."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.logspace import sum_by
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Prior, Priors, half_normal, root_of_inverse_gamma
from bafta_pymc.cells.system import process
from bafta_pymc.prevalence.data import PrevalenceData
from bafta_pymc.prevalence.sources import Observed


def prevalence_model(data: PrevalenceData, priors: Priors) -> pm.Model:
    """logit(prevalence) ~ Normal(sum of the terms, sigma) in each cell, and a data model for each source."""
    priors.declare(default_priors(data))
    rows = {f"{source.name}_row": np.arange(len(source.rows)) for source in data.sources}
    with pm.Model(coords={**data.spec.labels, "observed_cell": data.cells, **rows}) as model:
        effects = {term: process(term).effects(priors, data.steps) for term in data.terms}
        predictor = sum(values.ravel()[data.position(data.cells, term.dims)] for term, values in effects.items())
        variance = priors.variable("sigma") ** 2 + data.count_variance(pt.exp(predictor), data.cells)
        prevalence = expit(predictor + blocks.normal_effects("cell_noise", pt.sqrt(variance), dims="observed_cell"))
        for source in data.sources:
            bias, noise = 0.0, priors.variable(f"{source.name}_noise_sd") if source.has_noise else None
            if source.bias_dims is not None:
                sd, dims = priors.variable(f"{source.name}_bias_sd"), tuple(source.bias_dims) or None
                bias = blocks.normal_effects(f"{source.name}_bias", sd, dims=dims).ravel()[data.bias_index(source)]
            source.observe(aggregated(data, source, prevalence), bias, noise)
    priors.check_all_used()
    return model


def default_priors(data: PrevalenceData) -> dict[str, Prior]:
    priors = {"sigma": half_normal(data.spec.sigma_scale)}
    priors |= {f"{source.name}_noise_sd": _noise_prior(source) for source in data.sources if source.has_noise}
    priors |= {f"{s.name}_bias_sd": half_normal(s.spec["bias_scale"]) for s in data.sources if s.bias_dims is not None}
    return priors | {name: prior for term in data.terms for name, prior in process(term).default_priors().items()}


def aggregated(data: PrevalenceData, source: Observed, prevalence: Tensor) -> Tensor:
    """From the observed cells to the source's rows, weighting by population."""
    pairs = prevalence[np.searchsorted(data.cells, source.pair_cell)]
    return pairs if source.is_single.all() else sum_by(source.pair_share * pairs, source.pair_row, len(source.rows))


def expit(x: Tensor) -> Tensor:
    return 1 / (1 + pt.exp(-x))


def _noise_prior(source: Observed) -> Prior:
    if "scale" in (noise := source.spec["noise"]):
        return half_normal(noise["scale"])
    df, squared = noise["df"], noise["scale_squared"]
    words = f"the root of a scaled inverse chi-squared({df:g}, {squared:g})"
    return root_of_inverse_gamma(f"{source.name}_noise_variance", df / 2, df * squared / 2, words)
