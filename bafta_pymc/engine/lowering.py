"""Turn a model's PyTensor graph into a tape, for given data.

Only operations named here are taped. Any other raises `Unsupported`, and the model is then
compiled by PyTensor in the usual way. Whatever depends on the data alone, and whatever only
moves elements about, is left to the operation's own NumPy implementation.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.graph.basic import Constant
from pytensor.graph.utils import MethodNotDefined

from bafta_pymc.blocks.numeric import Tensor
from bafta_pymc.engine import machine as m
from bafta_pymc.engine.runner import Runner
from bafta_pymc.engine.tape import Tape, Value, Varying, has_long_lines, shape_of

_DIRECT = {
    "Sub": m.SUB, "TrueDiv": m.DIV, "Maximum": m.MAXIMUM, "ScalarMaximum": m.MAXIMUM, "Minimum": m.MINIMUM,
    "ScalarMinimum": m.MINIMUM, "LT": m.LESS, "LE": m.LESS_EQUAL,
    "EQ": m.EQUAL, "Exp": m.EXP, "Log": m.LOG, "Log1p": m.LOG1P, "Expm1": m.EXPM1, "Sqrt": m.SQRT, "Abs": m.ABS,
    "GammaLn": m.GAMMALN, "Erfc": m.ERFC, "Erfcx": m.ERFCX, "Sigmoid": m.SIGMOID, "Softplus": m.SOFTPLUS,
    "Sin": m.SIN, "Cos": m.COS, "Erf": m.ERF,
}  # fmt: skip
# For each, which inputs hold the elements that it moves; the others must not vary.
_MOVES = {
    **dict.fromkeys(("DimShuffle", "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Reshape"), slice(1)),
    "MakeVector": slice(None),
}
_PASSES = ("ViewOp", "DeepCopyOp", "ScalarFromTensor", "TensorFromScalar", "TransformedValue")
# The tape holds only doubles. These neither round nor overflow, so they suit results of any other type.
_EXACT = (
    "LT", "LE", "GT", "GE", "EQ", "NEQ", "IsInf", "IsNan", "AND", "OR", "Invert", "Switch", "Second", "Identity",
    "Cast", "Sign",
    "Maximum", "Minimum", "ScalarMaximum", "ScalarMinimum", "Clip",
)  # fmt: skip
_NOT_PLAIN_ARRAYS = ("pytensor.sparse", "pytensor.xtensor", "pytensor.tensor.random", "pytensor.typed_list")
_LONGEST_RUNNING_PRODUCT = 500
# Anything shorter is written out, which spares a first fit the compiling of matrices.py.
_LONG_RUNNING_SUM, _LONG_SERIES = 24, 100
_MOST_MULTIPLICATIONS = 10_000_000


class Unsupported(Exception):
    """The graph has an operation that cannot be taped."""


def lower(
    logp: Tensor, values: Sequence[Tensor], shapes: Sequence[tuple[int, ...]], data: Mapping[Tensor, np.ndarray]
) -> Runner:
    tape, [result] = _taped([logp], values, shapes, data)
    return tape.finish(result)


def lower_outputs(
    outputs: Sequence[Tensor], values: Sequence[Tensor], shapes: Sequence[tuple[int, ...]], data: Mapping[Tensor, Any]
) -> Callable[[np.ndarray], list[np.ndarray]]:
    """A function that gives each of `outputs` at every row of an array of points."""
    tape, results = _taped(outputs, values, shapes, data)
    addresses = [tape.addresses(result) for result in results]
    return functools.partial(tape.finish(0.0).read_at_each, addresses)


def _taped(
    outputs: Sequence[Tensor], values: Sequence[Tensor], shapes: Sequence[tuple[int, ...]], data: Mapping[Tensor, Any]
) -> tuple[Tape, list[Value]]:
    if any(value.dtype != "float64" for value in values):
        raise Unsupported("a variable that is not a double")
    ends = np.cumsum([0, *(int(np.prod(shape)) for shape in shapes)])
    known: dict[Tensor, Any] = dict(data)
    for value, shape, start, end in zip(values, shapes, ends, ends[1:], strict=False):
        known[value] = Varying(np.arange(start, end).reshape(shape))
    tape = Tape(int(ends[-1]))
    with np.errstate(all="ignore"):
        return tape, _evaluate(tape, outputs, known)


def _evaluate(tape: Tape, outputs: Sequence[Tensor], known: dict[Tensor, Any]) -> list[Any]:
    pending = list(outputs)
    while pending:
        variable = pending[-1]
        node = variable.owner
        if variable in known:
            pending.pop()
        elif node is None:
            if not isinstance(variable, Constant):
                raise Unsupported(variable)
            known[variable] = variable.data
        elif missing := [parent for parent in _series_factors(node) or node.inputs if parent not in known]:
            pending.extend(missing)
        elif factors := _series_factors(node):
            known[variable] = _series(tape, [known[factor] for factor in factors])
        else:
            known.update(zip(node.outputs, _node(tape, node, [known[parent] for parent in node.inputs]), strict=True))
    return [known[output] for output in outputs]


def _series_factors(node: Any) -> list[Tensor]:
    """The factors a, b, ... if this node is cumprod(a * b * ..., axis=0).sum(axis=0)."""
    running = node.inputs[0].owner if type(node.op).__name__ == "Sum" and node.op.axis == (0,) else None
    if running is None or type(running.op).__name__ != "CumOp" or (running.op.mode, running.op.axis) != ("mul", 0):
        return []
    if {node.outputs[0].dtype, running.inputs[0].dtype} != {"float64"} or not _is_standard(node.op, running.op):
        return []
    product = running.inputs[0].owner
    is_product = product is not None and type(getattr(product.op, "scalar_op", None)).__name__ == "Mul"
    is_product = is_product and _is_standard(product.op)
    return list((product if is_product else running).inputs)


def _series(tape: Tape, factors: list[Value]) -> Value:
    """By Horner's rule, which never spreads the factors out to their common shape."""
    if not any(isinstance(factor, Varying) for factor in factors):
        ratios = functools.reduce(np.multiply, map(np.asarray, factors), np.ones(()))
        return np.asarray(np.cumprod(ratios, axis=0).sum(axis=0))
    terms, *shape = np.broadcast_shapes(*map(shape_of, factors))
    by_term = [factor for factor in factors if math.prod(shape_of(factor)) == shape_of(factor)[0] == terms]
    by_element = [factor for factor in factors if shape_of(factor)[0] == 1]
    if len(by_term) == len(by_element) == 1 == len(factors) - 1 and terms > 1 and math.prod(shape) >= _LONG_SERIES:
        return tape.series(_reshaped(by_element[0], shape), _reshaped(by_term[0], [terms]))
    total: Value = np.zeros(shape)
    for term in reversed(range(terms)):
        total = tape.apply(m.ADD, total, 1.0)
        for factor in factors:
            row = min(term, shape_of(factor)[0] - 1)
            part = (
                Varying(np.asarray(factor.at[row]), factor.live)
                if isinstance(factor, Varying)
                else np.asarray(factor)[row]
            )
            total = tape.apply(m.MUL, total, part)
    return total


def _reshaped(value: Value, shape: Sequence[int]) -> Value:
    return Varying(value.at.reshape(shape), value.live) if isinstance(value, Varying) else np.reshape(value, shape)


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    node.op.prepare_node(node, None, None, "py")
    try:
        node.op.perform(node, list(inputs), storage)
    except (NotImplementedError, MethodNotDefined) as error:
        raise Unsupported(node.op) from error
    return [cell[0] for cell in storage]


def _is_standard(*ops: Any) -> bool:
    """Operations are known by name, so a user's own class must not pass for its namesake."""
    parts = [getattr(op, inner, op) for op in ops for inner in ("scalar_op", "core_op")]
    return all(type(part).__module__.startswith(("pytensor.", "pymc.")) for part in (*ops, *parts))


def _node(tape: Tape, node: Any, inputs: list[Any]) -> list[Any]:
    op, name = node.op, type(node.op).__name__
    for variable in (*node.inputs, *node.outputs):
        kind = variable.type
        if type(kind).__module__.startswith(_NOT_PLAIN_ARRAYS) or getattr(kind, "dtype", "").startswith("complex"):
            raise Unsupported(kind)
    if isinstance(op, OpFromGraph):
        return _evaluate(tape, op.inner_outputs, dict(zip(op.inner_inputs, inputs, strict=True)))
    if not _is_standard(op):
        raise Unsupported(op)
    if name == "CheckParameterValue" and op.can_be_replaced_by_ninf:
        holds = [check for check in inputs[1:] if isinstance(check, Varying) or not np.all(check)]
        return [functools.reduce(lambda value, check: _switch(tape, check, value, -np.inf), holds, inputs[0])]
    if name in ("Assert", "CheckAndRaise", "CheckParameterValue"):
        if not all(np.all(check) for check in inputs[1:] if not isinstance(check, Varying)):
            raise op.exc_type(op.msg)
        if any(isinstance(check, Varying) for check in inputs[1:]):
            raise Unsupported(op)
        return inputs[:1]
    if not any(isinstance(value, Varying) for value in inputs):
        return _perform(node, inputs)
    if name in ("Shape", "Shape_i"):
        return _perform(node, [inputs[0].at])
    return [_varying(tape, node, name, inputs)]


def _varying(tape: Tape, node: Any, name: str, inputs: list[Any]) -> Value:
    op, first = node.op, inputs[0]
    if name == "Elemwise":
        return _elementwise(tape, type(op.scalar_op).__name__, inputs, node)
    if name == "SpecifyShape" and not any(isinstance(length, Varying) for length in inputs[1:]):
        return Varying(_perform(node, [first.at, *inputs[1:]])[0], first.live)
    dtype = node.outputs[0].dtype
    rounds = name in ("Blockwise", "Dot", "Cholesky", "SolveTriangular", "Sum", "CumOp") or "IncSubtensor" in name
    if (rounds and dtype not in ("float64", "int64")) or (name in ("All", "Any") and node.inputs[0].dtype != "bool"):
        raise Unsupported(op)
    if name == "CumOp" and op.axis is not None and not first.shape[op.axis]:
        raise Unsupported(op)
    if name in _PASSES:
        return first  # type: ignore[no-any-return]
    if name in ("Blockwise", "Dot", "Cholesky", "SolveTriangular"):
        return _linear_algebra(tape, getattr(op, "core_op", op), inputs)
    if name in ("DisconnectedGrad", "ZeroGrad"):
        return Varying(first.at, live=False)
    if name in ("Sum", "Max", "Min", "All", "Any"):
        return _reduction(tape, name, first, op.axis)
    if name in ("Softmax", "LogSoftmax") and dtype == "float64":
        log_shares = _log_softmax(tape, first, op.axis)
        return tape.apply(m.EXP, log_shares) if name == "Softmax" else log_shares
    if name == "CumOp" and op.axis is not None and op.mode == "add" and first.shape[op.axis] >= _LONG_RUNNING_SUM:
        return tape.running_sum(first, op.axis)
    if name == "CumOp" and op.axis is not None and first.shape[op.axis] <= _LONGEST_RUNNING_PRODUCT:
        sums: list[Value] = []
        for at in np.moveaxis(first.at, op.axis, 0):
            term = Varying(np.asarray(at), first.live)
            sums.append(tape.apply(m.ADD if op.mode == "add" else m.MUL, sums[-1], term) if sums else term)
        return tape.rearranged(lambda *parts: np.stack(parts, op.axis), *sums)
    if name.startswith("AdvancedIncSubtensor") and _adds_rows(op, inputs):
        rows = np.arange(int(np.prod(first.shape))).reshape(first.shape)[inputs[2]]
        total = tape.collect(m.ADD_AT, inputs[1], rows, first.shape)
        return tape.apply(m.ADD, total, first) if isinstance(first, Varying) or first.any() else total
    if name == "Alloc" and not any(isinstance(length, Varying) for length in inputs[1:]):
        return Varying(np.broadcast_to(first.at, [int(length) for length in inputs[1:]]), first.live)
    # PyTensor 2 gives Join its axis as a first input.
    moved = slice(0 if hasattr(op, "axis") else 1, None) if name == "Join" else _MOVES.get(name)
    if moved is None or (name == "Join" and node.outputs[0].dtype != "float64"):
        raise Unsupported(op)
    before = inputs[: moved.start or 0]
    after = inputs[moved.stop :] if moved.stop else []
    if any(isinstance(value, Varying) for value in [*before, *after]):
        raise Unsupported(op)
    if name == "MakeVector":
        return tape.rearranged(lambda *parts: np.array(parts), *inputs)
    return tape.rearranged(
        lambda *parts: _perform(node, [*before, *(p.astype(float) for p in parts), *after])[0], *inputs[moved]
    )


def _linear_algebra(tape: Tape, op: Any, inputs: list[Any]) -> Value:
    """Small matrices only: beyond that, compiling for LAPACK repays its time."""
    name = type(op).__name__
    shapes = [shape_of(value) for value in inputs]
    if len(shapes[0]) >= 2 and np.prod(shapes[0]) * shapes[-1][-1] <= _MOST_MULTIPLICATIONS:
        if name == "Dot" and len(shapes[1]) >= 2:
            return tape.product(*inputs)
        if name == "Cholesky" and op.lower:
            return tape.cholesky(inputs[0])
        if name == "SolveTriangular" and not op.unit_diagonal and not getattr(op, "trans", 0):
            return tape.solution(inputs[0], inputs[1], op.b_ndim, op.lower)
    raise Unsupported(op)


def _adds_rows(op: Any, inputs: list[Any]) -> bool:
    """Whether this is x[rows] += y, with one fixed vector of rows."""
    plain = not op.set_instead_of_inc and not getattr(op, "ignore_duplicates", False)
    one_index = len(inputs) == 3 and len(getattr(op, "idx_list", [0])) == 1
    return plain and one_index and isinstance(inputs[2], np.ndarray) and inputs[2].dtype.kind == "i"


def _reduction(tape: Tape, name: str, value: Varying, axis: tuple[int, ...] | None) -> Value:
    axes = range(len(value.shape)) if axis is None else [a % len(value.shape) for a in axis]
    kept = [1 if a in axes else length for a, length in enumerate(value.shape)]
    shape = tuple(length for a, length in enumerate(value.shape) if a not in axes)
    if value.at.size == np.prod(shape):
        return Varying(value.at.reshape(shape), value.live)
    if name != "Sum" and not value.at.size:
        raise Unsupported(f"{name} of nothing")
    if (
        name in ("Sum", "Max")
        and len(axes) == 1
        and value.shape[axes[0]] < max(value.shape)
        and has_long_lines(value.shape)
    ):
        lines = (Varying(at, value.live) for at in np.moveaxis(value.at, axes[0], 0))
        return functools.reduce(functools.partial(tape.apply, m.ADD if name == "Sum" else m.MAXIMUM), lines)
    bins = np.broadcast_to(np.arange(int(np.prod(shape))).reshape(kept), value.shape)
    if name in ("Min", "All"):
        return tape.apply(m.MUL, tape.collect(m.MAX_AT, tape.apply(m.MUL, value, -1.0), bins, shape), -1.0)
    return tape.collect(m.ADD_AT if name == "Sum" else m.MAX_AT, value, bins, shape)


def _log_softmax(tape: Tape, value: Varying, axis: int | tuple[int, ...] | None) -> Varying:
    axes = tuple(range(len(value.shape))) if axis is None else tuple(np.atleast_1d(axis) % len(value.shape))
    kept = [1 if a in axes else length for a, length in enumerate(value.shape)]
    # The greatest is taken off first, so that no exponential overflows.
    shifted = tape.apply(m.SUB, value, _reshaped(_reduction(tape, "Max", value, axes), kept))
    total = _reduction(tape, "Sum", tape.apply(m.EXP, shifted), axes)
    return tape.apply(m.SUB, shifted, _reshaped(tape.apply(m.LOG, total), kept))


def _switch(tape: Tape, condition: Value, yes: Value, no: Value) -> Value:
    if isinstance(condition, Varying) or (np.any(condition) and not np.all(condition)):
        return tape.apply(m.SWITCH, condition, yes, no)
    return _broadcast(yes if np.all(condition) else no, condition, yes, no)


def _broadcast(value: Value, *others: Value) -> Value:
    shape = np.broadcast_shapes(*(shape_of(v) for v in (value, *others)))
    return (
        Varying(np.broadcast_to(value.at, shape), value.live)
        if isinstance(value, Varying)
        else np.broadcast_to(value, shape)
    )


def _power(tape: Tape, base: Value, exponent: Value) -> Value:
    fixed = None if isinstance(exponent, Varying) or np.size(exponent) != 1 else float(np.ravel(exponent)[0])
    if fixed in (1, 2, 3):
        return functools.reduce(functools.partial(tape.apply, m.MUL), [base] * int(fixed))
    return tape.apply(m.SQRT, base) if fixed == 0.5 else tape.apply(m.POW, base, exponent)


def _elementwise(tape: Tape, name: str, inputs: list[Any], node: Any) -> Value:
    do = tape.apply
    logical = node.outputs[0].dtype == "bool"
    dtype = node.outputs[0].dtype
    if logical and name in ("Mul", "Add"):  # of truth values, these are "and" and "or"
        return functools.reduce(functools.partial(do, m.MUL if name == "Mul" else m.MAXIMUM), inputs)  # type: ignore[no-any-return]
    if dtype != "float64" and name not in _EXACT and not (dtype == "int64" and name in ("Add", "Sub", "Neg", "Abs")):
        raise Unsupported(f"{name} in {dtype}")
    if len(inputs) > 2 and name not in ("Add", "Mul", "Switch", "Clip"):
        return functools.reduce(lambda a, b: _elementwise(tape, name, [a, b], node), inputs)  # type: ignore[no-any-return]
    if name == "Sub" and not isinstance(inputs[1], Varying):
        return do(m.ADD, inputs[0], -np.asarray(inputs[1], float))
    if name in _DIRECT:
        return do(_DIRECT[name], *inputs)
    if name in ("Add", "Mul") and not logical:
        return functools.reduce(functools.partial(do, m.ADD if name == "Add" else m.MUL), inputs)  # type: ignore[no-any-return]
    if name == "Identity" or (
        name == "Cast" and (node.outputs[0].dtype == "float64" or node.inputs[0].dtype == "bool")
    ):
        return inputs[0]  # type: ignore[no-any-return]

    composed: dict[str, Callable[..., Value]] = {
        "Switch": functools.partial(_switch, tape),
        "Pow": functools.partial(_power, tape),
        "Second": lambda like, value: _broadcast(value, like),
        "Neg": lambda x: do(m.MUL, x, -1.0),
        "Sqr": lambda x: do(m.MUL, x, x),
        "Reciprocal": lambda x: do(m.DIV, 1.0, x),
        "GT": lambda a, b: do(m.LESS, b, a),
        "GE": lambda a, b: do(m.LESS_EQUAL, b, a),
        "NEQ": lambda a, b: do(m.SUB, 1.0, do(m.EQUAL, a, b)),
        "Sign": lambda x: do(m.SWITCH, do(m.EQUAL, x, x), do(m.SUB, do(m.LESS, 0.0, x), do(m.LESS, x, 0.0)), np.nan),
        "IsNan": lambda x: do(m.SUB, 1.0, do(m.EQUAL, x, x)),
        "IsInf": lambda x: do(m.EQUAL, do(m.ABS, x), np.inf),
        "Clip": lambda x, low, high: do(m.SWITCH, do(m.LESS, x, low), low, do(m.SWITCH, do(m.LESS, high, x), high, x)),
        "Log1mexp": lambda x: do(
            m.SWITCH,
            do(m.LESS, x, -0.7),
            do(m.LOG1P, do(m.MUL, do(m.EXP, x), -1.0)),
            do(m.LOG, do(m.MUL, do(m.EXPM1, x), -1.0)),
        ),
    }
    if logical:
        composed |= {
            "AND": functools.partial(do, m.MUL),
            "OR": functools.partial(do, m.MAXIMUM),
            "Invert": lambda x: do(m.SUB, 1.0, x),
        }
    if name not in composed:
        raise Unsupported(name)
    return composed[name](*inputs)
