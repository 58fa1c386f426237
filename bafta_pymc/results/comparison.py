"""Rank fits of the same observations."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import softmax

from bafta_pymc.errors import DataError, choose, listed, warn
from bafta_pymc.reports.overview import HIGH_PARETO_K
from bafta_pymc.results.criteria import standard_error, unreliable
from bafta_pymc.results.fit import Fit, analysis_of

_LOSSES = ("dic", "dic_half_variance", "predictive_loss")


def compare(fits: Mapping[str, Fit], *, ic: str = "loo", by: str = "row", refit: bool = False) -> pd.DataFrame:
    """Rank fits, best first.

    Args:
        fits: The fits, by the names to show.
        ic: "loo" or "waic", which come with the loss against the best fit (`elpd_diff`), its
            standard error (`dse`) and stacking weights; or "dic", "dic_half_variance" or
            "predictive_loss".
        by: What is left out: a "row", or a "parent" of individual fertility data.
        refit: Refit without each observation whose Pareto k is above 0.7, for its exact term.
    """
    ic = choose("criterion name", ic, ["loo", "waic", *_LOSSES])
    _check_comparable(fits)
    if refit and ic != "loo":
        raise DataError(f'refit=True corrects LOO, but ic is "{ic}". Leave one of them out.')
    table = _by_loss(fits, ic, by) if ic in _LOSSES else _by_accuracy(fits, ic, by, refit)
    table.insert(0, "rank", range(len(table)))
    table["converged"] = [fits[name].converged for name in table.index]
    if not table["converged"].all():
        warn(
            f"These fits did not converge, so their places are unreliable: {listed(table.index[~table['converged']])}."
        )
    return table


def stacking_weights(elpd: np.ndarray) -> np.ndarray:
    """The mixture of models that best predicts the left-out observations; `elpd` is (row, model)."""
    density = np.exp(elpd - elpd.max(axis=1, keepdims=True))

    def loss(logits: np.ndarray) -> tuple[float, np.ndarray]:
        weights = softmax(logits)
        mixed = density @ weights + 1e-300
        return -np.log(mixed).sum(), -weights * (density.T @ (1 / mixed) - len(mixed))

    return np.asarray(softmax(minimize(loss, np.zeros(elpd.shape[1]), jac=True, method="BFGS", tol=1e-7).x))


def _check_comparable(fits: Mapping[str, Fit]) -> None:
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise DataError('compare takes fits by name, such as {"gamma": fit, "beta": other}.')
    for (first, one), (name, other) in itertools.combinations(((n, analysis_of(f)) for n, f in fits.items()), 2):
        # Fits of one family must also share what the observations were out of. Others show the values alone.
        alike = one.family == other.family
        reference, observations = (each.observations() if alike else each.scored_values() for each in (one, other))
        same_shape = observations.shape == reference.shape
        if not (same_shape and np.allclose(observations, reference, rtol=1e-9, atol=0, equal_nan=True)):
            sizes = (
                f" ({len(reference):,} rows and {len(observations):,})" if len(observations) != len(reference) else ""
            )
            raise DataError(
                f'"{first}" and "{name}" were fitted to different observations{sizes}, so they cannot be compared. '
                "Fit both to the same rows, in the same order"
                + ("." if alike else ": those of the built-in fit's .table. bp.fit_model's observed= picks variables.")
            )


def _by_loss(fits: Mapping[str, Fit], ic: str, by: str) -> pd.DataFrame:
    losses = pd.Series({name: fit.criteria(by=by)[ic] for name, fit in fits.items()}).sort_values()
    return pd.DataFrame({ic: losses, "diff": losses - losses.min()})


def _by_accuracy(fits: Mapping[str, Fit], ic: str, by: str, refit: bool) -> pd.DataFrame:
    pointwise = {name: fit.pointwise(by=by, refit=refit) for name, fit in fits.items()}
    if len(sizes := {len(rows): name for name, rows in pointwise.items()}) > 1:
        terms = listed([f"{name} has {size:,} terms" for size, name in sizes.items()])
        raise DataError(f"The fits group their observations differently: {terms}. Give each row one term in both.")
    elpd = np.column_stack([rows[f"elpd_{ic}"] for rows in pointwise.values()])
    loss = elpd[:, [elpd.sum(axis=0).argmax()]] - elpd
    table = pd.DataFrame(
        {
            f"elpd_{ic}": elpd.sum(axis=0),
            "se": [standard_error(column) for column in elpd.T],
            f"p_{ic}": [rows["lppd"].sum() for rows in pointwise.values()] - elpd.sum(axis=0),
            "elpd_diff": loss.sum(axis=0),
            "dse": [standard_error(column) for column in loss.T],
            "weight": stacking_weights(elpd),
            "n_high_k": [len(unreliable(rows)) for rows in pointwise.values()],
        },
        index=list(fits),
    ).sort_values("elpd_diff")
    if shaky := [f"{name} ({count})" for name, count in table["n_high_k"].items() if count]:
        can_refit = by == "row" and all(analysis_of(fit).can_refit for fit in fits.values())
        remedy = " With LOO, refit=True (--refit) computes those terms exactly." if can_refit else ""
        warn(
            f"Pareto k is above {HIGH_PARETO_K} for some observations of {listed(shaky, 12)}, so their "
            f"{ic.upper()} is too hopeful.{remedy}"
        )
    return table
