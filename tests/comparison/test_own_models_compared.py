"""LOO, refits and weights of users' own models, against closed forms."""

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats
from support import QUICK, interpreted

import bafta_pymc as bp
from bafta_pymc.comparison.ranking import stacking_weights
from bafta_pymc.results.refits import bridged
from bafta_pymc.sampling.changed_models import leave_out

COUNTS = np.array([3, 0, 5, 2, 8, 1, 4, 2])


def own(observe, **sampling):
    with pm.Model():
        observe()
        return bp.fit_model(**QUICK | sampling)


def pooled(counts, **options):
    return own(lambda: pm.Poisson("y", pm.Gamma("rate", 1, 1, **options), observed=counts), draws=4000)


def left_out(counts):
    return stats.nbinom.logpmf(counts, 1 + counts.sum() - counts, counts.size / (counts.size + 1))


@pytest.mark.parametrize("seed", range(20))
def test_no_model_could_improve_the_stacked_mixture(seed):
    rng = np.random.default_rng(seed)
    elpd = rng.standard_t(2, (rng.choice([15, 400]), 6)) * [0.05, 0.1, 0.5, 1, 30, 300]
    elpd = -np.abs(elpd[:, : rng.integers(2, 7)]) - rng.uniform(0, 0.5)
    weights, density = stacking_weights(elpd), special.softmax(elpd, axis=1)
    gains = density.T @ (1 / (density @ weights)) / len(elpd)
    assert weights.sum() == pytest.approx(1)
    assert gains.max() < 1 + 1e-4


@pytest.mark.parametrize("lengths", [(4000, 4000), (1000, 8000)])
def test_a_bridge_scores_a_row_that_the_refits_draws_seldom_reach(lengths):
    rng, value, sd = np.random.default_rng(0), 5.5, 0.5
    precision = 1 + sd**-2
    unseen, seen = rng.normal(size=lengths[0]), rng.normal(value / sd**2 / precision, precision**-0.5, lengths[1])
    elpd, effective = bridged(*(stats.norm.logpdf(value, draws, sd) for draws in (unseen, seen)))
    assert elpd == pytest.approx(stats.norm.logpdf(value, 0, np.hypot(1, sd)), abs=3 / np.sqrt(effective))


def test_a_refit_scores_a_surprising_row_and_owns_up_to_one_beyond_its_reach():
    surprising, wild = np.append(COUNTS, 30), np.append(COUNTS, 300)
    row = pooled(surprising).pointwise(refit=True).iloc[-1]
    assert row["refitted"]
    assert row["reliable"]
    assert row["elpd_loo"] == pytest.approx(left_out(surprising)[-1], abs=0.5)
    fit = pooled(wild)
    with pytest.warns(bp.BaftaWarning, match="those terms are rough"):
        assert fit.criteria(refit=True)["n_high_k"] == 1
    with pytest.warns(bp.BaftaWarning, match="those terms are rough"):
        assert bp.compare({"wild": fit}, refit=True).loc["wild", "n_high_k"] == 1


def test_folds_of_a_matrix_whose_model_has_an_initval():
    fit = pooled(COUNTS.reshape(2, 4), initval=2.0)
    table = bp.compare({"pooled": fit}, ic="kfold", folds=8)
    assert table.loc["pooled", "elpd_kfold"] == pytest.approx(left_out(COUNTS).sum(), abs=0.3)
    assert fit.model.rvs_to_initial_values[fit.model["rate"]] == 2.0


def test_own_chances_near_one_are_integrated_out():
    fit = own(lambda: pm.Binomial("y", 200, pm.Beta("p", 2, 1, shape=8), observed=200 - COUNTS))
    np.testing.assert_allclose(fit.pointwise()["elpd_loo"], stats.betabinom.logpmf(200 - COUNTS, 200, 2, 1), atol=0.01)


def test_an_own_effect_may_take_a_mean_to_zero_far_out():
    fit = own(
        lambda: pm.NegativeBinomial("y", mu=pm.math.exp(pm.Normal("u", 1, 2, shape=8)), alpha=20, observed=COUNTS)
    )
    grid, step = np.linspace(-15, 15, 3001, retstep=True)
    masses = stats.nbinom.pmf(COUNTS[:, None], 20, 20 / (20 + np.exp(grid))) @ stats.norm.pdf(grid, 1, 2) * step
    np.testing.assert_allclose(fit.pointwise()["elpd_loo"], np.log(masses), atol=0.01)


@pytest.mark.parametrize("options", [{}, {"default_transform": pm.distributions.transforms.log}])
def test_an_effect_whose_range_is_cut_short_is_left_in_its_row(options):
    fit = own(lambda: pm.Poisson("y", pm.Normal("u", 2, 1.5, shape=8, **options), observed=COUNTS))
    np.testing.assert_allclose(fit.log_likelihood(), stats.poisson.logpmf(COUNTS, fit.idata["posterior"]["u"]))


def test_a_custom_distribution_of_whole_numbers_may_be_of_counts():
    def custom(**options):
        logp = lambda value, rate: pm.logp(pm.Poisson.dist(rate), value)  # noqa: E731
        return own(lambda: pm.CustomDist("y", pm.Gamma("rate", 1, 1), logp=logp, observed=COUNTS, **options))

    with pytest.warns(bp.BaftaWarning, match='whether custom scores a density or a probability.*dtype="int64"'):
        assert bp.compare({"custom": custom(), "pooled": pooled(COUNTS)})["elpd_diff"].max() < 0.5
    normal = own(lambda: pm.Normal("y", pm.Normal("mean", 3), 2, observed=COUNTS))
    with pytest.raises(bp.DataError, match="a density and the other a probability"):
        bp.compare({"custom": custom(dtype="int64"), "normal": normal})


def test_a_censored_model_is_refitted():
    def observe():
        pm.Censored("y", pm.Normal.dist(pm.Normal("mean", 0, 3), 2), lower=None, upper=5, observed=COUNTS.clip(max=5))

    grid = np.linspace(-5, 12, 2001)[:, None]
    terms = np.where(COUNTS >= 5, stats.norm.logsf(5, grid, 2), stats.norm.logpdf(COUNTS, grid, 2))
    joint = stats.norm.logpdf(grid, 0, 3) + terms.sum(axis=1, keepdims=True)
    exact = (special.logsumexp(joint) - special.logsumexp(joint - terms, axis=0)).sum()
    table = bp.compare({"censored": own(observe, draws=2000)}, ic="kfold", folds=8)
    assert table.loc["censored", "elpd_kfold"] == pytest.approx(exact, abs=0.15)


def test_leaving_a_row_out_of_a_hierarchy_removes_its_term_alone():
    with pm.Model() as model:
        mean = pm.Normal("mean")
        centre = pm.Normal("own", mean, pm.HalfNormal("sd"), shape=8) + mean
        pm.Censored("y", pm.Normal.dist(centre, 2), lower=None, upper=5, observed=COUNTS.clip(max=5))
    point = {"mean": 0.5, "sd_log__": 0.0, "own": np.ones(8)}
    with interpreted():
        whole = model.compile_logp()(point)
        leave_out(model, {"y": np.arange(8) == 4})
        assert whole - model.compile_logp()(point) == pytest.approx(stats.norm.logsf(5, 1.5, 2))


def test_a_chance_with_a_normal_prior_is_sampled():
    fit = own(lambda: pm.Binomial("y", 20, pm.Normal("p", 0.15, 0.01, shape=8), observed=COUNTS))
    np.testing.assert_allclose(fit.summary()["mean"], 0.15, atol=0.01)


@pytest.mark.slow
def test_a_refit_integrates_out_an_effect_that_a_mixture_hides():
    counts, grid = np.array([2400, 3100, 5200, 4100]), np.linspace(7, 10, 6001)

    def observe():
        own_mean = pm.math.exp(pm.Normal("u", 8.2, 0.4, shape=4))
        parts = [pm.Poisson.dist(own_mean), pm.NegativeBinomial.dist(mu=4000, alpha=2)]
        pm.Mixture("y", [0.999, 0.001], parts, observed=counts)

    usual = stats.poisson.pmf(counts[:, None], np.exp(grid)) @ stats.norm.pdf(grid, 8.2, 0.4) * (grid[1] - grid[0])
    exact = np.log(0.999 * usual + 0.001 * stats.nbinom.pmf(counts, 2, 2 / 4002)).sum()
    table = bp.compare({"mixture": own(observe)}, ic="kfold", folds=4)
    assert table.loc["mixture", "elpd_kfold"] == pytest.approx(exact, abs=0.2)
