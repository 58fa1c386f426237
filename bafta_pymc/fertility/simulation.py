"""Tables drawn from a known curve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bafta_pymc.blocks.counts import LOG_POISSON_SIZE, draw_negative_binomial
from bafta_pymc.blocks.numeric import over_draws
from bafta_pymc.errors import DataError, choose, unknown_name, whole_number
from bafta_pymc.fertility import aggregated, individual, likelihoods
from bafta_pymc.fertility.catalogue import find_curve
from bafta_pymc.fertility.curve import Curve
from bafta_pymc.fertility.data import AGGREGATED, DISCRETE, HISTORIES
from bafta_pymc.tables import limits


def simulate(
    *,
    curve: str | Curve = "quadratic",
    parameters: Mapping[str, float] | None = None,
    ages: ArrayLike = range(2, 18),
    parents: ArrayLike = 200,
    data_type: str = AGGREGATED,
    likelihood: str = "negative_binomial",
    frailty: bool | None = None,
    gestation: float = 0.0,
    obs_prop: ArrayLike | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """A table that `fit` takes. Its `attrs["parameters"]` holds the true values.

    Args:
        curve: The curve, whose origin is the first of `ages`.
        parameters: True values by name. Any left out take a typical value for these ages.
        ages: The start of each age interval. Birth histories run from the first to the last.
        parents: How many there are at each age: one number, or for discrete ages one an age.
        data_type: "aggregated", "indivSimple" or "indivExtended".
        likelihood: As for `fit`.
        frailty: As for `fit`.
        gestation: The least interval between births.
        obs_prop: Shares of the season. Each individual row is watched for one, chosen at random.
        seed: The same seed gives the same table.
    """
    kind, chosen = choose("data type", data_type, (AGGREGATED, DISCRETE, HISTORIES)), find_curve(curve)
    likelihood = choose("likelihood", likelihood, (aggregated if kind == AGGREGATED else individual).LIKELIHOODS)
    frailty = kind == HISTORIES if frailty is None else frailty
    if kind == AGGREGATED and (frailty or obs_prop is not None):
        raise DataError("frailty and obs_prop apply to individual data only. Leave them out, or set data_type.")
    if kind == DISCRETE and frailty and likelihood == "bernoulli":
        raise DataError('frailty=True has a closed form for counts only, not for "bernoulli". Leave one of them out.')
    ages, numbers = np.asarray(ages, float), np.asarray(parents, float)
    if ages.ndim != 1 or len(ages) < 2 or not (np.diff(ages) > 0).all():
        raise DataError(f"ages is {ages.tolist()}, but it must be two or more rising ages.")
    if numbers.shape not in ((), ages.shape) or not (numbers >= 0).all() or not numbers.any():
        raise DataError(
            f"parents is {numbers.tolist()}, but it must be a positive number, or one for each of the {len(ages)} ages."
        )
    widths = np.append(np.diff(ages), ages[-1] - ages[-2]) * (kind != HISTORIES)
    span = float(ages[-1] + widths[-1] - ages[0])
    averaged = kind == AGGREGATED and aggregated.is_wide(widths, span)
    scale = {"span": span, "first": max(widths[0] * (aggregated.NODES[0] if averaged else 0.5), span / 1000)}
    form = likelihoods.Form(chosen, kind, likelihood, frailty, ())
    truth = _true_values(chosen, form, scale, parameters or {})
    rng = np.random.default_rng(seed)

    def log_g(x: np.ndarray) -> np.ndarray:
        return _log_curve(form, truth, scale, x)

    if kind == AGGREGATED:
        x = ages - ages[0] + widths * (aggregated.NODES[:, None] if averaged else 0.5)
        table = _aggregated(ages, widths, np.broadcast_to(numbers, ages.shape), log_g(x), truth, rng)
    else:
        limits.check("The simulation", "rows", numbers.max() * len(ages), 2 * limits.ROWS, "Take fewer parents.")
        rows = (
            _birth_times(ages, whole_number("parents", parents, 1), truth, gestation, rng)
            if kind == HISTORIES
            else _seasons(ages, numbers)
        )
        x = rows["Age"].to_numpy() - ages[0] + np.interp(rows["Age"], ages, widths) / 2
        table = _with_counts(rows, log_g(np.maximum(x, scale["first"])), form, truth, obs_prop, rng)
    table.attrs["parameters"] = truth
    return table


def _log_curve(
    form: likelihoods.Form, truth: Mapping[str, float], scale: Mapping[str, float], x: np.ndarray
) -> np.ndarray:
    draw = {name: np.array([value], float) for name, value in truth.items()}
    return np.asarray(over_draws(likelihoods.log_rate, draw, {"x": x, **scale}, form)[0])


def _true_values(
    curve: Curve, form: likelihoods.Form, scale: dict[str, float], given: Mapping[str, float]
) -> dict[str, float]:
    medians = curve.medians(scale)
    truth = {"b0": 1.0} | {name: medians[name] for name in curve.names[1:]}
    if form.likelihood == "constant_dispersion":
        truth["dispersion"] = 2.0
    elif form.likelihood == "negative_binomial" or (form.frailty and form.data_type == DISCRETE):
        truth["alpha"] = 4.0
    if form.data_type == HISTORIES:
        truth |= {"eta": 10 / scale["span"], "kappa": 10 / scale["span"], "sigma_v": 0.3} | (
            {"sigma_u": 0.3} if form.frailty else {}
        )
    for name, value in given.items():
        if name not in truth:
            raise unknown_name("parameter", name, truth)
        lower, upper = curve.parameters[name].bounds(scale) if name in curve.parameters else (0.0, np.inf)
        # The data's ages limit what can be estimated, but not what can be true.
        if name in curve.parameters and (
            callable(curve.parameters[name].lower) or callable(curve.parameters[name].upper)
        ):
            lower, upper = -np.inf, np.inf
        if not lower <= value <= upper or (value == 0 and name in ("b0", "alpha", "dispersion", "eta", "kappa")):
            raise DataError(f"{name} is {value}, but it must lie between {lower:g} and {upper:g}.")
    truth |= {name: float(value) for name, value in given.items()}
    if "b0" not in given:
        peak = _log_curve(form, truth, scale, np.linspace(scale["first"], scale["span"], 50)).max()
        truth["b0"] = float(0.8 * np.exp(-peak))
    return truth


def _aggregated(
    ages: np.ndarray,
    widths: np.ndarray,
    parents: np.ndarray,
    log_g: np.ndarray,
    truth: Mapping[str, float],
    rng: np.random.Generator,
) -> pd.DataFrame:
    log_parents = np.log(np.maximum(parents, 1e-300))
    log_size: Any = np.log(truth["alpha"]) + log_parents if "alpha" in truth else LOG_POISSON_SIZE
    if "dispersion" in truth:
        log_size = log_g + log_parents - np.log(truth["dispersion"])
    offspring = draw_negative_binomial(rng, log_g + log_parents, log_size).astype(np.int64)
    table = pd.DataFrame({"Age": _tidy(ages), "nParents": _tidy(parents), "nOffspring": offspring})
    return table if np.allclose(widths, widths[0]) else table.assign(ageWidth=widths)


def _seasons(ages: np.ndarray, parents: np.ndarray) -> pd.DataFrame:
    parent, age = np.nonzero(np.arange(int(parents.max()))[:, None] < np.broadcast_to(parents, ages.shape))
    return pd.DataFrame({"indID": parent + 1, "Age": _tidy(ages)[age]})


def _birth_times(
    ages: np.ndarray, parents: int, truth: Mapping[str, float], gestation: float, rng: np.random.Generator
) -> pd.DataFrame:
    rates = truth["eta"] * np.exp(truth["sigma_v"] * rng.standard_normal(parents))
    first = ages[0] + rng.exponential(1 / truth["kappa"], parents)
    rows = births_until(first, np.full(parents, ages[-1]), rates, gestation, rng)
    rows = rows[rows["Age"] < ages[-1]]
    if not len(rows):
        raise DataError("No simulated parent gave birth by the last age. Raise kappa or parents.")
    return rows.assign(indID=rows["indID"] + 1, LastAge=ages[-1]).reset_index(drop=True)


def births_until(
    first: np.ndarray, last: np.ndarray, rates: np.ndarray, gestation: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Each parent's birth at the age `first`, and its later ones before the age `last`. IDs count from 0."""
    expected = (np.maximum(last - first, 0) / (gestation + 1 / rates)).sum()
    limits.check("The simulation", "births", expected, limits.ROWS, "Lower eta or parents.")
    parent, age, interval = np.arange(len(first)), first, np.zeros(len(first))
    births: list[np.ndarray] = []
    while len(parent):
        births.append(np.column_stack([parent, age, interval, np.full(len(age), not births)]))
        interval = gestation + rng.exponential(1 / rates[parent])
        going = age + interval < last[parent]
        parent, age, interval = parent[going], (age + interval)[going], interval[going]
    rows = pd.DataFrame(np.concatenate(births), columns=["indID", "Age", "IBI", "First"])
    return rows.astype({"indID": int, "First": int}).sort_values(["indID", "Age"], ignore_index=True)


def _with_counts(
    rows: pd.DataFrame,
    log_g: np.ndarray,
    form: likelihoods.Form,
    truth: Mapping[str, float],
    obs_prop: ArrayLike | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    parent, alpha = rows["indID"].to_numpy() - 1, truth.get("alpha")
    if form.frailty and form.data_type == HISTORIES:
        log_g = log_g + rng.normal(0, truth["sigma_u"], parent.max() + 1)[parent]
    elif form.frailty:
        log_g, alpha = (
            log_g + np.log(rng.gamma(truth["alpha"], 1 / truth["alpha"], parent.max() + 1) + 1e-300)[parent],
            None,
        )
    if form.likelihood == "bernoulli":
        sharpness = likelihoods.CAP_SHARPNESS
        counts = np.log(rng.random(len(rows))) < -np.logaddexp(0, -sharpness * log_g) / sharpness
    else:
        counts = draw_negative_binomial(rng, log_g, LOG_POISSON_SIZE if alpha is None else np.log(alpha))
    rows.insert(2, "nOffspring", counts.astype(np.int64))
    if obs_prop is not None:
        shares = np.array(obs_prop, float, ndmin=1)
        if not ((shares > 0) & (shares <= 1)).all():
            raise DataError(f"obs_prop is {shares.tolist()}, but each share must be above 0 and at most 1.")
        rows["obsProp"] = rng.choice(shares, len(rows))
        rows["nOffspring"] = rng.binomial(rows["nOffspring"], rows["obsProp"])
    return rows


def _tidy(values: np.ndarray) -> np.ndarray:
    return values.astype(np.int64) if (values == values.round()).all() else values
