"""Rewrites that spare NumPy the loops in Python by which PyTensor would run some operations."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.tensor.basic import Alloc
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import Elemwise
from scipy import sparse


@node_rewriter([ViewOp])
def without_views(graph: Any, node: Any) -> list[Any]:
    """They change no value, and PyTensor would run them one draw at a time."""
    return list(node.inputs)


@node_rewriter([pt.add, pt.mul])
def in_pairs(graph: Any, node: Any) -> list[Any] | None:
    """NumPy adds and multiplies two arrays at a time. With more, PyTensor would go through them element by element."""
    return [functools.reduce(node.op, node.inputs).astype(node.outputs[0].dtype)] if len(node.inputs) > 2 else None


@node_rewriter([Alloc])
def as_a_fill(graph: Any, node: Any) -> list[Any] | None:
    """PyTensor 2 would spread a value out one draw at a time."""
    value, *shape = node.inputs
    if isinstance(value, Constant):
        return None
    filled = pt.second(pt.zeros(shape), value)
    return [filled] if node.outputs[0].type.is_super(filled.type) else None


@node_rewriter([Elemwise])
def without_spreading(graph: Any, node: Any) -> list[Any] | None:
    """An operand need not be spread out if the others give the shape. PyMC's checks that always hold are such."""
    bare = [each.owner.inputs[0] if each.owner and isinstance(each.owner.op, Alloc) else each for each in node.inputs]
    if bare == node.inputs or len(node.outputs) > 1:
        return None
    result = node.op(*bare)
    return [result] if result.type == node.outputs[0].type else None


@node_rewriter([pt.second])
def filled_at_once(graph: Any, node: Any) -> list[Any]:
    """NumPy has no function for a fill, which many of PyMC's densities use. A switch broadcasts just as well."""
    like, value = node.inputs
    return [pt.switch(pt.eq(like, 0), value, value)]


@node_rewriter([Blockwise])
def rows_added_at_once(graph: Any, node: Any) -> list[Any] | None:
    """For x[rows] += y, where the rows are the same in every draw."""
    op = node.op.core_op
    if not type(op).__name__.startswith("AdvancedIncSubtensor") or op.set_instead_of_inc or len(node.inputs) != 3:
        return None
    x, y, rows = node.inputs
    is_plain = len(getattr(op, "idx_list", [0])) == 1 and not getattr(op, "ignore_duplicates", False)
    has_one_index = rows.type.broadcastable == (True, False) and rows.dtype.startswith("int")
    if not (is_plain and has_one_index and x.ndim == y.ndim and x.dtype == "float64" and not y.type.broadcastable[1]):
        return None
    return [x + _RowSums()(y, rows[0], x.shape[1])]


BEFORE_BATCHING = in2out(without_views, in_pairs, without_spreading, as_a_fill)
AFTER_BATCHING = in2out(rows_added_at_once, filled_at_once)


class _RowSums(Op):  # type: ignore[misc]
    """(draw, row, ...) added up into (draw, bin, ...)."""

    __props__ = ()

    def make_node(self, values: Any, bins: Any, count: Any) -> Any:
        shape = values.type.shape[0], None, *values.type.shape[2:]
        return Apply(self, [values, bins, count], [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Any, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        values, bins, count = inputs
        adding = sparse.csr_array((np.ones(len(bins)), (bins % count, np.arange(len(bins)))), (int(count), len(bins)))
        by_row = values.swapaxes(0, 1)
        sums = adding @ by_row.reshape(len(bins), int(np.prod(by_row.shape[1:])))
        outputs[0][0] = sums.reshape(int(count), *by_row.shape[1:]).swapaxes(0, 1)
