"""How a model's graph is changed to serve rows other than those that it was fitted to."""

from __future__ import annotations

from collections.abc import Container, Sequence

import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.errors import listed, warn

# Given a column, these work out a row from its neighbours or its rank.
_MIXING = {"CumOp", "SortOp", "ArgSortOp", "Softmax", "LogSoftmax", "Subtensor"}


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
            if by_row and not (_sums_up(result, axes[by_row[0]]) or _sums_by_group(result, by_row, columns)):
                axes[result] = _axis_in(result, by_row[0], axes[by_row[0]])
            elif _is_a_figure(result) if by_row else not summaries.keys().isdisjoint(node.inputs):
                summaries[result] = None
    _warn_of_mixing([each for each in ancestors(outputs, blockers=summaries) if each in axes], axes)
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
    is_shape = _operation(result) == "Shape"
    return is_shape or all(result.type.broadcastable) or (isinstance(op, CAReduce) and axis in (op.axis or ()))


def _sums_by_group(result: Tensor, by_row: Sequence[Tensor], columns: Sequence[Tensor]) -> bool:
    """By adding the rows into the places that an index names, or by a product with a matrix of members."""
    first, *others = result.owner.inputs
    if _operation(result).startswith("AdvancedIncSubtensor"):
        return first not in by_row and any(index in columns for index in others[1:])
    return _operation(result) == "Dot" and len(by_row) == 2 and result.ndim <= 2


def _is_a_figure(summary: Tensor) -> bool:
    """The number of rows, and PyMC's checks of their values, must be those of the new rows."""
    return _operation(summary) != "Shape" and summary.dtype != "bool"


def _warn_of_mixing(by_row: Sequence[Tensor], known: Container[Tensor]) -> None:
    mixed = [each for each in by_row if each.owner and _operation(each) in _MIXING]
    if names := {_operation(each) for each in mixed if (source := each.owner.inputs[0]) in known and source.ndim == 1}:
        warn(
            f"The factory works out a row from other rows ({listed(sorted(names))}), so this answer depends on which "
            "rows are asked about together, and may be wrong. Put that quantity in the table, as a column."
        )


def _operation(result: Tensor) -> str:
    return type(getattr(result.owner.op, "core_op", result.owner.op)).__name__


def _axis_in(result: Tensor, source: Tensor, axis: int | None) -> int | None:
    op = result.owner.op
    if isinstance(op, DimShuffle):
        return op.new_order.index(axis) if axis in op.new_order else None
    ndim = getattr(result, "ndim", None)
    return 0 if ndim == 1 else axis if ndim == getattr(source, "ndim", None) else None
