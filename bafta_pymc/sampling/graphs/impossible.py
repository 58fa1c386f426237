"""A log density in which an invalid parameter makes its own element impossible, and no other.

PyMC's checks raise an error, or make every element impossible. Quadrature and trial points meet invalid values.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.utils import CheckParameterValue
from pytensor.graph import rewrite_graph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.traversal import walk
from pytensor.tensor.basic import MakeVector, ScalarFromTensor
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import All

from bafta_pymc.blocks.numeric import Tensor


def by_element(log_density: Tensor) -> list[Tensor]:
    return list(rewrite_graph(clone_replace([log_density]), include=[], custom_rewrite=in2out(_as_switches)))


@node_rewriter([CheckParameterValue])
def _as_switches(graph: Any, node: Any) -> list[Tensor] | None:
    if not node.op.can_be_replaced_by_ninf:
        return None
    value, *checks = node.inputs
    lined_up = set(walk([value], _operands))
    for condition in (each for each in walk(checks, _joined) if not _joined(each)):
        sources = [each for each in walk([condition], _operands) if not _operands(each)]
        is_by_element = all(each in lined_up or all(each.type.broadcastable) for each in sources)
        value = pt.switch(
            condition if is_by_element and condition.ndim <= value.ndim else condition.all(), value, -np.inf
        )
    return [value.astype(node.outputs[0].dtype)]


def _joined(check: Tensor) -> list[Tensor]:
    """The conditions that it joins, if it only says that they all hold."""
    return (
        list(check.owner.inputs)
        if check.owner and isinstance(check.owner.op, All | MakeVector | ScalarFromTensor)
        else []
    )


def _operands(tensor: Tensor) -> list[Tensor]:
    """Those whose elements line up with its own."""
    op = tensor.owner and tensor.owner.op
    if isinstance(op, DimShuffle):
        kept = list(range(tensor.owner.inputs[0].ndim))
        return tensor.owner.inputs * (list(op.new_order) == ["x"] * (tensor.ndim - len(kept)) + kept)  # type: ignore[no-any-return]
    return list(tensor.owner.inputs) if isinstance(op, Elemwise) else []
