"""The PyMC model of tick burdens (Bariod, Calenge and others)."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.classes import ClassedNegativeBinomial
from bafta_pymc.blocks.hierarchy import partly_centred, standardised_scalars
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import POSITIVE, Priors, Sinh
from bafta_pymc.errors import warn
from bafta_pymc.tables import covariates as cov
from bafta_pymc.tables.reading import Source, row_labels
from bafta_pymc.ticks import burden
from bafta_pymc.ticks.data import TicksData, prepare

Theta = dict[str, Tensor]
# Each year's precision and pull, as `standardised` takes them. They pick coordinates, and leave the model as it is.
Evidence = tuple[np.ndarray, np.ndarray]
# With fewer years in a period, a flat prior leaves its SD nearly unbounded.
_LEAST_YEARS_FOR_FLAT_PRIOR = 5
_ANIMALS_FOR_HALF_CENTRING = 60.0


def build_model(table: Source, *, priors: Mapping[str, Any] | None = None, **options: Any) -> pm.Model:
    """An ordinary PyMC model of `table`. It takes the data and model options of `fit`."""
    data, chosen = prepare(table, **options), Priors(priors)
    model = ticks_model(data, chosen)
    for note in [*data.notes, *chosen.notes]:
        warn(note)
    return model


def ticks_model(data: TicksData, priors: Priors, evidence: Evidence | None = None) -> pm.Model:
    """N_j ~ NB(mean exp(year + covariates) * exposure_j, size phi), seen as a class."""
    rows, spec = data.rows, data.spec
    with pm.Model(coords={"row": row_labels(rows)}) as model:
        d = {name: pm.Data(f"data_{name}", values) for name, values in burden.design(rows, spec).items()}
        theta = {"intercept": _vague("intercept", priors), "phi": _flat("phi", priors)}
        theta |= _covariates(data, priors)
        if spec.change_day:
            theta["gammav"] = _vague("gammav", priors, default_transform=Sinh())
        if spec.has_growth:
            theta |= _growth(data, priors)
            pm.Normal("bsa", burden.typical_surface(theta, d), theta["sigma_s"], observed=d["surface"], dims="row")
        if spec.years:
            theta["delta_u"] = _year_effects(data, theta["intercept"], priors, evidence)
        theta |= _random_effects(data, priors)
        log_mean = burden.log_mean(theta, d, burden.names(spec))
        exact, observed = (
            pm.Data("data_exact", rows["count"].notna().to_numpy(float)),
            pm.Data("data_ticks", data.observed),
        )
        ClassedNegativeBinomial("ticks", log_mean, theta["phi"], spec.cuts, exact, observed=observed, dims="row")
    priors.check_all_used()
    return model


def _vague(name: str, priors: Priors, unit: float = 1.0, **options: Any) -> Tensor:
    return priors.variable(
        name, lambda: pm.Normal.dist(0.0, _scaled(name, 20.0, unit)), f"Normal(0, {20 * unit:.3g})", **options
    )


def _flat(name: str, priors: Priors, unit: float = 1.0, dims: str | None = None) -> Tensor:
    return priors.variable(
        name, lambda: pm.Uniform.dist(0.0, _scaled(name, 100.0, unit)), f"Uniform(0, {100 * unit:.3g})", POSITIVE, dims
    )


def _scaled(name: str, scale: float, unit: float) -> Tensor:
    return scale if unit == 1 else pm.Data(f"prior_{name}", scale * unit)


def _growth(data: TicksData, priors: Priors) -> Theta:
    unit = max(1.0, float(data.rows["bsa"].max()))  # the paper's priors are for square metres
    theta = {name: _vague(name, priors, unit) for name in ("beta0p", "beta1p", "beta2p")}
    return theta | {"sigma_s": _flat("sigma_s", priors, unit)}


def _covariates(data: TicksData, priors: Priors) -> Theta:
    theta, codings = {}, data.spec.covariates
    for name, label, sd in zip(burden.names(data.spec)[0], cov.labels(codings), cov.spreads(codings), strict=True):
        theta[name] = _vague(name, priors, max(1.0, 1 / sd))
        if name != f"gamma_{label}":
            pm.Deterministic(f"gamma_{label}", theta[name])
    return theta


def centring(data: TicksData, column: str, levels: list[Any]) -> np.ndarray:
    # An exact count says about four times as much as a class.
    animals = np.bincount(cov.codes(data.rows[column], levels), 1 + 3.0 * data.rows["count"].notna(), len(levels))
    return np.asarray(animals / (animals + _ANIMALS_FOR_HALF_CENTRING))


def _year_effects(data: TicksData, intercept: Tensor, priors: Priors, evidence: Evidence | None) -> Tensor:
    """delta_u, which as in the paper includes the intercept."""
    spec, model = data.spec, pm.modelcontext(None)
    model.add_coords({"year": spec.years} | ({"period": spec.periods} if spec.periods else {}))
    dims = "period" if spec.periods else None
    fewest = np.bincount(spec.period_of_year).min() if spec.periods else len(spec.years)
    if fewest >= _LEAST_YEARS_FOR_FLAT_PRIOR:
        sigma = _flat("sigma_u", priors, dims=dims)
    else:
        sigma = priors.variable("sigma_u", lambda: pm.HalfNormal.dist(1.0), "HalfNormal(1)", POSITIVE, dims)
        if "sigma_u" not in priors.given:
            priors.notes.append(
                f"{fewest} year(s) say little about an SD, so sigma_u has a HalfNormal(1) prior, not a flat one."
            )
    if spec.periods:
        sigma = sigma[pm.Data("data_period", np.array(spec.period_of_year))]
    if evidence is None:
        weights = pm.Data("year_centring", centring(data, "year", spec.years))
        effects = partly_centred("year_raw", intercept, sigma, weights, "year")
    else:
        precision, pull = pm.Data("year_precision", evidence[0]), pm.Data("year_pull", evidence[1])
        effects = standardised_scalars("year_raw", intercept, sigma, precision, pull, "year")
    return pm.Deterministic("delta_u", effects, dims="year")


def _random_effects(data: TicksData, priors: Priors) -> Theta:
    theta = {}
    for name, (column, levels) in zip(burden.names(data.spec)[1], data.spec.random_effects.items(), strict=True):
        dim, sd_name = f"{column}_level", f"sigma_{column}"
        pm.modelcontext(None).add_coord(dim, levels)
        if sd_name in priors.given:
            sigma = priors.users(sd_name, POSITIVE)
        else:
            priors.words[sd_name] = "such that the precision is Uniform(0, 100)"
            sigma = pm.Deterministic(sd_name, 1 / pt.sqrt(pm.Uniform(f"precision_{column}", 0.0, 100.0)))
        weights = pm.Data(f"{column}_centring", centring(data, column, levels) / 2)
        theta[name] = pm.Deterministic(name, partly_centred(f"{column}_raw", 0.0, sigma, weights, dim), dims=dim)
    return theta
