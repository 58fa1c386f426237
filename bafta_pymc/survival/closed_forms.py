"""The built-in factories' results as formulas of one draw, which need no model and outlive a lost law."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.counts import poisson_logp
from bafta_pymc.blocks.lifespans import Hazard, Spans, lifespan_logp
from bafta_pymc.blocks.numeric import Tensor, Tensors
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.modelling import covariates as cov
from bafta_pymc.modelling.functions import grouped_parameters
from bafta_pymc.survival.data import SurvivalSpec
from bafta_pymc.survival.inputs import priors_for
from bafta_pymc.survival.kept import hazard_from_grid
from bafta_pymc.survival.law import Law, hazard_of


def law_and_effects(spec: SurvivalSpec, law: Law, priors: Priors) -> dict[str, Tensor]:
    """Add them to the model in context."""
    priors = priors_for(spec, priors)
    theta = grouped_parameters(law, spec.scale, priors, spec.groups, spec.pooling)
    if spec.covariates:
        pm.modelcontext(None).add_coord("covariate", cov.labels(spec.covariates))
        theta["effect"] = priors.variable("effect", "covariate")
    return theta


@dataclass(frozen=True)
class HazardDesign:
    """Each row's place among the groups, and its covariates. What the model lacks is None."""

    group: Any
    covariates: Any

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: SurvivalSpec) -> HazardDesign:
        group = cov.codes(rows[spec.group], spec.groups, "group") if spec.group else None
        return cls(group, cov.design_matrix(rows, spec.covariates) if spec.covariates else None)


def spans_of(rows: pd.DataFrame) -> Spans:
    entry, age, died, width = (rows[name].to_numpy(float) for name in ("Entry", "Age", "Died", "ageWidth"))
    ranges = (age - rows["MinAge"].to_numpy(), rows["MaxAge"].to_numpy() - age) if has_ranges(rows).any() else ()
    return Spans(entry, age, died, width if width.any() else None, *ranges)


def has_ranges(rows: pd.DataFrame) -> np.ndarray:
    return (rows["MaxAge"] > rows["MinAge"]).to_numpy() if "MinAge" in rows else np.zeros(len(rows), bool)


# Each formula takes one draw of the model's variables, a `HazardDesign` with what else it needs, and the law.
# The law is None where a file has lost its formula.


def hazard_for(theta: Tensors, design: HazardDesign, law: Law | None) -> Hazard:
    hazard = (
        hazard_from_grid(theta, design.group) if law is None else hazard_of(law, _of_rows(theta, design.group, law))
    )
    return hazard if design.covariates is None else hazard.times((design.covariates * theta["effect"]).sum(axis=-1))


def log_hazard(theta: Tensors, at: tuple[HazardDesign, Tensor], law: Law | None) -> Tensor:
    return hazard_for(theta, at[0], law).log_at(at[1])


def cumulative_hazard(theta: Tensors, at: tuple[HazardDesign, Tensor], law: Law | None) -> Tensor:
    return hazard_for(theta, at[0], law).up_to(at[1])


def lifespan_terms(theta: Tensors, at: tuple[HazardDesign, Spans], law: Law | None) -> Tensor:
    return lifespan_logp(hazard_for(theta, at[0], law), at[1])


def log_mean_deaths(theta: Tensors, at: tuple[HazardDesign, Tensor, Tensor, Tensor, Tensor], law: Law | None) -> Tensor:
    design, age, width, exposure, _ = at
    return pt.log(exposure) + hazard_for(theta, design, law).log_mean_over(age, width)


def death_terms(theta: Tensors, at: tuple[HazardDesign, Tensor, Tensor, Tensor, Tensor], law: Law | None) -> Tensor:
    return poisson_logp(at[4], log_mean_deaths(theta, at, law))


def by_age(rows: pd.DataFrame, spec: SurvivalSpec) -> tuple[Any, ...]:
    """What those two formulas read."""
    return HazardDesign.of(rows, spec), *(
        rows[name].to_numpy(float) for name in ("Age", "ageWidth", "Exposure", "Deaths")
    )


def _of_rows(theta: Tensors, group: Tensor, law: Law) -> dict[str, Tensor]:
    return {name: theta[name] if group is None else theta[name][group] for name in law.names}
