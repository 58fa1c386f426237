"""The hyperparameters, transformed so that NUTS mixes well. Each adds its true prior and its Jacobian."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import betaln

from bafta_pymc.blocks.logspace import log1p_exp
from bafta_pymc.blocks.numeric import Arrays, Tensor
from bafta_pymc.blocks.priors import POSITIVE, UNIT, Priors, default_distribution, users_distribution
from bafta_pymc.cells.data import CellData
from bafta_pymc.cells.system import process
from bafta_pymc.sampling.density import PRIOR
from bafta_pymc.sampling.transforms import Sinh

Theta = dict[str, Tensor]
# A term's SD is sampled on a scale that is linear up to about this, and logarithmic beyond.
_LINEAR_UP_TO = 0.02


def hyperparameters(data: CellData, priors: Priors) -> Theta:
    """Add them all to the model in context."""
    noisy = [source for source in data.sources if source.has_noise and data.spec.cell_noise]
    theta = _noises_in_polar_form(f"{noisy[0].name}_noise_sd", priors) if noisy else {}
    reshaped = dict.fromkeys(sds_of_terms(data), _signed)
    reshaped |= {name: _in_logits for name, prior in priors.defaults.items() if prior.bounds == UNIT}
    log_jacobian = pt.zeros(())
    for name in [name for name in priors.defaults if name not in theta]:
        if name in reshaped and name not in priors.given:
            value, stretch = reshaped[name](name, priors)
            theta[name] = pm.Deterministic(name, value)
            log_jacobian = log_jacobian + stretch
        else:
            theta[name] = priors.variable(name)
    pm.Potential("jacobian", log_jacobian)
    return theta


def sds_of_terms(data: CellData) -> list[str]:
    return [process(term).named(sd) for term in data.terms for sd in process(term).sds]


def signed(name: str) -> str:
    """The free variable that stands for a term's SD, and may have either sign."""
    return f"{name}_signed"


def starting_values(model: pm.Model, priors: Priors, theta: Arrays) -> dict[str, np.ndarray]:
    """For the model's free variables, near these values of the hyperparameters but within their priors."""
    start = {"noise_log_radius": np.log(1.4 * theta.get("sigma", 1.0)), "noise_signed_ratio": np.arcsinh(1.0)}
    for name, value in theta.items():
        if name not in priors.given and (prior := priors.defaults[name]).dist == pm.HalfNormal.dist:
            start[name] = np.minimum(value, prior.numbers[0] / 2)
            start[signed(name)] = np.arcsinh(start[name] / _unit(name, priors))
    return {rv.name: start[rv.name] for rv in model.free_RVs if rv.name in start}


def _unit(name: str, priors: Priors) -> float:
    return float(min(*priors.defaults[name].numbers, _LINEAR_UP_TO))


def _signed(name: str, priors: Priors) -> tuple[Tensor, Tensor]:
    """Terms' SDs stand in for each other. Their ridge has sharp corners in logs, and none if signs are free."""
    place = pm.Flat(signed(name))
    sinh = Sinh()
    sd = abs(_unit(name, priors) * sinh.backward(place))
    pm.Potential(f"{name}{PRIOR}", pm.logp(default_distribution(priors, name), sd, warn_rvs=False))
    return sd, sinh.log_jac_det(place)


def _in_logits(name: str, priors: Priors) -> tuple[Tensor, Tensor]:
    """A shape well below 1 puts mass where a share rounds to 0 or 1, so its density is in logits."""
    default_distribution(priors, name)
    (a, b) = map(np.float64, priors.defaults[name].numbers)
    share = priors.defaults[name].through
    logit = pm.Flat(f"{name}_logit")
    log_share, log_rest = -log1p_exp(-logit), -log1p_exp(logit)
    pm.Potential(f"{share.name if share else name}{PRIOR}", (a - 1) * log_share + (b - 1) * log_rest - betaln(a, b))
    return share.to_parameter(pt.exp(log_share)) if share else pt.exp(log_share), log_share + log_rest


def _noises_in_polar_form(name: str, priors: Priors) -> Theta:
    """The data fix the sum of the cells' and a source's variances far better than either, so that is sampled.

    The ratio of the SDs is a sinh, whose sign is free, because sigma would have a long tail in logs.
    """
    place = pm.Flat("noise_signed_ratio")
    log_radius = pm.Flat("noise_log_radius")
    sinh = Sinh()
    log_noise = log_radius - sinh.log_jac_det(place)
    theta = {}
    log_jacobian = log_radius + log_noise
    for key, value in {"sigma": abs(sinh.backward(place)) * pt.exp(log_noise), name: pt.exp(log_noise)}.items():
        theta[key] = sd = pm.Deterministic(key, value)
        prior = users_distribution(priors, key, POSITIVE) if key in priors.given else default_distribution(priors, key)
        variance = None if key in priors.given else priors.defaults[key].through
        pm.Potential(
            f"{variance.name if variance else key}{PRIOR}", pm.logp(prior, sd**2 if variance else sd, warn_rvs=False)
        )
        log_jacobian += pt.log(2 * sd) if variance else 0.0
    pm.Potential("noise_jacobian", log_jacobian)
    return theta
