"""A broken cache costs a compilation, and not the fit."""

import os
import shutil
from pathlib import Path

import pytest
from support import python

import bafta_pymc as bp

SCRIPT = """
from bafta_pymc.utilities.jit import compiled, despite_the_cache

@compiled
def double(x):
    return 2 * x

print(despite_the_cache(lambda: double(4), double.stats.cache_path))
"""


def test_a_truncated_cache_file_is_made_again(tmp_path):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert python(script, env=environment).stdout == "8\n"
    for path in (files := list(tmp_path.rglob("*.nb[ic]"))):
        path.write_bytes(path.read_bytes()[:40])
    assert python(script, env=environment).stdout == "8\n"
    assert min(path.stat().st_size for path in files) > 40


def test_a_c_functions_truncated_file_is_made_again(tmp_path):
    lines = "from bafta_pymc.utilities.jit import compiled_for_c", "def double(x): return 2 * x"
    lines += ("print(compiled_for_c(double, 'int64(int64)', 0).cache_hits)",)
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    python(script, env=environment, check=True)
    [path] = tmp_path.rglob("*.nbc")
    path.write_bytes(path.read_bytes()[:40])
    assert [python(script, env=environment).stdout for _ in range(2)] == ["0\n", "1\n"]


def test_a_c_function_is_made_again_when_a_file_that_it_links_changes(tmp_path):
    lines = ["import pathlib, part", "from bafta_pymc.utilities.jit import checksum_of, compiled_for_c"]
    lines += ["def whole(x): return part.scaled(x)"]
    lines += ["print(compiled_for_c(whole, 'int64(int64)', checksum_of([pathlib.Path(part.__file__)])).ctypes(1))"]
    (script := tmp_path / "script.py").write_text("\n".join(lines))
    for factor in (2, 30):
        (tmp_path / "part.py").write_text(f"import numba\nscaled = numba.njit(lambda x: {factor} * x)")
        assert python(script, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}).stdout == f"{factor}\n"


UPGRADED_AFTER_IMPORT = """
import pathlib, numpy as np, pytensor.tensor as pt
from bafta_pymc.engine import lowering, matrices
source = pathlib.Path(matrices.__file__)
assert source.is_relative_to(pathlib.Path(__file__).parent)
source.write_text(source.read_text().replace("so_far += v[a + i]", "so_far += 2 * v[a + i]"))
x = pt.vector()
print(lowering.lower(pt.cumsum(x)[-1], [x], [(30,)], {}).at_each(np.ones((1, 30))).item())
"""


@pytest.mark.long
def test_a_process_that_outlasts_an_upgrade_leaves_no_old_code_for_the_next(tmp_path):
    shutil.copytree(Path(bp.__file__).parent, tmp_path / "bafta_pymc")
    (script := tmp_path / "script.py").write_text(UPGRADED_AFTER_IMPORT)
    assert [python(script).stdout for _ in range(2)] == ["30.0\n", "60.0\n"]


FULL_DISK = """
import errno
from numba.core import caching

def refuse(*arguments):
    raise OSError(errno.ENOSPC, "No space left on device")

caching.IndexDataCacheFile._open_for_write = refuse
"""


def test_a_full_disk_costs_only_the_cache(tmp_path):
    (script := tmp_path / "script.py").write_text(FULL_DISK + SCRIPT)
    assert python(script, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}).stdout == "8\n"
    assert not list(tmp_path.rglob("*.nb[ic]"))


@pytest.mark.long
@pytest.mark.parametrize("fault", ["full disk", "truncated files"])
def test_a_whole_fit_outlives_a_faulty_cache(fault, tmp_path):
    script = "import bafta_pymc as bp; table = {'year': range(2000, 2004), 'events': 9, 'exposure': 90}"
    script += "; print(len(bp.incidence.fit(table, draws=5, tune=5, chains=1).summary()))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    if fault == "truncated files":
        python("-c", script, env=environment, check=True)
        for path in tmp_path.rglob("*.nb[ic]"):
            path.write_bytes(path.read_bytes()[:40])
    done = python("-c", FULL_DISK * (fault == "full disk") + script, env=environment)
    assert done.stdout == "5\n", done.stderr


@pytest.mark.long
def test_a_model_that_is_compiled_outlives_a_full_disk(tmp_path):
    script = """
import pymc as pm, pytensor.tensor as pt, bafta_pymc as bp
with pm.Model():
    pm.Normal("y", pt.arctan(pm.Normal("a")), 1, observed=[1.0, 0.5])
    bp.fertility.fit(bp.datasets.example("aggregated"), draws=5, tune=5)  # which loads the sampler's core
    caching.IndexDataCacheFile._open_for_write = refuse
    print(bp.fit_model(draws=5, tune=5, chains=1).notes)
"""
    refusing = FULL_DISK.rsplit("\n", 2)[0]
    done = python("-c", refusing + script, env=os.environ | {"BAFTA_CACHE_DIR": str(tmp_path)})
    assert done.stdout == "[]\n", done.stderr
