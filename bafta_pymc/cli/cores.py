"""Whether a ranking's fits and plots are shared with other processes."""

from __future__ import annotations

import gc
import importlib
import os
from pathlib import Path

from bafta_pymc.cli.terminal import show_only_notes
from bafta_pymc.utilities.crew import Crew
from bafta_pymc.utilities.resources import available_cores, spare_bytes

# The chains of a larger table keep the cores busy by themselves, and several such fits might not fit in memory.
_MOST_FILE_BYTES = 100_000
_MOST_PROCESSES = 4
_BYTES_FOR_A_PROCESS = 1e9
_MODULES = ("sampling.stack", "fertility.fitting", "survival.fitting", "batch")


def crew_for(file: Path, names: list[str], cores: int | None, scheduler: str | None = None) -> Crew:
    """Call this before the library is imported, so that the others import it at the same time."""
    if scheduler or not (file.is_file() and file.stat().st_size <= _MOST_FILE_BYTES):
        return Crew()
    fits = _MOST_PROCESSES if "all" in map(str.lower, names) else len(names)
    processes = min(cores or available_cores(), _MOST_PROCESSES, fits, int(spare_bytes() / _BYTES_FOR_A_PROCESS))
    if processes < 2:
        return Crew()
    # Idle threads of linear algebra keep a core busy, which another process needs.
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    return Crew(processes - 1, _prepare)


def _prepare() -> None:
    show_only_notes()
    gc.set_threshold(1_000_000)
    for module in _MODULES:
        importlib.import_module(f"bafta_pymc.{module}")
    from bafta_pymc.sampling.native import load_sampler

    load_sampler()
    gc.freeze()
