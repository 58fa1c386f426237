"""A broken cache costs a compilation, and not the fit."""

import os

import pytest
from support import python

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
