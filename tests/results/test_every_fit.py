"""What a fit of any family can do."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from support import KINDS, ROOT, elpd_by_arviz, example, quick_fit

import bafta_pymc as bp
from bafta_pymc.cli import spec
from bafta_pymc.results.fit import tables_of

MANY_PLOTS = {"regions", "births", "ticks", "incidence"}


@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[pytest.mark.long] * (k in MANY_PLOTS)) for k in [*KINDS, "incidence"]]
)
def test_it_prints_plots_reports_and_reloads(kind, tmp_path):
    fit = quick_fit(kind)
    assert list(fit.summary().columns) == ["mean", "sd", "lower", "upper", "ess", "rhat"]
    assert "Coefficients" in repr(fit)
    assert "<table" in fit._repr_html_()
    assert np.isfinite(fit.criteria().drop("max_pareto_k")).all()
    assert elpd_by_arviz(fit.idata) == pytest.approx(fit.criteria()["elpd_loo"], abs=0.3)
    assert len(az.summary(fit.idata, var_names=fit.settings["parameters"])) == len(fit.summary())
    assert list(fit.prior_sensitivity().index[: len(fit.summary())]) == list(fit.summary().index)
    assert fit.plot("prior", count=3)._repr_png_().startswith(b"\x89PNG")

    loaded = bp.load(fit.save(tmp_path / "fit.nc"))
    assert repr(loaded) == repr(fit) == repr(pickle.loads(pickle.dumps(fit)))
    assert loaded.idata.posterior.equals(fit.idata.posterior)
    for name, table in tables_of(fit).items():
        pd.testing.assert_frame_equal(tables_of(loaded)[name], table, check_index_type=False, check_dtype=False)
    assert bp.compare({"old": fit, "loaded": loaded})["elpd_diff"].abs().max() < 1e-9
    page = loaded.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.count("<figure>") == len(fit.plots) - 1
    assert "Not converged" in page


def prevalence_model():
    sources, options = spec.read(ROOT / "data" / "simulated_prevalence.toml")
    return bp.prevalence.build_model(sources, **options)


MODELS = {
    "individual": lambda: bp.fertility.build_model(example("individual").head(60), frailty=True),
    "births": lambda: bp.fertility.build_model(example("births").head(60), gestation=1),
    "regions": lambda: bp.fertility.build_model(example("regions"), group="region", covariates=["rainfall"]),
    "vital_rates": lambda: bp.vital_rates.build_model(example("vital_rates")),
    "ticks": lambda: bp.ticks.build_model(example("ticks").iloc[::8]),
    "prevalence": prevalence_model,
}


@pytest.mark.parametrize("name", MODELS)
def test_models_give_prior_draws_and_one_joint_log_likelihood(name):
    model = MODELS[name]()
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        prior = pm.sample_prior_predictive(3, model=model, random_seed=1)
    assert set(prior.prior_predictive.data_vars) == {variable.name for variable in model.observed_RVs}
    if name in ("births", "vital_rates"):
        assert np.isfinite(elpd_by_arviz(bp.sample(model, draws=100, tune=100, chains=2, seed=1)))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_plain_pymc_compiles_and_samples_every_family(name):
    model = MODELS[name]()
    idata = pm.sample(20, tune=50, chains=1, model=model, random_seed=1, progressbar=False)
    pm.stats.compute_log_likelihood(idata, model=model, progressbar=False)
    assert np.ptp(idata.posterior[model.free_RVs[0].name].values) > 0
    assert all(np.isfinite(terms).all() for terms in idata.log_likelihood.data_vars.values())


@pytest.mark.slow
def test_a_model_works_with_plain_pymc_and_agrees_with_fit():
    table = example("aggregated")
    with bp.fertility.build_model(table, curve="gamma"):
        prior = pm.sample_prior_predictive(20, random_seed=1)
        idata = pm.sample(500, tune=500, chains=2, cores=1, random_seed=1, progressbar=False)
        pm.stats.compute_log_likelihood(idata, progressbar=False)
        predicted = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False).posterior_predictive
    fit = bp.fertility.fit(table, curve="gamma", seed=1)
    assert prior.prior_predictive["offspring"].shape == (1, 20, len(table))
    assert float(predicted["offspring"].sum("age").mean()) == pytest.approx(table["nOffspring"].sum(), rel=0.05)
    assert elpd_by_arviz(idata) == pytest.approx(fit.criteria()["elpd_loo"], abs=1)
    for name, row in fit.summary().loc[["b0", "b1", "b2"]].iterrows():
        assert float(idata.posterior[name].mean()) == pytest.approx(row["mean"], abs=0.25 * row["sd"])
