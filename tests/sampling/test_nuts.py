"""Running nutpie."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest
from support import assert_agrees, python

import bafta_pymc as bp
from bafta_pymc.sampling import nuts
from bafta_pymc.sampling.density import Density


def test_a_stuck_chain_is_tuned_again_on_its_own(monkeypatch):
    sample, runs = nuts._Chain._sample, []

    def stuck_at_first(chain):
        runs.append(chain)
        trace = sample(chain)
        stuck = {"z": 0 * trace["z"] + 3, "diverging": np.ones_like(trace["diverging"])}
        return trace | stuck if chain is runs[0] and runs.count(chain) == 1 else trace

    monkeypatch.setattr(nuts._Chain, "_sample", stuck_at_first)
    with pm.Model() as model:
        pm.Normal("x", 0, 1)
    assert_agrees(bp.sample(model, seed=1).posterior["x"], {"mean": 0, "sd": 1})
    assert len(runs) == 5
    runs.clear()
    assert run(Density(model)).retuned == 1
    assert run(Density(model)).retuned == 0


@pytest.fixture
def density():
    with pm.Model() as model:
        pm.Gamma("x", 3, 1, shape=3)
    return Density(model)


def run(density, cores=2):
    whitening = nuts.Whitening(density.initial_point, np.tril(np.ones((density.size, density.size))))
    starts, plan = np.zeros((3, density.size)), nuts.Plan(100, 100, 0.8)
    return nuts.run_chains(density, whitening, starts, plan, np.random.default_rng(1), cores=cores)


def test_draws_depend_on_the_seed_alone(density, monkeypatch):
    with monkeypatch.context() as patch, ThreadPoolExecutor(3) as pool:
        patch.setattr("nutpie.compiled_pyfunc.from_pyfunc", None)
        first, *others = pool.map(lambda cores: run(density, cores), [1, 2, 3])
    monkeypatch.delattr("nutpie._lib.LogpFunc")
    for other in [*others, run(density, 1), run(density, 2)]:
        np.testing.assert_array_equal(other.points, first.points)


@pytest.mark.parametrize("good_calls", [0, 200])
def test_an_error_in_a_gradient_is_raised_as_it_is(density, monkeypatch, capfd, good_calls):
    error, calls = AssertionError("x is too large"), iter(range(good_calls))

    def gradient(z):
        if next(calls, None) is None:
            raise error
        return -0.5 * z @ z, -z

    monkeypatch.delattr("nutpie._lib.LogpFunc")
    monkeypatch.setattr(density, "shifted", lambda *whitening: gradient)
    with pytest.raises(AssertionError) as caught:
        run(density)
    assert caught.value is error
    assert not capfd.readouterr().err


INTERRUPTED = """
import contextlib, signal, threading
import numpy as np, nutpie, pymc as pm
from bafta_pymc.sampling import nuts
from bafta_pymc.sampling.density import Density

@contextlib.contextmanager
def interrupting_bar(label, total, show):
    yield lambda done: done and total > 10**6 and signal.raise_signal(signal.SIGINT)

def run(draws):
    whitening, plan = nuts.Whitening(np.zeros(1), np.zeros((0, 0))), nuts.Plan(draws, 100, 0.8)
    return nuts.run_chains(density, whitening, np.ones((4, 1)), plan, np.random.default_rng(1), cores=2)

signal.signal(signal.SIGINT, signal.default_int_handler)
nuts.progress_bar = interrupting_bar
with pm.Model() as model:
    pm.Normal("x")
density = Density(model)
for way in ("native", "fallback"):
    for _ in range(3):
        try:
            run(10**7)
        except KeyboardInterrupt:
            print(way, threading.active_count())
    assert run(50).points.shape == (4, 50, 1)
    vars(nutpie._lib).pop("LogpFunc", None)
"""


@pytest.mark.long
def test_ctrl_c_is_one_clean_interrupt():
    result = subprocess.run([sys.executable, "-c", INTERRUPTED], capture_output=True, text=True, timeout=120)
    assert result.returncode == 0 and "panic" not in result.stderr, result.stderr
    assert result.stdout.splitlines() == ["native 1"] * 3 + ["fallback 1"] * 3


@pytest.mark.slow
def test_the_first_fit_says_that_it_compiles_and_the_next_does_not(tmp_path):
    code = "import bafta_pymc as bp; bp.fertility.fit(bp.datasets.example('aggregated'), seed=1)"
    runs = [python("-c", code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in range(2)]
    assert [(run.returncode, run.stderr.count("Compiling")) for run in runs] == [(0, 1), (0, 0)]
    for index in tmp_path.rglob("*.nbi"):  # as if the same source had been installed again
        os.utime(index, (0, 0))
    runs = [python("-c", code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}) for _ in range(2)]
    assert runs[1].returncode == 0 and "Compiling" not in runs[1].stderr
