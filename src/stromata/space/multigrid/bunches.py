"""Add up the links of a bunch of rows side by side, with the processor's vector instructions.

Each lane does what a plain loop over its row would do, so the result is the same on any processor.
"""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

BUNCH = 8
INDEX, LANE = ir.IntType(64), ir.IntType(32)


@intrinsic  # type: ignore[untyped-decorator]
def add_up(
    typing_context: Any, others: Any, weights: Any, lanes: Any, first: Any, end: Any, values: Any, sums: Any, row: Any
) -> Any:
    """Set `sums[row + lane]`, for each lane of a bunch, to a sum over the entries from `first` to `end`.

    If `lanes` is None, it is of `weights[entry] * values[others[entry]]`, for every `BUNCH`th from `first + lane`.
    Else it is of `weights[entry] * values[others[entry] + lane]`, for those with that lane's bit in `lanes[entry]`.
    """
    signature = numba.void(others, weights, lanes, numba.int64, numba.int64, values, sums, numba.int64)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        others, weights, lanes, first, end, values, sums, row = (
            context.make_array(kind)(context, builder, each).data if isinstance(kind, numba.types.Array) else each
            for kind, each in zip(signature.args, arguments, strict=True)
        )
        kind, is_shared = context.get_value_type(signature.args[5].dtype), signature.args[2] != numba.none
        zeros = ir.Constant(ir.VectorType(kind, BUNCH), None)

        def one(array: Any, index: Any) -> Any:
            return builder.load(builder.gep(array, [index]))

        def several(array: Any, index: Any, kind: Any) -> Any:
            return builder.bitcast(builder.gep(array, [index]), ir.VectorType(kind, BUNCH).as_pointer())

        def packed(numbers: list[Any]) -> Any:
            vector = zeros
            for lane, number in enumerate(numbers):
                vector = builder.insert_element(vector, number, LANE(lane))
            return vector

        total = cgutils.alloca_once_value(builder, zeros)
        with cgutils.for_range_slice(builder, first, end, INDEX(1 if is_shared else BUNCH)) as (entry, _):
            if is_shared:
                factors = packed([builder.fpext(one(weights, entry), kind)] * BUNCH)
                found = builder.load(several(values, builder.zext(one(others, entry), INDEX), kind), align=1)
            else:
                factors = builder.fpext(builder.load(several(weights, entry, ir.FloatType()), align=1), zeros.type)
                places = [builder.zext(one(others, builder.add(entry, INDEX(lane))), INDEX) for lane in range(BUNCH)]
                found = packed([one(values, place) for place in places])
            more = builder.fadd(builder.load(total), builder.fmul(factors, found))
            if is_shared:
                counts = builder.bitcast(one(lanes, entry), ir.VectorType(ir.IntType(1), BUNCH))
                more = builder.select(counts, more, builder.load(total))
            builder.store(more, total)
        builder.store(builder.load(total), several(sums, row, kind), align=1)

    return signature, generate
