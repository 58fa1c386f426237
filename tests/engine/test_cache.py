"""A broken cache costs a compilation, and not the fit."""

import os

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
