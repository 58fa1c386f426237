"""Folds and forecasts of users' own models, against closed forms."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import QUICK

import bafta_pymc as bp
from bafta_pymc.comparison.folds import periods_of
from bafta_pymc.utilities.snapshots import snapshot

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
        [9, 10, 11],
    ],
)
def test_periods_are_in_the_order_of_time(periods):
    assert periods_of(pd.Series(periods[::-1] * 2, name="time")) == periods


@pytest.mark.parametrize(
    "order",
    [
        ["before", "during", "after"],
        ["98-99", "99-00", "00-01"],
        ["11-19", "12-19", "01-20"],
        ["2024-03-01 9:00", "2024-03-01 10:00", "2024-03-01 11:00"],
        ["2020.9", "2020.10", "2020.11"],
    ],
)
def test_periods_of_no_known_order_are_refused_until_they_are_given_one(order):
    times = pd.Series(order, name="time")
    with pytest.raises(bp.DataError, match="order in time is not known"):
        periods_of(times)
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


@pytest.mark.parametrize("site_sd", [0, 1])
def test_the_effects_of_a_left_out_groups_rows_are_integrated_out_within_its_own(site_sd):
    """With every SD known, each site's rows are jointly normal."""
    rng, site = np.random.default_rng(5), np.arange(18) // 6
    brood = np.arange(18) // 2
    values = site_sd * rng.normal(size=3)[site] + rng.normal(size=9)[brood] + rng.normal(0, 0.02, 18)
    with pm.Model():
        pm.Data("site", site)
        means = pm.Normal("of_brood", shape=9)[brood]
        means += pm.Normal("of_site", 0, site_sd, shape=3)[site] if site_sd else 0
        pm.Normal("y", means, 0.02, observed=values)
        fit = bp.fit_model(**QUICK)
    covariance = site_sd**2 * np.equal.outer(site, site) + np.equal.outer(brood, brood) + 0.02**2 * np.eye(18)
    exact = stats.multivariate_normal.logpdf(values, cov=covariance)
    assert kfold(fit, by="site", folds=3)["elpd_kfold"] == pytest.approx(exact, abs=0.01)


def test_a_custom_density_that_has_changed_is_not_refitted():
    def logp(value, mean):
        return pm.logp(pm.Normal.dist(mean, sd), value)

    sd = 2
    with pm.Model():
        pm.CustomDist("y", pm.Normal("mean", 0, 3), logp=logp, observed=COUNTS)
        fit = bp.fit_model(**SAMPLING)
    sd = 10
    with pytest.raises(bp.DataError, match="the distribution of y has changed"):
        kfold(fit, folds=8)
    sd = 2
    grid = np.linspace(-5, 12, 2001)[:, None]
    exact = unseen(stats.norm.logpdf(COUNTS, grid, 2), stats.norm.logpdf(grid, 0, 3)).sum()
    assert kfold(fit, folds=8)["elpd_kfold"] == pytest.approx(exact, abs=0.2)


def test_a_snapshot_leaves_the_users_classes_as_they_are():
    class Settings:
        def sd(self):
            return sd

    sd = 1
    kept = snapshot(lambda: (sd, Settings().sd()))
    sd = 2
    assert kept()[0] == 1
    assert Settings().sd() == 2
