"""The PyMC model of each parent's offspring at each age."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from scipy.special import logsumexp

from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Prior, Priors, log_normal
from bafta_pymc.fertility.catalogue.curve import Curve
from bafta_pymc.fertility.core.data import FertilityData, FertilitySpec
from bafta_pymc.fertility.core.inputs import Offspring
from bafta_pymc.fertility.kinds.parent_terms import shift_of_rows
from bafta_pymc.fertility.kinds.parents import of_unknown_age, parents_of, shift_bounds, shift_index
from bafta_pymc.modelling.inputs import held

_IMPOSSIBLE = -1e30


class Seasons(Offspring):
    """Each parent's offspring at each age, for a factory. It has all that `Offspring` has."""

    def true_ages(self) -> Tensor:
        """Age, or where a parent's ages are unknown, Age plus a shift that is added to the model in context."""
        return self.column("Age") + _age_shifts(self._data)


def seasons_model(data: Seasons, curve: Curve, priors: Priors) -> pm.Model:
    """Counts around p g(x), where p is the share of the season watched; with a gamma frailty u, around p u g(x).

    offspring ~ NB(mean p g(x) exp(effects), size alpha)        or the chosen likelihood
    offspring ~ Poisson(p u g(x) exp(effects))                  u ~ Gamma(alpha, rate alpha), one for each parent
    """
    with pm.Model(coords=data.coords) as model:
        age = data.true_ages()
        log_fertility = data.log_curve(curve, age, priors) + data.predictor.effects(priors, age)
        if data.has_frailty:
            frailty = blocks.gamma_frailty("u", priors.variable("alpha"), dims="parent")
            log_fertility += pt.log(data.of_parent(frailty, typical=1.0))
        offspring = data.column("nOffspring")
        watched = data.column("obsProp", usual=1.0)
        trials = data.column("nTrials", usual=1.0)
        data.likelihood.observe(
            "offspring", log_fertility, offspring, priors, parents=trials, share=watched, dims="row"
        )
    return model


def default_priors(data: FertilityData) -> dict[str, Prior]:
    return {"alpha": log_normal(5.0, 2.5)} if data.spec.frailty else {}


def possible_shifts(rows: pd.DataFrame, spec: FertilitySpec) -> tuple[np.ndarray, np.ndarray]:
    """Each parent's whole-interval shifts of age and their log prior, padded to (parent, shift)."""
    if spec.age_prior_sd is None:
        return np.zeros((rows["indID"].nunique(), 1)), np.zeros((rows["indID"].nunique(), 1))
    bounds = shift_bounds(rows, spec.origin).to_numpy(float) / spec.width
    lower, upper = np.ceil(bounds[:, :1] - 1e-6), np.floor(bounds[:, 1:] + 1e-6)
    steps = lower + np.arange((upper - lower).max() + 1)
    shifts = np.minimum(steps, upper) * spec.width
    log_prior = np.where(steps <= upper, -0.5 * (shifts / spec.age_prior_sd) ** 2, _IMPOSSIBLE)
    return shifts, log_prior - logsumexp(log_prior, axis=1, keepdims=True)


def _age_shifts(data: FertilityData) -> Tensor:
    """For each row: all the ages of a parent of unknown age are out by the same whole number of intervals."""
    if data.spec.age_prior_sd is None:
        return 0.0
    unknown = data.rows[of_unknown_age(data.rows)]
    (shifts, log_prior) = possible_shifts(unknown, data.spec)
    ids = parents_of(unknown)[1]
    pm.modelcontext(None).add_coord("unknown_parent", ids)
    choice = pm.Categorical("shift_choice", np.exp(log_prior), dims="unknown_parent")
    shift = pm.Deterministic("age_shift", shifts[:, 0] + data.spec.width * choice, dims="unknown_parent")
    return shift_of_rows(shift, held("shift_index", lambda rows: shift_index(rows, ids), data.rows, "row"))
