"""The PyMC models of prevalence (Bryant and others 2022): as on paper, and as sampled."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import warn
from bafta_pymc.prevalence import observation, system
from bafta_pymc.prevalence.checking import Sources, prepare
from bafta_pymc.prevalence.coordinates import Coordinates
from bafta_pymc.prevalence.data import PrevalenceData, Term
from bafta_pymc.prevalence.declarations import Trend
from bafta_pymc.prevalence.geometry import Reference, reference_fit


def build_model(
    sources: Sources, *, priors: Mapping[str, Any] | None = None, marginal: bool = False, **options: Any
) -> pm.Model:
    """An ordinary PyMC model. It takes the data and model options of `fit`.

    It has every effect, non-centred, and NUTS is slow on it. With `marginal=True` it is the
    equivalent that `fit` samples, which has potentials in place of observed variables.
    """
    data, chosen = prepare(sources, **options), Priors(priors)
    model = marginal_model(data, chosen, reference_fit(data)) if marginal else plain_model(data, chosen)
    for note in [*data.notes, *chosen.notes]:
        warn(note)
    return model


def plain_model(data: PrevalenceData, priors: Priors) -> pm.Model:
    """logit(pi) ~ Normal(sum of the terms, sigma), with a data model for each source."""
    with pm.Model(coords=data.spec.labels) as model:
        theta = system.hyperparameters(data, priors, reshaped=False)
        predictor = sum(
            _effects(data, term, theta).ravel()[data.position(data.cells, term.dims)] for term in data.terms
        )
        sd = pt.sqrt(theta["sigma"] ** 2 + observation.count_variance(data, predictor, data.cells))
        prevalence = observation.expit(predictor + sd * pm.Normal("cell_raw", shape=len(data.cells)))
        for source in data.sources:
            p, arrays, name = observation.aggregated(data, source, prevalence), source.arrays, f"{source.name}_observed"
            if source.kind == "normal":
                pm.Normal(name, source.unit * p, arrays["size"], observed=arrays["value"])
            elif source.kind == "lognormal":
                log_mean = pt.log(source.unit * p)
                if source.bias_dims is not None:
                    dims = tuple(source.bias_dims) or None
                    bias = theta[f"{source.name}_bias_sd"] * pm.Normal(f"{source.name}_bias_raw", dims=dims)
                    log_mean += pm.Deterministic(f"{source.name}_bias", bias, dims=dims).ravel()[
                        data.bias_index(source)
                    ]
                pm.LogNormal(name, log_mean, theta[f"{source.name}_noise_sd"], observed=arrays["value"])
            elif (arrays["value"] % 1).any() or (arrays["size"] % 1).any():
                pm.Potential(name, observation.binomial_logp(p, **arrays, bias=0, noise=0))  # PyMC would truncate them
            else:
                pm.Binomial(name, arrays["size"].astype(int), p, observed=arrays["value"].astype(int))
    priors.check_all_used()
    return model


def marginal_model(data: PrevalenceData, priors: Priors, reference: Reference) -> pm.Model:
    """The same posterior, over the observed cells alone and in coordinates where it is nearly round."""
    with pm.Model(coords=data.spec.labels) as model:
        theta = system.hyperparameters(data, priors, reshaped=True)
        coordinates = Coordinates(data, reference, theta)
        predictor = coordinates.predictor()
        biases = coordinates.biases(predictor)
        prevalence = observation.expit(predictor + coordinates.cell_noise(predictor, biases))
        for source, bias in zip(data.sources, biases, strict=True):
            p, noise = observation.aggregated(data, source, prevalence), theta.get(f"{source.name}_noise_sd")
            pm.Potential(
                f"{source.name}_observed", observation.LOGP[source.kind](p, **source.arrays, bias=bias, noise=noise)
            )
    priors.check_all_used()
    return model


def _effects(data: PrevalenceData, term: Term, theta: system.Theta) -> Tensor:
    dims = term.dims or None
    scores = pm.Normal(f"{term.name}_raw", dims=dims)
    if not isinstance(term.prior, Trend):
        return pm.Deterministic(term.effect, system.effect_sd(theta, term) * scores, dims=dims)
    steps, series = data.steps, [data.shape[axis] for axis in term.axes]
    shocks = max(int(steps[-1]), 1)
    level, drift = (
        pm.Normal(f"{term.name}_{part}_raw", shape=(*series, shocks))[..., None, :] for part in ("level", "drift")
    )
    walk = theta[f"{term.name}_tau_alpha"] * (steps[:, None] > np.arange(shocks)) * level
    trend = (walk + system.drift_loadings(theta, term, steps) * drift).sum(axis=-1)
    return pm.Deterministic(term.effect, trend + theta[f"{term.name}_tau_beta"] * scores, dims=dims)
