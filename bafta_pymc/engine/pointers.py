"""C pointers and functions in Numba, from their addresses. A pointer is quicker to index than an array."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.extending import intrinsic

REALS, WHOLES, PLACES = (types.CPointer(kind) for kind in (types.float64, types.int64, types.uint32))


def _from_address(pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(pointer))

    return intrinsic(lambda typing, address: (pointer(types.int64), generate))


reals_at, wholes_at, places_at = map(_from_address, (REALS, WHOLES, PLACES))


@intrinsic
def is_null(typing: Any, pointer: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.icmp_unsigned("==", arguments[0], arguments[0].type(None))

    return types.boolean(pointer), generate


def caller(callee: Any) -> Any:
    """It calls a C function of five arguments by its address, with any pointers given as addresses too."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        function = context.get_function_pointer_type(types.ExternalFunctionPointer(callee, get_pointer=int))
        given = [
            builder.inttoptr(value, context.get_value_type(kind)) if isinstance(kind, types.CPointer) else value
            for value, kind in zip(arguments[1:], callee.args, strict=True)
        ]
        return builder.call(builder.inttoptr(arguments[0], function), given)

    @intrinsic
    def call(typing: Any, address: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
        return types.int64(*[types.int64] * 6), generate

    return call
