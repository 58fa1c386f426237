"""Evaluate a PyTensor formula on arrays without compiling it.

A formula is written once, for one draw. Here it is batched over draws and run by NumPy,
which for a few thousand draws is done long before a compiler would be.
"""

from __future__ import annotations

import dataclasses
import functools
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.compile.mode import Mode
from pytensor.graph import rewrite_graph
from pytensor.graph.basic import Constant
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.graph.rewriting.db import RewriteDatabaseQuery
from pytensor.graph.traversal import graph_inputs

from bafta_pymc.blocks import rewrites

Tensor = Any  # PyTensor's own annotations do not cover its operators
Tensors = Mapping[str, Tensor]
Arrays = Mapping[str, np.ndarray]

_UNCOMPILED = Mode(linker="py", optimizer=None)
# For PyMC's own compiling, which adds rewrites to a query.
INTERPRETED = Mode(linker="py", optimizer=RewriteDatabaseQuery(include=[]))
_VALUES_AT_ONCE = 200_000
# PyTensor's functions and settings are not safe to use from two threads.
GRAPH_LOCK = threading.RLock()


def uncompiled(inputs: Sequence[Tensor], outputs: Sequence[Tensor]) -> Callable[..., list[np.ndarray]]:
    """A function of `inputs` that NumPy runs, one operation at a time."""
    with GRAPH_LOCK:
        function = pytensor.function(inputs, list(outputs), mode=_UNCOMPILED, on_unused_input="ignore")

    def call(*values: Any) -> list[np.ndarray]:
        # The untaken side of a switch may overflow; an inner graph must not start a compiler.
        with GRAPH_LOCK, np.errstate(all="ignore"), pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            return list(function(*values))

    return call


def batched(
    varying: Sequence[Tensor], fixed: Sequence[Tensor], outputs: Sequence[Tensor]
) -> Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], list[np.ndarray]]:
    """Like `uncompiled`, with a leading axis of draws on each of `varying` and on each output."""
    stacked = [pt.tensor(dtype=v.dtype, shape=(None, *v.type.shape)) for v in varying]
    outputs = rewrite_graph(clone_replace(list(outputs)), include=[], custom_rewrite=rewrites.BEFORE_BATCHING)
    results = vectorize_graph(outputs, dict(zip(varying, stacked, strict=True)))
    results = rewrite_graph(results, include=[], custom_rewrite=rewrites.AFTER_BATCHING)
    function = uncompiled([*stacked, *fixed], results)
    # A model may hold its data as constants.
    held = max((np.size(leaf.data) for leaf in graph_inputs(results) if isinstance(leaf, Constant)), default=1)

    def call(draws: Sequence[np.ndarray], data: Sequence[np.ndarray]) -> list[np.ndarray]:
        count = len(draws[0])
        # A formula seldom works on the whole of a very wide draw: it picks the effects of its rows.
        widths = [max(min(a[0].size, 2000), a[0].size // 10) for a in draws]
        step = max(1, _VALUES_AT_ONCE // max(1, held, *widths, *map(np.size, data)))
        filled: list[np.ndarray] = []
        for start in range(0, count, step):
            parts = function(*(a[start : start + step] for a in draws), *data)
            if not filled:
                filled = [
                    np.empty((count, *part.shape[part.ndim - out.ndim :]), part.dtype)
                    for part, out in zip(parts, outputs, strict=True)
                ]
            for whole, part in zip(filled, parts, strict=True):
                whole[start : start + step] = part
        return filled

    return call


def batched_or_looped(
    varying: Sequence[Tensor], fixed: Sequence[Tensor], outputs: Sequence[Tensor]
) -> Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], list[np.ndarray]]:
    """PyTensor cannot batch every graph. One that it fails on is run a draw at a time."""
    whole = functools.cache(lambda: batched(varying, fixed, outputs))
    one = functools.cache(lambda: uncompiled([*varying, *fixed], outputs))

    def call(draws: Sequence[np.ndarray], data: Sequence[np.ndarray]) -> list[np.ndarray]:
        try:
            return whole()(draws, data)
        except (ValueError, TypeError, IndexError, NotImplementedError):
            results = [[np.array(x) for x in one()(*map(np.asarray, draw), *data)] for draw in zip(*draws, strict=True)]
            return [np.stack(values) for values in zip(*results, strict=True)]

    return call


def over_draws(formula: Callable[..., Tensor], draws: Arrays, data: Any, *options: Hashable) -> np.ndarray:
    """`formula(one draw, data, *options)` for every draw; draws are on each array's first axis.

    `data` is an array or a record of arrays. The formula gets the same with tensors in their places.
    """
    arrays: list[np.ndarray] = []

    def slot(array: np.ndarray) -> _Slot:
        arrays.append(array)
        return _Slot(array.dtype.name, array.ndim)

    layout = map_arrays(slot, data)
    variables = tuple((name, _Slot(values.dtype.name, values.ndim - 1)) for name, values in draws.items())
    return _batched_formula(formula, variables, layout, options)(list(draws.values()), arrays)[0]


def map_arrays(function: Callable[[Any], Any], record: Any) -> Any:
    """A copy of a dataclass or a tuple, with `function` applied to each array or number in it, however deep."""
    if isinstance(record, _Slot):
        return function(record)
    if dataclasses.is_dataclass(record):
        kind: Any = type(record)
        return kind(*(map_arrays(function, getattr(record, f.name)) for f in dataclasses.fields(record)))
    if isinstance(record, tuple):
        return tuple(map_arrays(function, part) for part in record)
    return None if record is None else function(np.asarray(record))


def shared(record: Any) -> Any:
    """A record whose arrays are shared tensors, so that other data reuse what was made for a model's graph."""
    return map_arrays(pytensor.shared, record)


def in_pieces(draws: Arrays, most: int) -> Iterator[dict[str, np.ndarray]]:
    """The draws, at most so many at a time."""
    step = max(most, 1)
    for start in range(0, len(next(iter(draws.values()))), step):
        yield {name: values[start : start + step] for name, values in draws.items()}


def thinned(draws: Arrays, least: int) -> dict[str, np.ndarray]:
    """Evenly spaced draws: at least so many, and fewer than twice as many."""
    return {name: values[:: max(1, len(values) // least)] for name, values in draws.items()}


def evenly_spaced(draws: Arrays, count: int) -> dict[str, np.ndarray]:
    """Exactly so many of the draws, with repeats if they are fewer."""
    return {name: values[np.linspace(0, len(values) - 1, count).astype(int)] for name, values in draws.items()}


def elementwise(formula: Callable[..., Tensor], *arguments: ArrayLike) -> np.ndarray:
    """`formula(*arguments)` for a formula that acts on each element, with NumPy's broadcasting."""
    arrays = [np.asarray(a, dtype=float) for a in arguments]
    shapes = tuple(tuple(1 if n == 1 else None for n in a.shape) for a in arrays)
    return _elementwise_formula(formula, shapes)(*arrays)[0]


@dataclasses.dataclass(frozen=True)
class _Slot:
    """The place of an array in a formula."""

    dtype: str
    ndim: int

    def tensor(self) -> Tensor:
        return pt.tensor(dtype=self.dtype, shape=(None,) * self.ndim)


@functools.lru_cache(maxsize=256)
def _batched_formula(
    formula: Callable[..., Tensor], variables: tuple[tuple[str, _Slot], ...], layout: Any, options: tuple[Hashable, ...]
) -> Callable[..., list[np.ndarray]]:
    varying = {name: slot.tensor() for name, slot in variables}
    fixed = []

    def placed(slot: _Slot) -> Tensor:
        fixed.append(slot.tensor())
        return fixed[-1]

    output = pt.as_tensor(formula(varying, map_arrays(placed, layout), *options))
    return batched(list(varying.values()), fixed, [output])


@functools.lru_cache(maxsize=256)
def _elementwise_formula(
    formula: Callable[..., Tensor], shapes: tuple[tuple[int | None, ...], ...]
) -> Callable[..., list[np.ndarray]]:
    inputs = [pt.tensor(dtype="float64", shape=shape) for shape in shapes]
    return uncompiled(inputs, [formula(*inputs)])
