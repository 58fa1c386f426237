"""The curves against SciPy's distributions, and curves of one's own."""

import pickle

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import stats
from support import QUICK, example

import bafta_pymc as bp
from bafta_pymc.blocks.numeric import uncompiled
from bafta_pymc.fertility import Curve, Parameter
from bafta_pymc.sampling.density import Density
from bafta_pymc.utilities import registries

X = np.linspace(0.3, 14.5, 30)


def hadwiger(shape, mean):
    return np.sqrt(np.pi) * stats.invgauss.pdf(X, 1 / (2 * shape**2), scale=2 * shape**2 * mean)


def skewed(family, scale, location, linear, cubic):
    z = (X - location) / scale
    return 2 / scale * family.pdf(z) * family.cdf(linear * z + cubic * z**3)


# b1, b2, ... and the curve with b0 = 1.
EXPECTED = {
    "quadratic": ((0.03, 6), np.exp(-0.03 * (X - 6) ** 2)),
    "PeristeraKostaki": ((2, 5, 6), np.exp(-(((X - 6) / np.where(X <= 6, 2, 5)) ** 2))),
    "ColcheroMuller": ((0.2, 0.03, -2), np.exp(0.2 * X - 0.03 * X**2 - 2 / (X + 1))),
    "Hadwiger": ((1.3, 7), hadwiger(1.3, 7)),
    "gamma": ((3, 2), stats.gamma.pdf(X, 3, scale=2)),
    "beta": ((2, 3, 0.1, 16), stats.beta.pdf(X, 2, 3, 0.1, 15.9)),
    "skewNormal": ((5, 3, 2), stats.skewnorm.pdf(X, 2, 3, 5)),
    "gammaMixture": ((0.3, 4, 1, 9, 1.2), 0.3 * stats.gamma.pdf(X, 4) + 0.7 * stats.gamma.pdf(X, 9, scale=1.2)),
    "HadwigerMixture": ((0.3, 1.5, 3, 2, 9), 0.3 * hadwiger(1.5, 3) + 0.7 * hadwiger(2, 9)),
    "skewSymmetric": ((5, 3, 2, -0.4), skewed(stats.norm, 5, 3, 2, -0.4)),
    "skewLogistic": ((3, 3, 2, -0.4), skewed(stats.logistic, 3, 3, 2, -0.4)),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_curve_equals_scipy(name):
    parameters, expected = EXPECTED[name]
    values = {f"b{k}": pt.as_tensor(value, dtype="float64") for k, value in enumerate((1.7, *parameters))}
    log_g = bp.fertility.curves()[name].log_fertility(pt.as_tensor(X), values)
    np.testing.assert_allclose(np.exp(uncompiled([], [log_g])()[0]), 1.7 * expected, rtol=1e-9)


@pytest.mark.parametrize("name", [*EXPECTED, "spline"])
def test_gradient_is_finite_at_extremes_and_equals_differences(name):
    density, rng = (
        Density(bp.fertility.build_model(example("aggregated"), curve=name.upper())),
        np.random.default_rng(1),
    )
    for point in density.initial_point + rng.choice([-3.5, 0, 3.5], (60, density.size)):
        value, gradient = density.logp_and_gradient(point)
        assert np.isfinite([value, *gradient]).all(), point
    point, steps = density.initial_point + 0.3 * rng.standard_normal(density.size), 1e-6 * np.eye(density.size)
    differences = (density.logp(point + steps) - density.logp(point - steps)) / 2e-6
    np.testing.assert_allclose(density.logp_and_gradient(point)[1], differences, rtol=1e-4, atol=1e-4)


def test_unknown_curve_lists_the_names():
    with pytest.raises(bp.DataError, match=r'Did you mean "Hadwiger"\? The curves are: quadratic'):
        bp.fertility.fit(example("aggregated"), curve="hadwinger")


def test_own_curve_fits_and_outlives_its_formula(tmp_path, monkeypatch):
    monkeypatch.setitem(registries._registered, "curve", {})
    bp.fertility.register_curve(
        Curve("ricker", lambda x, peak: pt.log(x) - x / peak, {"peak": Parameter(lambda span: span / 3, lower=0)})
    )
    fit = bp.fertility.fit(example("aggregated"), curve="Ricker", **QUICK)
    posterior = fit.idata.posterior
    np.testing.assert_allclose(fit.fertility(6)[..., 0], posterior["b0"] * 4 * np.exp(-4 / posterior["peak"]))
    fit.save(tmp_path / "own.nc")
    registries._registered["curve"].clear()
    loaded = bp.load(tmp_path / "own.nc")
    np.testing.assert_allclose(loaded.fertility([3, 9]), fit.fertility([3, 9]), rtol=1e-3)
    np.testing.assert_allclose(loaded.criteria()["elpd_loo"], fit.criteria()["elpd_loo"], atol=0.05)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).fertility(5), fit.fertility(5))


def test_a_faulty_declaration_is_refused():
    with pytest.raises(bp.DataError, match='asks for "c"'):
        Curve("mine", lambda x, c: -x / c, {"a": Parameter(1.0)})
    with pytest.raises(bp.DataError, match="belongs to the library"):
        bp.fertility.register_curve(Curve("Gamma", lambda x: -x, {}))
