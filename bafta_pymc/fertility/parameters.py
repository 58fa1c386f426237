"""The free variables of a fertility model, with default priors that follow the data's scale."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.hierarchy import partly_centred, standardised
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import POSITIVE, REAL, Priors
from bafta_pymc.fertility import design
from bafta_pymc.fertility.curve import LEVEL_SPREAD, Curve, resolve
from bafta_pymc.fertility.data import AGGREGATED, HISTORIES, Evidence, FertilityData, Spec
from bafta_pymc.tables import covariates as cov

Theta = dict[str, Tensor]
# The R package's names for two of ours.
R_NAMES = {"alpha": "gamma", "sigma_v": "vSd"}
# With this many offspring, a group's own data and the other groups weigh about the same.
_OFFSPRING_FOR_HALF_CENTRING = 150.0


def model_parameters(data: FertilityData, curve: Curve, priors: Priors) -> Theta:
    """Add every parameter to the model in context."""
    theta = _curve(data, curve, priors) | _covariates(data.spec, priors) | _random_effects(data, priors)
    theta |= _dispersion(data.spec, priors)
    return theta | (_history_parameters(data, priors) if data.spec.data_type == HISTORIES else {})


def curve_scale(spec: Spec) -> design.Design:
    return design.scale(spec) | {"rate": np.array(spec.rate), "reference_x": np.array(spec.reference_x)}


def centring(data: FertilityData, column: str, levels: list[object]) -> np.ndarray:
    offspring = np.bincount(cov.codes(data.rows[column], levels), data.rows["nOffspring"], len(levels))
    return np.asarray(offspring / (offspring + _OFFSPRING_FOR_HALF_CENTRING))


def _curve(data: FertilityData, curve: Curve, priors: Priors) -> Theta:
    """Parameters with a default prior are sampled as standard scores `z`, which mix far better."""
    spec, model = data.spec, pm.modelcontext(None)
    numbers = {"span": spec.span, "first": spec.first}
    scale = {name: pm.Data(f"prior_{name}", value) for name, value in curve_scale(spec).items()}
    each = ("group",) if spec.group and spec.pooling == "none" else ()
    pooled = bool(spec.group) and not each
    if spec.group:
        model.add_coord("group", spec.groups)
    given, medians = {}, curve.medians(numbers)
    for name in curve.names:
        if name in priors.given:
            bounds = POSITIVE if name == "b0" else curve.parameters[name].bounds(numbers)
            given[name] = priors.users(
                name, bounds, "group" if each else None, called=f"{name}_typical" if pooled else name
            )
        elif name == "b0":
            priors.words[name] = (
                f"such that the overall rate is LogNormal, median {spec.rate:.3g}, spread {LEVEL_SPREAD:g}"
            )
        else:
            priors.words[name] = curve.parameters[name].in_words(medians)
            if not curve._standardised:
                mean, sd = (resolve(getattr(curve.parameters[name], f), scale | given) for f in ("median", "spread"))
                given[name] = pm.Normal(f"{name}_typical" if pooled else name, mean, sd, dims=each or None)
    standard = {}
    if free := [name for name in curve.names if name not in given]:
        model.add_coord("standardised", free)
        z = pm.Normal("z", dims=("standardised", *each))
        standard = {name: z[place] for place, name in enumerate(free)}
    values, scores = curve.complete(scale, standard, given)
    if pooled:
        values = curve.from_pooled(scale, _pooled_scores(data, curve, curve.to_pooled(values, scores), priors))
        given = {}
    dims = ("group",) if spec.group else None
    return {
        name: given[name] if name in given else pm.Deterministic(name, values[name], dims=dims) for name in curve.names
    }


def _pooled_scores(data: FertilityData, curve: Curve, typical: Tensor, priors: Priors) -> Tensor:
    """(group, parameter): scattered around `typical`, or walking away from it."""
    spec, dims = data.spec, ("group", "parameter")
    pm.modelcontext(None).add_coord("parameter", curve.names)
    pm.Deterministic("z_typical", typical, dims="parameter")
    smooth = spec.pooling == "smooth"
    spread = 0.2 if smooth else 0.5
    sigma = priors.variable(
        "sigma_group", lambda: pm.HalfNormal.dist(spread), f"HalfNormal({spread})", POSITIVE, "parameter"
    )
    gaps = np.diff(spec.groups) if smooth else np.ones(1)
    gaps = np.append(1.0, gaps / np.median(gaps))
    if data.evidence:
        scores = _standardised_scores(data.evidence, typical, sigma, gaps if smooth else None, len(curve.names))
    elif smooth:
        steps = pt.sqrt(pm.Data("group_gaps", gaps))[:, None] * sigma
        scores = typical + pt.cumsum(steps * pm.Normal("z_raw", dims=dims), axis=0)
    else:
        weights = pm.Data("group_centring", centring(data, str(spec.group), spec.groups))[:, None]
        scores = partly_centred("z_raw", typical, sigma, weights, dims)
    return pm.Deterministic("z_group", scores, dims=dims)


def _standardised_scores(
    evidence: Evidence, typical: Tensor, sigma: Tensor, gaps: np.ndarray | None, size: int
) -> Tensor:
    """A walk with these `gaps` is first turned to its principal components, which are independent."""
    (precision, centre, slope), basis = evidence, None
    if gaps is not None:
        variances, basis = np.linalg.eigh(np.minimum.outer(np.cumsum(gaps), np.cumsum(gaps)))
        precision, centre, slope = np.tensordot(basis.T**2, precision, 1), basis.T @ centre, basis.T @ slope
        typical = pm.Data("walk_loadings", basis.sum(axis=0))[:, None] * typical
        sigma = pm.Data("walk_sds", np.sqrt(variances))[:, None] * sigma
    pull = pm.Data("group_pull", slope + (precision @ centre[..., None])[..., 0])
    scores = standardised(
        "z_raw", typical, sigma, pm.Data("group_precision", precision), pull, size, ("group", "parameter")
    )
    return scores if basis is None else pm.Data("walk_basis", basis) @ scores


def _covariates(spec: Spec, priors: Priors) -> Theta:
    theta = {}
    for kind, codings, spread in (("level", spec.covariates, 1.0), ("timing", spec.timing, 0.3)):
        if not codings:
            continue
        name, dim = f"{kind}_effect", f"{kind}_covariate"
        pm.modelcontext(None).add_coord(dim, cov.labels(codings))
        if name in priors.given:
            theta[name] = priors.users(name, REAL, dim)
        else:
            priors.words[name] = f"Normal(0, {spread:g}) for a change of one SD, or of category"
            per_unit = pm.Data(f"{name}_scale", spread / cov.spreads(codings))
            theta[name] = pm.Deterministic(name, per_unit * pm.Normal(f"z_{name}", dims=dim), dims=dim)
    return theta


def _random_effects(data: FertilityData, priors: Priors) -> Theta:
    theta = {}
    for name, levels in data.spec.random_effects.items():
        dim = f"{name}_level"
        pm.modelcontext(None).add_coord(dim, levels)
        sigma = priors.variable(f"sigma_{name}", lambda: pm.HalfNormal.dist(0.5), "HalfNormal(0.5)", POSITIVE)
        effects = partly_centred(
            f"{name}_raw", 0.0, sigma, pm.Data(f"{name}_centring", centring(data, name, levels)), dim
        )
        theta[f"{name}_effect"] = pm.Deterministic(f"{name}_effect", effects, dims=dim)
    return theta


def _dispersion(spec: Spec, priors: Priors) -> Theta:
    if spec.likelihood == "constant_dispersion":
        return {"dispersion": _lognormal("dispersion", 1.0, 3.0, spec, priors)}
    if spec.data_type == AGGREGATED and spec.likelihood == "negative_binomial":
        # A size equal to the rate doubles the Poisson variance.
        return {"alpha": _lognormal("alpha", spec.rate, 3.0, spec, priors)}
    if spec.likelihood == "negative_binomial" or (spec.frailty and spec.data_type != HISTORIES):
        return {"alpha": _lognormal("alpha", 5.0, 2.5, spec, priors)}
    return {}


def _history_parameters(data: FertilityData, priors: Priors) -> Theta:
    spec, theta = data.spec, {}
    half_normal: Callable[[], Tensor] = lambda: pm.HalfNormal.dist(0.5)  # noqa: E731
    if spec.frailty:
        theta["sigma_u"] = priors.variable("sigma_u", half_normal, "HalfNormal(0.5)", POSITIVE)
    if spec.has_intervals:
        theta["eta"] = _lognormal("eta", 10 / spec.span, 2.0, spec, priors)
        if spec.r_compatible and "vSd" not in priors.given:
            priors.words["vSd"] = "the root of an InverseGamma(1, 0.1)"
            theta["sigma_v"] = pm.Deterministic("vSd", pt.sqrt(pm.InverseGamma("vVariance", 1.0, 0.1)))
        else:
            theta["sigma_v"] = priors.variable(reported("sigma_v", spec), half_normal, "HalfNormal(0.5)", POSITIVE)
    if spec.has_first_births:
        theta["kappa"] = _lognormal("kappa", 10 / spec.span, 2.0, spec, priors)
    return theta


def reported(name: str, spec: Spec) -> str:
    return R_NAMES.get(name, name) if spec.r_compatible else name


def _lognormal(name: str, median: float, spread: float, spec: Spec, priors: Priors) -> Tensor:
    def default() -> Tensor:
        return pm.LogNormal.dist(pm.Data(f"prior_log_{name}", np.log(median)), spread)

    return priors.variable(
        reported(name, spec), default, f"LogNormal, median {median:.3g}, spread {spread:g}", POSITIVE
    )
