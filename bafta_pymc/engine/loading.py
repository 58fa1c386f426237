"""Load the machine from Numba's cache, or compile it, in this process or another."""

from __future__ import annotations

import contextlib
import functools
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple

from numba import types

from bafta_pymc.engine import machine
from bafta_pymc.engine.machine import C_DENSITY, C_RECORD, CHECKSUM, c_density, c_record, evaluate, evaluate_each
from bafta_pymc.utilities.jit import cached_name, compiled_for_c, despite_the_cache
from bafta_pymc.utilities.processes import start_python


class EntryPoints(NamedTuple):
    density: Any
    record: Any


_LOADING = threading.Lock()
_COMPILERS: list[subprocess.Popen[bytes]] = []


def entry_points() -> EntryPoints:
    """The machine's C functions. The first call loads or compiles everything in machine.py."""
    with _LOADING:
        while _COMPILERS:
            _COMPILERS.pop().wait()
        return despite_the_cache(_load, evaluate.stats.cache_path)  # type: ignore[no-any-return]


def compile_elsewhere() -> bool:
    """Start a process that fills the cache, if that is empty, and say whether it is. `entry_points` waits for it."""
    with _LOADING:
        if _COMPILERS or _is_cached():
            return False
        if evaluate.stats.cache_path is not None:
            with contextlib.suppress(OSError):  # this process then compiles for itself
                _COMPILERS.append(start_python(entry_points, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL))
        return True


@functools.cache
def _load() -> EntryPoints:
    vector = types.float64[::1]
    evaluate.compile((types.int64, types.int64, vector, vector))
    evaluate_each.compile((types.int64, types.int64, types.float64[:, ::1], vector))
    loaded = EntryPoints(compiled_for_c(c_density, C_DENSITY, CHECKSUM), compiled_for_c(c_record, C_RECORD, CHECKSUM))
    # Numba may go by content, and so keep an index that looks older than the source.
    if not _is_cached():
        with contextlib.suppress(OSError):
            for index in _indices():
                index.touch()
    return loaded


def _is_cached() -> bool:
    """Whether the machine is loaded, or this Python has cached it since machine.py or Numba last changed."""
    if _load.cache_info().currsize:
        return True
    written = max(os.path.getmtime(file) for file in (machine.__file__, types.__file__))
    return any(index.stat().st_mtime >= written for index in _indices())


def _indices() -> list[Path]:
    folder = evaluate.stats.cache_path
    pattern = f"machine.{cached_name(c_density, CHECKSUM)}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbi"
    return [] if folder is None else list(Path(folder).glob(pattern))
