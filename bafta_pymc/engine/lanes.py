"""Eight doubles as one value in Numba, with arithmetic in every lane at once.

Numba's own vectors need a prelude and a remainder for each loop, which cost more than a short line's arithmetic.
These are LLVM's portable vectors, which it splits to suit the processor. A plain number stands for eight of itself.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 8


class _Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any, in_llvm: Any) -> None:
        super().__init__(f"Lanes({element})")
        self.element = element
        self.in_llvm = ir.VectorType(in_llvm, LANES)


register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.in_llvm))
_REALS = _Lanes(types.float64, ir.DoubleType())
_BITS = _Lanes(types.int64, ir.IntType(64))
_TRUTHS = _Lanes(types.boolean, ir.IntType(1))


def _as_lanes(context: Any, builder: Any, value: Any, given: Any, wanted: _Lanes) -> Any:
    if given == wanted:
        return value
    number = context.cast(builder, value, given, wanted.element)
    first = builder.insert_element(wanted.in_llvm(ir.Undefined), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * LANES)


def _shuffled(builder: Any, lanes: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(lanes, lanes, ir.VectorType(ir.IntType(32), len(order))(order))


def _define(operation: Any, instructions: dict[_Lanes, str], result: _Lanes | None = None, *before: str) -> None:
    """An operator of two operands, by the builder's method for each kind of lanes."""

    def kind_of(*operands: Any) -> Any:
        return next((each for each in operands if each in instructions), None)

    def result_of(a: Any, b: Any) -> Any:
        return kind_of(a, b) and (result or kind_of(a, b))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = kind_of(*signature.args)
        operands = [_as_lanes(context, builder, *each, kind) for each in zip(arguments, signature.args, strict=True)]
        return getattr(builder, instructions[kind])(*before, *operands)

    type_callable(operation)(lambda context: result_of)
    for operands in [(_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)]:
        lower_builtin(operation, *operands)(generate)


_define(operator.add, {_REALS: "fadd", _BITS: "add"})
_define(operator.sub, {_REALS: "fsub", _BITS: "sub"})
_define(operator.mul, {_REALS: "fmul"})
_define(operator.truediv, {_REALS: "fdiv"})
_define(operator.lshift, {_BITS: "shl"})
_define(operator.rshift, {_BITS: "lshr"})
_define(operator.and_, {_TRUTHS: "and_"})
_define(operator.or_, {_TRUTHS: "or_"})
_define(operator.lt, {_REALS: "fcmp_ordered"}, _TRUTHS, "<")
_define(operator.le, {_REALS: "fcmp_ordered"}, _TRUTHS, "<=")
_define(operator.gt, {_REALS: "fcmp_ordered"}, _TRUTHS, ">")
_define(operator.eq, {_REALS: "fcmp_ordered"}, _TRUTHS, "==")
_define(operator.ne, {_REALS: "fcmp_unordered"}, _TRUTHS, "!=")


def _of_lanes(given: _Lanes, result: Any, build: Callable[[Any, Any], Any]) -> Any:
    """A function of one operand."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return build(builder, _as_lanes(context, builder, arguments[0], signature.args[0], given))

    return intrinsic(lambda typing, x: (result(x), generate))


def _from_llvm(name: str, builder: Any, x: Any) -> Any:
    function = ir.FunctionType(x.type, [x.type])
    return builder.call(builder.module.declare_intrinsic(f"llvm.{name}.v{LANES}f64", fnty=function), [x])


def _total(builder: Any, x: Any) -> Any:
    while (half := x.type.count // 2) > 0:
        x = builder.fadd(*(_shuffled(builder, x, list(range(start, start + half))) for start in (0, half)))
    return builder.extract_element(x, ir.IntType(32)(0))


def _first(builder: Any, count: Any) -> Any:
    return builder.icmp_signed("<", _BITS.in_llvm(list(range(LANES))), count)


def _any(builder: Any, truths: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(truths, ir.IntType(LANES)), ir.IntType(LANES)(0))


filled = _of_lanes(_REALS, _REALS, lambda builder, x: x)
bits_of = _of_lanes(_REALS, _BITS, lambda builder, x: builder.bitcast(x, _BITS.in_llvm))
from_bits = _of_lanes(_BITS, _REALS, lambda builder, bits: builder.bitcast(bits, _REALS.in_llvm))
sqrt = _of_lanes(_REALS, _REALS, functools.partial(_from_llvm, "sqrt"))
absolute = _of_lanes(_REALS, _REALS, functools.partial(_from_llvm, "fabs"))
total = _of_lanes(_REALS, types.float64, _total)
# True in so many of the first lanes.
first = _of_lanes(_BITS, _TRUTHS, _first)
any_lane = _of_lanes(_TRUTHS, types.boolean, _any)


@intrinsic
def where(typing: Any, condition: Any, yes: Any, no: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choices = zip(arguments[1:], signature.args[1:], strict=True)
        return builder.select(arguments[0], *(_as_lanes(context, builder, *each, _REALS) for each in choices))

    return _REALS(_TRUTHS, yes, no), generate


def _address(builder: Any, memory: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(memory, [at]), _REALS.in_llvm.as_pointer())


@intrinsic
def load(typing: Any, memory: Any, at: Any) -> Any:
    """The lanes that start at a place in the doubles of a C pointer."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(builder, *arguments), align=8)

    return _REALS(memory, types.int64), generate


@intrinsic
def store(typing: Any, memory: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(builder, *arguments[:2]), align=8)

    return types.void(memory, types.int64, _REALS), generate


@intrinsic
def add_to(typing: Any, memory: Any, at: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(builder, *arguments[:2])
        builder.store(builder.fadd(builder.load(address, align=8), arguments[2]), address, align=8)

    return types.void(memory, types.int64, _REALS), generate
