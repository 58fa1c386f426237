"""The part of a model that every kind of data has: the curve, with its groups, covariates and random effects."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import Tensor, map_arrays
from bafta_pymc.blocks.priors import Prior, Priors, half_normal
from bafta_pymc.declarations.shared import pooled_scores, prior_among_groups, prior_of_effects
from bafta_pymc.fertility.catalogue import observing
from bafta_pymc.fertility.catalogue.curve import Curve, add_parameters
from bafta_pymc.fertility.core.data import FertilityData, Spec
from bafta_pymc.fertility.core.design import Design
from bafta_pymc.fertility.core.rate import Form, log_rate
from bafta_pymc.modelling import covariates as cov

Theta = dict[str, Tensor]
_LOG_OF_NOTHING = -800.0


def log_fertility_at(x: Tensor, data: FertilityData, curve: Curve, priors: Priors) -> Tensor:
    """Add the curve and its effects to the model in context, and give log g for each row, at its `x`."""
    theta, given, dim = curve_and_effects(data, curve, priors), Design.of(data.rows, data.spec), data.dim

    def data_of(name: str, values: np.ndarray | None, *dims: str) -> Tensor:
        return None if values is None else data_once(name, values, (dim, *dims))

    def centred(kind: str, values: np.ndarray | None, codings: list[cov.Coding]) -> Tensor:
        """The model's data are in the table's own units."""
        if values is None:
            return None
        means = cov.centres(codings)
        return data_of(f"{kind}_covariates", values + means, f"{kind}_covariate") - priors.number(means)

    design = Design(
        x,
        priors.number(given.span),
        priors.number(given.first),
        data_of("group_index", given.group),
        centred("level", given.level, data.spec.covariates),
        centred("timing", given.timing, data.spec.timing),
        tuple(map(data_of, (f"{factor.dim}_index" for factor in data.spec.factors), given.factors)),
        None if given.mean_x is None else priors.number(given.mean_x),
    )
    # No table has rows before the origin, but `pm.set_data` may ask for them.
    is_fertile = (x[-1] if x.ndim == 2 else x) >= 0
    return pt.switch(is_fertile, log_rate(theta, design, Form.of(curve, data)), _LOG_OF_NOTHING)


def data_once(name: str, values: np.ndarray, dims: str | tuple[str, ...]) -> Tensor:
    """A `pm.Data`, which several effects or curves may read."""
    model = pm.modelcontext(None)
    return model[name] if name in model.named_vars else pm.Data(name, values, dims=dims)


def column(data: FertilityData, name: str, usual: float | None = None) -> Tensor:
    """A column of the table as a `pm.Data` of that name; or the number `usual`, if every row has it."""
    values = np.asarray(data.rows.get(name, usual), float)
    return usual if (values == usual).all() else pm.Data(name, values, dims=data.dim)


def curve_and_effects(data: FertilityData, curve: Curve, priors: Priors) -> Theta:
    """Add them to the model in context."""
    spec, model = data.spec, pm.modelcontext(None)
    if spec.group:
        model.add_coord("group", spec.groups)
    if is_pooled(spec):
        theta = _pooled_curves(data, curve, priors)
    else:
        theta, _ = add_parameters(curve, data.scale, priors, dims="group" if spec.group else None)
    for kind, codings in {"level": spec.covariates, "timing": spec.timing}.items():
        if codings:
            model.add_coord(f"{kind}_covariate", cov.labels(codings))
            theta[f"{kind}_effect"] = priors.variable(f"{kind}_effect", f"{kind}_covariate")
    for factor, levels in spec.factors.items():
        model.add_coord(factor.dim, levels)
        sd = priors.variable(factor.sd)
        theta[factor.effect] = blocks.normal_effects(priors.prefix + factor.effect, sd, dims=factor.dim)
    return theta


def with_likelihood(theta: Theta, data: FertilityData, priors: Priors) -> Theta:
    """Add the likelihood's parameters too, for a model that has no observed variable."""
    return theta | {name: priors.variable(name) for name in data.likelihood.parameters}


def default_priors(data: FertilityData) -> dict[str, Prior]:
    """Of all but the curve's own parameters, which its declaration gives."""
    spec = data.spec
    priors = {
        "sigma_group": prior_among_groups(spec.pooling),
        "level_effect": prior_of_effects(spec.covariates, 1.0),
        "timing_effect": prior_of_effects(spec.timing, 0.3),
    }
    # The same difference between chances is larger on the logit scale.
    usual = 1.0 if spec.link == "logit" else 0.5
    priors |= {f.sd: half_normal(usual * (4 / spec.span if f.is_slope else 1)) for f in spec.factors}
    return priors | observing.default_priors(data.likelihood.parameters, spec.rate)


def is_pooled(spec: Spec) -> bool:
    return bool(spec.group) and spec.pooling != "none"


def _pooled_curves(data: FertilityData, curve: Curve, priors: Priors) -> Theta:
    pm.modelcontext(None).add_coord("parameter", curve.names)
    typical = curve.to_pooled(*add_parameters(curve, data.scale, priors, typical=True))
    scores = pooled_scores(typical, data.spec.groups, data.spec.pooling, priors)
    values = curve.from_pooled(vars(map_arrays(priors.number, data.scale)), scores)
    return {name: pm.Deterministic(priors.prefix + name, value, dims="group") for name, value in values.items()}
