"""Compile a log density that cannot be taped, once per model structure.

Numba's own disk cache holds the result, under a hash of the graph and of every version that
shapes the code. On a hit nothing is differentiated, rewritten or compiled.
"""

from __future__ import annotations

import atexit
import functools
import hashlib
import importlib.util
import inspect
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs
import pytensor
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_pymc
from pytensor.graph import rewrite_graph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.blocks.special import digamma
from bafta_pymc.sampling.graphs.fingerprint import Fingerprint, fingerprint

# Every array travels in one of two flat buffers, because each argument costs time on each call.
_SOURCE = """\
import numpy as np

inner = None


def density(centre, scale, reals, whole, z):
    dense = len(scale)
    x = z + centre
    for i in range(dense):
        x[i] = centre[i]
        for j in range(dense):
            x[i] += scale[i, j] * z[j]
    logp, slope = inner({arguments})
    gradient = slope.copy()
    for j in range(dense):
        gradient[j] = 0.0
        for i in range(dense):
            gradient[j] += scale[i, j] * slope[i]
    return logp.item(), gradient
"""
_VECTOR = numba.float64[::1]
_SIGNATURE = (_VECTOR, numba.float64[:, ::1], _VECTOR, numba.int64[::1], _VECTOR)


class Kernel:
    """`logp` and its gradient in `values`, for any content and length of the shared tensors."""

    def __init__(self, logp: Tensor, values: Sequence[Tensor]) -> None:
        graph = fingerprint([logp], values)
        self.data = graph.data
        self.compiled = False
        source = _SOURCE.format(arguments=_unpacking(values, self.data))
        try:
            self._through_the_cache(logp, values, graph, source)
        except OSError:  # such as a full disk
            self._in_memory(logp, values, source)

    def _through_the_cache(self, logp: Tensor, values: Sequence[Tensor], graph: Fingerprint, source: str) -> None:
        key = hashlib.sha256(f"{graph.digest}{source}{_environment()}".encode()).hexdigest()[:32]
        folder = cache_folder() / key if graph.is_complete else Path(tempfile.mkdtemp(dir=_scratch_folder()))
        module = _import_source(folder / f"bafta_kernel_{key}.py", source)
        try:
            self.function = _jit(module.density)
        except Exception:  # with `inner` unset, anything but a sound cache entry ends here
            for stale in Path(numba.config.CACHE_DIR or folder).rglob(f"bafta_kernel_{key}*.nb?"):
                stale.unlink(missing_ok=True)
            module.inner = _differentiate(logp, values, self.data)
            self.function = _jit(module.density)
            self.compiled = True

    def _in_memory(self, logp: Tensor, values: Sequence[Tensor], source: str) -> None:
        namespace: dict[str, Any] = {}
        exec(source, namespace)
        # Later versions of PyTensor keep a cache of their own.
        flags = {"numba__cache": False} if hasattr(pytensor.config, "numba__cache") else {}
        with pytensor.config.change_flags(cxx="", **flags):
            namespace["inner"] = _differentiate(logp, values, self.data)
            self.function = _jit(namespace["density"], cache=False)
        self.compiled = True

    def bind(self, shapes: Sequence[tuple[int, ...]], data: Sequence[np.ndarray]) -> BoundKernel:
        """Fill the two buffers. `whole` opens with the start, stop and shape of every array."""
        header: list[int] = []
        ends = {"x": 0, "reals": 0, "whole": sum(2 + len(s) for s in [*shapes, *(a.shape for a in data)])}
        for buffer, shape in [*(("x", s) for s in shapes), *((_buffer(a), a.shape) for a in data)]:
            start = ends[buffer]
            ends[buffer] += int(np.prod(shape))
            header += [start, ends[buffer], *shape]
        reals = [np.zeros(0), *(a.ravel() for a in data if _buffer(a) == "reals")]
        whole = [np.array(header), *(a.ravel() for a in data if _buffer(a) == "whole")]
        return BoundKernel(
            self.function, np.concatenate(reals, dtype=float), np.concatenate(whole, dtype=np.int64, casting="unsafe")
        )


@dataclass(frozen=True)
class BoundKernel:
    compiled: Callable[..., tuple[float, np.ndarray]]
    reals: np.ndarray
    whole: np.ndarray

    def function(self, centre: np.ndarray, scale: np.ndarray) -> Callable[[np.ndarray], tuple[float, np.ndarray]]:
        return functools.partial(self.compiled, centre, scale, self.reals, self.whole)

    def at_each(self, points: np.ndarray) -> np.ndarray:
        function = self.function(np.zeros(points.shape[1]), np.zeros((0, 0)))
        return np.array([function(point)[0] for point in points])


def cache_folder() -> Path:
    """BAFTA_CACHE_DIR, else the user's cache; a folder for this process if that is read-only."""
    folder = Path(os.environ.get("BAFTA_CACHE_DIR") or platformdirs.user_cache_dir("bafta-pymc")) / "kernels"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return _scratch_folder()
    return folder


@functools.cache
def _scratch_folder() -> Path:
    folder = Path(tempfile.mkdtemp(prefix="bafta-kernels-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


@functools.cache
def _environment() -> str:
    packages = [version(name) for name in ("pymc", "pytensor", "numba", "numpy", "scipy")]
    sources = Path(__file__).read_bytes() + inspect.getsource(digamma).encode()
    return f"{packages}{sys.version}{hashlib.sha256(sources).hexdigest()}"


def _buffer(array: Any) -> str:
    return "reals" if np.dtype(array.dtype).kind == "f" else "whole"


def _unpacking(values: Sequence[Tensor], data: Sequence[Tensor]) -> str:
    arguments = []
    at = 0
    for buffer, tensor in [*(("x", v) for v in values), *((_buffer(d), d) for d in data)]:
        array = f"{buffer}[whole[{at}]:whole[{at + 1}]]"
        if tensor.ndim == 0:
            array = f"np.asarray({buffer}[whole[{at}]])"
        elif tensor.ndim > 1:
            array += f".reshape(({', '.join(f'whole[{at + 2 + axis}]' for axis in range(tensor.ndim))}))"
        arguments.append(array)
        at += 2 + tensor.ndim
    return ", ".join(arguments)


def _import_source(path: Path, source: str) -> Any:
    path.parent.mkdir(parents=True, exist_ok=True)
    if not path.exists() or path.read_bytes() != source.encode():
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as draft:
            draft.write(source.encode())
        # Numba drops an entry whose source has another date, so racing writers agree on one.
        os.utime(draft.name, (10**9, 10**9))
        os.replace(draft.name, path)
    spec = importlib.util.spec_from_file_location(path.stem, path)
    assert spec is not None and spec.loader is not None
    module = sys.modules[path.stem] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _jit(function: Callable[..., Any], cache: bool = True) -> Callable[..., tuple[float, np.ndarray]]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=".*Cannot cache compiled function")
        return numba.njit(_SIGNATURE, cache=cache, nogil=True, no_cfunc_wrapper=True)(function)


def _differentiate(logp: Tensor, values: Sequence[Tensor], data: Sequence[Tensor]) -> Any:
    originals = [*values, *data]
    inputs = [pt.tensor(dtype="float64" if _buffer(t) == "reals" else "int64", shape=t.type.shape) for t in originals]
    logp = clone_replace(logp, {old: new.astype(old.dtype) for old, new in zip(originals, inputs, strict=True)})
    logp = rewrite_graph(logp, include=["canonicalize", "stabilize"])
    slopes: Any = pytensor.grad(logp, inputs[: len(values)], disconnected_inputs="ignore")
    gradient = _with_plain_digamma(pt.concatenate([slope.ravel() for slope in slopes]))
    function = compile_pymc(inputs, [logp, gradient], mode="NUMBA", on_unused_input="ignore")
    return function.vm.jit_fn


def _with_plain_digamma(gradient: Tensor) -> Tensor:
    """PyTensor 2 calls SciPy's digamma through a pointer, which bars the whole kernel from the cache."""

    @node_rewriter([pt.psi])
    def to_series(graph: Any, node: Any) -> list[Tensor]:
        return [digamma(node.inputs[0].astype("float64")).astype(node.outputs[0].dtype)]

    return rewrite_graph(gradient, include=[], custom_rewrite=in2out(to_series))
