"""What several test modules share."""

import contextlib
import functools
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytensor
import pytest

import bafta_pymc as bp
from bafta_pymc.cli import spec

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"
FIELD = SHARED / "data" / "field"
needs_shared = pytest.mark.skipif(not FIELD.is_dir(), reason="the real data of ../shared are absent")
# Too short to converge or be retried: for tests of everything but the posterior.
QUICK = {"draws": 100, "tune": 150, "chains": 2, "seed": 1}
KINDS = ("aggregated", "individual", "births", "regions", "vital_rates", "ticks", "prevalence", "survival")
# The format in which a later family was first saved.
FIRST_FORMATS = {"survival": 2}


def example(name):
    return bp.datasets.example(name)


def reference(name):
    return json.loads((SHARED / "reference" / f"{name}.json").read_text())


def with_unknown_ages(table, room=2):
    margin = room * (table["indID"].astype(int) % 3 == 0)
    return table.assign(MinAge=np.maximum(table["Age"] - margin, 2), MaxAge=table["Age"] + margin)


def fit_example(kind, **sampling):
    """One fit of each kind, between them using most features."""
    if kind == "prevalence":
        sources, options = spec.read(ROOT / "data" / "simulated_prevalence.toml")
        return bp.prevalence.fit(sources, **options, **sampling)
    if kind == "incidence":
        table, options = spec.read(ROOT / "data" / "simulated_incidence.toml")
        return bp.incidence.fit(table, **options, **sampling)
    if kind == "vital_rates":
        return bp.vital_rates.fit(example(kind), **sampling)
    if kind == "survival":
        return bp.survival.fit(example("lifespans").iloc[::2], group="sex", **sampling)
    if kind == "ticks":
        return bp.ticks.fit(example(kind).iloc[::3], covariates=["humidity"], **sampling)
    if kind == "individual":
        return bp.fertility.fit(with_unknown_ages(example(kind).query("Age < 12").head(200)), frailty=True, **sampling)
    if kind == "births":
        return bp.fertility.fit(with_unknown_ages(example(kind).head(120)), gestation=1, min_age=2, **sampling)
    options = {"aggregated": {"curve": "gamma"}, "regions": {"group": "region", "covariates": ["rainfall"]}}
    return bp.fertility.fit(example(kind), **options[kind], **sampling)


@functools.cache
def quick_fit(kind):
    return fit_example(kind, **QUICK)


def edited(fit, old, new):
    assert old in fit.code()
    namespace = {}
    exec(fit.code().replace(old, new), namespace)
    return namespace[fit.factory.__name__]


def assert_agrees(draws, expected, label=""):
    """The references' tolerances: means within 0.2 SD, and SDs within 25%."""
    draws = np.asarray(draws)
    assert abs(draws.mean() - expected["mean"]) <= 0.2 * expected["sd"], (label, draws.mean(), expected)
    assert abs(draws.std() / expected["sd"] - 1) <= 0.25, (label, draws.std(), expected)


def assert_recovers(fit, truth):
    """Each true value lies within three posterior SDs of the estimate."""
    summary = fit.summary()
    for name, value in truth.items():
        assert abs(summary.loc[name, "mean"] - value) < 3 * summary.loc[name, "sd"], (name, value, summary)


def elpd_by_arviz(idata):
    import arviz as az

    loo = az.loo(idata)
    return float(loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo)


def python(*arguments, **options):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, **options)


@contextlib.contextmanager
def interpreted():
    """PyMC's own functions, run by NumPy so that no test waits for a compiler."""
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""), np.errstate(all="ignore"):
        yield
