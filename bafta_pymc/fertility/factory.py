"""The PyMC models of fertility over age."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from bafta_pymc.blocks.counts import LogNegativeBinomial, summed_negative_binomial
from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.priors import Priors
from bafta_pymc.errors import warn
from bafta_pymc.fertility import design, likelihoods
from bafta_pymc.fertility.catalogue import find_curve
from bafta_pymc.fertility.curve import Curve
from bafta_pymc.fertility.data import AGGREGATED, DISCRETE, FertilityData, prepare
from bafta_pymc.fertility.individual import shift_bounds
from bafta_pymc.fertility.likelihoods import Form
from bafta_pymc.fertility.parameters import Theta, model_parameters
from bafta_pymc.tables.reading import Source


def build_model(
    table: Source,
    *,
    curve: str | Curve | None = None,
    priors: Mapping[str, Any] | None = None,
    marginal: bool = False,
    **options: Any,
) -> pm.Model:
    """An ordinary PyMC model of `table`. It takes the data and model options of `fit`.

    For individual data it has every row and every parent's effect, as on paper. With
    `marginal=True` it is the equivalent that `fit` samples: identical rows are collapsed and
    the effects integrated out, so it has a potential in place of observed variables.
    """
    data, chosen = prepare(table, **options), Priors(priors)
    model = fertility_model(data, find_curve(curve or data.default_curve), chosen, marginal)
    for note in [*data.notes, *chosen.notes]:
        warn(note)
    return model


def fertility_model(data: FertilityData, curve: Curve, priors: Priors, marginal: bool) -> pm.Model:
    form = Form.of(curve, data.spec)
    with pm.Model() as model:
        theta = model_parameters(data, curve, priors)
        if form.data_type == AGGREGATED:
            _aggregated(data, theta, form)
        elif form.data_type == DISCRETE:
            (_discrete_marginal if marginal else _discrete)(data, theta, form)
        else:
            (_histories_marginal if marginal else _histories)(data, theta, form)
    priors.check_all_used()
    return model


def observation_labels(data: FertilityData) -> tuple[str, np.ndarray]:
    """The dimension of the observations, and their labels: ages where those tell rows apart."""
    rows = data.rows
    if data.spec.data_type == AGGREGATED and rows["Age"].is_unique:
        return "age", rows["Age"].to_numpy()
    return "row", rows.index.to_numpy() if rows.index.is_unique and rows.index.dtype.kind == "i" else np.arange(
        len(rows)
    )


def shift_index(rows: pd.DataFrame, unknown_parents: np.ndarray) -> np.ndarray:
    """For each row, 1 plus its parent's place among those of unknown age; 0 if its age is known."""
    return pd.Index(unknown_parents).get_indexer(rows["indID"]).astype(np.int64) + 1


def _shared(arrays: design.Design) -> dict[str, Tensor]:
    return {name: pm.Data(f"data_{name}", values) for name, values in arrays.items()}


def _rows_dimension(data: FertilityData) -> str:
    dim, labels = observation_labels(data)
    pm.modelcontext(None).add_coord(dim, labels)
    return dim


def _offspring(theta: Theta, log_g: Tensor, d: Mapping[str, Tensor], form: Form, dim: str) -> None:
    log_mean = likelihoods.log_expected(log_g, form) + d["log_exposure"]
    if form.likelihood == "bernoulli":
        pm.Bernoulli("offspring", pt.exp(log_mean), observed=d["count"].get_value().astype(int), dims=dim)
    else:
        log_size = likelihoods.log_size(theta, log_mean, d["log_exposure"], form)
        LogNegativeBinomial("offspring", log_mean, log_size, observed=d["count"], dims=dim)


def _aggregated(data: FertilityData, theta: Theta, form: Form) -> None:
    """W_x ~ NB(mean n_x g(x), size n_x alpha): the offspring of n_x parents aged x."""
    d, dim = _shared(design.for_counts(data.rows, data.spec)), _rows_dimension(data)
    log_g = likelihoods.log_rate(theta, d, form)
    if form.likelihood == "negative_binomial":
        summed_negative_binomial("offspring", log_g, theta["alpha"], pt.exp(d["log_exposure"]), d["count"], dims=dim)
    else:
        _offspring(theta, log_g, d, form, dim)


def _discrete(data: FertilityData, theta: Theta, form: Form) -> None:
    """Y_ix ~ NB(mean p g(x), size alpha), or Poisson(p u_i g(x)) with u_i ~ Gamma(alpha, alpha)."""
    rows, spec = data.rows, data.spec
    d = _shared(design.for_counts(rows, spec))
    parent, ids = design.parents(rows)
    pm.modelcontext(None).add_coord("parent", ids)
    if spec.age_prior_sd is not None:
        shifts, log_prior = design.possible_shifts(rows, spec)
        choice = pm.Categorical("shift_choice", np.exp(log_prior), dims="parent")
        d["x"] += pm.Deterministic("age_shift", pt.as_tensor(shifts)[np.arange(len(ids)), choice], dims="parent")[
            parent
        ]
    log_g = likelihoods.log_rate(theta, d, form)
    if spec.frailty:
        log_g += pt.log(pm.Gamma("u", theta["alpha"], theta["alpha"], dims="parent"))[parent]
    _offspring(theta, log_g, d, form, _rows_dimension(data))


def _discrete_marginal(data: FertilityData, theta: Theta, form: Form) -> None:
    rows, spec = data.rows, data.spec
    tied = design.of_unknown_age(rows) | spec.frailty
    if tied.any():
        d = _shared(design.for_parents(rows[tied], spec, alone=rows[~tied]))
        pm.Potential("parents", likelihoods.discrete_parents(theta, d, form))
    else:
        cells, cell = design.distinct(rows, spec)
        d = _shared(design.for_counts(cells, spec) | {"weight": np.bincount(cell).astype(float)})
    if not spec.frailty:
        pm.Potential("offspring", d["weight"] * likelihoods.independent_rows(theta, d, form))


def _history_data(data: FertilityData, theta: Theta) -> dict[str, Tensor]:
    """The shared arrays; also adds the shift of each parent of unknown age to `theta`."""
    rows, spec = data.rows, data.spec
    arrays = design.for_histories(rows, spec)
    if spec.age_prior_sd is not None:
        bounds = shift_bounds(rows[design.of_unknown_age(rows)], spec.origin)
        pm.modelcontext(None).add_coord("unknown_parent", bounds.index)
        lower, upper = (pm.Data(f"shift_{side}", bounds[side].to_numpy(float)) for side in ("lower", "upper"))
        sd = pm.Data("shift_sd", spec.age_prior_sd)
        theta["age_shift"] = pm.TruncatedNormal("age_shift", 0.0, sd, lower=lower, upper=upper, dims="unknown_parent")
        arrays["shift_of"] = shift_index(rows, bounds.index.to_numpy())
    return _shared(arrays)


def _histories(data: FertilityData, theta: Theta, form: Form) -> None:
    """Counts around g(x) exp(u_i); a first birth at rate kappa; later ones at rate eta exp(v_i)."""
    d = _history_data(data, theta)
    given = design.for_histories(data.rows, data.spec)
    pm.modelcontext(None).add_coord("parent", design.parents(data.rows)[1])
    for effect in ("u", "v"):
        if f"sigma_{effect}" in theta:
            scores = pm.Normal(f"z_{effect}", dims="parent")
            theta[effect] = pm.Deterministic(effect, theta[f"sigma_{effect}"] * scores, dims="parent")
    _offspring(theta, likelihoods.history_log_rate(theta, d, form), d, form, _rows_dimension(data))
    if "eta" in theta:
        rate, closed = theta["eta"] * pt.exp(theta["v"])[given["parent"]], given["has_interval"] > 0
        pm.Exponential("interval", rate[closed], observed=(given["wait"] - given["open_wait"])[closed])
        if given["open_wait"].any():
            pm.Potential("open_interval", -rate * given["open_wait"])
    if "kappa" in theta:
        first = given["is_first"] > 0
        pm.Exponential("first_birth", theta["kappa"], observed=given["x"][first])
        if "age_shift" in theta:
            moved = likelihoods.at_shifted_ages(theta, d)["since_origin"] - d["x"]
            pm.Potential("first_birth_shift", -theta["kappa"] * moved[first])


def _histories_marginal(data: FertilityData, theta: Theta, form: Form) -> None:
    d = _history_data(data, theta)
    pm.Potential("parents", likelihoods.history_parents(theta, d, form))
