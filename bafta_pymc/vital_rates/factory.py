"""The PyMC models of vital rates (Clark 2003), with each individual's rate integrated out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks import counts
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import POSITIVE, UNIT, Priors
from bafta_pymc.errors import warn
from bafta_pymc.tables.reading import Source
from bafta_pymc.vital_rates.data import RATES, VitalData, prepare

# Shape and rate of each hyperparameter's gamma prior.
HYPERPRIORS = {"alpha_b": (1.0, 1.0), "beta_b": (0.1, 1.0), "alpha_s": (1.0, 0.1), "beta_s": (1.0, 0.1)}


def build_model(
    table: Source, *, pooled: bool = False, priors: Mapping[str, Any] | None = None, **options: Any
) -> pm.Model:
    """An ordinary PyMC model of `table`. It takes the data and model options of `fit`."""
    data, chosen = prepare(table, **options), Priors(priors)
    model = vital_rates_model(data, pooled, chosen)
    for note in [*data.notes, *chosen.notes]:
        warn(note)
    return model


def vital_rates_model(data: VitalData, pooled: bool, priors: Priors, collapsed: bool = False) -> pm.Model:
    """y_i ~ Poisson(n_i b_i), b_i ~ Gamma(alpha_b, beta_b); y_i ~ Binomial(n_i, s_i), s_i ~ Beta(alpha_s, beta_s)."""
    with pm.Model(coords={} if collapsed else {"individual": data.individuals}) as model:
        for rate in data.rates:
            theta = _pooled_mean(data, rate, priors) if pooled else _hyperparameters(rate, priors)
            name, (count, out_of) = RATES[rate][0], data.counts(rate)
            if collapsed:
                pairs, repeats = np.unique([count, out_of], axis=1, return_counts=True)
                d = {
                    key: pm.Data(f"{key}_{rate}", values)
                    for key, values in zip(("count", "out_of"), pairs, strict=True)
                }
                pm.Potential(name, pm.Data(f"repeats_{rate}", repeats.astype(float)) * log_likelihood(theta, d, rate))
            elif rate == "b":
                counts.LogNegativeBinomial(name, *_log_mean_and_size(theta, out_of), observed=count, dims="individual")
            elif pooled:
                pm.Binomial(name, out_of.astype(int), theta["mean_s"], observed=count.astype(int), dims="individual")
            else:
                pm.BetaBinomial(
                    name,
                    n=out_of.astype(int),
                    alpha=theta["alpha_s"],
                    beta=theta["beta_s"],
                    observed=count.astype(int),
                    dims="individual",
                )
    priors.check_all_used()
    return model


def log_likelihood(theta: Tensors, d: Tensors, rate: str) -> Tensor:
    if rate == "b":
        return counts.negative_binomial_logp(d["count"], *_log_mean_and_size(theta, d["out_of"]))
    if "alpha_s" in theta:
        return counts.beta_binomial_logp(d["count"], d["out_of"], theta["alpha_s"], theta["beta_s"])
    return counts.binomial_logp(d["count"], d["out_of"], pt.log(theta["mean_s"]) - pt.log1p(-theta["mean_s"]))


def population_mean(rate: str, alpha: Tensor, beta: Tensor) -> Tensor:
    return alpha / beta if rate == "b" else alpha / (alpha + beta)


def _log_mean_and_size(theta: Tensors, exposure: Tensor) -> tuple[Tensor, Tensor]:
    log_size = (
        pt.log(theta["alpha_b"]) if "alpha_b" in theta else pt.as_tensor(counts.LOG_POISSON_SIZE, dtype="float64")
    )
    return pt.log(theta["mean_b"]) + pt.log(pt.maximum(exposure, 1e-300)), log_size


def _hyperparameters(rate: str, priors: Priors) -> dict[str, Tensor]:
    def gamma(name: str) -> Tensor:
        shape, inverse_scale = HYPERPRIORS[name]
        return priors.variable(
            name, lambda: pm.Gamma.dist(shape, inverse_scale), f"Gamma({shape:g}, rate {inverse_scale:g})", POSITIVE
        )

    theta = {name: gamma(name) for name in (f"alpha_{rate}", f"beta_{rate}")}
    return theta | {f"mean_{rate}": pm.Deterministic(f"mean_{rate}", population_mean(rate, *theta.values()))}


def _pooled_mean(data: VitalData, rate: str, priors: Priors) -> dict[str, Tensor]:
    if rate == "s":
        return {"mean_s": priors.variable("mean_s", lambda: pm.Beta.dist(1.0, 1.0), "Beta(1, 1)", UNIT)}
    count, exposure = data.counts("b")
    scale = 10 * (count.sum() + 1) / exposure.sum()
    words = f"Exponential(mean {scale:.3g})"
    return {
        "mean_b": priors.variable(
            "mean_b", lambda: pm.Exponential.dist(scale=pm.Data("prior_mean_b", scale)), words, POSITIVE
        )
    }
