"""A long series has the same covariance, and the same posterior, however it is factorised."""

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import assert_agrees

import bafta_pymc as bp
from bafta_pymc.blocks.numeric import uncompiled
from bafta_pymc.cells.strategy import strata
from bafta_pymc.cells.strategy.long_series import over_covariance
from bafta_pymc.cells.strategy.roots import SpectralRoot
from bafta_pymc.cells.system import process
from bafta_pymc.incidence import AR1, RandomWalk, Seasonal, Trend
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
