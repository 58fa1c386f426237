"""Public names that are imported on first use, so that starting up does not wait for PyMC."""

from __future__ import annotations

import ast
import functools
import gc
import importlib
import sys
from collections.abc import Callable
from typing import Any


def exports(package: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`, for the names that it imports under `if TYPE_CHECKING`."""
    loader: Any = sys.modules[package].__loader__
    [block] = (node for node in ast.parse(loader.get_source(package)).body if isinstance(node, ast.If))
    imports = [node for node in block.body if isinstance(node, ast.ImportFrom)]
    home_of = {alias.name: str(node.module) for node in imports for alias in node.names}

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if home_of[name] == package:
            return importlib.import_module(f"{package}.{name}")
        value = getattr(_imported(home_of[name], package), name)
        setattr(sys.modules[package], name, value)
        return value

    return find, lambda: sorted(home_of)


@functools.cache
def expect_a_fit() -> None:
    """Call this before PyMC is imported."""
    _imported("bafta_pymc.sampling.native", "").start_compiling()
    # ArviZ looks through all the loaded modules as it is imported, so it is quickest while they are few.
    _imported("bafta_pymc.sampling.stack", "")


def _imported(module: str, package: str) -> Any:
    """A fifth of the time that PyMC takes to import goes on looking for garbage that is not there."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        return importlib.import_module(module, package)
    finally:
        if collecting:
            gc.enable()


def deferred(module: str) -> Any:
    """A stand-in for `module` that imports it when one of its names is first used."""

    class Deferred:
        def __getattr__(self, name: str) -> Any:
            if name.startswith("__"):
                raise AttributeError(name)
            return getattr(_imported(module, ""), name)

    return Deferred()
