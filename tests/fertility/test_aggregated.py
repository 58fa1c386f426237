"""Fertility from counts of parents and offspring by age."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats
from support import QUICK, assert_recovers, example, interpreted

import bafta_pymc as bp

GAMMA = {"b0": 2.0, "b1": 6.0, "b2": 2.2}


@pytest.mark.parametrize("likelihood", ["negative_binomial", "constant_dispersion", "poisson"])
def test_likelihood_equals_scipy_and_parameters_are_recovered(likelihood):
    table = bp.fertility.simulate(
        curve="gamma", parameters=GAMMA, ages=range(15, 50), parents=900, likelihood=likelihood, seed=1
    )
    fit = bp.fertility.fit(table, curve="gamma", likelihood=likelihood, min_age=15, seed=1)
    assert fit.converged
    assert_recovers(fit, GAMMA)
    draw = {name: float(values[0, 0]) for name, values in fit.idata.posterior.data_vars.items() if values.ndim == 2}
    mean = 900 * draw["b0"] * stats.gamma.pdf(table["Age"] - 14.5, draw["b1"], scale=draw["b2"])
    size = 900 * draw["alpha"] if "alpha" in draw else mean / draw.get("dispersion", 1)
    family = stats.poisson(mean) if likelihood == "poisson" else stats.nbinom(size, size / (size + mean))
    np.testing.assert_allclose(fit.log_likelihood()[0, 0], family.logpmf(table["nOffspring"]), rtol=1e-7)


def test_wide_intervals_average_the_curve_and_fractions_are_kept():
    edges = np.arange(0, 36, 5)
    births = 1e6 * 2.0 * np.diff(stats.gamma.cdf(edges, 6, scale=2.2)) / 5
    table = pd.DataFrame({"Age": [f"{a}-{a + 4}" for a in edges[:-1] + 15], "exposure": 1e6, "births": births})
    fit = bp.fertility.fit(table, curve="gamma", likelihood="poisson", seed=1)
    np.testing.assert_allclose(fit.summary()["mean"], list(GAMMA.values()), rtol=1e-3)
    np.testing.assert_array_equal(fit.idata.observed_data["offspring"], births)


def test_the_unit_of_age_changes_nothing():
    years = bp.fertility.simulate(ages=range(2, 20), seed=1)
    first, second = (bp.fertility.fit(years.assign(Age=years["Age"] * unit), seed=1) for unit in (1, 365))
    assert float(second.fertility(8 * 365).mean()) == pytest.approx(float(first.fertility(8).mean()), rel=0.01)
    assert second.criteria()["elpd_waic"] == pytest.approx(first.criteria()["elpd_waic"], abs=0.5)


@pytest.mark.parametrize(("parents", "chosen"), [(200, "negative_binomial"), (1e6, "constant_dispersion")])
def test_the_default_likelihood_follows_the_data_and_is_stated(parents, chosen):
    with pytest.warns(bp.BaftaWarning, match=f'The likelihood is "{chosen}"'):
        bp.fertility.build_model(bp.fertility.simulate(parents=parents, seed=1))


def test_a_missed_total_is_stated():
    table = bp.fertility.simulate(curve="gamma", parameters=GAMMA, ages=range(15, 50), parents=1e6, seed=1)
    fit = bp.fertility.fit(table, curve="quadratic", likelihood="negative_binomial", **QUICK)
    assert any("misses the observed total" in note for note in fit.notes)


def test_a_missed_total_is_stated_for_individuals_too():
    table = bp.fertility.simulate(
        curve="skewNormal",
        parameters={"b0": 400, "b1": 20, "b2": 5, "b3": 20, "alpha": 0.3},
        data_type="indivSimple",
        seed=1,
    )
    missed, met = (bp.fertility.fit(table, curve=curve, **QUICK).notes for curve in ("quadratic", None))
    assert any("misses the observed total" in note for note in missed)
    assert not met


@pytest.mark.parametrize(("centre", "is_hidden"), [(6.0, True), (-3.0, False)])
@pytest.mark.long
def test_a_spike_between_two_midpoints_is_brought_into_the_likelihood(centre, is_hidden):
    def log_shape(x, peak):
        return -(((x - peak) / 5) ** 2) + 4 * pm.math.exp(-(((x - centre) / 0.15) ** 2))

    curve = bp.fertility.Curve("spiked", log_shape, {"peak": bp.fertility.Parameter(6.0, lower=0)})
    fit = bp.fertility.fit(example("aggregated"), curve=curve, **QUICK)
    assert any("It was fitted again" in note for note in fit.notes) == is_hidden
    assert fit.quantities()["total_fertility"].mean() < 1.5 * fit.schedule()["mean"].sum()
    by_season = bp.fertility.fit(example("individual").head(150), curve=curve, **QUICK)
    assert any("where the data cannot see it" in note for note in by_season.notes) == is_hidden


def test_a_mixture_on_a_very_sharp_schedule_has_the_tables_total():
    ages = np.arange(15, 45)
    rates = 0.9 * np.exp(-((ages - 26.5) ** 2) / 1.2) + 0.02 * np.exp(-((ages - 30) ** 2) / 60)
    table = pd.DataFrame({"Age": ages, "nParents": 20_000, "nOffspring": np.round(20_000 * rates)})
    fit = bp.fertility.fit(table, curve="HadwigerMixture", **QUICK)
    assert float(fit.quantities()["total_fertility"].mean()) == pytest.approx(rates.sum(), rel=0.05)


def test_the_splines_prior_seldom_peaks_at_an_end():
    with interpreted():
        model = bp.fertility.build_model(example("aggregated"), curve="spline", likelihood="poisson")
        counts = pm.draw(model["offspring"], 200, random_seed=1) / example("aggregated")["nParents"].to_numpy()
    assert np.isin(counts.argmax(axis=1), [0, counts.shape[1] - 1]).mean() < 0.2


def test_mixture_components_are_in_order():
    draws = bp.fertility.fit(example("aggregated"), curve="gammaMixture", **QUICK).idata.posterior
    assert (draws["b2"] * draws["b3"] <= draws["b4"] * draws["b5"]).all()


def test_rows_left_out_are_noted_and_all_faults_come_at_once():
    table = example("aggregated")
    fit = bp.fertility.fit(
        pd.concat([pd.DataFrame({"Age": [1, 30], "nParents": [9, 0], "nOffspring": 0}), table]), **QUICK
    )
    assert len(fit.table) == len(table)
    assert sum("left out" in note for note in fit.notes) == 2
    table.loc[3, "nOffspring"], table.loc[5, "nParents"] = -3, 0
    with pytest.raises(bp.DataError, match=r"(?s)row 3: nOffspring is -3.*row 5: nParents is 0"):
        bp.fertility.fit(table)


def test_bafta_takes_the_arguments_and_names_of_r():
    table = example("aggregated")
    fit = bp.bafta(
        table,
        model="gamma",
        dataType="aggregated",
        niter=5500,
        burnin=501,
        thinning=20,
        nsim=2,
        ncpus=2,
        thetaStart=[9, 3, 0.5],
        thetaPriorMean=[9, 3, 0.5],
        thetaPriorSD=[5, 0.001, 5],
        seed=1,
    )
    assert list(fit.summary().index) == ["b0", "b1", "b2", "gamma"]
    assert fit.idata.posterior.sizes["draw"] == 250
    assert fit.summary().loc["b1", "mean"] == pytest.approx(3, abs=0.01)
    assert_recovers(fit, {"b2": 1 / 2.2})
    assert any("Metropolis settings" in note for note in fit.notes)
