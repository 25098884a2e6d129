"""Vector instructions for kernels, where LLVM does not find them itself.

They are written on LLVM's portable vector types, so they compile for any processor. None checks
bounds: callers pad their rows. Offsets count elements from the start of a contiguous array.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

WORDS = 8  # 64-bit words in one step over a bitset
LANES = 64  # floats in one comparison

_WORD = ir.IntType(64)
_BITS = ir.VectorType(_WORD, WORDS)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)

# Callers do not pass the first argument of an intrinsic, which is Numba's typing context.
_instruction = cast(Callable[[Any], Callable[..., int]], intrinsic)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _lane_mask(builder: Any, truths: Any) -> Any:
    count = truths.type.count
    mask = builder.bitcast(truths, ir.IntType(count))
    return builder.zext(mask, _WORD) if count < 64 else mask


def _occupied(builder: Any, bits: Any) -> Any:
    return _lane_mask(builder, builder.icmp_unsigned("!=", bits, ir.Constant(_BITS, None)))


@_instruction
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 1))

    return types.int64(types.int64), generate


@_instruction
def intersect(_: Any, out: Any, at: Any, sets: Any, first: Any, second: Any) -> Any:
    """out[at:] = sets[first:] & sets[second:] for one step; returns a mask of non-zero words."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out_, at_, sets_, first_, second_ = arguments
        a = builder.load(_address(context, builder, sets, sets_, first_, _BITS), align=8)
        b = builder.load(_address(context, builder, sets, sets_, second_, _BITS), align=8)
        both = builder.and_(a, b)
        builder.store(both, _address(context, builder, out, out_, at_, _BITS), align=8)
        return _occupied(builder, both)

    return types.int64(out, types.int64, sets, types.int64, types.int64), generate


@_instruction
def subtract(_: Any, out: Any, at: Any, sets: Any, offset: Any) -> Any:
    """out[at:] &= ~sets[offset:] for one step; returns a mask of non-zero words."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out_, at_, sets_, offset_ = arguments
        address = _address(context, builder, out, out_, at_, _BITS)
        taken = builder.load(_address(context, builder, sets, sets_, offset_, _BITS), align=8)
        left = builder.and_(builder.load(address, align=8), builder.not_(taken))
        builder.store(left, address, align=8)
        return _occupied(builder, left)

    return types.int64(out, types.int64, sets, types.int64), generate


@_instruction
def below(_: Any, values: Any, at: Any, bound: Any) -> Any:
    """A mask of which of the LANES float32 values from `at` on are at most `bound`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values_, at_, bound_ = arguments
        lanes = builder.load(_address(context, builder, values, values_, at_, _FLOATS), align=4)
        one = builder.insert_element(ir.Constant(_FLOATS, None), bound_, ir.IntType(32)(0))
        spread = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)
        bounds = builder.shuffle_vector(one, one, spread)
        return _lane_mask(builder, builder.fcmp_ordered("<=", lanes, bounds))

    return types.int64(values, types.int64, types.float32), generate
