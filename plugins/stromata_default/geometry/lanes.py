"""The packing's two inner tests, each on eight numbers at once. They can be called only from compiled code.

numba leaves loops this short to one number at a time. Each lane does the plain arithmetic, in its order, so the answers
are the same on any processor.
"""

import functools
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
# A bin and the 26 around it seldom hold more.
SPHERES_AT_ONCE = 3 * LANES
_INTEGER, _VECTOR = ir.IntType(64), ir.VectorType(ir.DoubleType(), LANES)
_POINT = numba.types.UniTuple(numba.float64, 3)


@intrinsic  # type: ignore[untyped-decorator]
def children_covered(typing_context: Any, offset: Any, side: Any) -> Any:
    """Bit k is set if a sphere covers child k of a voxel whose corner is at this `offset` from the sphere's centre.

    Along each axis, the child's far end is `abs(offset + side * (0.5 or 1.5)) + side * 0.5` away.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        absolute = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(_VECTOR, [_VECTOR]), "llvm.fabs.v8f64"
        )
        far_ends = []
        for axis in range(3):
            offset, side = (_in_each_lane(builder, builder.extract_value(point, axis)) for point in arguments)
            middles = builder.fmul(side, _VECTOR([0.5 + (child >> axis & 1) for child in range(LANES)]))
            distance = builder.call(absolute, [builder.fadd(offset, middles)])
            far_ends.append(builder.fadd(distance, builder.fmul(side, _VECTOR([0.5] * LANES))))
        return _squares_below(builder, far_ends, _VECTOR([1.0] * LANES))

    return numba.int64(_POINT, _POINT), generate


@intrinsic  # type: ignore[untyped-decorator]
def spheres_within(typing_context: Any, centres: Any, first: Any, point: Any, squared: Any) -> Any:
    """Bit k, of `SPHERES_AT_ONCE`, is set if `centres[:, first + k]` is within this `squared` distance of the point."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array, bits = context.make_array(centres)(context, builder, arguments[0]), _INTEGER(0)
        for skipped in map(_INTEGER, range(0, SPHERES_AT_ONCE, LANES)):
            offsets = []
            for axis, coordinate in enumerate(cgutils.unpack_tuple(builder, arguments[2])):
                place = [_INTEGER(axis), builder.add(arguments[1], skipped)]
                start = cgutils.get_item_pointer(context, builder, centres, array, place)
                along = builder.load(builder.bitcast(start, _VECTOR.as_pointer()), align=8)
                offsets.append(builder.fsub(along, _in_each_lane(builder, coordinate)))
            near = _squares_below(builder, offsets, _in_each_lane(builder, arguments[3]))
            bits = builder.or_(bits, builder.shl(near, skipped))
        return bits

    return numba.int64(centres, numba.int64, _POINT, numba.float64), generate


@intrinsic  # type: ignore[untyped-decorator]
def lowest_bit(typing_context: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return numba.int64(numba.int64), generate


def _in_each_lane(builder: Any, number: Any) -> Any:
    in_first = builder.insert_element(_VECTOR(None), number, cgutils.int32_t(0))
    return builder.shuffle_vector(in_first, in_first, ir.VectorType(cgutils.int32_t, LANES)(None))


def _squares_below(builder: Any, parts: list[Any], limit: Any) -> Any:
    squared = functools.reduce(builder.fadd, [builder.fmul(part, part) for part in parts])
    return builder.zext(builder.bitcast(builder.fcmp_ordered("<", squared, limit), ir.IntType(LANES)), _INTEGER)
