"""Every way of leaving rows out, against fits that never saw them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from cases import CASES, ONE_OF_EACH, built_in, within_reach
from scipy import special, stats
from support import QUICK, SHARED, example, needs_shared

import bafta_pymc as bp
from bafta_pymc.comparison.folds import random_folds
from bafta_pymc.results.fit import analysis_of
from bafta_pymc.results.refits import Fold


def log_mean(terms):
    """Over chains and draws, with its Monte Carlo variance if a fifth of the draws count."""
    terms = terms.reshape(-1, terms.shape[-1])
    mean = special.logsumexp(terms, axis=0) - np.log(len(terms))
    return mean, np.exp(terms - mean).var(axis=0) / (len(terms) / 5)


def rows_of_terms(fit):
    """For each scored variable, the row of the fit's table that each of its terms belongs to."""
    if "IBI" in fit.table:
        table = fit.table
        is_last = table["Age"] == table.groupby("indID")["Age"].transform("max")
        is_still_waiting = is_last & (table["LastAge"] - table["Age"] > 1)
        waits = np.concatenate([np.flatnonzero(table["IBI"] > 0), np.flatnonzero(is_still_waiting)])
        return {
            "offspring": np.arange(len(table)),
            "interval": waits,
            "first_birth": np.flatnonzero(table["First"] == 1),
        }
    scored = {name: values.size for name, values in fit.idata["observed_data"].data_vars.items()}
    sizes = {
        rv.name: size for rv in fit.model.observed_RVs for name, size in scored.items() if rv.name.startswith(name)
    }
    starts = np.cumsum([0, *sizes.values()]) * (sum(sizes.values()) == len(fit.pointwise()))
    return {name: start + np.arange(size) for start, (name, size) in zip(starts, sizes.items(), strict=False)}


def unseen(case, fit, rows):
    """The log-likelihood of `rows`, by PyMC's own densities, over the factory's model fitted without them."""
    with within_reach(case, "build_model") as model:
        held = 0.0
        for name, places in rows_of_terms(fit).items():
            terms = pm.logp(model[name], model.rvs_to_values[model[name]], warn_rvs=False)
            model.observed_RVs.remove(model[name])
            pm.Potential(f"kept_{name}", terms * pm.Data(f"keep_{name}", 1.0 - np.isin(places, rows)))
            held += (terms[:, None] * pm.Data(f"place_{name}", 1.0 * np.equal.outer(places, rows))).sum(axis=0)
        pm.Deterministic("held", held)
        return log_mean(bp.sample(seed=2, draws=290, tune=400, chains=2).posterior["held"].values)


@pytest.mark.long
@pytest.mark.parametrize("case", CASES)
def test_loo_and_kfold_are_what_refits_give(case):
    fit = within_reach(case, seed=1, chains=2, draws=290)
    rows = fit.pointwise(refit=True)
    worst = int(rows["pareto_k"].to_numpy().argmax())
    [expected], [variance] = unseen(case, fit, [worst])
    assert rows["elpd_loo"].iloc[worst] == pytest.approx(expected, abs=0.15 + 5 * variance**0.5)

    folds = random_folds(np.arange(len(rows)), 2, seed=0)
    expected, variance = np.hstack([unseen(case, fit, fold.rows) for fold in folds]).sum(axis=1)
    found = bp.compare({"fit": fit}, ic="kfold", folds=2).loc["fit", "elpd_kfold"]
    assert found == pytest.approx(expected, abs=0.5 + 5 * variance**0.5)


@pytest.mark.long
@pytest.mark.parametrize(
    ("case", "by"),
    [*((case, "row") for case in CASES), *((case, "parent") for case in ["seasons", "ewes", "births"])],
)
def test_a_refit_is_bridged_by_the_very_terms_that_loo_has(case, by):
    analysis = analysis_of(built_in(case))
    members = analysis.members(by)
    rows = np.flatnonzero(members == 3)
    refitted = analysis.refit(Fold(rows, members[rows]), replace(analysis.settings, draws=10, tune=10))
    expected = analysis.log_likelihood(by).values.reshape(analysis.draw_count, -1)[:, 3]
    np.testing.assert_allclose(refitted.seen()[:, 0], expected, atol=1e-6)


@pytest.mark.parametrize("case", [pytest.param(c, marks=[pytest.mark.slow] * (c not in ONE_OF_EACH)) for c in CASES])
@pytest.mark.long
def test_a_loaded_fit_is_cross_validated_as_the_first_was(case, tmp_path):
    fit = built_in(case)
    table = bp.compare({"first": fit, "loaded": bp.load(fit.save(tmp_path / "fit.nc"))}, ic="kfold", folds=2)
    assert list(table.columns[:6]) == ["rank", "elpd_kfold", "se", "p_kfold", "elpd_diff", "dse"]
    assert table["elpd_diff"].max() == pytest.approx(0, abs=1e-6)
    assert table["elpd_kfold"].iloc[0] == pytest.approx(fit.criteria()["elpd_loo"], rel=0.35)


def areas():
    rng = np.random.default_rng(4)
    return pd.DataFrame({"area": range(20), "exposure": 1e4, "events": rng.poisson(100 * rng.lognormal(0, 0.5, 20))})


def exact_loo(counts):
    """Of a Poisson-lognormal model with flat priors, on a grid."""
    mean, sd = np.meshgrid(np.linspace(3.5, 5.7, 45), np.linspace(0.15, 1.3, 45))
    logs = np.linspace(2, 7, 600)
    prior = stats.norm.pdf(logs, mean.ravel()[:, None], sd.ravel()[:, None]) * (logs[1] - logs[0])
    terms = np.log(prior @ stats.poisson.pmf(counts, np.exp(logs)[:, None]))
    total = terms.sum(axis=1, keepdims=True)
    return (special.logsumexp(total) - special.logsumexp(total - terms, axis=0)).sum()


def own_model(table, centred):
    with pm.Model():
        mean, sd = pm.Normal("mean", 4.6, 5), pm.HalfNormal("sd", 2)
        logs = pm.Normal("u", mean, sd, shape=20) if centred else mean + sd * pm.Normal("z", shape=20)
        pm.Poisson("events", pm.math.exp(logs), observed=table["events"])
        return bp.fit_model(seed=1, chains=2)


@pytest.mark.parametrize("way", ["noise", "term", "random", "centred", "uncentred"])
def test_an_effect_of_one_row_is_integrated_out_however_it_is_written(way):
    table = areas()
    options = {
        "noise": {"terms": []},
        "term": {"terms": {"area": bp.incidence.Exchangeable()}, "cell_noise": False},
        "random": {"terms": [], "random_effects": "area", "cell_noise": False},
    }
    if way in options:
        fit = bp.incidence.fit(table, dimensions=["area"], seed=1, chains=2, **options[way])
    else:
        fit = own_model(table, way == "centred")
    assert fit.criteria()["elpd_loo"] == pytest.approx(exact_loo(table["events"].to_numpy()), abs=0.5)
    assert fit.criteria()["n_high_k"] == 0
    assert "integrated out" in repr(fit)


@pytest.mark.long
def test_a_spatial_effect_is_integrated_out_given_its_neighbours():
    table, chain = (
        areas().sort_values("events").assign(area=range(20)),
        pd.DataFrame({"one": range(19), "next": range(1, 20)}),
    )
    terms = {"area": bp.incidence.Spatial(chain)}
    fit = bp.incidence.fit(table, dimensions=["area"], terms=terms, cell_noise=False, seed=1, chains=2)
    exact = bp.compare({"fit": fit}, ic="kfold", folds=20).loc["fit", "elpd_kfold"]
    assert fit.criteria(refit=True)["elpd_loo"] == pytest.approx(exact, abs=1)


def test_lifespans_against_a_grid():
    rng = np.random.default_rng(2)
    ages = rng.exponential(4, 15)
    table = pd.DataFrame({"Age": np.append(ages, 40), "Died": 1})
    law = bp.survival.fit(table, law="Exponential", priors={"b0": pm.Gamma.dist(1, 1)}, seed=1)
    # The gamma prior is conjugate, so a left-out life is Lomax.
    exact = stats.lomax.logpdf(table["Age"], 16, scale=1 + table["Age"].sum() - table["Age"])
    np.testing.assert_allclose(law.pointwise(refit=True)["elpd_loo"], exact, atol=0.25)
    assert bp.compare({"law": law}, ic="kfold", folds=16).iloc[0]["elpd_kfold"] == pytest.approx(exact.sum(), abs=0.3)


@pytest.mark.long
def test_a_mothers_rows_are_predicted_together():
    fit = bp.fertility.fit(example("individual").head(150), curve="quadratic", frailty=True, seed=1, chains=2)
    by_refits = bp.compare({"fit": fit}, ic="kfold", by="indID", folds=10).iloc[0]
    assert by_refits["elpd_kfold"] == pytest.approx(fit.criteria(by="parent")["elpd_loo"], abs=2)
    assert by_refits["n_high_k"] == 0


def test_the_future_is_scored_from_the_past_alone():
    table = pd.DataFrame({"year": range(2001, 2013), "exposure": 1e3, "events": [50] * 9 + [44, 61, 70]})
    fit = bp.incidence.fit(table, time="year", terms=[], cell_noise=False, seed=1)
    # With a vague prior, the rate is gamma and a later count negative binomial.
    exact = stats.nbinom.logpmf([44, 61, 70], 450, 0.9).sum()
    assert bp.compare({"fit": fit}, ic="future", last=3).iloc[0]["elpd_future"] == pytest.approx(exact, abs=0.15)


@needs_shared
def test_one_model_written_two_ways_ties():
    table, options = pd.read_csv(SHARED / "cases" / "rates" / "areas.csv"), {"dimensions": ["area"], **QUICK}
    term = bp.incidence.fit(table, terms={"area": bp.incidence.Exchangeable()}, cell_noise=False, **options)
    ranking = bp.compare({"term": term, "noise": bp.incidence.fit(table, terms=[], **options)})
    np.testing.assert_allclose(ranking["elpd_loo"], -186.5, atol=1)


@pytest.mark.parametrize("kind", ["gamma", "beta"])
def test_skewed_effects_of_one_row_give_the_conjugate_marginals(kind):
    counts, sizes = np.array([0, 0, 1, 0, 19, 3, 0, 40, 5, 2]), np.array([5, 90, 20, 50, 60, 4, 1, 41, 500, 30])
    with pm.Model():
        a, b = pm.Exponential("a", 1), pm.Exponential("b", 1)
        if kind == "gamma":
            pm.Poisson("y", sizes * pm.Gamma("r", a, b, shape=10), observed=counts)
        else:
            pm.Binomial("y", sizes, pm.Beta("r", a, b, shape=10), observed=counts)
        fit = bp.fit_model(**QUICK)
    a, b = (fit.idata["posterior"][name].values[..., None] for name in "ab")
    marginal = stats.nbinom(a, b / (b + sizes)) if kind == "gamma" else stats.betabinom(sizes, a, b)
    np.testing.assert_allclose(fit.log_likelihood(), marginal.logpmf(counts), atol=0.05)
