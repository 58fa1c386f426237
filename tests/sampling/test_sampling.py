"""Sampling, diagnostics and criteria, on models with known answers."""

import re
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import QUICK, assert_agrees, elpd_by_arviz, example, quick_fit

import bafta_pymc as bp
from bafta_pymc.sampling.nuts import run_chains
from bafta_pymc.sampling.records import Settings, Strategy
from bafta_pymc.sampling.run import draw


def test_sample_matches_a_conjugate_posterior():
    with pm.Model() as model:
        pm.Poisson("y", pm.Gamma("rate", 2, 1), observed=[3, 5, 4, 9])
    idata = bp.sample(model, seed=1)
    assert_agrees(idata.posterior["rate"], {"mean": 23 / 5, "sd": np.sqrt(23) / 5})
    exact = sum(stats.nbinom.logpmf(y, 23 - y, 4 / 5) for y in (3, 5, 4, 9))
    assert elpd_by_arviz(idata) == pytest.approx(exact, abs=0.2)


@pytest.mark.parametrize("fit", [bp.sample, bp.fit_model])
def test_an_observed_variable_without_values_is_named(fit):
    with pm.Model() as model:
        rate = pm.Gamma("rate", 2, 1)
        pm.Poisson("females", rate, observed=[3, 5])
        pm.Poisson("males", rate, observed=np.zeros(0, int))
    with pytest.raises(bp.DataError, match="males has no values"):
        fit(model)


def test_distant_modes_get_their_true_shares_and_a_note():
    with pm.Model() as model:
        x = pm.Flat("x")
        pm.Potential(
            "p",
            pt.logaddexp(
                np.log(0.8) + pm.logp(pm.Normal.dist(-2, 0.1), x), np.log(0.2) + pm.logp(pm.Normal.dist(2, 0.2), x)
            ),
        )
    with pytest.warns(bp.BaftaWarning, match="second mode"):
        draws = bp.sample(model, searches=10, seed=1).posterior["x"]
    assert float((draws > 0).mean()) == pytest.approx(0.2, abs=0.03)


def test_a_note_counts_no_long_tail_of_the_main_mode_as_a_second_one():
    def notes(share):
        with pm.Model() as model:
            x = pm.Flat("x")
            main, other = pm.logp(pm.StudentT.dist(3, sigma=0.25), x), pm.logp(pm.Normal.dist(10, 3), x)
            pm.Potential("p", pt.logaddexp(np.log1p(-share) + main, np.log(share) + other))
        return draw(model, Settings(seed=1, progress=False), Strategy(searches=4, guess={"x": 10.0})).notes

    assert notes(0.005) == []
    [note] = notes(0.3)
    assert float(re.search(r"(\d+)% of the draws", note)[1]) == pytest.approx(30 * stats.norm.sf(5, 10, 3), abs=3)


def test_draws_that_overflow_are_a_problem():
    table = {"Age": range(2, 16), "nParents": np.round(120 * 0.85 ** np.arange(14)), "nOffspring": [900] + [0] * 13}
    with pytest.warns(bp.BaftaWarning, match="draws of b0 are too large"):
        fit = bp.fertility.fit(pd.DataFrame(table), curve="skewSymmetric", **QUICK)
    assert np.isinf(fit.idata.posterior["b0"]).any()


def test_a_funnel_is_retried_and_then_reported():
    with pm.Model() as model:
        pm.Normal("x", 0, pt.exp(pm.Normal("v", 0, 8)), shape=3)
    with pytest.warns(bp.BaftaWarning, match="disagree|too few|divergent"):
        bp.sample(model, draws=300, tune=100, chains=2, seed=1)


@pytest.mark.parametrize(
    ("first", "rate", "second"),
    [(0.85, 0.005, 0.95), (0.9, 0.005, 0.95), (0.92, 0.005, 0.99), (0.8, 0.05, 0.99), (0.92, 0.05, 0.99)],
)
def test_a_retry_skips_a_target_that_would_hardly_help(monkeypatch, first, rate, second):
    def diverging_at_first(density, whitening, starts, plan, *rest, **options):
        chains = run_chains(density, whitening, starts, plan, *rest, **options)
        return replace(chains, divergence_rate=rate * (plan.target_accept == first))

    monkeypatch.setattr("bafta_pymc.sampling.run.run_chains", diverging_at_first)
    with pm.Model() as model:
        pm.Normal("x")
    record = draw(model, Settings(seed=1, progress=False), Strategy(target_accept=first)).record
    assert (record["retries"], record["target_accept"]) == (1, second)


def test_a_short_fit_says_it_did_not_converge():
    with pytest.warns(bp.BaftaWarning, match="too few effective draws"):
        fit = bp.fertility.fit(example("aggregated"), curve="quadratic", **QUICK)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)


def test_the_seed_alone_decides_the_draws():
    first, second, other = (
        bp.ticks.fit(example("ticks").head(120), **QUICK | more) for more in ({"cores": 1}, {"cores": 2}, {"seed": 2})
    )
    assert first.idata.posterior["phi"].equals(second.idata.posterior["phi"])
    assert first.idata.posterior_predictive["ticks"].equals(second.idata.posterior_predictive["ticks"])
    assert not first.idata.posterior["phi"].equals(other.idata.posterior["phi"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 0}, "draws is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"priors": {"b9": pm.Normal.dist()}}, 'Unknown parameter "b9"'),
        ({"priors": {"b0": 3}}, "not a PyMC distribution"),
        ({"likelihood": "normal"}, "Unknown likelihood"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(bp.DataError, match=message):
        bp.fertility.fit(example("aggregated"), **options)


def test_criteria_follow_their_definitions():
    fit = quick_fit("aggregated")
    criteria, terms = fit.criteria(), fit.idata.log_likelihood["offspring"].values.reshape(200, -1)
    deviance = -2 * terms.sum(axis=1)
    assert criteria["elpd_waic"] == pytest.approx((np.log(np.exp(terms).mean(axis=0)) - terms.var(axis=0)).sum())
    assert criteria["dic_half_variance"] == pytest.approx(deviance.mean() + deviance.var(ddof=1) / 2)
    assert criteria["dic"] == pytest.approx(2 * deviance.mean() - deviance.min(), abs=1.5)
    replicates = fit.idata.posterior_predictive["offspring"].values.reshape(200, -1)
    assert criteria["penalty"] == pytest.approx(replicates.var(axis=0).sum(), rel=0.2)
    assert criteria["predictive_loss"] == pytest.approx(criteria["goodness_of_fit"] + criteria["penalty"])
    assert fit.summary().loc["b0", "rhat"] == pytest.approx(float(az.rhat(fit.idata, var_names=["b0"])["b0"]))


def test_compare_agrees_with_arviz_and_refuses_other_observations():
    fits = {
        "gamma": quick_fit("aggregated"),
        "quadratic": bp.fertility.fit(example("aggregated"), curve="quadratic", **QUICK),
    }
    ours, theirs = bp.compare(fits), az.compare({name: fit.idata for name, fit in fits.items()})
    assert list(ours.index) == list(theirs.index) == ["gamma", "quadratic"]
    np.testing.assert_allclose(ours["weight"], theirs["weight"], atol=0.02)
    np.testing.assert_allclose(ours["dse"], theirs["dse"], rtol=0.06)
    assert bp.compare(fits, ic="dic").index[0] == "gamma"
    with pytest.raises(bp.DataError, match="different observations"):
        bp.compare(fits | {"short": bp.fertility.fit(example("aggregated").head(12), **QUICK)})


def test_an_exact_refit_equals_a_fit_without_the_row():
    table, priors = (
        example("aggregated"),
        {"b0": pm.HalfNormal.dist(2), "b1": pm.HalfNormal.dist(0.1), "b2": pm.HalfNormal.dist(9)},
    )
    options = {"likelihood": "poisson", "priors": priors, "seed": 1, "min_age": 2}
    table.loc[15, "nOffspring"] = 40
    rows = bp.fertility.fit(table, curve="quadratic", **options).pointwise(refit=True)
    assert rows.loc[17, "refitted"]
    rate = bp.fertility.fit(table.head(15), curve="quadratic", **options).fertility(17.5).values.ravel()
    log_mass = stats.poisson.logpmf(40, rate * table.loc[15, "nParents"])
    # So unlikely a count is predicted by the most extreme draws, which differ between runs.
    assert np.quantile(log_mass, 0.9) < rows.loc[17, "elpd_loo"] < rows.loc[17, "lppd"] - 5


def test_power_scaling_finds_a_prior_at_odds_with_the_data():
    table = example("vital_rates")
    free, bound = (
        bp.vital_rates.fit(table, offspring="offspring", pooled=True, seed=1, priors=p)
        for p in (None, {"mean_b": pm.Normal.dist(1.2, 0.05)})
    )
    assert free.prior_sensitivity().loc["mean_b", "diagnosis"] == "fine"
    assert "conflict" in bound.prior_sensitivity().loc["mean_b", "diagnosis"]
