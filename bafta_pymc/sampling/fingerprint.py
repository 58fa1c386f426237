"""Recognise a graph by its structure, whatever values its shared variables hold."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph
from pytensor.tensor import TensorType

from bafta_pymc.blocks.numeric import Tensor

_VERSIONED_PACKAGES = ("pytensor.", "pymc.")


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    # The shared tensors, in an order that the structure fixes.
    data: list[Tensor]
    # Operations from elsewhere. Their code is not in the digest, so it may not outlive them.
    foreign: frozenset[type]


def fingerprint(outputs: Sequence[Tensor], inputs: Sequence[Tensor] = ()) -> Fingerprint:
    lines: list[str] = []
    numbers = {variable: -1 - place for place, variable in enumerate(inputs)}
    data: list[Tensor] = []
    foreign: set[type] = set()
    pending = list(reversed(outputs))
    while pending:
        variable = pending[-1]
        if variable in numbers:
            pending.pop()
            continue
        node = variable.owner
        if node is None:
            if isinstance(variable, SharedVariable) and isinstance(variable.type, TensorType):
                data.append(variable)
            line = _leaf(variable)
        elif unseen := [parent for parent in node.inputs if parent not in numbers]:
            pending.extend(reversed(unseen))
            continue
        else:
            line = f"{_operation(node.op, foreign)}{[numbers[parent] for parent in node.inputs]}{variable.index}"
        numbers[variable] = len(lines)
        lines.append(f"{line}:{_type(variable)}")
    lines += [str([numbers[output] for output in outputs]), *map(_type, inputs)]
    return Fingerprint(hashlib.sha256("\n".join(lines).encode()).hexdigest(), data, frozenset(foreign))


def _type(variable: Tensor) -> str:
    kind = variable.type
    return f"{kind.dtype}{kind.shape}" if isinstance(kind, TensorType) else type(kind).__name__


def _leaf(variable: Tensor) -> str:
    if not isinstance(variable, Constant):
        return type(variable).__name__
    value = variable.data
    if isinstance(value, np.ndarray):
        return f"{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
    return repr(value)


def _operation(op: Any, foreign: set[type]) -> str:
    kind = type(op)
    # PyMC makes a new class around the user's functions for each CustomDist.
    if not kind.__module__.startswith(_VERSIONED_PACKAGES) or "CustomDist" in kind.__name__:
        foreign.add(kind)
    if isinstance(op, HasInnerGraph):
        inner = fingerprint(op.inner_outputs, op.inner_inputs)
        foreign |= inner.foreign
        return f"{kind.__name__}({inner.digest}{getattr(op, 'info', '')})"
    properties = [getattr(op, name) for name in getattr(op, "__props__", ())]
    if hasattr(op, "scalar_op"):
        return f"{op}{_operation(op.scalar_op, foreign)}"
    if hasattr(op, "core_op"):
        return f"{op}{_operation(op.core_op, foreign)}"
    if kind.__name__ == "FromFunctionOp":
        foreign.add(kind)
        return f"function at {id(op)}"
    return f"{kind.__module__}.{kind.__name__}{op}{properties}"
