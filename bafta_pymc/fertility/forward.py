"""Tables simulated from a model's prior, in the design of a given table."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from bafta_pymc.blocks.numeric import Arrays
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.fertility import design
from bafta_pymc.fertility.curve import Curve
from bafta_pymc.fertility.data import DISCRETE, HISTORIES, FertilityData
from bafta_pymc.fertility.factory import fertility_model
from bafta_pymc.fertility.likelihoods import Form
from bafta_pymc.fertility.simulation import births_until
from bafta_pymc.fertility.terms import Terms
from bafta_pymc.results.fit import Tables
from bafta_pymc.results.prior_checks import prior_draws


def from_prior(
    data: FertilityData, curve: Curve, priors: Priors, rng: np.random.Generator
) -> Iterator[tuple[Arrays, Tables]]:
    spec = data.spec
    model = fertility_model(data, curve, priors, marginal=False)
    known = replace(spec, age_prior_sd=None)
    parent, ids = design.parents(data.rows) if "indID" in data.rows else (np.zeros(len(data.rows), int), np.zeros(1))
    unknown = np.unique(parent[design.of_unknown_age(data.rows)])
    for truth in prior_draws(model, rng):
        rows, shift = data.rows, np.zeros(len(ids))
        if "age_shift" in truth:
            shift[unknown if spec.data_type == HISTORIES else slice(None)] = truth["age_shift"][0]
            truth["age_shift"] = shift[None, unknown]
        if spec.data_type == HISTORIES:
            rows, parent = _histories(data, truth, shift, rng)
        at_true_ages = rows.assign(Age=rows["Age"] + shift[parent]).drop(columns=["MinAge", "MaxAge"], errors="ignore")
        terms = Terms(FertilityData(at_true_ages, known), Form.of(curve, known))
        if spec.data_type == DISCRETE and spec.frailty:
            counts = rng.poisson(np.minimum(np.exp(terms.log_means(truth, at_true_ages)) * truth["u"][:, parent], 1e15))
        else:
            outcome = terms.outcome()
            counts = outcome.replicate(truth, outcome.unit_of_row, rng)
        yield truth, {"data": rows.assign(nOffspring=counts[0].astype(float))}


def _histories(
    data: FertilityData, truth: Arrays, shift: np.ndarray, rng: np.random.Generator
) -> tuple[pd.DataFrame, np.ndarray]:
    """New births for the same parents, at their ages as given. A first birth is recorded however late it comes."""
    rows, spec = data.rows, data.spec
    parent, _ = design.parents(rows)
    earliest = rows.iloc[pd.Series(rows["Age"].to_numpy()).groupby(parent).idxmin()]
    first = earliest["Age"].to_numpy()
    if "kappa" in truth:
        drawn = spec.origin + rng.exponential(1 / truth["kappa"][0], len(first)) - shift
        first = np.where(earliest["First"] == 1, drawn, first)
    last = rows.groupby(parent)[["Age", *rows.columns.intersection(["LastAge"])]].max().max(axis=1).to_numpy()
    last = np.maximum(last, first) if "eta" in truth else first
    rates = truth["eta"][0] * np.exp(truth["v"][0]) if "eta" in truth else np.ones(len(first))
    births = births_until(first, last, rates, spec.gestation, rng)
    parent, ages = births["indID"].to_numpy(), births["Age"].to_numpy()
    new = earliest.iloc[parent].reset_index(drop=True)
    moved = {bound: new[bound] + (ages - new["Age"]) for bound in ("MinAge", "MaxAge") if bound in new}
    later = births["First"] == 0
    return new.assign(
        Age=ages, IBI=births["IBI"].where(later), First=new["First"] * ~later, LastAge=last[parent], **moved
    ), parent
