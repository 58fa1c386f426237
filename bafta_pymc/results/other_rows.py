"""How a model's graph is changed to serve rows other than those that it was fitted to."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Apply
from pytensor.graph.traversal import toposort, walk
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from bafta_pymc.blocks.numeric import Tensor

# They make an array of a given length.
_ALLOCATIONS = ("Alloc", "AllocEmpty", "ARange")


def hold_summaries(model: pm.Model, dim: str) -> None:
    """Change a new model, so that what sums up its rows, such as a mean or an SD, keeps its value in this table.

    A row's answer would otherwise depend on which other rows were asked about. Only what the distributions rest on
    is held, so a total that the model merely reports follows new rows.
    """
    dims = model.named_vars_to_dims
    columns = [each for each in model.data_vars if each.ndim and dims.get(each.name, [None])[0] == dim]
    lengths = [length for length in [model.dim_lengths.get(dim)] if isinstance(length, SharedVariable)]
    random = {variable.owner for variable in model.basic_RVs}
    nodes = [node for node in toposort(model.basic_RVs) if node not in random]
    if not (held := _inputs_to_hold(nodes, columns, lengths)):
        return
    # The summaries stay in place, so that `pm.do` still reaches a variable that is made of them.
    fitted = {each: pt.constant(each.get_value()) for each in (*columns, *lengths)}
    for node in nodes:
        node.inputs = [fitted.get(each, each) if each in held.get(node, ()) else each for each in node.inputs]
        if not fitted.keys().isdisjoint(node.inputs):
            copy = node.clone_with_new_inputs([fitted.get(each, each) for each in node.inputs])
            fitted.update(zip(node.outputs, copy.outputs, strict=True))


def _inputs_to_hold(
    nodes: Sequence[Apply], columns: Sequence[Tensor], lengths: Sequence[Tensor]
) -> dict[Apply, list[Tensor]]:
    """The rows that go into a summary, and their number wherever it is a figure and not a shape."""
    # The tensors that have a value for each row, with the axis of the rows where it is known.
    axes: dict[Tensor, int | None] = dict.fromkeys(columns, 0)
    # The number of rows, and the whole numbers that follow from it.
    counts = set(lengths)
    held = {}
    for node in nodes:
        by_row = [each for each in node.inputs if each in axes]
        counted = [each for each in node.inputs if each in counts]
        # A comparison of each row with every other has them along two axes.
        axis, *others = {axes[each] for each in by_row if isinstance(node.op, Elemwise) or each is by_row[0]} or [None]
        axis = None if others else axis
        for result in node.outputs:
            dtype = getattr(result, "dtype", "")
            is_real = dtype.startswith("float")
            is_arithmetic = isinstance(node.op, Elemwise) or _operation(result) == "IfElse"
            if counted and is_arithmetic and (is_real or by_row):
                held[node] = counted
            if by_row and _operation(result).startswith("Shape"):
                counts.add(result)
            elif by_row and not (_sums_up(result, axis) or _sums_by_group(result, by_row, columns)):
                axes[result] = _axis_in(result, by_row[0], axis)
            elif by_row and dtype != "bool":  # PyMC's checks of their values must be those of the new rows
                held[node] = [*by_row, *counted]
            elif counted and _operation(result) in _ALLOCATIONS:
                shape = node.inputs[-result.ndim :]
                axes[result] = next((place for place, length in enumerate(shape) if length in counts), 0)
            elif counted and not is_real:
                counts.add(result)
    return held


def is_by_row(tensor: Tensor) -> bool:
    return bool(tensor.ndim == 1 and not tensor.type.broadcastable[0])


def at_the_mean(part: Tensor) -> Tensor:
    """Worked out from its columns' means, as for covariates. The mean of exp(effect) would be another thing."""
    node = part.owner
    if node is None or not isinstance(node.op, Elemwise) or len(node.outputs) > 1:
        return part.mean(keepdims=True)
    # A test of a column, as in a switch, has no meaning at its mean.
    if not all(each.dtype.startswith("float") for each in node.inputs if is_by_row(each)):
        return part.mean(keepdims=True)
    return node.op(*(at_the_mean(each) if is_by_row(each) else each for each in node.inputs))


def _sums_up(result: Tensor, axis: int | None) -> bool:
    """Whether the rows, which lay along `axis` of its input, are gone."""
    op = result.owner.op
    if not isinstance(result.type, pt.TensorType):
        return False
    return all(result.type.broadcastable) or (isinstance(op, CAReduce) and axis in (op.axis or ()))


def _sums_by_group(result: Tensor, by_row: Sequence[Tensor], columns: Sequence[Tensor]) -> bool:
    """By adding the rows into the places that an index names, or by a product with a matrix of members."""
    first, *others = result.owner.inputs
    if _operation(result).startswith("AdvancedIncSubtensor"):
        return first not in by_row and any(_is_a_level(index, columns) for index in others[1:])
    return _operation(result) == "Dot" and len(by_row) == 2 and result.ndim <= 2


def _is_a_level(index: Tensor, columns: Sequence[Tensor]) -> bool:
    """A column of whole numbers, or one that is worked out from a column row by row."""
    parts = walk([index], lambda each: each.owner.inputs if each.owner and isinstance(each.owner.op, Elemwise) else [])
    return getattr(index, "dtype", "bool") != "bool" and any(each in columns for each in parts)


def mixes_rows(evaluate: Callable[[np.ndarray], Sequence[np.ndarray]], count: int) -> bool:
    """Whether a fitted row's results depend on the other rows that are asked about. `evaluate` takes places."""
    # Some rows are left out and others repeated, in another order and another number.
    others = np.resize(np.arange(count)[::-1][np.arange(count) % 3 != 1], count + 1)
    try:
        whole = evaluate(np.arange(count))
    except (ValueError, IndexError, AssertionError):
        return False
    try:
        changed = evaluate(others)
    except (ValueError, IndexError, AssertionError):
        return True
    for before, after in zip(whole, changed, strict=True):
        axes = np.flatnonzero(np.not_equal(before.shape, after.shape))
        expected = before.take(others, axes[0], mode="clip") if len(axes) else before
        if expected.shape != after.shape or not np.allclose(expected, after, rtol=1e-6, atol=1e-9, equal_nan=True):
            return True
    return False


def _operation(result: Tensor) -> str:
    return type(getattr(result.owner.op, "core_op", result.owner.op)).__name__


def _axis_in(result: Tensor, source: Tensor, axis: int | None) -> int | None:
    op = result.owner.op
    if isinstance(op, DimShuffle):
        return op.new_order.index(axis) if axis in op.new_order else None
    if _operation(result).startswith("AdvancedSubtensor") and result.owner.inputs[1:] == [source]:
        # PyTensor 3 keeps the slices of `a[:, index]` in the operation.
        entries = getattr(op, "idx_list", None) or [source]
        return axis if axis is None else axis + [isinstance(entry, slice) for entry in entries].index(False)
    ndim = getattr(result, "ndim", None)
    return 0 if ndim == 1 else axis if ndim == getattr(source, "ndim", None) else None
