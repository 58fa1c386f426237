"""Checked rows as the arrays that the likelihoods read."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bafta_pymc.fertility.aggregated import NODES
from bafta_pymc.fertility.data import Spec, centres, exposures
from bafta_pymc.fertility.individual import shift_bounds
from bafta_pymc.tables import covariates as cov

Design = dict[str, np.ndarray]
_IMPOSSIBLE = -1e30


def scale(spec: Spec) -> Design:
    return {"span": np.array(spec.span), "first": np.array(spec.first)}


def for_curve(rows: pd.DataFrame, spec: Spec) -> Design:
    """What the curve needs for each row: x, and any group, covariates and random effects."""
    if spec.averaged and "ageWidth" in rows:
        x = rows["Age"].to_numpy() - spec.origin + NODES[:, None] * rows["ageWidth"].to_numpy()
    else:
        x = centres(rows, spec) - spec.origin
    design = {"x": x, **scale(spec)}
    if spec.group in rows:
        design["group"] = cov.codes(rows[spec.group], spec.groups, "group")
    for name, codings in {"level_design": spec.covariates, "timing_design": spec.timing}.items():
        if codings:
            design[name] = cov.design_matrix(rows, codings)
    for place, (name, levels) in enumerate(spec.random_effects.items()):
        if name in rows:
            design[f"factor_{place}"] = cov.codes(rows[name], levels)
    return design


def for_counts(rows: pd.DataFrame, spec: Spec) -> Design:
    return for_curve(rows, spec) | {
        "count": rows["nOffspring"].to_numpy(float),
        "log_exposure": np.log(exposures(rows)),
    }


def distinct(rows: pd.DataFrame, spec: Spec) -> tuple[pd.DataFrame, np.ndarray]:
    """The rows that differ in anything the count's likelihood sees, and which of them each row is."""
    covariates = [coding["name"] for coding in (*spec.covariates, *spec.timing)]
    keys = cov.as_list(["Age", "nOffspring", "obsProp", *cov.as_list(spec.group), *covariates, *spec.random_effects])
    cell = rows.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
    return rows.iloc[np.unique(cell, return_index=True)[1]], cell


def parents(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Each row's parent, numbered in order of appearance, and their IDs."""
    index, labels = pd.factorize(rows["indID"])
    return index.astype(np.int64), np.asarray(labels, dtype=object)


def of_unknown_age(rows: pd.DataFrame) -> np.ndarray:
    return (rows["MaxAge"] > rows["MinAge"]).to_numpy() if "MinAge" in rows else np.zeros(len(rows), bool)


def possible_shifts(rows: pd.DataFrame, spec: Spec) -> tuple[np.ndarray, np.ndarray]:
    """Discrete ages: each parent's whole-interval shifts and their log prior, padded to (parent, shift)."""
    if spec.age_prior_sd is None:
        return np.zeros((rows["indID"].nunique(), 1)), np.zeros((rows["indID"].nunique(), 1))
    bounds = shift_bounds(rows, spec.origin).to_numpy(float) / spec.width
    lower, upper = np.ceil(bounds[:, :1] - 1e-6), np.floor(bounds[:, 1:] + 1e-6)
    steps = lower + np.arange((upper - lower).max() + 1)
    shifts = np.minimum(steps, upper) * spec.width
    log_prior = np.where(steps <= upper, -0.5 * (shifts / spec.age_prior_sd) ** 2, _IMPOSSIBLE)
    return shifts, log_prior - logsumexp(log_prior, axis=1, keepdims=True)


def for_parents(rows: pd.DataFrame, spec: Spec, alone: pd.DataFrame | None = None) -> Design:
    """Discrete ages, where a parent's rows hang together. `alone` adds rows that do not.

    `cell` (row, shift) points into the distinct cells, and `weight` counts the rows of `alone` in each.
    """
    parent, _ = parents(rows)
    shifts, log_prior = possible_shifts(rows, spec)
    shifted = rows.iloc[np.repeat(np.arange(len(rows)), shifts.shape[1])]
    shifted = shifted.assign(Age=shifted["Age"].to_numpy() + shifts[parent].ravel())
    cells, cell = distinct(shifted if alone is None else pd.concat([shifted, alone]), spec)
    return for_counts(cells, spec) | {
        "cell": cell[: len(shifted)].reshape(len(rows), -1),
        "weight": np.bincount(cell[len(shifted) :], minlength=len(cells)).astype(float),
        "parent": parent,
        "log_prior": log_prior,
        "parent_count": np.bincount(parent, rows["nOffspring"]).astype(float),
    }


def for_histories(rows: pd.DataFrame, spec: Spec) -> Design:
    """`wait` is the time at risk of another birth: the interval beyond gestation, and any open one."""
    parent, _ = parents(rows)
    closed = np.maximum(rows["IBI"].to_numpy(float) - spec.gestation, 0)
    is_last = (rows["Age"] == rows.groupby("indID")["Age"].transform("max")).to_numpy()
    still_open = np.asarray(rows.get("LastAge", np.nan) - rows["Age"], dtype=float) - spec.gestation
    open_wait = np.where(is_last, np.fmax(still_open, 0), 0)
    counts, count_index = np.unique(rows["nOffspring"].to_numpy(float), return_inverse=True)
    design = for_counts(rows, spec) | {
        "parent": parent,
        "is_first": rows["First"].to_numpy(float),
        "has_interval": (~np.isnan(closed)).astype(float),
        "wait": np.nan_to_num(closed) + open_wait,
        "open_wait": open_wait,
        "distinct_counts": counts,
        "count_index": count_index.astype(np.int64),
    }
    totals = {"parent_count": "count", "parent_intervals": "has_interval", "parent_wait": "wait"}
    return design | {total: np.bincount(parent, design[name]) for total, name in totals.items()}
