"""A long series has the same covariance, and the same posterior, however it is factorised."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
from scipy import stats
from scipy.special import softmax
from support import assert_agrees

import bafta_pymc as bp
from bafta_pymc.blocks.numeric import uncompiled
from bafta_pymc.cells.strategy import strata
from bafta_pymc.cells.strategy.long_series import over_covariance
from bafta_pymc.cells.strategy.roots import SpectralRoot
from bafta_pymc.cells.system import process
from bafta_pymc.incidence import AR1, Fixed, RandomWalk, Seasonal, Trend
from bafta_pymc.incidence.data import prepare

TERMS = {
    "trend": {"year": Trend(first_drift_sd=0.1, damping_range=(0.01, 1))},
    "autoregression": {"year": AR1()},
    "slopes": {"year": RandomWalk(2)},
    "all at once": {"year": Trend(damping_range=(0.01, 1)), "area:year": AR1(), "season": Seasonal(6)},
}


@pytest.mark.parametrize("name", TERMS)
@pytest.mark.parametrize("seed", range(3))
def test_the_spectrum_and_its_root_are_the_dense_covariance(name, seed):
    rng, years = np.random.default_rng(seed), np.delete(np.arange(1950, 1995), [3, 20])
    rows = pd.DataFrame({"year": np.tile(years, 2), "area": np.repeat(["a", "b"], 43), "events": 1, "exposure": 1})
    layout = strata.Layout(prepare(rows, terms=TERMS[name])).without_gaps()
    [stratum] = [each for each in layout.strata if each.dims == ("year",)]
    terms = layout.grid.terms
    theta = {name: np.array(rng.uniform(0.02, 0.999)) for term in terms for name in process(term).default_priors()}
    weights = np.concatenate(stratum.series_weights({term: process(term).weights(theta) for term in terms}))
    basis = stratum.long_series.basis
    dense = basis.vectors @ np.tensordot(weights, stratum.matrices, 1) @ basis.duals + 0.01 * np.eye(len(basis.vectors))

    root = SpectralRoot(stratum.spectrum({n: pt.as_tensor(v) for n, v in theta.items()}, np.float64(0.01), pt))
    unit = np.eye(len(dense))
    lower, inverse, diagonal = uncompiled([], [root.times(unit).T, root.solve(unit).T, root.diagonal])()
    np.testing.assert_allclose(lower, np.linalg.cholesky(dense), atol=1e-6)
    np.testing.assert_allclose(inverse @ lower, unit, atol=1e-8)
    np.testing.assert_allclose(diagonal, np.diag(lower))
    spectrum = stratum.spectrum({name: value[None] for name, value in theta.items()}, np.array([0.01]))
    np.testing.assert_allclose(over_covariance(spectrum, dense[None])[0], unit, atol=1e-5)


def by_age(exposure):
    rng = np.random.default_rng(3)
    rates = np.exp(-5 + np.cumsum(rng.normal(0.05, 0.2, 40)) + rng.normal(0, 0.1, 40))
    return pd.DataFrame({"age": range(40), "exposure": exposure, "events": rng.poisson(exposure * rates)})


def test_large_counts_by_age_have_the_posterior_of_a_normal_model_on_a_grid():
    table = by_age(3e6)
    fit = bp.incidence.fit(table, seed=1, chains=2)
    walk, logs = process(prepare(table).terms[1]).matrices[0], np.log(table["events"] / table["exposure"])
    grid = np.array(np.meshgrid(np.linspace(0.05, 0.45, 40), np.linspace(0.003, 0.25, 42))).reshape(2, -1)
    log_density = stats.norm.logpdf(grid).sum(axis=0) + [
        stats.multivariate_normal(0 * logs - 5, tau**2 * walk + np.diag(sd**2 + 1 / table["events"]) + 100).logpdf(logs)
        for tau, sd in grid.T
    ]
    weights = np.exp(log_density - log_density.max())
    assert fit.converged
    for name, values in zip(["age_tau", "sigma"], grid, strict=True):
        mean = np.average(values, weights=weights)
        assert_agrees(fit.idata.posterior[name], {"mean": mean, "sd": np.cov(values, aweights=weights) ** 0.5}, name)
    np.testing.assert_allclose(fit.estimates()["mean"], np.exp(logs), rtol=0.01)


@pytest.mark.long
@pytest.mark.parametrize("dim", ["age", "year"])
def test_small_counts_give_what_the_dense_factors_give(dim, monkeypatch):
    table = by_age(300.0).drop(index=[5, 6]).rename(columns={"age": dim})
    table, options = (table.assign(year=table["year"] + 1950), {"forecast": [1995]}) if dim == "year" else (table, {})
    quick = bp.incidence.fit(table, **options, seed=1)
    monkeypatch.setattr(strata, "_MOST_LEVELS_FACTORISED", 100)
    dense = bp.incidence.fit(table, **options, seed=1)
    for name in [*dense.settings["parameters"], f"{dim}_effect", "cell_noise"]:
        for one, other in zip(
            *(f.idata.posterior[name].values.reshape(4000, -1).T for f in (quick, dense)), strict=True
        ):
            assert_agrees(one, {"mean": other.mean(), "sd": other.std()}, name)


@pytest.mark.long
def test_seasons_beside_a_long_trend_have_the_posterior_of_a_normal_model():
    """The series ends within a year, so that the waves also move the mean."""
    rng, steps = np.random.default_rng(1), np.tile(np.arange(40), 2)
    months = pd.period_range("2016-01", periods=40, freq="M").astype(str)[steps]
    logs = -5 + 0.2 * np.cos(steps * np.pi / 6) + 0.005 * steps + rng.normal(0, 0.03, 80)
    table = pd.DataFrame({"month": months, "area": np.repeat(["a", "b"], 40), "exposure": 1e6})
    table["events"] = rng.poisson(1e6 * np.exp(logs))
    terms = {"intercept": Fixed(0.05), "area:month": AR1(), "season": Seasonal(12)}
    known = {"area_month_tau": 0.03, "area_month_phi": 0.7}
    priors = {name: pm.Uniform.dist(0.999 * value, 1.001 * value) for name, value in known.items()}
    fit = bp.incidence.fit(table, terms=terms, cell_noise=False, priors=priors, seed=1, chains=2)
    assert fit.converged

    lag, harmonics = abs(np.subtract.outer(steps, steps)), np.arange(1, 7.0)
    cycle = np.cos(np.pi / 6 * lag[..., None] * harmonics) @ harmonics**-2 / (harmonics**-2).sum() + 1e-4 * (lag == 0)
    rest = 0.05**2 + 0.03**2 * 0.7**lag * np.kron(np.eye(2), np.ones((40, 40))) + np.diag(1 / table["events"])
    centre = prepare(table, terms=terms).spec.centre
    seen, taus = np.log(table["events"] / 1e6).to_numpy() - centre, np.linspace(0.02, 0.6, 120)
    weights = softmax([stats.multivariate_normal(cov=rest + t**2 * cycle).logpdf(seen) - 2 * t**2 for t in taus])
    posterior, mean = fit.idata.posterior, weights @ taus
    assert_agrees(posterior["season_tau"], {"mean": mean, "sd": (weights @ (taus - mean) ** 2) ** 0.5}, "tau")
    pulls = np.array(
        [0.05**2 * np.linalg.solve(rest + t**2 * cycle, np.column_stack([seen, 0 * seen + 1])).sum(0) for t in taus]
    )
    level, spread = weights @ pulls[:, 0], 0.05 * (1 - weights @ pulls[:, 1]) ** 0.5
    assert_agrees(posterior["intercept"], {"mean": centre + level, "sd": spread}, "intercept")
