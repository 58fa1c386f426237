"""Each public block against SciPy or quadrature, and under PyMC's own functions."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats
from support import assert_agrees, example, interpreted

import bafta_pymc as bp
from bafta_pymc import blocks
from bafta_pymc.blocks.numeric import uncompiled

COUNTS, SIZES = np.array([0.0, 3, 7]), np.array([2.0, 5, 9])
WAITS, OPEN = np.array([1.4, 3.0, 0.6, 2.5]), np.array([False, False, True, True])


def mixed(mass, density, upper):
    return np.log([integrate.quad(lambda x, i=i: mass(i, x) * density(x), 0, upper, epsabs=0)[0] for i in range(3)])


# Each as a function of one positive parameter t, with its log probability at t = 0.7.
OBSERVED = {
    "first_birth": (lambda t: blocks.first_birth("y", t, SIZES, origin=1.5), stats.expon.logpdf(SIZES, 1.5, 1 / 0.7)),
    "interbirth_intervals": (
        lambda t: blocks.interbirth_intervals("y", t, WAITS, gestation=1, is_open=OPEN),
        np.where(OPEN, stats.expon.logsf(WAITS, 1, 1 / 0.7), stats.expon.logpdf(WAITS, 1, 1 / 0.7)),
    ),
    "gamma_poisson": (
        lambda t: blocks.gamma_poisson("y", 2.5, t, pd.Series(SIZES), COUNTS),
        mixed(lambda i, b: stats.poisson.pmf(COUNTS[i], SIZES[i] * b), stats.gamma(2.5, scale=1 / 0.7).pdf, 60),
    ),
    "beta_binomial": (
        lambda t: blocks.beta_binomial("y", 2.5, t, SIZES, COUNTS),
        stats.betabinom.logpmf(COUNTS, SIZES, 2.5, 0.7),
    ),
    "binomial_source": (
        lambda t: blocks.binomial_source("y", t / (1 + t), SIZES, COUNTS),
        stats.binom.logpmf(COUNTS, SIZES, 0.7 / 1.7),
    ),
    "normal_source": (lambda t: blocks.normal_source("y", t, SIZES, COUNTS), stats.norm.logpdf(COUNTS, 0.7, SIZES)),
    "lognormal_source": (
        lambda t: blocks.lognormal_source("y", t, 0.9, SIZES, bias=0.4),
        stats.lognorm.logpdf(SIZES, 0.9, scale=0.7 * np.exp(0.4)),
    ),
    "exposure_integral": (
        lambda t: pm.Poisson("y", t * blocks.exposure_integral(SIZES, 0.5, change_day=4, gammav=-1), observed=COUNTS),
        stats.poisson.logpmf(COUNTS, 0.35 * (np.minimum(SIZES, 4) + np.maximum(SIZES - 4, 0) / np.e)),
    ),
}


def trend(name, t, times=(2000, 2001, 2004), **options):
    return blocks.damped_trend(name, times, tau_beta=0.2, tau_alpha=0.3, tau_delta=t, phi=0.8, **options)


EFFECTS = {
    "normal_effects": lambda t: blocks.normal_effects("u", t, mean=1, shape=3),
    "gamma_frailty": lambda t: blocks.gamma_frailty("u", t, shape=3),
    "damped_trend": lambda t: trend("u", t),
    "random_walk": lambda t: blocks.random_walk("u", [1, 2, 5], t, order=2),
    "ar1": lambda t: blocks.ar1("u", [1, 2, 5], t, t / (1 + t)),
    "bym2": lambda t: blocks.bym2("u", [(0, 2)], 3, t, t / (1 + t)),
}


def model_of(name):
    with pm.Model() as model:
        t = pm.LogNormal("t", 0, 0.5)
        OBSERVED[name][0](t) if name in OBSERVED else pm.Normal("y", EFFECTS[name](t), 1, observed=[1.0, 0.5, 2.0])
    return model


@pytest.mark.parametrize("name", OBSERVED)
def test_the_log_probability_is_right_and_the_posterior_equals_a_grid(name):
    with pm.Model():
        t = pt.dscalar()
        y = OBSERVED[name][0](t)
    logp = uncompiled([t], [pm.logp(y, y.tag.observations)])
    np.testing.assert_allclose(logp(0.7)[0], OBSERVED[name][1], rtol=1e-7, atol=1e-12)
    grid = np.linspace(0.01, 8, 400)
    weights = stats.lognorm.pdf(grid, 0.5) * np.exp([logp(value)[0].sum() for value in grid])
    expected = {"mean": np.average(grid, weights=weights), "sd": np.sqrt(np.cov(grid, aweights=weights, ddof=0))}
    assert_agrees(bp.sample(model_of(name), seed=1).posterior["t"], expected)


@pytest.mark.parametrize("name", [*OBSERVED, *EFFECTS])
def test_pymc_samples_predicts_and_scores_it(name):
    with model_of(name), interpreted():
        prior = pm.sample_prior_predictive(5, random_seed=1)
        idata = pm.sample(8, tune=8, chains=1, step=pm.NUTS(max_treedepth=3, early_max_treedepth=3), random_seed=1)
        terms = pm.stats.compute_log_likelihood(idata, extend_inferencedata=False, progressbar=False)
    assert np.isfinite(prior.prior_predictive["y"]).all()
    assert terms["y"].shape == (1, 8, prior.prior_predictive["y"].shape[-1])
    assert np.isfinite(terms["y"]).all()


@pytest.mark.parametrize(
    ("name", "distribution"),
    [
        ("first_birth", stats.expon(1.5, 1 / 0.7)),
        ("gamma_poisson", stats.nbinom(2.5, 0.7 / (0.7 + SIZES))),
        ("beta_binomial", stats.betabinom(SIZES.astype(int), 2.5, 0.7)),
        ("binomial_source", stats.binom(SIZES.astype(int), 0.7 / 1.7)),
    ],
)
def test_draws_have_the_right_moments(name, distribution):
    with pm.Model():
        drawn = pm.draw(OBSERVED[name][0](0.7), 4000, random_seed=1, mode="FAST_COMPILE")
    assert (abs(drawn.mean(axis=0) - distribution.mean()) < 4 * distribution.std() / np.sqrt(4000)).all()
    np.testing.assert_allclose(drawn.std(axis=0), distribution.std(), rtol=0.1)


def test_an_open_interval_is_replicated_up_to_its_end():
    with pm.Model():
        drawn = pm.draw(OBSERVED["interbirth_intervals"][0](0.7), 4000, random_seed=1, mode="FAST_COMPILE")
    assert stats.binomtest((drawn[:, 3] == 2.5).sum(), 4000, np.exp(-0.7 * 1.5)).pvalue > 0.001
    assert stats.kstest(drawn[:, 0], stats.expon(1, 1 / 0.7).cdf).pvalue > 0.001


def test_effects_equal_scipy_and_the_trend_equals_its_recursion():
    # Each effect as a linear function of the standard shocks to noise, level and drift.
    shocks, level, years = np.eye(15), np.zeros(15), []
    drift = 0.6 * shocks[10]
    for step in range(5):
        years.append(level + 0.2 * shocks[step])
        level, drift = level + drift + 0.3 * shocks[5 + step], 0.8 * drift + 0.7 * shocks[(11 + step) % 15]
    loadings, value = np.array(years)[[0, 1, 4]], np.array([[0.3, 0.5, 2.0], [0.1, 0.2, 0.4]])
    with pm.Model():
        effects = [trend("a", 0.7, first_drift_sd=0.6, shape=(2, 3)), blocks.normal_effects("b", 0.7, mean=1)]
        effects.append(blocks.gamma_frailty("c", 0.7))
    found = uncompiled([], [pm.logp(effect, value) for effect in effects])()
    np.testing.assert_allclose(found[0], stats.multivariate_normal(cov=loadings @ loadings.T).logpdf(value))
    np.testing.assert_allclose(
        found[1:], [stats.norm.logpdf(value, 1, 0.7), stats.gamma.logpdf(value, 0.7, scale=1 / 0.7)]
    )
    drawn = pm.draw(effects[0], 4000, random_seed=1, mode="FAST_COMPILE").reshape(-1, 3)
    np.testing.assert_allclose(drawn.std(axis=0), np.linalg.norm(loadings, axis=1), rtol=0.04)


def test_the_exposure_integral_equals_quadrature():
    def rate(t, age):
        growth = np.polyval([-0.001, 0.02, 0], np.array([t, age]) - 4)
        return (0.2 + growth[0] - growth[1]) * np.exp(-1.2 * (t > 5))

    found = blocks.exposure_integral(SIZES, 0.2, growth=(0.02, -0.001), centre=4, change_day=5, gammav=-1.2)
    expected = [integrate.quad(rate, 0, age, (age,), points=[5])[0] for age in SIZES]
    np.testing.assert_allclose(uncompiled([], [found])()[0], expected, rtol=1e-7)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: blocks.first_birth("y", 1, [3, 1], origin=2), r"ages\[1\] is 1"),
        (lambda: blocks.interbirth_intervals("y", 1, [3, 0.5], gestation=1), r"intervals\[1\] is 0.5"),
        (lambda: blocks.beta_binomial("y", 1, 1, [3, 3], [1, 4]), r"observed\[1\] is 4, which is more than the trials"),
        (lambda: blocks.gamma_poisson("y", 1, 1, [0, 3], [1, 4]), r"exposure\[0\] is 0"),
        (lambda: blocks.lognormal_source("y", 1, 1, [0.0]), "no logarithm"),
        (lambda: trend("y", 1, times=[1, 1, 2]), "whole steps"),
        (lambda: bp.fertility.curves()["gamma"].log_fertility_at([2, 3], origin=2), "above the origin"),
    ],
)
def test_bad_arguments_are_named(make, message):
    with pm.Model(), pytest.raises(bp.DataError, match=message):
        make()


@pytest.mark.parametrize("name", bp.fertility.curves())
def test_any_curve_is_placed_in_one_call_with_its_default_priors(name):
    table = example("aggregated")
    with pm.Model() as own:
        ages, rate = (
            np.repeat(table["Age"] + 0.5, table["nParents"]),
            table["nOffspring"].sum() / table["nParents"].sum(),
        )
        log_g = bp.fertility.curves()[name].log_fertility_at(ages, rate=rate)
    built_in = bp.fertility.build_model(table, curve=name)
    ours, theirs = (pm.draw([m[n] for n in ("b0", "b1", "b2")], 5, 1, mode="FAST_COMPILE") for m in (own, built_in))
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)
    assert log_g.ndim == 1


def test_two_curves_share_a_model():
    with pm.Model() as model:
        for prefix, name in {"wild_": "gamma", "zoo_": "beta"}.items():
            bp.fertility.curves()[name].log_fertility_at(range(2, 9), {"b0": pm.HalfNormal.dist(2)}, prefix=prefix)
    assert [rv.name for rv in model.free_RVs] == ["wild_b0", "wild_z", "zoo_b0", "zoo_z"]
