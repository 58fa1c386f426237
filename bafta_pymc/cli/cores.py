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
_MODULES = ("bafta_pymc.fertility.fitting", "bafta_pymc.survival.fitting", "bafta_pymc.batch", "nutpie")
_ENVIRONMENT = {
    # Files in the working folder must not pass for the other processes' modules.
    "PYTHONSAFEPATH": "1",
    # Idle threads of linear algebra keep a core busy, which another process needs.
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
}


def crew_for(file: Path, names: list[str], cores: int | None, scheduler: str | None = None) -> Crew:
    """Call this before the library is imported, so that the others import it at the same time."""
    is_ranking = len(names) > 1 or "all" in map(str.lower, names)
    if scheduler or not (is_ranking and file.is_file() and file.stat().st_size <= _MOST_FILE_BYTES):
        return Crew()
    processes = min(cores or available_cores(), _MOST_PROCESSES, int(spare_bytes() / _BYTES_FOR_A_PROCESS))
    if processes < 2:
        return Crew()
    os.environ.update(_ENVIRONMENT)
    return Crew(processes - 1, _prepare)


def _prepare() -> None:
    show_only_notes()
    gc.set_threshold(1_000_000)
    for module in _MODULES:
        importlib.import_module(module)
    gc.freeze()
