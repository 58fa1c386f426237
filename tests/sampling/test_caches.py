"""Nothing is reused unless all that decides it is the same, and a user's model is sampled as PyMC reads it."""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytensor
import pytensor.sparse
import pytensor.tensor as pt
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymc.distributions import transforms
from pytensor.raise_op import Assert
from scipy import sparse, stats
from support import QUICK, example, interpreted

import bafta_pymc as bp
from bafta_pymc.engine import lowering, machine
from bafta_pymc.fertility import Curve, Parameter
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.graphs.fingerprint import fingerprint
from bafta_pymc.utilities import registries

CHOICES = {
    "transforms": [
        (transforms.log, None),
        (None, transforms.log),
        (transforms.logodds, None),
        (transforms.Interval(0, 2), None),
        (transforms.Interval(0, 3), None),
    ],
    "prior": [pm.Normal, pm.Laplace, pm.Logistic],
    "scale": [1.0, 1.5, 1 + 1e-4],
    "function": [pt.exp, pt.sigmoid, pt.softplus],
    "axis": [0, 1],
    "index": [slice(0, 2), slice(1, 3), [2, 0]],
    "hidden": [0.0, 1.0],
    "data": [0.3, 0.4],
    "lower": [-3.0, -2.0],
    "potential": [False, True],
    "swapped": [False, True],
}


def model_with(c):
    long = np.zeros(2000)
    long[1000] = c["hidden"]  # where no `repr` shows it
    with pm.Model() as model:
        x, y = (c["prior"](n, 0, c["scale"], default_transform=t) for n, t in zip("xy", c["transforms"], strict=True))
        x, y = (y, x) if c["swapped"] else (x, y)
        mean = (np.arange(9.0).reshape(3, 3) / 9 * c["function"](x)).sum(axis=c["axis"])[c["index"]] + (long * y).sum()
        pm.TruncatedNormal("seen", mean, 1, lower=c["lower"], observed=pm.Data("data", [c["data"], 1.0]))
        if c["potential"]:
            pm.Potential("pull", -(y**2))
    return model


@pytest.mark.long
@given(
    st.fixed_dictionaries({name: st.sampled_from(options) for name, options in CHOICES.items()}),
    st.data(),
    st.booleans(),
)
def test_one_small_change_gives_the_changed_density(choices, data, users_own):
    name = data.draw(st.sampled_from(list(CHOICES)))
    changed = choices | {name: data.draw(st.sampled_from([o for o in CHOICES[name] if o is not choices[name]]))}
    Density(model_with(choices), users_own=users_own)
    model, point = model_with(changed), np.array([0.3, -0.2])
    with interpreted():
        expected = model.compile_logp()({value.name: x for value, x in zip(model.value_vars, point, strict=True)})
    assert Density(model, users_own=users_own).logp(point[None])[0] == pytest.approx(expected, rel=1e-9)


def test_a_transform_belongs_to_its_own_variable():
    for logged, free in ("xy", "yx"):
        with pm.Model():
            for name in "xy":
                pm.Normal(name, default_transform=transforms.log if name == logged else None, initval=1.0)
            posterior = bp.sample(**QUICK).posterior
        assert posterior[logged].min() > 0 > posterior[free].min()


def test_sparse_constants_and_foreign_code_are_seen():
    x = pt.dmatrix()
    one, other = (
        fingerprint(
            [pytensor.sparse.structured_dot(pytensor.sparse.as_sparse(sparse.csr_matrix(scale * np.eye(2))), x)], [x]
        )
        for scale in (1, 2)
    )
    assert one.digest != other.digest
    assert not fingerprint([pm.CustomDist.dist(logp=lambda value: -(value**2))]).is_complete


@pytest.mark.slow
def test_models_that_differ_in_a_sparse_constant_have_their_own_posteriors():
    for scale in (1.0, 10.0):
        with pm.Model():
            design = pytensor.sparse.as_sparse(sparse.csr_matrix(scale * np.eye(2)))
            pm.Normal(
                "y", pytensor.sparse.structured_dot(design, pm.Flat("x", shape=(2, 1))), 0.1, observed=[[10.0]] * 2
            )
            assert float(bp.sample(**QUICK).posterior["x"].mean()) == pytest.approx(10 / scale, rel=0.02)


def test_a_custom_density_whose_helper_is_redefined_is_built_again():
    centre = [0.0]
    with pm.Model() as model:
        pm.CustomDist("x", logp=lambda value: -50 * (value - centre[0]) ** 2)
    for centre[0] in (0.0, 5.0):
        assert float(bp.sample(model, **QUICK).posterior["x"].mean()) == pytest.approx(centre[0], abs=0.1)


def test_a_curve_keeps_the_formula_that_it_was_fitted_with():
    helpers, table = {"fall": lambda x, peak: x / peak}, example("aggregated")
    curve = Curve("own", lambda x, peak: pt.log(x) - helpers["fall"](x, peak), {"peak": Parameter(4.0, lower=0)})
    first = bp.fertility.fit(table, curve=curve, likelihood="poisson", **QUICK)
    helpers["fall"] = lambda x, peak: (x / peak) ** 2
    second, x = bp.fertility.fit(table, curve=curve, likelihood="poisson", **QUICK), table["Age"].to_numpy() - 1.5
    for fit, power in ((first, 1), (second, 2)):
        b0, peak = (float(fit.idata.posterior[name][0, 0]) for name in ("b0", "peak"))
        expected = stats.poisson.logpmf(
            table["nOffspring"], table["nParents"] * b0 * x * np.exp(-((x / peak) ** power))
        )
        np.testing.assert_allclose(fit.log_likelihood()[0, 0], expected)


@pytest.mark.long
def test_a_batch_resumes_a_curve_only_while_its_formula_is_the_same(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setitem(registries._registered, "curve", {})

    def run(formula, by_name=False, **options):
        (tmp_path / "shapes.py").write_text(
            f"import pytensor.tensor as pt\ndef shape(x, peak):\n    return {formula}\n"
        )
        curve = Curve(
            "own", importlib.reload(importlib.import_module("shapes")).shape, {"peak": Parameter(4.0, lower=0)}
        )
        models = {name: {"curve": bp.fertility.register_curve(curve).name if by_name else curve} for name in "ab"}
        return bp.fit_many(example("aggregated"), models, directory=tmp_path / "fits", **options, **QUICK)

    with ThreadPoolExecutor(1) as thread:
        counts = [
            len(run(f, executor=thread).resumed) for f in ["pt.log(x) - x / peak"] * 2 + ["pt.log(x) - 2 * x / peak"]
        ]
    assert counts == [0, 2, 0]
    on_workers = run("-x / peak", by_name=True, workers=2)
    assert (len(on_workers), on_workers.resumed) == (2, [])
    assert not run("-2 * x / peak", by_name=True, workers=1).resumed


def test_a_fast_path_that_disagrees_with_the_model_gives_way_with_a_note(monkeypatch):
    monkeypatch.setitem(lowering._DIRECT, "Sin", machine.COS)
    with pm.Model(), interpreted(), pytest.warns(bp.BaftaWarning, match="did not reproduce"):
        pm.Normal("y", pt.sin(pm.Normal("x", 0, 0.5)), 0.01, observed=0.0)
        assert abs(bp.sample(draws=50, tune=100, chains=1, seed=1).posterior["x"]).max() < 0.1


def test_the_log_likelihood_is_stable_and_constants_are_no_problem(recwarn):
    with pm.Model():
        pm.Bernoulli("y", pm.math.sigmoid(pm.Normal("x", 50, 0.1)), observed=[0, 1])
        idata = bp.sample(**QUICK)
    np.testing.assert_allclose(idata.log_likelihood["y"][..., 0], -idata.posterior["x"])
    assert not any("PyMC's own compiler" in str(warning.message) for warning in recwarn)
    with pm.Model():
        pm.Deterministic("matrix", pt.eye(2) + pm.Normal("r") * (1 - pt.eye(2)))
        fit = bp.fit_model(seed=1)
    assert fit.converged
    assert fit.summary("matrix")["rhat"].notna().all()


@pytest.mark.slow
def test_correlation_matrices_and_named_dimensions_are_sampled():
    import pymc.dims as pmd

    with pm.Model():
        pm.LKJCorr("r", n=3, eta=2)
        assert bp.fit_model(seed=1).converged
    with pm.Model(coords={"site": list("ab")}), pytest.warns(bp.BaftaWarning, match="pymc.dims"):
        pmd.Normal(
            "y", pmd.Normal("x", dims="site"), 1, observed=pmd.as_xtensor([2.0, 4.0], dims=("site",)), dims="site"
        )
        fit = bp.fit_model(seed=1, cores=1)
    np.testing.assert_allclose(fit.summary()["mean"], [1, 2], atol=0.1)
    assert np.isfinite(fit.criteria()["elpd_loo"])


def test_a_false_assertion_and_a_random_density_are_refused():
    with pm.Model(), pytest.raises(AssertionError, match="too small"):
        pm.Normal("y", Assert("too small")(pm.Normal("x"), pm.Data("size", 1.0) > 2), observed=0.0)
        bp.sample(**QUICK)
    with pm.Model(), pytest.raises(bp.DataError, match="Minibatch"):
        pm.Normal("y", pm.Normal("x"), observed=pm.Minibatch(np.arange(9.0), batch_size=3), total_size=9)
        bp.sample(**QUICK)
