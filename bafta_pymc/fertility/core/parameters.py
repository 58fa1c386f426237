"""The part of a model that every kind of data has: the curve, with its groups, covariates and random effects."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.effects import Scores
from bafta_pymc.blocks.numeric import Tensor, map_arrays
from bafta_pymc.blocks.priors import REAL, Prior, Priors, half_normal
from bafta_pymc.fertility.catalogue import observing
from bafta_pymc.fertility.catalogue.curve import Curve, add_parameters
from bafta_pymc.fertility.core.data import FertilityData, Spec
from bafta_pymc.fertility.core.design import Design
from bafta_pymc.fertility.core.rate import Form, log_rate
from bafta_pymc.tables import covariates as cov

Theta = dict[str, Tensor]
_LOG_OF_NOTHING = -800.0


def log_fertility_at(x: Tensor, data: FertilityData, curve: Curve, priors: Priors) -> Tensor:
    """Add the curve and its effects to the model in context, and give log g for each row, at its `x`."""
    theta, given, dim = curve_and_effects(data, curve, priors), Design.of(data.rows, data.spec), data.dim

    def data_of(name: str, values: np.ndarray | None, *dims: str) -> Tensor:
        return None if values is None else pm.Data(name, values, dims=(dim, *dims))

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
        tuple(map(data_of, (f"{name}_level_index" for name in data.spec.random_effects), given.factors)),
    )
    # No table has rows before the origin, but `pm.set_data` may ask for them.
    is_fertile = (x[-1] if x.ndim == 2 else x) >= 0
    return pt.switch(is_fertile, log_rate(theta, design, Form.of(curve, data)), _LOG_OF_NOTHING)


def column(data: FertilityData, name: str, usual: float | None = None) -> Tensor:
    """A column of the table as a `pm.Data` of that name; or the number `usual`, if every row has it."""
    values = data.rows[name].to_numpy(float)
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
    for name, levels in spec.random_effects.items():
        model.add_coord(f"{name}_level", levels)
        sd = priors.variable(f"sigma_{name}")
        theta[f"{name}_effect"] = blocks.normal_effects(f"{name}_effect", sd, dims=f"{name}_level")
    return theta


def with_likelihood(theta: Theta, data: FertilityData, priors: Priors) -> Theta:
    """Add the likelihood's parameters too, for a model that has no observed variable."""
    return theta | {name: priors.variable(name) for name in data.likelihood.parameters}


def default_priors(data: FertilityData) -> dict[str, Prior]:
    """Of all but the curve's own parameters, which its declaration gives."""
    spec = data.spec
    priors = {"sigma_group": half_normal(0.2 if spec.pooling == "smooth" else 0.5)}
    for kind, codings, spread in (("level", spec.covariates, 1.0), ("timing", spec.timing, 0.3)):
        words = f"Normal(0, {spread:g}) for a change of one SD, or of category"
        per_unit = Prior(words, lambda sd: pm.Normal.dist(0.0, sd), (spread / cov.spreads(codings),), REAL)
        priors[f"{kind}_effect"] = replace(per_unit, transform=Scores())
    priors |= {f"sigma_{name}": half_normal(0.5) for name in spec.random_effects}
    return priors | observing.default_priors(data.likelihood.parameters, spec.rate)


def is_pooled(spec: Spec) -> bool:
    return bool(spec.group) and spec.pooling != "none"


def walk_gaps(spec: Spec) -> np.ndarray:
    """Of smooth groups: the time since the one before, in usual gaps. The first is one gap from the typical curve."""
    gaps = np.diff(spec.groups)
    return np.append(1.0, gaps / np.median(gaps))


def _pooled_curves(data: FertilityData, curve: Curve, priors: Priors) -> Theta:
    """Each group's standard scores are scattered around the typical ones, or walk away from them."""
    spec, dims = data.spec, ("group", "parameter")
    pm.modelcontext(None).add_coord("parameter", curve.names)
    typical = curve.to_pooled(*add_parameters(curve, data.scale, priors, typical=True))
    typical, sd = pm.Deterministic("z_typical", typical, dims="parameter"), priors.variable("sigma_group", "parameter")
    if spec.pooling == "smooth":
        is_first, gaps = (priors.number(values)[:, None] for values in (np.eye(len(spec.groups))[0], walk_gaps(spec)))
        steps = blocks.normal_effects("z_step", pt.sqrt(gaps) * sd, mean=is_first * typical, dims=dims)
        scores = pm.Deterministic("z_group", pt.cumsum(steps, axis=0), dims=dims)
    else:
        scores = blocks.normal_effects("z_group", sd, mean=typical, dims=dims)
    values = curve.from_pooled(vars(map_arrays(priors.number, data.scale)), scores)
    return {name: pm.Deterministic(name, value, dims="group") for name, value in values.items()}
