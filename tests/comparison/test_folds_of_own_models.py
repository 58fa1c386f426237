"""Folds and forecasts of users' own models, against closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import QUICK

import bafta_pymc as bp
from bafta_pymc.comparison.folds import periods_of

COUNTS = np.array([3, 0, 5, 2, 8, 1, 4, 2])
SAMPLING = QUICK | {"draws": 2000}


def kfold(fit, **options):
    return bp.compare({"fit": fit}, ic="kfold", **options).loc["fit"]


def unseen(terms, prior):
    """On a grid: each column's log predictive density, given the other columns."""
    joint = prior + terms.sum(axis=1, keepdims=True)
    return special.logsumexp(joint) - special.logsumexp(joint - terms, axis=0)


@pytest.mark.parametrize("change", ["data", "variable"])
def test_a_refit_is_of_the_model_as_it_was_fitted(change):
    with pm.Model():
        counts = pm.Data("counts", COUNTS)
        rate = pm.Gamma("rate", 1, 1)
        pm.Poisson("y", rate, observed=counts)
        fit = bp.fit_model(**SAMPLING)
        if change == "data":
            pm.set_data({"counts": 10 * COUNTS})
        else:
            pm.Poisson("more", rate, observed=10 * COUNTS)
    exact = stats.nbinom.logpmf(COUNTS, 1 + COUNTS.sum() - COUNTS, 8 / 9).sum()
    assert kfold(fit, folds=8)["elpd_kfold"] == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize(
    "periods",
    [
        ["wave 9", "wave 10", "wave 11"],
        ["Nov 2023", "Dec 2023", "Jan 2024"],
        ["2023-Q4", "2024-Q1", "2024-Q2"],
        ["5-9", "10-14", "15+"],
        [9, 10, 11],
    ],
)
def test_periods_are_in_the_order_of_time(periods):
    assert periods_of(pd.Series(periods[::-1] * 2, name="time")) == periods


def test_periods_of_no_known_order_are_refused_until_they_are_given_one():
    times = pd.Series(["during", "after", "before"], name="time")
    with pytest.raises(bp.DataError, match=r"order in time is not known.*ordered categorical"):
        periods_of(times)
    order = ["before", "during", "after"]
    assert periods_of(times.astype(pd.CategoricalDtype(order, ordered=True))) == order


def test_a_left_out_row_does_not_bound_the_refit():
    """With an identity link, the last row's mean must be positive only while that row is in the model."""
    counts = np.array([21, 17, 13, 9, 6, 1])
    with pm.Model():
        time = pm.Data("time", np.array([0, 1, 2, 3, 4, 5.5]))
        pm.Poisson("y", 20 - pm.Normal("fall", 3, 1) * time, observed=counts)
        fit = bp.fit_model(**SAMPLING)
    grid = np.linspace(0, 4.999, 5000)[:, None]
    terms = np.nan_to_num(stats.poisson.logpmf(counts, 20 - grid * time.get_value()), nan=-np.inf)
    past = stats.norm.logpdf(grid[:, 0], 3, 1) + terms[:, :-1].sum(axis=1)
    exact = special.logsumexp(past + terms[:, -1]) - special.logsumexp(past)
    table = bp.compare({"fit": fit}, ic="future", by="time")
    assert table.loc["fit", "elpd_future"] == pytest.approx(exact, abs=0.2)


def test_a_row_that_the_refit_holds_impossible_is_named():
    with pm.Model():
        time = pm.Data("time", np.array([1.0, 1, 1, 1, 100]))
        pm.Poisson("y", 200 - pm.Normal("fall", 0, 50) * time, observed=[100, 100, 100, 100, 1])
        fit = bp.fit_model(**QUICK)
    with pytest.raises(bp.DataError, match=r"places 4 \(from 0\) cannot happen"):
        bp.compare({"fit": fit}, ic="future", by="time")


def test_a_left_out_group_has_its_effect_integrated_out():
    """So many events fix each subject's rate that no draw from its prior would come near them."""
    rng = np.random.default_rng(3)
    counts = rng.poisson(rng.lognormal(8, 1, (6, 1)), (6, 3))
    with pm.Model(coords={"subject": list("abcdef"), "visit": range(3)}):
        own = pm.Normal("own", pm.Normal("mean", 8, 2), 1, dims="subject")
        pm.Poisson("y", pm.math.exp(own)[:, None], observed=counts, dims=("subject", "visit"))
        fit = bp.fit_model(**QUICK | {"draws": 500})
    logs, step = np.linspace(4, 12, 8001, retstep=True)
    means = np.linspace(4, 12, 201)[:, None]
    likelihoods = np.exp(stats.poisson.logpmf(counts, np.exp(logs)[:, None, None]).sum(axis=2))
    terms = np.log(stats.norm.pdf(logs, means) @ likelihoods * step)
    prior = stats.norm.logpdf(means, 8, 2)
    exact = unseen(terms, prior).sum()
    posterior = special.log_softmax(prior + terms.sum(axis=1, keepdims=True))
    row = kfold(fit, by="subject", folds=6)
    assert row["elpd_kfold"] == pytest.approx(exact, abs=0.3)
    assert row["p_kfold"] == pytest.approx(special.logsumexp(posterior + terms, axis=0).sum() - exact, abs=0.3)
    assert row["n_high_k"] == 0
