"""The system model's hyperparameters, and the covariance over time that they give each term."""

from __future__ import annotations

import functools
from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.logspace import log1p_exp
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import POSITIVE, UNIT, Priors, Sinh
from bafta_pymc.prevalence.data import Observed, PrevalenceData, Term
from bafta_pymc.prevalence.declarations import Exchangeable, Fixed, Trend

Theta = dict[str, Tensor]
TREND_SDS = ("tau_beta", "tau_alpha", "tau_delta")
# A trend's SD is sampled on a scale that is linear up to about this many logits, and logarithmic beyond.
_LINEAR_UP_TO = 0.02


def hyperparameters(data: PrevalenceData, priors: Priors, reshaped: bool) -> Theta:
    """Add them to the model in context. `reshaped` picks coordinates that NUTS mixes well in."""
    noisy = [source for source in data.sources if source.kind == "lognormal"]
    if reshaped and noisy:
        theta = _noises_in_polar_form(data, noisy.pop(0), priors)
    else:
        theta = {"sigma": _half_normal("sigma", data.spec.sigma_scale, priors)}
    for source in noisy:
        name, noise = f"{source.name}_noise_sd", source.spec["noise"]
        if "scale" in noise or name in priors.given:
            theta[name] = _half_normal(name, noise.get("scale", 1.0), priors)
        else:
            variance = pm.modelcontext(None).register_rv(
                _variance_prior(name, noise, priors), f"{source.name}_noise_variance"
            )
            theta[name] = pm.Deterministic(name, pt.sqrt(variance))
    for source in data.sources:
        if source.bias_dims is not None:
            theta[f"{source.name}_bias_sd"] = _half_normal(f"{source.name}_bias_sd", source.spec["bias_scale"], priors)
    for term in data.terms:
        if isinstance(term.prior, Exchangeable):
            theta[f"{term.name}_tau"] = _half_normal(f"{term.name}_tau", term.prior.scale, priors)
        elif isinstance(term.prior, Trend):
            declare = _signed_half_normal if reshaped else _half_normal
            theta |= {
                f"{term.name}_{sd}": declare(f"{term.name}_{sd}", getattr(term.prior, sd), priors) for sd in TREND_SDS
            }
            theta[f"{term.name}_phi"] = _damping(f"{term.name}_phi", term.prior, priors, reshaped)
    return theta


def effect_sd(theta: Tensors, term: Term) -> Tensor:
    """Of a term that is not a trend."""
    return pt.as_tensor(term.prior.sd, dtype="float64") if isinstance(term.prior, Fixed) else theta[f"{term.name}_tau"]


def drift_loadings(theta: Tensors, term: Term, steps: np.ndarray) -> Tensor:
    """(time, shock): how far a standard shock to the drift at each step has moved the level by each time."""
    assert isinstance(term.prior, Trend)
    shocks = max(int(steps.max()), 1)
    log_phi = pt.minimum(pt.log(theta[f"{term.name}_phi"]), -1e-12)
    lasting = pt.expm1(np.arange(shocks + 1.0) * log_phi) / pt.expm1(log_phi)
    first = term.prior.first_drift_sd or (0.5 if term.axes else 1.0)
    sds = pt.switch(np.arange(shocks) == 0, np.float64(first), theta[f"{term.name}_tau_delta"])
    return lasting[np.maximum(steps[:, None] - np.arange(shocks), 0)] * sds


def covariance(theta: Tensors, term: Term, steps: np.ndarray) -> Tensor:
    """Of one of the term's series at these time steps. A trend's level starts at zero."""
    identity = np.eye(len(steps))
    if not isinstance(term.prior, Trend):
        return effect_sd(theta, term) ** 2 * (identity if term.has_time else np.ones_like(identity))
    drift = drift_loadings(theta, term, steps)
    walk = theta[f"{term.name}_tau_alpha"] ** 2 * np.minimum.outer(steps, steps).astype(float)
    return drift @ drift.T + walk + theta[f"{term.name}_tau_beta"] ** 2 * identity


def covariance_of_draw(theta: Tensors, data: Tensors, term: Term, steps: tuple[int, ...]) -> Tensor:
    return covariance(theta, term, np.array(steps))


def _half_normal(name: str, scale: float, priors: Priors) -> Tensor:
    return priors.variable(name, lambda: pm.HalfNormal.dist(np.float64(scale)), f"HalfNormal({scale:.3g})", POSITIVE)


def _signed_half_normal(name: str, scale: float, priors: Priors) -> Tensor:
    """A trend's SDs stand in for each other. Their ridge has sharp corners in logs, and none if signs are free."""
    if name in priors.given:
        return priors.users(name, POSITIVE)
    priors.words[name] = f"HalfNormal({scale:.3g})"
    place, sinh = pm.Flat(f"{name}_signed"), Sinh()
    signed = min(scale, _LINEAR_UP_TO) * sinh.backward(place)
    pm.Potential(f"{name}_prior", -0.5 * (signed / np.float64(scale)) ** 2)
    pm.Potential(f"{name}_jacobian", sinh.log_jac_det(place))
    return pm.Deterministic(name, abs(signed))


def _damping(name: str, prior: Trend, priors: Priors, reshaped: bool) -> Tensor:
    if name in priors.given:
        return priors.users(name, UNIT)
    (low, high), (a, b) = prior.damping_range, prior.damping
    priors.words[name] = f"Beta({a:.3g}, {b:.3g}) on ({low:g}, {high:g})"
    if not reshaped:
        return pm.Deterministic(name, low + (high - low) * pm.Beta(f"{name}_share", np.float64(a), np.float64(b)))
    # A shape well below 1 puts mass where the share rounds to 0 or 1, so its density is written in logits.
    logit = pm.Flat(f"{name}_logit")
    log_share, log_rest = -log1p_exp(-logit), -log1p_exp(logit)
    pm.Potential(f"{name}_prior", np.float64(a - 1) * log_share + np.float64(b - 1) * log_rest)
    pm.Potential(f"{name}_jacobian", log_share + log_rest)
    return pm.Deterministic(name, low + (high - low) * pt.exp(log_share))


def _variance_prior(name: str, noise: dict[str, float], priors: Priors) -> Tensor:
    priors.words[name] = f"the root of a scaled inverse chi-squared({noise['df']:g}, {noise['scale_squared']:g})"
    return pm.InverseGamma.dist(np.float64(noise["df"] / 2), np.float64(noise["df"] * noise["scale_squared"] / 2))


def _noises_in_polar_form(data: PrevalenceData, source: Observed, priors: Priors) -> Theta:
    """The data fix the sum of the two variances far better than either, so that is what is sampled."""
    name = f"{source.name}_noise_sd"
    log_ratio = pm.Flat("noise_log_ratio")
    log_sigma = pm.Flat("noise_log_radius") - log1p_exp(2 * log_ratio) / 2
    theta = {
        "sigma": pm.Deterministic("sigma", pt.exp(log_sigma)),
        name: pm.Deterministic(name, pt.exp(log_sigma + log_ratio)),
    }
    noises = {"sigma": {"scale": data.spec.sigma_scale}, name: source.spec["noise"]}
    pm.Potential("noise_prior", sum(_log_prior_of_sd(key, noise, priors)(theta[key]) for key, noise in noises.items()))
    pm.Potential("noise_jacobian", 2 * log_sigma + log_ratio)
    return theta


def _log_prior_of_sd(name: str, noise: dict[str, float], priors: Priors) -> Callable[[Tensor], Tensor]:
    if name in priors.given:
        return functools.partial(pm.logp, priors.within(name, POSITIVE))
    if "scale" in noise:
        priors.words[name] = f"HalfNormal({noise['scale']:.3g})"
        return functools.partial(pm.logp, pm.HalfNormal.dist(np.float64(noise["scale"])))
    variance = _variance_prior(name, noise, priors)
    return lambda sd: pm.logp(variance, sd**2) + pt.log(2 * sd)
