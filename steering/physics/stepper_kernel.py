"""The compiled kernel that steps many right-hand sides at once.

A sparse product and both triangular solves are all the same operation: overwrite one row of a
buffer with a weighted sum of its rows. So a whole time step is one list of such sums, held as a
CSR matrix and run in order. A row holds 256 bytes, which is one value from each of 64 (float32) or
32 (float64) right-hand sides, and its running sum stays in vector registers.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from steering._types import Array
from steering.physics.compiled import kernel

ROW_BYTES = 256
# By the bytes of a float. Smaller values become zero, because denormals are 100 times slower.
_NEGLIGIBLE = {4: 1e-22, 8: 1e-200}


@intrinsic
def _sum_rows(_: Any, buffer: Any, target: Any, rows: Any, weights: Any) -> Any:
    """buffer[target] = weights @ buffer[rows], as whole-row vector instructions."""
    size = buffer.dtype.bitwidth // 8
    width = ROW_BYTES // size

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer_, rows_, weights_ = (
            context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (0, 2, 3)
        )
        vector = ir.VectorType(context.get_value_type(buffer.dtype), width)
        table = builder.bitcast(buffer_.data, vector.as_pointer())
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
        zero, fast = ir.Constant(vector, None), ("contract",)
        total = cgutils.alloca_once(builder, vector)
        builder.store(zero, total)
        with cgutils.for_range(builder, rows_.nitems) as loop:
            row = builder.load(builder.gep(rows_.data, [loop.index]))
            weight = builder.load(builder.gep(weights_.data, [loop.index]))
            first = builder.insert_element(zero, weight, ir.IntType(32)(0))
            spread = builder.shuffle_vector(first, zero, lanes)
            term = builder.fmul(
                spread, builder.load(builder.gep(table, [row]), align=size), "", fast
            )
            builder.store(builder.fadd(builder.load(total), term, "", fast), total)
        value, tiny = builder.load(total), _NEGLIGIBLE[size]
        small = builder.and_(
            builder.fcmp_ordered("<", value, ir.Constant(vector, [tiny] * width)),
            builder.fcmp_ordered(">", value, ir.Constant(vector, [-tiny] * width)),
        )
        place = builder.gep(table, [arguments[1]])
        builder.store(builder.select(small, zero, value), place, align=size)
        return context.get_dummy_value()

    return types.void(buffer, target, rows, weights), generate


@kernel()
def run(
    buffer: Array, targets: Array, starts: Array, rows: Array, weights: Array, repeats: int
) -> None:
    """Run the sums in order, `repeats` times, on a C-ordered buffer with rows of `ROW_BYTES`."""
    for _ in range(repeats):
        for i in range(len(targets)):
            terms = slice(starts[i], starts[i + 1])
            _sum_rows(buffer, targets[i], rows[terms], weights[terms])
