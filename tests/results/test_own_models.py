"""Users' models and new data that are unlike the library's own."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import QUICK, example, interpreted, quick_fit

import bafta_pymc as bp


def predicted(fit, model, name, **options):
    with interpreted():
        drawn = pm.sample_posterior_predictive(
            fit.idata, model=model, random_seed=1, progressbar=False, return_inferencedata=False, **options
        )
    return drawn[name].mean(axis=(0, 1))


def test_new_covariates_are_in_the_tables_units_and_nobody_breeds_before_the_origin():
    fit = bp.fertility.fit(example("regions"), curve="quadratic", group="region", covariates=["rainfall"], **QUICK)
    new = {"Age": [0.0, 5.0], "nParents": [1e4] * 2, "group_index": [0, 0], "level_covariates": [[700.0]] * 2}
    pm.set_data(new, coords={"row": [0, 1]}, model=fit.model)
    expected = float(fit.fertility([5.5], group="A", at={"rainfall": 700}).mean())
    np.testing.assert_allclose(predicted(fit, fit.model, "offspring", predictions=True), [0, 1e4 * expected], rtol=0.01)


def test_a_coefficient_can_be_set_under_either_name():
    fit = quick_fit("ticks")
    means = [predicted(fit, pm.do(fit.model, {name: 1.0}), "ticks") for name in ("gammah", "gamma_humidity")]
    np.testing.assert_allclose(*means, atol=0.25)
    np.testing.assert_allclose(fit.idata.constant_data["covariate_humidity"], fit.table["humidity"])


def test_long_sums_and_constrained_vectors_are_sampled():
    with pm.Model():
        total = sum(pm.Normal(f"x{place}") for place in range(35))
        pm.Normal("y", total + pm.ZeroSumNormal("z", shape=3), 5, observed=[1.0, 2.0, 3.0])
        fit = bp.fit_model(**QUICK)
    assert not any("PyMC's own compiler" in note for note in fit.notes)
    np.testing.assert_allclose(fit.idata.posterior["z"].sum("z_dim_0"), 0, atol=1e-9)


def test_a_random_deterministic_is_drawn_for_each_draw():
    with pm.Model(), interpreted(), pytest.warns(bp.BaftaWarning, match="is random"):
        pm.Deterministic("new", pm.Normal("x", 0, 0.1) + pm.Normal.dist(0, 10))
        assert 7 < bp.sample(draws=100, tune=50, chains=1, seed=1).posterior["new"].std() < 13


@pytest.mark.parametrize(
    ("block", "arguments"),
    [("gamma_poisson", (2.0, 4.0, 1.0)), ("beta_binomial", (1.0, 6.0, 2)), ("binomial_source", (0.3, 5))],
)
def test_unobserved_counts_are_whole(block, arguments):
    with pm.Model() as model, interpreted():
        getattr(bp.blocks, block)("k", *arguments)
        assert sum(np.exp(model.compile_logp()({"k": k})) for k in range(20)) == pytest.approx(1)
        assert pm.draw(model["k"], 5, random_seed=1).dtype == np.int64
        with pytest.raises(bp.DataError, match="discrete k"):
            bp.sample(**QUICK)


def test_replicates_priors_labels_and_potentials(tmp_path):
    x = np.random.default_rng(1).normal(0, 3, 12)
    with pm.Model(coords={"month": pd.period_range("2020-01", periods=12, freq="M")}):
        effects = bp.blocks.normal_effects("u", pm.HalfNormal("sd", 0.01), dims="month")
        seen = pm.Normal("x", 0, 3, observed=x, dims="month")
        pm.Normal("y", pm.Normal("b") * seen + effects, 0.3, observed=x, dims="month")
        pm.Potential("penalty", -(effects**2).sum())
        fit = bp.fit_model(observed="y", **QUICK)
    assert float(fit.idata.posterior_predictive["y"].std(("chain", "draw")).max()) < 0.45
    assert set(fit.idata.log_prior.data_vars) == {"sd", "b"}
    assert any("penalty" in note for note in fit.notes)
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").idata.posterior["month"][0] == pd.Period("2020-01")


def test_a_blocks_replicates_follow_each_draw_and_are_independent_given_it():
    with pm.Model():
        log_rate = pm.Normal("log_rate", 0, 0.5)
        bp.blocks.poisson("counts", log_rate, 50.0, np.full((3, 4), 40))
        bp.survival.laws()["exponential"].observe("lives", np.full(30, 3.0), np.ones(30), entry=2.0)
        idata = bp.fit_model(**QUICK).idata
    drawn, posterior = idata.posterior_predictive, idata.posterior
    means = 50 * np.exp(posterior["log_rate"].values)[..., None, None]
    errors = ((drawn["counts"].values - means) / means**0.5).reshape(-1, 12)
    np.testing.assert_allclose(errors.T @ errors / len(errors), np.eye(12), atol=0.35)
    spent = (drawn["lives"].values - 2.0) * posterior["b0"].values[..., None]
    assert stats.kstest(spent.ravel(), "expon").pvalue > 0.001


def test_a_fit_is_kept_when_pymc_fails_to_draw_its_replicates():
    def failing(mean, rng, size):
        return rng.poisson(1e30, size)

    with pm.Model():
        pm.CustomDist(
            "y", pm.Normal("mean"), logp=lambda y, mean: -((y - mean) ** 2), random=failing, observed=[1.0, 2.0]
        )
        fit = bp.fit_model(**QUICK)
    assert any("no predictive checks: lam value too large" in note for note in fit.notes)


def test_a_fraction_times_constant_zeros_is_stabilised():
    with pm.Model():
        likelihood = bp.fertility.likelihoods("indivSimple")["conway_maxwell"]
        likelihood.observe("y", pm.Normal("log_mean"), np.resize([1, 1, 0], 60))
        fit = bp.fit_model(**QUICK)
    assert np.exp(fit.summary()["mean"]["log_mean"]) == pytest.approx(2 / 3, abs=0.05)


def test_a_formula_must_act_on_each_age_alone():
    curve = bp.fertility.Curve(
        "mixed", lambda x, b1: -(((x - x.mean()) / b1) ** 2), {"b1": bp.fertility.Parameter(3.0, lower=0.0)}
    )
    with pytest.raises(bp.DataError, match="each one alone"):
        bp.fertility.fit(example("aggregated"), curve=curve, **QUICK)


def test_two_likelihoods_share_a_model():
    with pm.Model() as model:
        for name in ("a", "b"):
            bp.fertility.likelihoods()["negative_binomial"].observe(name, 0.0, [1, 2], prefix=f"{name}_")
    assert [rv.name for rv in model.free_RVs] == ["a_alpha", "b_alpha"]


@pytest.mark.parametrize("by_row", [False, True])
def test_replicates_of_categories_have_their_posterior_chances(by_row):
    observed, group = np.repeat([0, 1, 2, 0, 2], [30, 10, 20, 5, 55]), np.repeat([0, 1], 60) * by_row
    with pm.Model():
        chances = pm.Dirichlet("chances", np.ones((2, 3)))
        pm.Categorical("y", chances[group] if by_row else chances[0], observed=observed)
        replicates = bp.fit_model(**QUICK).idata.posterior_predictive["y"]
    assert replicates.dtype.kind == "i"
    for each in np.unique(group):
        counts = np.bincount(observed[group == each], minlength=3) + 1
        drawn = replicates.values[..., group == each].ravel()
        np.testing.assert_allclose(np.bincount(drawn) / len(drawn), counts / counts.sum(), atol=0.015)


def test_a_variable_may_be_empty_but_not_all_of_them():
    with pm.Model() as model:
        pm.Normal("none", shape=0)
    with pytest.raises(bp.DataError, match="nothing to sample"):
        bp.fit_model(model, **QUICK)
    with model:
        pm.Normal("mu")
    assert bp.fit_model(model, **QUICK).idata.posterior["none"].shape[2:] == (0,)


@pytest.mark.parametrize("name", ["mu_dim_0", "chain", "draw"])
def test_a_variable_may_not_be_named_as_a_dimension(name):
    with pm.Model() as model:
        pm.Normal("mu", shape=2)
        pm.Normal(name)
    with pytest.raises(bp.DataError, match=f"{name} names both a variable and a dimension of mu"):
        bp.fit_model(model, **QUICK)
