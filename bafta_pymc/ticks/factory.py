"""The PyMC model of tick burdens (Bariod, Calenge and others)."""

from __future__ import annotations

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.names import model_name
from bafta_pymc.tables.reading import row_labels
from bafta_pymc.ticks import burden
from bafta_pymc.ticks.burden import Animals, Form
from bafta_pymc.ticks.data import Spec, TicksData
from bafta_pymc.ticks.priors import GROWTH, default_priors


def ticks_model(data: TicksData, priors: Priors) -> pm.Model:
    """Ticks are NB(mean exp(year + covariates + random effects) exposure, size phi), and are seen as a class.

    ticks ~ NB(mean exp(delta_u[year] + covariates) E, size phi)        delta_u ~ Normal(intercept, sigma_u)
    E = integral of surface(t) exp(gammav [t > change_day]) from birth to the age at capture
    """
    spec, form, priors = data.spec, Form.of(data.spec), priors.declare(default_priors(data))
    with pm.Model(coords=_coords(data)) as model:
        animals = _as_data(Animals.of(data.rows, spec), spec, priors)
        theta = {name: priors.variable(name) for name in ("intercept", "phi", *form.coefficients)}
        theta |= _named_by_column(theta, form, spec)
        if spec.change_day:
            theta["gammav"] = priors.variable("gammav")
        if spec.has_growth:
            theta |= {name: priors.variable(name) for name in (*GROWTH, "sigma_s")}
            pm.Normal(
                "bsa", burden.typical_surface(theta, animals), theta["sigma_s"], observed=animals.surface, dims="row"
            )
        if spec.years:
            sd = (
                priors.variable("sigma_u", "period")[_period_of_year(spec)]
                if spec.periods
                else priors.variable("sigma_u")
            )
            theta["delta_u"] = blocks.normal_effects("delta_u", sd, mean=theta["intercept"], dims="year")
        for name, column in zip(form.effects, spec.random_effects, strict=True):
            theta[name] = blocks.normal_effects(
                name, priors.variable(f"sigma_{model_name(column)}"), dims=f"{model_name(column)}_level"
            )
        log_mean = burden.log_rate(theta, animals, form) + pt.log(burden.exposure(theta, animals, form))
        exact, seen = _by_row("is_exact", data.rows["count"].notna().to_numpy(float)), _by_row("burden", data.observed)
        blocks.ClassedNegativeBinomial("ticks", log_mean, theta["phi"], spec.cuts, exact, observed=seen, dims="row")
    priors.check_all_used()
    return model


def _coords(data: TicksData) -> dict[str, object]:
    levels = {f"{model_name(column)}_level": levels for column, levels in data.spec.random_effects.items()}
    times = {name: labels for name, labels in {"year": data.spec.years, "period": data.spec.periods}.items() if labels}
    return {"row": row_labels(data.rows), **times, **levels}


def _by_row(name: str, values: np.ndarray | None) -> Tensor:
    return None if values is None else pm.Data(name, values, dims="row")


def _as_data(animals: Animals, spec: Spec, priors: Priors) -> Animals:
    covariates = zip(cov.labels(spec.covariates), animals.covariates, cov.centres(spec.covariates), strict=True)
    return Animals(
        _by_row("surface", animals.surface),
        _by_row("age", animals.age),
        priors.number(animals.mean_age),
        _by_row("year_index", animals.year),
        tuple(
            _by_row(f"covariate_{model_name(label)}", values + mean) - priors.number(mean)
            for label, values, mean in covariates
        ),
        tuple(map(_by_row, (f"{model_name(column)}_level_index" for column in spec.random_effects), animals.levels)),
    )


def _period_of_year(spec: Spec) -> Tensor:
    return pm.Data("period_of_year", np.array(spec.period_of_year), dims="year")


def _named_by_column(theta: dict[str, Tensor], form: Form, spec: Spec) -> dict[str, Tensor]:
    """A coefficient that has the paper's name also goes by its column's."""
    names = zip(form.coefficients, (f"gamma_{model_name(label)}" for label in cov.labels(spec.covariates)), strict=True)
    return {name: pm.Deterministic(other, theta[name]) for name, other in names if name != other}
