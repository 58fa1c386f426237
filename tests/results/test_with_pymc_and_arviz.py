"""A fit's model and its draws are a pair that PyMC and ArviZ read rightly, and any PyMC model is a fit."""

import functools
import pickle

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pymc as pm
import pytest
from support import (
    FIRST_FORMATS,
    KINDS,
    QUICK,
    ROOT,
    elpd_by_arviz,
    example,
    interpreted,
    quick_fit,
)

import bafta_pymc as bp
from bafta_pymc.sampling import stack

LEGACY = az.__version__.startswith("0.")
# PyMC works through draws one at a time.
SOME = {"draw": slice(None, None, 10)}
MORE = {
    "smooth": lambda: bp.fertility.fit(
        example("regions").assign(year=lambda t: t["region"].map(ord)), group="year", pooling="smooth", **QUICK
    ),
    "unpooled": lambda: bp.fertility.fit(
        example("regions").query("region < 'C'"), group="region", pooling="none", timing=["rainfall"], **QUICK
    ),
    "bernoulli": lambda: bp.fertility.fit(
        bp.fertility.simulate(data_type="indivSimple", likelihood="bernoulli", parents=9, seed=1),
        likelihood="bernoulli",
        random_effects=["indID"],
        **QUICK,
    ),
    "mixture": lambda: bp.fertility.fit(
        example("aggregated"), curve="HadwigerMixture", priors={"b5": pm.LogNormal.dist(1.5, 0.6)}, **QUICK
    ),
    "r": lambda: bp.bafta(example("births").head(60), niter=220, burnin=120, thinning=1, nsim=2, seed=1),
    "pooled": lambda: bp.vital_rates.fit(example("vital_rates"), pooled=True, **QUICK),
    "gibbs": lambda: bp.vital_rates.fit(example("vital_rates"), offspring="offspring", method="gibbs", **QUICK),
    "survey": lambda: bp.prevalence.fit(example("survey"), forecast=[2023], **QUICK),
}
# Where the stored terms are not PyMC's: those that are marginal, and those that add up several variables.
MARGINAL, SUMMED = ("individual", "prevalence", "survey", "incidence"), ("births", "r", "vital_rates", "pooled")


@functools.cache
def fit_of(kind):
    return MORE[kind]() if kind in MORE else quick_fit(kind)


def by_pymc(fit, model=None, new=False):
    with interpreted():
        return pm.sample_posterior_predictive(
            fit.idata, model or fit.model, random_seed=1, progressbar=False, predictions=new
        )["predictions" if new else "posterior_predictive"]


def assert_terms_agree(fit, kind):
    some = {} if kind in MARGINAL else SOME  # a mean needs all the draws
    bare = stack.container({"posterior": stack.group(fit.idata, "posterior").isel(some)})
    with interpreted():
        terms = pm.stats.compute_log_likelihood(bare, model=fit.model, extend_inferencedata=False, progressbar=False)
    terms, ours = terms.drop_vars("bsa", errors="ignore"), fit.log_likelihood().isel(some)
    total = sum(values.sum(values.dims[2:]) for values in terms.values())
    if kind in MARGINAL:
        assert "marginal" in fit.idata.log_likelihood.attrs["remark"]
        assert "marginal" in repr(fit)
        # Knowing the effects improves each term, by about a half at most on average.
        assert 0 < float((total - ours.sum(ours.dims[2])).mean()) < ours.shape[2]
    elif kind in SUMMED:
        np.testing.assert_allclose(total, ours.sum(ours.dims[2]), rtol=1e-8)
    else:
        np.testing.assert_allclose(next(iter(terms.values())), ours, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(k, marks=[pytest.mark.long] * (k in (*MORE, *MARGINAL)))
        for k in dict.fromkeys([*KINDS, *MORE, "incidence"])
    ],
)
def test_pymc_and_arviz_agree_with_the_fit(kind, tmp_path):
    fit = bp.load(fit_of(kind).save(tmp_path / "fit.nc"))
    idata, model, parameters = fit.idata, fit.model, fit.settings["parameters"]
    assert {rv.name for rv in model.free_RVs} <= set(idata.posterior.data_vars)
    assert all(f"{rv.name}" in repr(fit.graph()) and f"{rv.name}" in fit.graph().source for rv in model.basic_RVs)
    assert_terms_agree(fit, kind)

    predicted = by_pymc(fit)
    for name, ours in idata.posterior_predictive.data_vars.items():
        totals = [values.sum(values.dims[2]).values for values in (predicted[name], ours)]
        assert abs(totals[0].mean() - totals[1].mean()) < 0.4 * totals[1].std(), name
        if kind not in MARGINAL:
            assert totals[0].std() == pytest.approx(totals[1].std(), rel=0.3), name
    with interpreted():
        bare = stack.container({"posterior": stack.group(idata, "posterior").isel(SOME)})
        names = list(idata.log_prior.data_vars)
        priors = pm.stats.compute_log_prior(
            bare, var_names=names, model=model, extend_inferencedata=False, progressbar=False
        )
    for name in names if kind != "mixture" else ():
        np.testing.assert_allclose(idata.log_prior[name].isel(SOME), priors[name], rtol=1e-6, atol=1e-6, err_msg=name)

    np.testing.assert_allclose(az.summary(idata, parameters, round_to=12)["mean"], fit.summary()["mean"], rtol=1e-6)
    assert elpd_by_arviz(idata) == pytest.approx(fit.criteria()["elpd_loo"], abs=0.3)
    assert len(az.compare({"one": idata, "other": fit_of(kind).idata})) == 2
    sensitivity = az.psens(idata, var_names=parameters, component="prior") if LEGACY else az.psense(idata, parameters)
    first = parameters[0]
    assert np.ravel(sensitivity[first])[0] == pytest.approx(fit.prior_sensitivity()["prior"].iloc[0], rel=1e-3)
    for name in idata.observed_data.data_vars:
        pit = az.loo_pit(idata, y=name) if LEGACY else az.loo_pit(idata)[name]
        assert pit.shape == idata.observed_data[name].shape
        assert 0.25 < float(pit.mean()) < 0.75
    az.plot_trace(idata, var_names=[first])
    az.plot_forest(idata, var_names=[first])
    az.plot_ppc(idata, num_pp_samples=3) if LEGACY else az.plot_ppc_dist(idata, num_samples=3)
    plt.close("all")


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind not in FIRST_FORMATS])
def test_a_format_1_fit_has_its_model_too(kind):
    assert_terms_agree(bp.load(ROOT / "tests" / "fixtures" / "format_1" / f"{kind}.nc"), kind)


@pytest.mark.parametrize(
    ("kind", "name", "change", "factor"),
    [
        ("aggregated", "b0", lambda mean: 2 * mean, 2),
        ("regions", "b0", lambda mean: 2 * mean, 2),
        ("pooled", "mean_b", lambda mean: 3 * mean, 3),
        ("survey", "intercept", lambda mean: -40.0, 0),
    ],
)
def test_an_intervention_changes_the_predictions(kind, name, change, factor):
    fit = fit_of(kind)
    model = pm.do(fit.model, {name: change(fit.idata.posterior[name].mean(("chain", "draw")).values)})
    outcome = next(iter(fit.idata.observed_data.data_vars))
    expected = factor * float(fit.idata.posterior_predictive[outcome].mean())
    assert float(by_pymc(fit, model=model)[outcome].mean()) == pytest.approx(expected, rel=0.06)


def test_new_ages_are_predicted_through_set_data_and_leave_the_fit_as_it_is():
    fit, ages = pickle.loads(pickle.dumps(quick_fit("aggregated"))), np.array([3.0, 7.5, 21.0])
    pm.set_data({"Age": ages, "nParents": [1e6] * 3}, model=fit.model, coords={"age": ages})
    expected = fit.fertility(ages + 0.5).mean(("chain", "draw"))
    np.testing.assert_allclose(by_pymc(fit, new=True)["offspring"].mean(("chain", "draw")) / 1e6, expected, rtol=0.01)
    assert fit.criteria().equals(quick_fit("aggregated").criteria())

    plain = bp.fertility.fit(example("individual").drop(columns="obsProp"), **QUICK)
    pm.set_data({"Age": np.full(500, 6.0), "nOffspring": np.zeros(500)}, model=plain.model, coords={"row": range(500)})
    assert float(by_pymc(plain)["offspring"].mean()) == pytest.approx(float(plain.fertility(6.5).mean()), rel=0.02)


def test_a_users_priors_come_back_from_a_file(tmp_path):
    priors = {"b0": pm.Truncated.dist(pm.StudentT.dist(4, mu=9, sigma=3), lower=1), "b1": pm.Normal.dist(3, 2)}
    priors |= {"b2": pm.HalfStudentT.dist(3, 2), "alpha": pm.Exponential.dist(0.2)}
    fit = bp.fertility.fit(example("aggregated"), curve="gamma", priors=priors, **QUICK)
    loaded = bp.load(fit.save(tmp_path / "fit.nc"))
    with interpreted():
        point = fit.model.initial_point()
        assert loaded.model.compile_logp()(point) == pytest.approx(fit.model.compile_logp()(point))
    assert (fit.idata.posterior["b0"] > 1).all()


def test_frailties_that_are_too_many_to_hold_are_drawn_when_read(monkeypatch):
    from bafta_pymc.fertility.kinds.seasons import terms

    held = bp.fertility.fit(example("individual"), frailty=True, **QUICK).parent_effects()
    monkeypatch.setattr(terms, "MOST_EFFECTS_HELD", 100)
    monkeypatch.setattr("bafta_pymc.results.pointwise.MOST_VALUES_HELD", 100)
    fit = bp.fertility.fit(example("individual"), frailty=True, **QUICK)
    assert not fit.idata.posterior["u"].variable._in_memory
    assert (abs(fit.parent_effects()["mean"] - held["mean"]) < 0.5 * held["sd"]).all()


def own_model(table):
    with pm.Model(coords={"age": table["Age"]}) as model:
        log_g = bp.fertility.curves()["gamma"].log_fertility_at(table["Age"] + 0.5, rate=0.7)
        pm.Poisson("cubs", table["nParents"].to_numpy() * pm.math.exp(log_g), observed=table["nOffspring"], dims="age")
    return model


@pytest.mark.long
def test_a_users_model_is_a_whole_fit_and_is_ranked_beside_the_librarys(tmp_path):
    table = example("aggregated")
    fit, built_in = (
        bp.fit_model(own_model(table), seed=1),
        bp.fertility.fit(table, curve="gamma", likelihood="poisson", seed=1),
    )
    assert isinstance(fit, bp.Fit)
    assert fit.converged
    assert list(fit.summary().index[-3:]) == ["b0", "b1", "b2"]
    for name in ("elpd_loo", "dic", "predictive_loss"):
        assert fit.criteria()[name] == pytest.approx(built_in.criteria()[name], rel=0.03)
    assert bp.compare({"own": fit, "built-in": built_in})["elpd_diff"].max() < 1
    assert all(fit.plot(kind).axes for kind in fit.plots)
    loaded = bp.load(fit.save(tmp_path / "own.nc"))
    assert repr(loaded) == repr(fit) == repr(pickle.loads(pickle.dumps(fit)))
    assert elpd_by_arviz(loaded.idata) == pytest.approx(fit.criteria()["elpd_loo"], abs=0.1)
    assert "cubs" in loaded.report(tmp_path / "own.html").read_text(encoding="utf-8")
    assert len(loaded.prior_sensitivity()) == len(fit.summary())
    with pytest.raises(bp.DataError, match="different observations"):
        bp.compare({"own": bp.fit_model(own_model(table.head(12)), **QUICK), "built-in": built_in})


def test_a_users_model_may_observe_several_things_or_nothing(tmp_path):
    fit = quick_fit("ticks")
    with pm.Model() as model:
        mu = pm.Normal("mu", 0, 5)
        pm.Normal("size", mu, 1, observed=np.arange(6.0).reshape(2, 3))
        bp.blocks.ClassedNegativeBinomial("ticks", mu, 1.0, (10, 21), observed=fit.table["ticks"])
    assert len(bp.fit_model(model, **QUICK).pointwise()) == len(fit.table) + 6
    assert bp.compare({"own": bp.fit_model(model, observed="ticks", **QUICK), "paper": fit}).index[0] == "paper"
    with pm.Model():
        pm.Normal("x")
        bare = bp.load(bp.fit_model(**QUICK).save(tmp_path / "bare.nc"))
    assert "Coefficients" in repr(bare)
    assert bare.report(tmp_path / "bare.html").exists()
    with pytest.raises(bp.DataError, match="no observed variable"):
        bare.criteria()
