"""The PyMC models of survival, and the formulas that they and a fit's results share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.counts import poisson_logp
from bafta_pymc.blocks.lifespans import Hazard, Spans, lifespan_logp
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.declarations.shared import pooled_scores, prior_among_groups, prior_of_effects
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.survival.data import Spec, SurvivalData
from bafta_pymc.survival.kept import hazard_from_grid
from bafta_pymc.survival.law import Law, add_parameters, completed, hazard_of, lifespans
from bafta_pymc.survival.watching import limits_of
from bafta_pymc.tables.reading import row_labels

_PARTS = np.linspace(0, 1, 9)


def survival_model(data: SurvivalData, law: Law, priors: Priors) -> pm.Model:
    """Each row's hazard is its group's law times exp(effects). Deaths by age are Poisson; lifespans are censored.

    log likelihood of a life = died log h(age) - H(age) + H(entry)        H is h's integral from birth
    deaths ~ Poisson(exposure times the mean of h)
    """
    rows, design = data.rows, Design.of(data.rows, data.spec)
    with pm.Model(coords={"row": row_labels(rows)}) as model:
        theta = law_and_effects(data.spec, law, priors)
        group = None if design.group is None else pm.Data("group_index", design.group, dims="row")
        values, log_ratio = _of_rows(theta, group, law), 0.0
        if design.covariates is not None:
            log_ratio = (pm.Data("covariates", design.covariates, dims=("row", "covariate")) * theta["effect"]).sum(
                axis=-1
            )
        if data.spec.is_aggregated:
            names = "Age", "ageWidth", "Exposure", "Deaths"
            age, width, exposure, deaths = (pm.Data(name, rows[name].to_numpy(float), dims="row") for name in names)
            log_mean = _log_mean_deaths(hazard_of(law, values).times(log_ratio), age, width, exposure)
            blocks.LogNegativeBinomial("deaths", log_mean, observed=deaths, dims="row")
        else:
            lifespans(law, "lifespan", values, log_ratio, spans_of(rows), limits_of(rows, data.spec), "row")
    priors.check_all_used()
    return model


def law_and_effects(spec: Spec, law: Law, priors: Priors) -> dict[str, Tensor]:
    """Add them to the model in context."""
    model = pm.modelcontext(None)
    priors.declare({"sigma_group": prior_among_groups(spec.pooling), "effect": prior_of_effects(spec.covariates, 1.0)})
    model.add_coords({"group": spec.groups, "parameter": law.names} if spec.group else {})
    if spec.group and spec.pooling != "none":
        typical = add_parameters(law, spec.scale, priors, typical=True)[1]
        scores = pooled_scores(pt.stack([typical[name] for name in law.names]), spec.groups, spec.pooling, priors)
        scale = {name: priors.number(value) for name, value in spec.scale.items()}
        values = completed(law, scale, {name: scores[:, place] for place, name in enumerate(law.names)}, {})[0]
        theta = {name: pm.Deterministic(name, value, dims="group") for name, value in values.items()}
    else:
        theta = add_parameters(law, spec.scale, priors, "group" if spec.group else None)[0]
    if spec.covariates:
        model.add_coord("covariate", cov.labels(spec.covariates))
        theta["effect"] = priors.variable("effect", "covariate")
    return theta


@dataclass(frozen=True)
class Design:
    """Each row's place among the groups, and its covariates. What the model lacks is None."""

    group: Any
    covariates: Any

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: Spec) -> Design:
        group = cov.codes(rows[spec.group], spec.groups, "group") if spec.group else None
        return cls(group, cov.design_matrix(rows, spec.covariates) if spec.covariates else None)


def spans_of(rows: pd.DataFrame) -> Spans:
    entry, age, died, width = (rows[name].to_numpy(float) for name in ("Entry", "Age", "Died", "ageWidth"))
    ranges = (age - rows["MinAge"].to_numpy(), rows["MaxAge"].to_numpy() - age) if has_ranges(rows).any() else ()
    return Spans(entry, age, died, width if width.any() else None, *ranges)


def has_ranges(rows: pd.DataFrame) -> np.ndarray:
    return (rows["MaxAge"] > rows["MinAge"]).to_numpy() if "MinAge" in rows else np.zeros(len(rows), bool)


# Each formula takes one draw of the model's variables, a `Design` with what else it needs, and the law.
# The law is None where a file has lost its formula.


def hazard_for(theta: Tensors, design: Design, law: Law | None) -> Hazard:
    hazard = (
        hazard_from_grid(theta, design.group) if law is None else hazard_of(law, _of_rows(theta, design.group, law))
    )
    return hazard if design.covariates is None else hazard.times((design.covariates * theta["effect"]).sum(axis=-1))


def log_hazard(theta: Tensors, at: tuple[Design, Tensor], law: Law | None) -> Tensor:
    return hazard_for(theta, at[0], law).log_at(at[1])


def cumulative_hazard(theta: Tensors, at: tuple[Design, Tensor], law: Law | None) -> Tensor:
    return hazard_for(theta, at[0], law).up_to(at[1])


def lifespan_terms(theta: Tensors, at: tuple[Design, Spans], law: Law | None) -> Tensor:
    return lifespan_logp(hazard_for(theta, at[0], law), at[1])


def log_mean_deaths(theta: Tensors, at: tuple[Design, Tensor, Tensor, Tensor, Tensor], law: Law | None) -> Tensor:
    return _log_mean_deaths(hazard_for(theta, at[0], law), *at[1:4])


def death_terms(theta: Tensors, at: tuple[Design, Tensor, Tensor, Tensor, Tensor], law: Law | None) -> Tensor:
    return poisson_logp(at[4], log_mean_deaths(theta, at, law))


def by_age(rows: pd.DataFrame, spec: Spec) -> tuple[Any, ...]:
    """What those two formulas read."""
    return Design.of(rows, spec), *(rows[name].to_numpy(float) for name in ("Age", "ageWidth", "Exposure", "Deaths"))


def _log_mean_deaths(hazard: Hazard, age: Tensor, width: Tensor, exposure: Tensor) -> Tensor:
    """Exposure times the hazard, averaged over the interval among those still alive. Its parts are taken as flat."""
    edges = hazard.up_to(age + width * _PARTS[:, None])
    within, alive = edges[1:] - edges[:-1] + 1e-300, pt.exp(edges[0] - edges[:-1])
    dying = -alive * pt.expm1(-within)
    return pt.log(exposure * dying.sum(axis=0) / (width * np.diff(_PARTS)[:, None] * dying / within).sum(axis=0))


def _of_rows(theta: Tensors, group: Tensor, law: Law) -> dict[str, Tensor]:
    return {name: theta[name] if group is None else theta[name][group] for name in law.names}
