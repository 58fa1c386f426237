"""Frames that bend, and the skew curves' wall, are exact changes of variables."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import special, stats
from support import example

import bafta_pymc as bp
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.modes import find_modes
from bafta_pymc.sampling.ridge import along_ridge, better_ridge
from bafta_pymc.sampling.whitening import RidgeWhitening


def banana():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Normal("y", pm.math.sigmoid(2 * x), 0.03 * pm.math.exp(x / 2), shape=2)
    return model


def jacobian(function, point, step=1e-6):
    return np.array([function(point + h) - function(point - h) for h in step * np.eye(len(point))]).T / (2 * step)


@pytest.mark.parametrize("along", [-4.3, 0.5, 9.0, 17.7, 80.0])
def test_a_bent_frame_has_its_jacobian_and_gradient(along):
    density, rng = Density(banana()), np.random.default_rng(1)
    whitening = along_ridge(density, find_modes(density, 4, rng)[0])
    assert isinstance(whitening, RidgeWhitening)
    z, function = rng.standard_normal(3), density.shifted(whitening.centre, whitening.scale)
    z[whitening.axis] = along
    logp, gradient = function(z)
    step = abs(whitening.centre[1, whitening.axis] - whitening.centre[0, whitening.axis])
    assert whitening.log_stretch(z) == pytest.approx(
        np.linalg.slogdet(jacobian(whitening.to_model, z, 1e-3))[1] - np.log(step)
    )
    assert logp == pytest.approx(density.logp(whitening.to_model(z)[None])[0] + whitening.log_stretch(z))
    np.testing.assert_allclose(gradient, jacobian(lambda at: function(at)[0], z), rtol=1e-4, atol=1e-4)
    np.testing.assert_allclose(whitening.from_model(whitening.to_model(z)), z, atol=1e-6)


def test_a_thin_curved_funnel_is_sampled_exactly_without_a_retry():
    model = banana()
    fit = bp.fit_model(model, searches=4, seed=1)
    assert (fit.converged, fit.settings["retries"]) == (True, 0)
    x, y = fit.idata.posterior["x"].values, fit.idata.posterior["y"].values
    parts = stats.norm.logpdf(y, special.expit(2 * x)[..., None], 0.03 * np.exp(x / 2)[..., None]).sum(axis=-1)
    np.testing.assert_allclose(fit.idata.sample_stats["lp"], stats.norm.logpdf(x) + parts, atol=1e-6)
    for scores in (x, (y[..., 0] - special.expit(2 * x)) / (0.03 * np.exp(x / 2))):
        assert stats.kstest(scores.ravel()[::4], "norm").pvalue > 0.001


@pytest.mark.parametrize("curve", ["skewSymmetric", "skewLogistic"])
def test_the_wall_leaves_the_density_as_it_is(curve):
    table = example("aggregated")
    plain, walled = (Density(bp.fertility.build_model(table, curve=curve, marginal=m)) for m in (False, True))

    def to_plain(point):
        return np.concatenate([walled.variables_at(point)["z"], point[5:]])

    for point in np.random.default_rng(1).standard_normal((8, 6)) * [0.5, 0.5, 0.5, 0.5, 3, 0.5]:
        stretch = np.linalg.slogdet(jacobian(to_plain, point))[1]
        assert walled.logp(point[None])[0] == pytest.approx(plain.logp(to_plain(point)[None])[0] + stretch, abs=1e-4)
        scores = to_plain(point)[:5]
        np.testing.assert_allclose(walled.point_at({"z": scores})[:5], point[:5], atol=1e-6)
        np.testing.assert_allclose(walled.log_priors(point[None])["z"][0], stats.norm.logpdf(scores))


@pytest.mark.parametrize("curve", ["skewSymmetric", "skewLogistic", "gammaMixture"])
def test_a_national_schedule_with_a_sharp_early_peak_converges(curve):
    age = np.arange(12, 56)
    rate = 0.3 / (1 + np.exp(-1.05 * (age - 18.5))) * np.exp(-(np.maximum(age - 18, 0) ** 1.5) / 30)
    table = pd.DataFrame({"Age": age, "nParents": 60000, "nOffspring": np.random.default_rng(1).poisson(60000 * rate)})
    assert bp.fertility.fit(table, curve=curve, seed=1).converged


def test_draws_show_a_bend_that_the_mode_does_not():
    with pm.Model() as model:
        x = pm.Normal("x")
        pm.Normal("y", x**2, 0.1)
        pm.Normal("w", pm.Normal("v", 0, 3), 0.5)
    density, rng = Density(model), np.random.default_rng(1)
    mode = find_modes(density, 4, rng)[0]
    first = along_ridge(density, mode)
    x, y, v, w = rng.standard_normal((4, 2000))
    points = np.column_stack([x, x**2 + 0.1 * y, 3 * v, 3 * v + 0.5 * w])
    better = better_ridge(density, mode, first, points)
    assert (first.axis > 1, better.axis) == (True, 0)
    assert better_ridge(density, mode, better, points) is None
    np.testing.assert_allclose(better.from_model(points)[:, 1:].std(axis=0), 1, atol=0.1)
