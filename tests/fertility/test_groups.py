"""Groups, covariates, life-history quantities, the spline and stacking."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import QUICK, assert_agrees, assert_recovers, example, quick_fit

import bafta_pymc as bp

SHORT = {"draws": 280, "tune": 300, "chains": 2, "likelihood": "poisson", "min_age": 2}


def tables(levels, peaks, parents, rng, **columns):
    parts = [
        bp.fertility.simulate(
            parameters={"b0": level, "b1": 0.03, "b2": peak}, parents=parents, likelihood="poisson", seed=rng
        ).assign(site=place, **{name: values[place] for name, values in columns.items()})
        for place, (level, peak) in enumerate(zip(levels, peaks, strict=True))
    ]
    return pd.concat(parts, ignore_index=True)


@pytest.mark.long
def test_pooling_beats_separate_fits_of_sparse_groups():
    rng = np.random.default_rng(1)
    levels, peaks, ages = 0.8 * np.exp(rng.normal(0, 0.15, 15)), rng.normal(6, 0.5, 15), np.arange(2.5, 18)
    table, truth = tables(levels, peaks, 2, rng), levels[:, None] * np.exp(-0.03 * (ages - 2 - peaks[:, None]) ** 2)
    fits = [bp.fertility.fit(table, group="site", pooling=pooling, seed=1, **SHORT) for pooling in ("partial", "none")]
    pooled, separate = (np.mean((fit.fertility(ages).mean(("chain", "draw")).values - truth) ** 2) for fit in fits)
    assert pooled < 0.7 * separate


@pytest.mark.long
def test_covariate_intervals_have_nominal_coverage():
    rng, covered = np.random.default_rng(1), []
    for seed in range(20):
        mass, wet = rng.normal(50, 5, 8), np.arange(8) % 2
        table = tables(
            0.8 * np.exp(0.03 * (mass - 50) + 0.3 * wet),
            [6] * 8,
            10,
            rng,
            mass=mass,
            habitat=np.array(["dry", "wet"])[wet],
        )
        table = table.drop(columns="site")
        rows = bp.fertility.fit(table, curve="quadratic", covariates=["mass", "habitat"], seed=seed, **SHORT).summary(
            "level_effect", level=0.8
        )
        covered += list((rows["lower"] < [0.03, 0.3]) & (rows["upper"] > [0.03, 0.3]))
    assert stats.binomtest(sum(covered), len(covered), 0.8).pvalue > 0.005


def test_timing_random_effects_and_prediction_at_new_values():
    x, rng = np.arange(0.5, 16), np.random.default_rng(1)
    rows = pd.DataFrame(
        [(2 + age - 0.5, year, mass) for age in x for year in range(8) for mass in (-1.0, 1.0)],
        columns=["Age", "year", "mass"],
    )
    stretched = (rows["Age"] - 1.5) * np.exp(-0.1 * rows["mass"])
    rate = 0.8 * np.exp(-0.03 * (stretched - 6) ** 2 + rng.normal(0, 0.2, 8)[rows["year"]])
    fit = bp.fertility.fit(
        rows.assign(nParents=100, nOffspring=rng.poisson(100 * rate)),
        curve="quadratic",
        timing=["mass"],
        random_effects=["year"],
        seed=1,
        **SHORT,
    )
    assert_recovers(fit, {"timing_effect[mass]": 0.1, "sigma_year": 0.2, "b2": 6})
    assert float(fit.quantities(at={"mass": 2})["peak_age"].mean()) == pytest.approx(2 + 6 * np.exp(0.2), abs=0.3)


@pytest.mark.long
@pytest.mark.parametrize("pooling", ["partial", "smooth"])
def test_the_samplers_coordinates_leave_the_posterior_as_it_is(pooling):
    table = tables([0.6, 0.7, 1.0, 0.9], [5, 6, 6, 7], 3, np.random.default_rng(1)).replace({"site": {3: 5}})
    options = {"curve": "quadratic", "group": "site", "pooling": pooling, "likelihood": "poisson"}
    ours = bp.fertility.fit(table, **options, seed=1).idata.posterior
    plain = bp.sample(bp.fertility.build_model(table, **options), seed=1).posterior
    for name in ("z_group", "z_typical", "sigma_group"):
        for one, other in zip(*(draws[name].values.reshape(4000, -1).T for draws in (ours, plain)), strict=True):
            assert_agrees(one, {"mean": other.mean(), "sd": other.std()}, name)


def test_contrasts_and_new_groups():
    fit = quick_fit("regions")
    totals = fit.quantities()["total_fertility"]
    assert (
        fit.contrast("A", "B").loc["total_fertility", "p_greater"]
        == (totals.sel(group="A") > totals.sel(group="B")).mean()
    )
    new = fit.fertility(8, group="Z", new=True)
    assert new.equals(fit.fertility(8, group="Z", new=True))
    assert new.std() > fit.fertility(8, group="A").std()
    with pytest.raises(bp.DataError, match="new=True"):
        fit.fertility(group="Z")


def test_a_smooth_trend_is_forecast_with_growing_doubt():
    table = tables(np.geomspace(0.5, 1, 10), [6] * 10, 60, np.random.default_rng(1))
    fit = bp.fertility.fit(table, group="site", pooling="smooth", seed=1, **SHORT)
    last, soon, late = (fit.fertility(8, group=site, new=site > 9) for site in (9, 10, 15))
    assert float(last.mean()) == pytest.approx(1, abs=0.15)
    assert last.std() < soon.std() < late.std()


def test_quantities_equal_closed_forms():
    fit = quick_fit("aggregated")
    draws, found = fit.idata.posterior, fit.quantities(ages=(2, 120))
    np.testing.assert_allclose(found["total_fertility"], draws["b0"], rtol=1e-5)
    np.testing.assert_allclose(found["mean_age"], 2 + draws["b1"] * draws["b2"], rtol=1e-5)
    np.testing.assert_allclose(found["sd_age"], np.sqrt(draws["b1"]) * draws["b2"], rtol=1e-4)
    bell = bp.fertility.fit(bp.fertility.simulate(seed=1), curve="quadratic", **QUICK)
    draws, found = bell.idata.posterior, bell.quantities()
    onset, half = (np.sqrt(-np.log(share) / draws["b1"]) for share in (0.9, 0.5))
    np.testing.assert_allclose([found["peak_age"], found["peak_fertility"]], [2 + draws["b2"], draws["b0"]])
    np.testing.assert_allclose(found["senescence_onset"], 2 + draws["b2"] + onset, rtol=1e-3)
    np.testing.assert_allclose(found["senescence_rate"], np.log(0.9 / 0.5) / (half - onset), rtol=5e-3)


@pytest.mark.long
def test_the_spline_wins_where_no_curve_fits():
    x, rng = np.arange(0.5, 30), np.random.default_rng(1)
    table = pd.DataFrame(
        {"Age": x + 1.5, "nParents": 300, "nOffspring": rng.poisson(300 * np.exp(0.7 * np.sin(x / 2)))}
    )
    assert (
        bp.compare({name: bp.fertility.fit(table, curve=name, **QUICK) for name in ("gamma", "spline")}).index[0]
        == "spline"
    )


def test_the_stacked_average_mixes_by_weight():
    fits = {
        name: bp.fertility.fit(example("aggregated"), curve=name, **QUICK)
        for name in ("skewNormal", "Hadwiger", "quadratic")
    }
    average = bp.fertility.average(fits)
    drawn = average.fertility(5).values.ravel()
    for name, fit in fits.items():
        assert np.isin(drawn, fit.fertility(5)).mean() == pytest.approx(average.weights[name], abs=0.01)
    assert average.quantities()["peak_age"].shape == (2, 100)
    assert average.plot().axes


def test_groups_that_no_one_curve_could_fit_still_converge():
    table = tables([0.02, 0.3, 5.0, 40.0], [2, 12, 6, 14], 80, np.random.default_rng(1))
    fit = bp.fertility.fit(table, curve="quadratic", group="site", likelihood="poisson", seed=1)
    assert fit.converged
    assert_recovers(fit, {"b2[1]": 12, "b2[2]": 6, "b2[3]": 14})
