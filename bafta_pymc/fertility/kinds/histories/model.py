"""The PyMC model of birth histories."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Prior, Priors, half_normal, log_normal
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core.data import FertilityData, Spec
from bafta_pymc.fertility.core.parameters import column, data_once, log_fertility_at
from bafta_pymc.fertility.kinds.parent_terms import shift_of_rows
from bafta_pymc.fertility.kinds.parents import of_unknown_age, parents_of, shift_bounds, shift_index


def birth_history_model(data: FertilityData, curve: Curve, priors: Priors) -> pm.Model:
    """Counts around g(x) exp(u); a first birth at rate kappa; later ones at rate eta exp(v).

    offspring ~ NB(mean p g(x) exp(u), size alpha)          u ~ Normal(0, sigma_u)
    x at the first birth ~ Exponential(rate kappa)
    interval - gestation ~ Exponential(rate eta exp(v))     v ~ Normal(0, sigma_v)
    """
    rows, spec, likelihood, (parent, ids) = data.rows, data.spec, data.likelihood.declared, parents_of(data.rows)
    with pm.Model(coords={"row": data.labels, "parent": ids}) as model:
        shift, shift_of_first = _shifts_of_births(data, priors)
        x = pt.maximum(column(data, "Age") + shift - spec.origin, spec.first)
        log_fertility = log_fertility_at(x, data, curve, priors)
        if spec.frailty:
            quality = blocks.normal_effects("u", priors.variable("sigma_u"), dims="parent")
            log_fertility += quality[data_once("parent_index", parent, "row")]
        offspring, watched = column(data, "nOffspring"), column(data, "obsProp", usual=1.0)
        trials = column(data, "nTrials", usual=1.0)
        likelihood.observe("offspring", log_fertility, offspring, priors, parents=trials, share=watched, dims="row")
        if spec.has_intervals:
            pace, waits = (
                blocks.normal_effects("v", priors.variable("sigma_v"), dims="parent"),
                Intervals.of(rows, spec),
            )
            rate = priors.variable("eta") * pt.exp(pace[parent[waits.row]])
            blocks.interbirth_intervals("interval", rate, waits.length, gestation=spec.gestation, is_open=waits.is_open)
        if spec.has_first_births:
            first_ages = rows["Age"][rows["First"] == 1].to_numpy(float)
            blocks.first_birth("first_birth", priors.variable("kappa"), first_ages, origin=spec.origin - shift_of_first)
    return model


def default_priors(data: FertilityData) -> dict[str, Prior]:
    rate = log_normal(10 / data.spec.span, 2.0)
    quality = {"sigma_u": half_normal(0.5)} if data.spec.frailty else {}
    return quality | {"eta": rate, "sigma_v": half_normal(0.5), "kappa": rate}


def age_shifts(data: FertilityData, priors: Priors) -> tuple[Tensor, np.ndarray]:
    """Add the shift of each parent of unknown age to the model in context. Also gives the rows' `shift_index`."""
    bounds = shift_bounds(data.rows[of_unknown_age(data.rows)], data.spec.origin)
    pm.modelcontext(None).add_coord("unknown_parent", bounds.index)
    sd, lower, upper = map(priors.number, (data.spec.age_prior_sd, bounds["lower"], bounds["upper"]))
    shifts = pm.TruncatedNormal("age_shift", 0.0, sd, lower=lower, upper=upper, dims="unknown_parent")
    return shifts, shift_index(data.rows, bounds.index.to_numpy())


@dataclass(frozen=True)
class Intervals:
    """Those that end in a birth, then those from a parent's last birth to the end of its observation."""

    # The birth that each ends in or, if it is open, starts from.
    row: np.ndarray
    length: np.ndarray
    is_open: np.ndarray

    @classmethod
    def of(cls, rows: pd.DataFrame, spec: Spec) -> Intervals:
        is_last = rows["Age"] == rows.groupby("indID")["Age"].transform("max")
        lengths = np.stack([rows["IBI"].to_numpy(float), (rows.get("LastAge", np.nan) - rows["Age"]).where(is_last)])
        # An open interval that ends within the gestation says nothing.
        is_open, row = np.nonzero(lengths > np.array([[0], [spec.gestation]]))
        return cls(row, lengths[is_open, row], is_open > 0)


def _shifts_of_births(data: FertilityData, priors: Priors) -> tuple[Tensor, Tensor]:
    """How far the age of each birth is out, and that of each first birth."""
    if data.spec.age_prior_sd is None:
        return 0.0, 0.0
    shifts, index = age_shifts(data, priors)
    first = index[(data.rows["First"] == 1).to_numpy()]
    return shift_of_rows(shifts, pm.Data("shift_index", index, dims="row")), shift_of_rows(shifts, first)
