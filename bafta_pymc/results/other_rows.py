"""How a model's graph is changed to serve rows other than those that it was fitted to."""

from __future__ import annotations

from collections.abc import Sequence

import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import toposort
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from bafta_pymc.blocks.numeric import Tensor


def with_fitted_summaries(outputs: Sequence[Tensor], columns: Sequence[Tensor]) -> list[Tensor]:
    """What sums up the rows of these `pm.Data`, such as a mean or an SD, keeps its value in the fitted table.

    A row's answer would otherwise depend on which other rows were asked about.
    """
    # The tensors that have a value for each row, with the axis of the rows where it is known.
    axes: dict[Tensor, int | None] = dict.fromkeys(columns, 0)
    summaries: dict[Tensor, None] = {}
    for node in toposort(outputs):
        by_row = [each for each in node.inputs if each in axes]
        for result in node.outputs:
            if by_row and not _sums_up(result, axes[by_row[0]]):
                axes[result] = _axis_in(result, by_row[0], axes[by_row[0]])
            elif result.dtype.startswith("float") if by_row else not summaries.keys().isdisjoint(node.inputs):
                summaries[result] = None
    if not summaries:
        return list(outputs)
    fitted = {column: pt.constant(column.get_value()) for column in columns}
    frozen = clone_replace(list(summaries), fitted, rebuild_strict=False)
    return list(clone_replace(list(outputs), dict(zip(summaries, frozen, strict=True)), rebuild_strict=False))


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
    is_shape = type(op).__name__ == "Shape"
    return is_shape or all(result.type.broadcastable) or (isinstance(op, CAReduce) and axis in (op.axis or ()))


def _axis_in(result: Tensor, source: Tensor, axis: int | None) -> int | None:
    op = result.owner.op
    if isinstance(op, DimShuffle):
        return op.new_order.index(axis) if axis in op.new_order else None
    ndim = getattr(result, "ndim", None)
    return 0 if ndim == 1 else axis if ndim == getattr(source, "ndim", None) else None
