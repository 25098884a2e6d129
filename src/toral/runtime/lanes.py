"""64 single-precision numbers as one value in a kernel, with +, - and * for them and for scalars.

A loop over so few numbers spends most of its time starting up. These are LLVM's portable vectors,
which compile to straight code for any processor. Nothing checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

N_LANES = 64

Lanes = Any  # as a type hint

_VECTOR = ir.VectorType(ir.FloatType(), N_LANES)
_FAST_MATH = ("reassoc", "contract", "nsz", "nnan")

# Callers do not pass the first argument of an intrinsic, which is Numba's typing context.
_instruction = cast(Callable[[Any], Callable[..., Any]], intrinsic)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _is_row(kind: Any) -> bool:
    return bool(kind.ndim == 1 and kind.dtype == types.float32 and kind.layout == "C")


def _address(context: Any, builder: Any, kind: Any, row: Any) -> Any:
    data = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(data, _VECTOR.as_pointer())


def _as_vector(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if kind == _LANES:
        return value
    scalar = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_VECTOR(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), N_LANES)(None))


@_instruction
def load(_: Any, row: Any) -> Any:
    """The first 64 numbers of a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, row, arguments[0]), align=4)

    return (_LANES(row), generate) if _is_row(row) else None


@_instruction
def store(_: Any, row: Any, lanes: Any) -> Any:
    """Overwrite the first 64 numbers of a row."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = _as_vector(context, builder, lanes, arguments[1])
        builder.store(vector, _address(context, builder, row, arguments[0]), align=4)

    return (types.void(row, lanes), generate) if _is_row(row) else None


@_instruction
def filled(_: Any, scalar: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _as_vector(context, builder, scalar, arguments[0])

    return _LANES(scalar), generate


@_instruction
def total(_: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(ir.FloatType(), [ir.FloatType(), _VECTOR])
        name = f"llvm.vector.reduce.fadd.v{N_LANES}f32"
        add_up = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.call(add_up, [ir.FloatType()(0), arguments[0]], fastmath=_FAST_MATH)

    return types.float32(_LANES), generate


def _define(operations: tuple[Any, ...], instruction: str) -> None:
    def result_type(_: Any) -> Callable[[Any, Any], Any]:
        return lambda left, right: _LANES if _LANES in (left, right) else None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(signature.args, arguments, strict=True)
        vectors = (_as_vector(context, builder, kind, value) for kind, value in pairs)
        return getattr(builder, instruction)(*vectors, flags=_FAST_MATH)

    for operation in operations:
        type_callable(operation)(result_type)
        for kinds in ((_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)):
            lower_builtin(operation, *kinds)(generate)


_define((operator.add, operator.iadd), "fadd")
_define((operator.sub,), "fsub")
_define((operator.mul,), "fmul")
