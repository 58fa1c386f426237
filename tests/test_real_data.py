"""Real data against posteriors that were computed without PyMC. The long sweeps are marked slow."""

import numpy as np
import pandas as pd
import pytest
import roe_deer_ticks
import thai_obesity
from support import FIELD, SHARED, assert_agrees, needs_shared, reference

import bafta_pymc as bp
from bafta_pymc.fertility.catalogue import ELEVEN

pytestmark = needs_shared
slow = pytest.mark.slow
CURVES = [curve.name for curve in ELEVEN]


def slow_but(quick, cases):
    return [case if case in quick else pytest.param(case, marks=slow) for case in cases]


def assert_like_the_reference(data, curve, niter=55_000):
    fit, expected = bp.bafta(FIELD / f"{data}.csv", model=curve, niter=niter, seed=1), reference(data)[curve]
    if fit.summary()["ess"].min() < 2000:
        return assert_like_the_reference(data, curve, 3 * niter)
    assert fit.converged
    for name, values in ({} if "Mixture" in curve else expected["parameters"]).items():
        assert_agrees(fit.idata.posterior[name], values, name)
    for age, values in expected["fertility_at_age"].items():
        assert_agrees(fit.fertility(float(age)), values, age)
    assert fit.criteria()["elpd_waic"] == pytest.approx(expected["elpd_waic"], abs=1)
    return None


@pytest.mark.parametrize("curve", slow_but(["quadratic", "gamma"], CURVES))
def test_lions(curve):
    assert_like_the_reference("lion", curve)


def test_ewes():
    for curve in reference("soay_ewes"):
        assert_like_the_reference("soay_ewes", curve)


@slow
def test_geladas():
    fit = bp.bafta(FIELD / "gelada_births.csv", seed=1)
    for name, values in reference("quadrature")["gelada_births"].items():
        assert_agrees(fit.idata.posterior[name], values, name)


@slow
@pytest.mark.parametrize("data", ["lion", "baboon", "usa_1994", "sweden_2010"])
def test_every_curve_converges_by_default(data):
    fits = {curve: bp.fertility.fit(FIELD / f"{data}.csv", curve=curve, seed=1) for curve in CURVES}
    assert {curve: fit.problems for curve, fit in fits.items() if not fit.converged} == {}
    if data == "usa_1994":
        totals = {curve: float(fit.quantities()["total_fertility"].mean()) for curve, fit in fits.items()}
        best = bp.compare(fits).index[0]
        assert best in ("gammaMixture", "HadwigerMixture", "skewSymmetric", "skewLogistic")
        assert totals[best] == pytest.approx(2.003, rel=0.02)
        assert list(totals.values()) == pytest.approx([2.003] * 11, rel=0.1)


@slow
@pytest.mark.parametrize("data", ["soay_ewes", "bighorn", "medfly", "gelada_births", "parish_births"])
def test_individual_data_converge_by_default(data):
    fit = bp.fertility.fit(FIELD / f"{data}.csv", seed=1)
    assert fit.converged
    ages = fit.table["Age"] + fit.settings["spec"]["width"] / 2
    assert np.mean(fit.fertility(ages[::20]).values) == pytest.approx(fit.table["nOffspring"].mean(), rel=0.1)


@slow
def test_korean_regions():
    table = pd.read_csv(FIELD / "korea_regions.csv").query("year == 2023")
    fit = bp.fertility.fit(table, group="region", seed=1)
    direct = (table["nOffspring"] / table["nParents"] * table["ageWidth"]).groupby(table["region"]).sum()
    assert fit.converged
    np.testing.assert_allclose(
        fit.quantities()["total_fertility"].mean(("chain", "draw")).sel(group=list(direct.index)), direct, rtol=0.05
    )


@pytest.mark.parametrize("method", slow_but(["nuts"], ["nuts", "gibbs"]))
@pytest.mark.parametrize(
    ("data", "rate", "columns"),
    [
        ("pumps", "b", {"offspring": "count"}),
        ("rat_tumours", "s", {"survived": "successes"}),
        ("warbler", "b", {"offspring": "nOffspring"}),
    ],
)
def test_vital_rates(data, rate, columns, method):
    fit = bp.vital_rates.fit(FIELD / f"{data}.csv", method=method, priors="clark", draws=4000, seed=1, **columns)
    assert fit.summary()["ess"].min() > 2000
    for name, values in reference("quadrature")[data].items():
        assert_agrees(fit.idata.posterior[f"{name.removeprefix('population_')}_{rate}"], values, name)


@slow
@pytest.mark.parametrize("variant", roe_deer_ticks.VARIANTS)
def test_ticks(variant):
    fit = roe_deer_ticks.fit_variant(variant, draws=3000, seed=1)
    assert fit.converged
    for label, values in pd.read_csv(SHARED / "reference" / "ticks" / f"{variant}.csv", index_col=0).iterrows():
        name, _, place = label.rstrip("]").partition("[")
        draws = fit.idata.posterior[name].values
        assert_agrees(draws[..., int(place) - 1] if place else draws, values, label)
    if variant in roe_deer_ticks.PUBLISHED_WAIC:
        assert fit.criteria()["waic"] == pytest.approx(roe_deer_ticks.PUBLISHED_WAIC[variant], abs=1.5)


@slow
def test_grouse_and_new_zealand_need_no_special_code():
    assert bp.ticks.fit(FIELD / "grouse_ticks.csv", covariates=["altitude"], random_effects=["brood"], seed=1).converged
    assert bp.prevalence.fit(FIELD / "nz_living_alone.csv", seed=1).converged


@slow
@pytest.mark.parametrize("number", thai_obesity.MODELS)
def test_thai_models(number):
    fit = thai_obesity.fit_model(number, seed=1)
    assert fit.converged
    for _, row in thai_obesity.beside_the_paper(number, fit).iterrows():
        if number <= 2:
            assert row["97.5%"] == pytest.approx(float(row["paper"].strip(")").split()[1]), rel=0.2)
        else:
            assert row["5%"] < float(row["paper"]) < row["95%"]


@slow
def test_the_who_model_yields_the_authors_priors():
    ours, theirs = bp.prevalence.trend_prior(thai_obesity.fit_who(seed=1)), thai_obesity.published_trend(1)
    for name in ("tau_beta", "tau_alpha", "tau_delta"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=0.3)


def test_the_schools_least_squares_noise():
    assert round(thai_obesity.schools_noise(), 3) == 0.016
