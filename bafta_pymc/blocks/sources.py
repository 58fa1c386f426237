"""Data models: how a source's figures arise from the truth (Bryant and others 2022)."""

from __future__ import annotations

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.counts import log_choose, require_successes
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.special import HALF_LOG_TWO_PI
from bafta_pymc.blocks.variables import Counts, Observation, floats, random_variable, require


def binomial_source(name: str, prevalence: Tensor, trials: Any, observed: Any = None, *, dims: Any = None) -> Tensor:
    """A survey's counts, which may be effective ones and so fractional.

        successes ~ Binomial(trials, prevalence)

    Args:
        name: The variable's name in the model.
        prevalence: The true share in each of the source's rows.
        trials: The number surveyed.
        observed: The successes among them.
        dims: The model's dimension for the rows.

    Returns:
        The observed variable, in the model in context.

    Example:
        >>> with pm.Model():
        ...     survey = bp.blocks.binomial_source("survey", pm.Beta("p", 1, 1), trials=412.5, observed=61.3)
    """
    require_successes(name, observed, trials)
    return EffectiveBinomial(name, prevalence, trials, observed=observed, dims=dims)


def normal_source(name: str, truth: Tensor, sd: Any, observed: Any = None, *, dims: Any = None) -> Tensor:
    """Unbiased estimates with known standard errors.

        estimate ~ Normal(truth, sd)

    Args:
        name: The variable's name in the model.
        truth: The true prevalence, or number of cases, in each of the source's rows.
        sd: The standard errors.
        observed: The estimates.
        dims: The model's dimension for the rows.

    Returns:
        The observed variable, in the model in context.

    Example:
        >>> with pm.Model():
        ...     estimates = bp.blocks.normal_source("estimates", pm.Beta("p", 1, 1), [0.02, 0.01], [0.17, 0.15])
    """
    require(name, "sd", lambda sd: sd > 0, "but an SD must be positive. Correct it", sd)
    require(name, "observed", np.isfinite, "but it must be a finite number. Leave the row out", observed)
    return pm.Normal(name, floats(truth), floats(sd), observed=observed, dims=dims)


def lognormal_source(
    name: str, truth: Tensor, noise_sd: Tensor, observed: Any = None, *, bias: Tensor = 0.0, dims: Any = None
) -> Tensor:
    """Estimates, such as a register's, that may be wrong by a lasting factor.

        log estimate ~ Normal(log truth + bias, noise_sd)

    Args:
        name: The variable's name in the model.
        truth: The true prevalence, or number of cases, in each of the source's rows.
        noise_sd: The SD of the errors in the logs.
        observed: The estimates.
        bias: The log of the factor: one for all rows, or one for each.
        dims: The model's dimension for the rows.

    Returns:
        The observed variable, in the model in context.

    Example:
        >>> with pm.Model():
        ...     p, bias = pm.Beta("p", 1, 1), pm.Normal("bias", 0, 0.2)
        ...     register = bp.blocks.lognormal_source("register", p, 0.05, [0.12, 0.13], bias=bias)
    """
    require(name, "observed", lambda value: value > 0, "which has no logarithm. Use binomial_source", observed)
    return pm.LogNormal(name, pt.log(floats(truth)) + floats(bias), floats(noise_sd), observed=observed, dims=dims)


def binomial_logp(successes: Tensor, trials: Tensor, p: Tensor) -> Tensor:
    failures = trials - successes
    return log_choose(trials, successes) + successes * pt.log(p + 1e-300) + failures * pt.log(1 - p + 1e-300)


def normal_logp(estimate: Tensor, truth: Tensor, sd: Tensor) -> Tensor:
    return -0.5 * ((estimate - truth) / sd) ** 2 - (pt.log(sd) + HALF_LOG_TWO_PI)


def lognormal_logp(estimate: Tensor, truth: Tensor, bias: Tensor, noise_sd: Tensor) -> Tensor:
    return normal_logp(pt.log(estimate), pt.log(truth) + bias, noise_sd) - pt.log(estimate)


def draw_binomial(rng: np.random.Generator, p: Any, trials: Any, size: Any = None) -> np.ndarray:
    """A fractional number of trials is rounded, and the successes are scaled back."""
    whole = np.maximum(np.round(trials), 1)
    return np.asarray(rng.binomial(whole.astype(np.int64), np.clip(p, 0, 1), size) * trials / whole)


class EffectiveBinomial(Counts):
    """A binomial whose counts need not be whole."""

    rv_op = random_variable(
        "EffectiveBinomial", "(),()->()", draw_binomial, observation=Observation(np.multiply, {"trials": 1})
    )

    def support_point(rv: Tensor, size: Tensor, p: Tensor, trials: Tensor) -> Tensor:
        return pt.full_like(rv, p * trials)

    def logp(value: Tensor, p: Tensor, trials: Tensor) -> Tensor:
        possible = (value >= 0) & (value <= trials) & (p >= 0) & (p <= 1)
        return pt.switch(possible, binomial_logp(floats(value), trials, p), -np.inf)
