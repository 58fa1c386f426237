"""Numba's compiler, with the options that the library's own loops share."""

from __future__ import annotations

import contextlib
import pickle
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numba

_OPTIONS = {"error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_OWN_CHECKSUM = zlib.crc32(Path(__file__).read_bytes())
# Each cached function may fail once.
_MOST_FAILURES = 8
# What Numba raises for a truncated file.
_BROKEN = pickle.UnpicklingError, EOFError


def compiled(function: Callable[..., Any]) -> Any:
    return _cached(numba.njit, function, nogil=True)


def compiled_part(function: Callable[..., Any]) -> Any:
    """For a function that only compiled code calls. It is cached as part of its caller."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def compiled_in_order(function: Callable[..., Any]) -> Any:
    """For a part whose arithmetic must not be reordered. It is inlined, so that loops over it use vectors."""
    options = _OPTIONS | {"fastmath": {"contract"}, "forceinline": True}
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **options)(function)


def checksum_of(sources: Iterable[Path], others: int = _OWN_CHECKSUM) -> int:
    """Take it as the files are imported, since an upgrade may replace them before anything is compiled."""
    return zlib.crc32(b"".join(path.read_bytes() for path in sources), others)


def cached_name(function: Callable[..., Any], checksum: int) -> str:
    """Numba renews a cache only when the function's own file changes, so the name covers all that it links."""
    return f"{function.__name__}_{checksum:08x}"


def compiled_for_c(function: Callable[..., Any], signature: Any, checksum: int) -> Any:
    """Compiled or loaded at once. C code can call the result's `address`. `checksum` covers it and all it calls."""
    function.__qualname__ = cached_name(function, checksum)
    try:
        return _cached(numba.cfunc, function, signature)
    except _BROKEN:
        _remove_cached(compiled(function).stats.cache_path, f"*.{function.__qualname__}-")
    try:
        return _cached(numba.cfunc, function, signature)
    except _BROKEN:  # the files cannot be removed
        return numba.cfunc(signature, **_OPTIONS)(function)


def _cached(compiler: Any, function: Callable[..., Any], *signature: Any, **options: Any) -> Any:
    try:
        return compiler(*signature, cache=True, **_OPTIONS, **options)(function)
    except (RuntimeError, OSError):  # the cache cannot be written
        return compiler(*signature, **_OPTIONS, **options)(function)


def _remove_cached(folder: str | None, start: str = "") -> None:
    for path in Path(folder).glob(f"{start}*.nb[ic]") if folder else ():
        with contextlib.suppress(OSError):
            path.unlink()


def despite_the_cache(action: Callable[[], Any], folder: str | None) -> Any:
    """`action` compiles. A broken cache file is removed; and a function that could not be saved is still compiled."""
    for _ in range(_MOST_FAILURES):
        try:
            return action()
        except _BROKEN:
            _remove_cached(folder)
        except OSError:
            continue
    return action()
