"""Hand a tape to nutpie as C functions, so that its chains never wait for the interpreter.

That interface is private to nutpie, and this is the one module that uses it.
"""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from bafta_pymc.engine import loading
from bafta_pymc.engine.runner import Workspace

# A C function with other arguments would crash and not raise, so only these releases are trusted.
_KNOWN_RELEASES = "0.16."
# What nutpie raises when the interface is missing, or has changed.
INTERFACE_ERRORS = (ImportError, AttributeError, TypeError, ValueError, RuntimeError)


def start_compiling() -> None:
    """The first fit after installing needs Numba's compiler, which can work while PyMC is being imported."""
    if loading.compile_elsewhere():
        print("Compiling the sampler. This takes some seconds, and is kept for later fits.", file=sys.stderr)


def load_sampler() -> None:
    """All that the first fit would load, for a process that has time to spare."""
    importlib.import_module("nutpie")
    loading.entry_points()


def native_model(workspace: Workspace, initial_point: Callable[[int], np.ndarray]) -> Any:
    """A model for one chain of `nutpie.sample`, with the one variable "z"."""
    import nutpie
    from nutpie import _lib
    from nutpie.sample import CompiledModel

    if not nutpie.__version__.startswith(_KNOWN_RELEASES):
        raise ImportError(f"The C interface of nutpie {nutpie.__version__} is not known.")
    size = workspace.size
    entries = loading.entry_points()
    header = workspace.header.ctypes.data
    lengths = {"coordinate": size}
    model = _lib.PyMcModel(
        _lib.LogpFunc(entries.density.address, header, workspace),
        _lib.ExpandFunc(size, size, entries.record.address, header, workspace),
        _lib.PyVariable.new_variables(["z"], ["float64"], [(size,)], lengths, {"z": ("coordinate",)}),
        size,
        lengths,
        {},
        initial_point,
        None,
    )

    class TapedModel(CompiledModel):
        n_dim = size

        def _make_sampler(self, settings: Any, initial_mean: Any, cores: int, *reporting: Any) -> Any:
            return _lib.PySampler.from_pymc(settings, cores, model, *reporting)

    return TapedModel(dims={})
