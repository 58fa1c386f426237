"""The tape and the cached kernel give the density and gradient that PyMC does."""

import os
import subprocess
import sys

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from support import ROOT, example, with_unknown_ages

import bafta_pymc as bp
from bafta_pymc.blocks.priors import Priors, reusable
from bafta_pymc.cli import spec
from bafta_pymc.fertility.data import prepare
from bafta_pymc.fertility.strategy.sampler import marginal_model
from bafta_pymc.sampling.density import Density
from bafta_pymc.sampling.graphs.program import log_density, programs
from bafta_pymc.sampling.transforms import Standardised, use_transforms


def prevalence():
    sources, options = spec.read(ROOT / "data" / "simulated_prevalence.toml")
    return bp.prevalence.build_model(sources, marginal=True, **options)


def miscellany():
    with pm.Model() as model:
        a, b = pm.Normal("a", shape=(2, 3)), pm.TruncatedNormal("b", 1, 2, lower=0, upper=4)
        mean = pt.cumsum(a @ np.tanh(np.arange(6.0).reshape(3, 2)), axis=0).max(axis=1) + pt.sin(b) * pt.softplus(
            a[0, 1]
        )
        mean += pt.cumprod(b * a.T, axis=0).sum(axis=0) + pt.cumprod(a, axis=1)[:, -1]
        pm.StudentT("y", nu=pm.Gamma("nu", 4, 1), mu=mean, sigma=b ** pm.Beta("c", 2, 2), observed=[0.3, -1.0])
    return model


def marginal(name, unknown=False, **options):
    table = example(name).head(90)
    return lambda: bp.fertility.build_model(with_unknown_ages(table) if unknown else table, marginal=True, **options)


def standardised_groups():
    model = bp.fertility.build_model(example("regions"), group="region", marginal=True)
    return use_transforms(model, {"z_group": Standardised(np.tile(np.eye(4) + 1, (8, 1, 1)), np.ones((8, 4)))})


MODELS = {
    **{name: marginal("aggregated", curve=name) for name in bp.fertility.curves()},
    "frailty": marginal("individual", unknown=True, frailty=True),
    "births": marginal("births", unknown=True),
    "groups": marginal("regions", group="region", covariates=["rainfall"], timing=["rainfall"]),
    "walls of groups": marginal("regions", curve="skewLogistic", group="region", pooling="none"),
    "standardised groups": standardised_groups,
    "ticks": lambda: bp.ticks.build_model(example("ticks").iloc[::8], covariates=["humidity"]),
    "vital_rates": lambda: bp.vital_rates.build_model(example("vital_rates")),
    "prevalence": prevalence,
    "miscellany": miscellany,
}


def assert_same_as_pymc(model, density):
    """PyMC's own graph, run by NumPy; the gradient by differences along random directions."""
    rng, shapes = np.random.default_rng(1), density.shapes
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        function = pytensor.function(model.value_vars, log_density(model), mode=pytensor.Mode("py", None))

        def logp(point):
            parts = np.split(point, np.cumsum([np.prod(shape, dtype=int) for shape in shapes])[:-1])
            return function(*(part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)))

        for _ in range(3):
            point, direction = (
                density.initial_point + 0.1 * rng.standard_normal(density.size),
                rng.standard_normal(density.size),
            )
            value, gradient = density.logp_and_gradient(point)
            assert value == pytest.approx(logp(point), rel=1e-7)
            assert gradient @ direction == pytest.approx(
                (logp(point + 1e-5 * direction) - logp(point - 1e-5 * direction)) / 2e-5, rel=1e-3
            )


@pytest.mark.parametrize("name", MODELS)
def test_tape_equals_pymc(name):
    model = MODELS[name]()
    density = Density(model)
    assert density.is_taped
    assert_same_as_pymc(model, density)


@pytest.mark.parametrize(("name", "options"), [("aggregated", {}), ("regions", {"group": "region"}), ("births", {})])
def test_new_data_of_any_length_reuse_the_program(name, options):
    table = with_unknown_ages(example(name)) if name == "births" else example(name)

    def sampled(rows):
        return marginal_model(prepare(rows, **options), bp.fertility.curves()["gamma"], reusable(Priors()))

    Density(sampled(table.head(len(table) // 2)))
    before, model = set(programs), sampled(table)
    assert_same_as_pymc(model, Density(model))
    assert set(programs) == before


UNTAPED = """
import numpy as np, pymc as pm, pytensor.tensor as pt
from bafta_pymc.sampling.density import Density
with pm.Model() as model:
    pm.Potential("p", pt.arctan(pm.Flat("x")))
density = Density(model)
value, gradient = density.logp_and_gradient(np.array([2.0]))
assert not density.is_taped and np.allclose([value, gradient[0]], [np.arctan(2), 1 / 5])
"""


@pytest.mark.slow
def test_other_operations_are_compiled_into_a_cache_that_survives_races_damage_and_refusal(tmp_path):
    def run(count, cache):
        environment = os.environ | {"BAFTA_CACHE_DIR": str(cache)}
        processes = [subprocess.Popen([sys.executable, "-c", UNTAPED], env=environment) for _ in range(count)]
        assert [process.wait() for process in processes] == [0] * count

    run(2, tmp_path / "cache")
    files = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert files
    for path in files:
        path.write_bytes(path.read_bytes()[:50])
    run(1, tmp_path / "cache")
    run(1, files[0] / "beneath a file")
