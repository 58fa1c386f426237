"""Prevalence."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import QUICK, assert_agrees, assert_recovers, example, quick_fit

import bafta_pymc as bp
from bafta_pymc import prevalence as pv

TREND = pv.Trend(tau_beta=0.1, tau_alpha=0.1, tau_delta=0.1, first_drift_sd=0.2)


def by_importance_sampling(people, survey, estimate, register, count=2_000_000):
    """The model as on paper, with every effect and whole true counts, weighted from its prior.

    Two sexes in years 0 to 4, of which 0, 1 and 3 are observed.
    """
    rng = np.random.default_rng(1)
    names = (
        "sigma",
        "sex_tau",
        "year_tau_beta",
        "year_tau_alpha",
        "year_tau_delta",
        "register_noise_sd",
        "register_bias_sd",
    )
    d = {
        name: scale * np.abs(rng.standard_normal(count))
        for name, scale in zip(names, (0.15, 0.3, 0.1, 0.1, 0.1, 0.4, 0.2), strict=True)
    }
    d["year_phi"] = 0.8 + 0.2 * rng.beta(2, 2, count)
    level, drift, years = np.zeros(count), rng.normal(0, 0.2, count), []
    for _ in range(5):
        years.append(rng.normal(level, d["year_tau_beta"]))
        level, drift = (
            rng.normal(level + drift, d["year_tau_alpha"]),
            rng.normal(d["year_phi"] * drift, d["year_tau_delta"]),
        )
    logits = rng.normal(0, 0.5, count) + rng.normal(0, d["sex_tau"], (2, 1, count)) + np.array(years)
    p = special.expit(rng.normal(logits, d["sigma"]))
    true = rng.binomial(people, p[:, [0, 1, 3]]) / people
    bias = rng.normal(0, d["register_bias_sd"], (2, count))
    with np.errstate(divide="ignore"):
        log_weights = stats.binom.logpmf(survey[:, None], 40, true[:, 0]).sum(axis=0) + stats.norm.logpdf(
            estimate, true[:, 2].mean(axis=0), 0.04
        )
        log_weights += stats.norm.logpdf(
            np.log(register)[..., None], np.log(true[:, 1:]) + bias[:, None], d["register_noise_sd"]
        ).sum(axis=(0, 1))
    return d | {"observed": p[0, 3], "gap": p[1, 2], "forecast": p[1, 4]}, special.softmax(log_weights)


@pytest.mark.long
def test_the_integrated_form_agrees_with_every_effect_and_whole_true_counts():
    survey, register = np.array([12, 19]), np.array([[0.28, 0.45], [0.5, 0.47]])
    population = pd.DataFrame({"sex": np.repeat(["f", "m"], 5), "year": np.tile(range(5), 2), "count": 200})
    sources = {
        "survey": pv.Binomial(pd.DataFrame({"sex": ["f", "m"], "year": 0, "successes": survey, "trials": 40})),
        "total": pv.Normal(pd.DataFrame({"year": [3], "estimate": 0.5, "sd": 0.04})),
        "register": pv.LogNormal(
            population.query("year in (1, 3)")[["sex", "year"]].assign(estimate=register.ravel()),
            bias=["sex"],
            bias_scale=0.2,
            noise=0.4,
        ),
    }
    terms = {"intercept": pv.Fixed(0.5), "sex": pv.Exchangeable(0.3), "year": TREND}
    fit = pv.fit(sources, population=population, terms=terms, sigma_scale=0.15, seed=1)
    cells = fit.prevalence()
    ours = dict(fit.idata.posterior.data_vars) | {
        "observed": cells[..., 0, 3],
        "gap": cells[..., 1, 2],
        "forecast": cells[..., 1, 4],
    }
    draws, weights = by_importance_sampling(200, survey, 0.5, register)
    assert 1 / (weights**2).sum() > 1000
    for name, values in draws.items():
        assert_agrees(ours[name], {"mean": weights @ values, "sd": np.sqrt(np.cov(values, aweights=weights))}, name)


@pytest.mark.long
def test_interactions_gaps_and_structural_zeros_agree_with_the_plain_model():
    cells = pd.MultiIndex.from_product([list("abc"), list("xy"), [2000, 2001, 2004]], names=["age", "area", "year"])
    population = cells.to_frame(index=False).assign(count=5000).query("age != 'c' or area != 'y'")
    terms = {
        "intercept": pv.Fixed(1),
        "age": pv.Fixed(0.5),
        "age:area": pv.Exchangeable(0.3),
        "year": TREND,
        "age:year": TREND,
    }
    survey = pv.simulate(population=population, terms=terms, parameters={"intercept": -0.5}, trials=30, seed=1)[
        "survey"
    ]
    options = {"population": population, "terms": terms, "sigma_scale": 0.2}
    fit, plain = pv.fit(survey, **options, seed=1), bp.sample(pv.build_model(survey, **options), seed=1).posterior
    for name in [*fit.settings["parameters"], "intercept", "age_effect", "age_area_effect", "age_year_effect"]:
        ours, theirs = (draws[name].values.reshape(4000, -1).T for draws in (fit.idata.posterior, plain))
        for one, other in zip(ours, theirs, strict=True):
            assert_agrees(one, {"mean": other.mean(), "sd": other.std()}, name)
    assert fit.prevalence().sel(age="c", area="y").isnull().all()


@pytest.mark.long
def test_three_sources_recover_the_truth_and_pass_their_checks():
    tables = pv.simulate(seed=1)
    sources = {
        "survey": pv.Binomial(tables["survey"]),
        "estimates": pv.Normal(tables["estimates"]),
        "register": pv.LogNormal(tables["register"], bias=["age"]),
    }
    terms = {"age": pv.Exchangeable(), "region": pv.Exchangeable(), "year": pv.Trend()}
    fit = pv.fit(sources, population=tables["population"], terms=terms, draws=280, tune=300, chains=2, seed=1)
    assert_recovers(
        fit, {name: value for name, value in tables["truth"].attrs["parameters"].items() if name != "intercept"}
    )
    rows = fit.estimates().merge(tables["truth"])
    assert rows["prevalence"].between(rows["lower95"], rows["upper95"]).mean() > 0.85
    assert fit.loo_by_source()["elpd_loo"].sum() == pytest.approx(fit.criteria()["elpd_loo"])
    assert 0.005 < fit.check(lambda table: table["estimate"].std(), "register")["p_greater"].item() < 0.995
    backtest = fit.backtest(2)
    assert set(backtest.forecasts["year"]) == {2020, 2021}
    assert (backtest.coverage["coverage95"] > 0.8).all()


def test_aggregates_are_weighted_by_population():
    fit = quick_fit("prevalence")
    people = example("population").set_index(["age", "region", "year"])["count"].to_xarray()
    expected = fit.prevalence().weighted(people).mean(["age", "region"])
    np.testing.assert_allclose(fit.prevalence("year"), expected)
    assert fit.prevalence("year", where={"age": "old"}).shape == expected.shape


def test_one_table_takes_one_call():
    fit = pv.fit(example("survey"), forecast=[2023], **QUICK)
    assert fit.estimates("year")["year"].tolist() == [2010, 2015, 2020, 2023]
    assert fit.effects("year:age").dims == ("chain", "draw", "age", "year")


def test_helpers_follow_their_formulas():
    survey = pd.DataFrame({"cell": list("aaaabbbb"), "y": [1, 0, 0, 1, 1, 1, 1, 0], "w": [1, 1, 3, 3, 2, 2, 2, 2]}).loc[
        np.repeat(range(8), 100)
    ]
    trials = 400 / np.median([1 + survey["w"][:400].var() / 4, 1])
    counts = pv.effective_counts(survey, outcome="y", weight="w", by=["cell"])
    assert counts[["successes", "trials"]].to_numpy().tolist() == [
        [round(trials * p), round(trials)] for p in (0.5, 0.75)
    ]
    implied = pv.counts_from_intervals(
        pd.DataFrame({"p": [0.2], "lo": 0.1, "hi": 0.3}), estimate="p", lower="lo", upper="hi"
    )
    assert implied["trials"][0] == pytest.approx(64)
    logs = np.log(example("register").set_index("age")["estimate"])
    expected = ((logs - logs.groupby("age").transform("mean")) ** 2).sum() / (len(logs) - 3)
    assert pv.least_squares_noise(example("register"), estimate="estimate", terms=["age"]) == pytest.approx(expected)
    by_age = example("register").groupby("age")
    squares = sum(np.polyfit(rows["year"], np.log(rows["estimate"]), 1, full=True)[1][0] for _, rows in by_age)
    lines = pv.least_squares_noise(example("register"), estimate="estimate", terms=["age:year"], linear="year")
    assert lines == pytest.approx(squares / (len(logs) - 6))
    draws, prior = quick_fit("prevalence").idata.posterior, pv.trend_prior(quick_fit("prevalence"), multiplier=2)
    assert prior.tau_delta == pytest.approx(2 * float((draws["year_tau_delta"] ** 2).mean()) ** 0.5)
    share = (draws["year_phi"].values - 0.8) / 0.2
    assert stats.beta.stats(*prior.damping) == pytest.approx((share.mean(), 2 * share.var()))


def test_a_damping_prior_piled_up_at_one_is_sampled_whole():
    # Two periods say nothing of the damping, so its posterior is its prior.
    table = pd.DataFrame({"year": [2000, 2001], "successes": [300, 320], "trials": 1000})
    trend = pv.Trend(tau_beta=0.02, tau_alpha=0.02, tau_delta=0.02, damping=(1.3, 0.1), damping_range=(0.0001, 1))
    fit = pv.fit(table, terms={"year": trend}, sigma_scale=0.02, seed=1, progress=False)
    assert fit.converged
    for gap in (0.1, 1e-6, 1e-14):
        share = float((fit.idata.posterior["year_phi"] > 1 - gap).mean())
        assert share == pytest.approx(stats.beta.cdf(gap, 0.1, 1.3), abs=0.04)


def test_a_users_prior_is_used():
    priors = {"sigma": pm.LogNormal.dist(np.log(0.3), 0.001), "year_tau_beta": pm.LogNormal.dist(-2, 0.001)}
    fit = pv.fit(example("survey"), terms=["year"], priors=priors, **QUICK)
    np.testing.assert_allclose(fit.summary().loc[list(priors), "mean"], [0.3, np.exp(-2)], rtol=0.01)


@pytest.mark.parametrize(
    ("model", "values", "message"),
    [
        (pv.Normal, {"age": "ancient", "estimate": 0.1, "sd": 0.1}, '"ancient", which the population lacks'),
        (pv.Normal, {"estimate": 0.1, "sd": 0}, r"SD must be positive.*\(age old, year 2010\)"),
        (pv.Binomial, {"successes": 5, "trials": 3}, r"more cases than trials.*\(age old, year 2010\)"),
        (pv.LogNormal, {"estimate": 0}, r"no logarithm.*\(age old, year 2010\)"),
    ],
)
def test_faults_name_their_cells(model, values, message):
    with pytest.raises(bp.DataError, match=message):
        pv.fit({"bad": model(pd.DataFrame({"age": "old", "year": [2010]} | values))}, population=example("population"))
