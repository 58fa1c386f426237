"""Public names that are imported on first use, so that starting up does not wait for PyMC."""

from __future__ import annotations

import gc
import importlib
import sys
from collections.abc import Callable, Mapping
from typing import Any

_FITTING = ("fit", "fit_model", "sample", "bafta")


def exports(package: str, homes: Mapping[str, str]) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """A package's `__getattr__` and `__dir__`. `homes` maps a module to the names that it supplies."""
    home_of = {name: module for module, names in homes.items() for name in names.split()}

    def find(name: str) -> Any:
        if name not in home_of:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if home_of[name] == ".":
            return importlib.import_module(f"{package}.{name}")
        if name in _FITTING:
            expect_a_fit()
        value = getattr(_imported(home_of[name], package), name)
        setattr(sys.modules[package], name, value)
        return value

    return find, lambda: sorted(home_of)


def expect_a_fit() -> None:
    """Call this before PyMC is imported."""
    _imported("bafta_pymc.sampling.native", "").start_compiling()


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
