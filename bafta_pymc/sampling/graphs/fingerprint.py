"""Recognise a graph by its structure, whatever values its shared variables hold."""

from __future__ import annotations

import enum
import hashlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass, is_dataclass
from typing import Any

import numpy as np
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph, Op
from pytensor.graph.type import Type
from pytensor.tensor import TensorType
from pytensor.tensor.random.type import RandomType
from scipy import sparse

from bafta_pymc.blocks.numeric import Tensor

_VERSIONED_PACKAGES = ("pytensor.", "pymc.")
_OWN_VARIABLES = "bafta_pymc.blocks.variables"
_PLAIN_VALUES = (type(None), type(...), bool, int, float, complex, str, np.dtype, enum.Enum, Type)


@dataclass(frozen=True)
class Fingerprint:
    digest: str
    # The shared tensors, in an order that the structure fixes.
    data: list[Tensor]
    # False if the graph runs code, or holds a value, that the digest cannot cover. Nothing may be reused then.
    is_complete: bool


def fingerprint(outputs: Sequence[Tensor], inputs: Sequence[Tensor] = ()) -> Fingerprint:
    return _Walk().through(outputs, inputs)


def is_dense(variable: Tensor) -> bool:
    return isinstance(variable.type, TensorType) and not hasattr(variable.type, "format")


class _Walk:
    def __init__(self) -> None:
        self.is_complete = True

    def through(self, outputs: Sequence[Tensor], inputs: Sequence[Tensor]) -> Fingerprint:
        lines: list[str] = []
        numbers = {variable: -1 - place for place, variable in enumerate(inputs)}
        data: list[Tensor] = []
        pending = list(reversed(outputs))
        while pending:
            variable = pending[-1]
            if variable in numbers:
                pending.pop()
                continue
            node = variable.owner
            if node is None:
                if isinstance(variable, SharedVariable) and is_dense(variable):
                    data.append(variable)
                elif isinstance(variable, SharedVariable) and not isinstance(variable.type, RandomType):
                    self.is_complete = False
                line = self.value(variable.data) if isinstance(variable, Constant) else type(variable).__name__
            elif unseen := [parent for parent in node.inputs if parent not in numbers]:
                pending.extend(reversed(unseen))
                continue
            else:
                line = f"{self.operation(node.op)}{[numbers[parent] for parent in node.inputs]}{variable.index}"
            numbers[variable] = len(lines)
            lines.append(f"{line}:{_type(variable)}")
        lines += [str([numbers[output] for output in outputs]), *map(_type, inputs)]
        return Fingerprint(hashlib.sha256("\n".join(lines).encode()).hexdigest(), data, self.is_complete)

    def operation(self, op: Any) -> str:
        kind = type(op)
        # PyMC makes a new class around the user's functions for each CustomDist, so no module holds it.
        is_published = getattr(sys.modules.get(kind.__module__), kind.__name__, None) is kind
        is_known = kind.__module__ == _OWN_VARIABLES or (
            is_published and kind.__module__.startswith(_VERSIONED_PACKAGES)
        )
        self.is_complete &= is_known and kind.__name__ != "FromFunctionOp"
        name = f"{kind.__module__}.{kind.__name__}"
        if isinstance(op, HasInnerGraph):
            inner = self.through(op.inner_outputs, op.inner_inputs)
            self.is_complete &= not inner.data
            settings = sorted((key, value) for key, value in vars(op).items() if isinstance(value, int | str))
            return f"{name}({inner.digest}{getattr(op, 'info', '')}{[item for item in settings if item[0][0] != '_']})"
        properties = [getattr(op, key) for key in getattr(op, "__props__", ()) if key != "output_types_preference"]
        inner_ops = [getattr(op, key) for key in ("scalar_op", "core_op") if hasattr(op, key)]
        return f"{name}{op}{self.value(inner_ops or properties)}"

    def value(self, value: Any) -> str:
        """Text that differs whenever the value does, which a long array's `repr` would not."""
        if isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            return f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        if sparse.issparse(value):
            entries = value.tocoo()
            return self.value([value.format, value.shape, entries.row, entries.col, entries.data])
        if isinstance(value, slice):
            return f"slice{self.value([value.start, value.stop, value.step])}"
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(self.value, value))}]"
        if isinstance(value, Op):
            return self.operation(value)
        if hasattr(value, "items") or is_dataclass(value):
            return self.value(list((value if hasattr(value, "items") else vars(value)).items()))
        is_error = isinstance(value, type) and issubclass(value, Exception)
        self.is_complete &= is_error or isinstance(value, _PLAIN_VALUES)
        return repr(value)


def _type(variable: Tensor) -> str:
    kind = variable.type
    return f"{kind.dtype}{kind.shape}" if is_dense(variable) else f"{type(kind).__name__}{getattr(kind, 'dims', '')}"
