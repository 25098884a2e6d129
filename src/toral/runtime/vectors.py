"""Vector instructions for kernels, where LLVM does not find them itself.

They are written on LLVM's portable vector types, so they compile for any processor. None checks
bounds: callers pad their rows. Offsets count elements from the start of a contiguous array.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

WORDS = 8  # 64-bit words in one step over a bitset
LANES = 64  # floats in one comparison

_WORD = ir.IntType(64)
_BITS = ir.VectorType(_WORD, WORDS)
_DOUBLES = ir.VectorType(ir.DoubleType(), WORDS)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)

# Callers do not pass the first argument of an intrinsic, which is Numba's typing context.
_instruction = cast(Callable[[Any], Callable[..., int]], intrinsic)


def aligned(rows: int, columns: int, dtype: type) -> np.ndarray:
    """An empty table that starts on a cache line, so that no vector of it straddles two."""
    line, size = 8 * WORDS, rows * columns * np.dtype(dtype).itemsize
    room = np.empty(size + line, np.uint8)
    return room[-room.ctypes.data % line :][:size].view(dtype).reshape(rows, columns)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, vector: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _lane_mask(builder: Any, truths: Any) -> Any:
    count = truths.type.count
    mask = builder.bitcast(truths, ir.IntType(count))
    return builder.zext(mask, _WORD) if count < 64 else mask


def _spread(builder: Any, value: Any) -> Any:
    one = builder.insert_element(_FLOATS(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), LANES)(None))


def _occupied(builder: Any, bits: Any) -> Any:
    return _lane_mask(builder, builder.icmp_unsigned("!=", bits, ir.Constant(_BITS, None)))


@_instruction
def lowest_bit(_: Any, word: Any) -> Any:
    """The position of the lowest set bit of a word that is not zero."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.Constant(ir.IntType(1), 1))

    return types.int64(types.int64), generate


@_instruction
def list_bits(_: Any, out: Any, at: Any, word: Any, offset: Any) -> Any:
    """Write offset + the position of each set bit to the int32 out[at:]; returns their count.

    They go in fours, which spares most branches, so up to four more entries are overwritten.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        out_, at_, word_, offset_ = arguments
        count, left = builder.ctpop(word_), cgutils.alloca_once_value(builder, word_)
        stop = builder.or_(count, _WORD(1))
        with cgutils.for_range_slice(builder, _WORD(0), stop, _WORD(4)) as (done, _):
            for step in range(4):
                bits, place = builder.load(left), builder.add(builder.add(at_, done), _WORD(step))
                position = builder.add(builder.cttz(bits, ir.IntType(1)(0)), offset_)
                address = _address(context, builder, out, out_, place, ir.IntType(32))
                builder.store(builder.trunc(position, ir.IntType(32)), address)
                builder.store(builder.and_(bits, builder.sub(bits, _WORD(1))), left)
        return count

    return types.int64(out, types.int64, types.int64, types.int64), generate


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
        return _lane_mask(builder, builder.fcmp_ordered("<=", lanes, _spread(builder, bound_)))

    return types.int64(values, types.int64, types.float32), generate


@_instruction
def product_below(_: Any, rows: Any, i: Any, table: Any, column: Any, bound: Any) -> Any:
    """As `below` on row i of rows @ table, from `column` on, which never leaves the registers."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        rows_, i_, table_, column_, bound_ = arguments
        shape = context.make_array(table)(context, builder, table_).shape
        width, stride = cgutils.unpack_tuple(builder, shape)
        total = cgutils.alloca_once_value(builder, _FLOATS(None))
        with cgutils.for_range(builder, width) as loop:
            left = builder.add(builder.mul(i_, width), loop.index)
            right = builder.add(builder.mul(loop.index, stride), column_)
            factor = builder.load(_address(context, builder, rows, rows_, left, ir.FloatType()))
            lanes = builder.load(_address(context, builder, table, table_, right, _FLOATS), align=4)
            term = builder.fmul(lanes, _spread(builder, factor), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        truths = builder.fcmp_ordered("<=", builder.load(total), _spread(builder, bound_))
        return _lane_mask(builder, truths)

    return types.int64(rows, types.int64, table, types.int64, types.float32), generate


@_instruction
def squared_gap(_: Any, a: Any, first: Any, b: Any, second: Any, width: Any) -> Any:
    """The sum of (a[first:] - b[second:])² over `width` float64 values, at least WORDS of them."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a_, first_, b_, second_, width_ = arguments

        def squares(at: Any) -> Any:
            x, y = (
                builder.load(_address(context, builder, *one, _DOUBLES), align=8)
                for one in ((a, a_, builder.add(first_, at)), (b, b_, builder.add(second_, at)))
            )
            return builder.fmul(gap := builder.fsub(x, y), gap)

        def lanes(vector: Any, picks: Any) -> Any:
            picks = ir.Constant(ir.VectorType(ir.IntType(32), WORDS), list(picks))
            return builder.shuffle_vector(vector, vector, picks)

        # The last step ends with the row, and counts only the lanes that the others leave.
        last = builder.sub(width_, _WORD(WORDS))
        overlap = builder.and_(builder.neg(width_), _WORD(WORDS - 1))
        overlap = lanes(builder.insert_element(_BITS(None), overlap, _WORD(0)), [0] * WORDS)
        fresh = builder.icmp_signed(">=", _BITS(list(range(WORDS))), overlap)
        total = cgutils.alloca_once_value(
            builder, builder.select(fresh, squares(last), _DOUBLES(None))
        )
        with cgutils.for_range_slice(builder, _WORD(0), last, _WORD(WORDS)) as (at, _):
            builder.store(builder.fadd(builder.load(total), squares(at)), total)
        sums = builder.load(total)
        for half in (4, 2, 1):
            sums = builder.fadd(sums, lanes(sums, (lane ^ half for lane in range(WORDS))))
        return builder.extract_element(sums, _WORD(0))

    return types.float64(a, types.int64, b, types.int64, types.int64), generate


@_instruction
def prefetch(_: Any, values: Any, at: Any) -> Any:
    """Start to bring the cache line of values[at:] in from memory."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (values_, at_), flag = arguments, ir.IntType(32)
        address = _address(context, builder, values, values_, at_, ir.IntType(8))
        kind = ir.FunctionType(ir.VoidType(), [address.type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, flag(0), flag(3), flag(1)])  # to read, and keep, as data

    return types.void(values, types.int64), generate
