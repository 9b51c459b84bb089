"""Matrix products inside compiled loops. Matrices are row-major: a pointer and a row stride.

Most fronts are so small that a BLAS spends as long on copying its operands as on the arithmetic.
OpenBLAS skips the copies only with AVX-512. So with AVX2, a small product is summed here, in
registers, straight from the operands.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from meshfree_pum.linalg.native import Pointer, at, dgemm, subroutine

_ROWS, _LANES, _DEPTH = 4, 4, 128
_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
_LARGEST_SMALL = 48 if "+avx2" in _FEATURES and "+avx512f" not in _FEATURES else 0
_PLAIN, _TRANSPOSED = np.int64(ord("N")), np.int64(ord("T"))


def _block_product(vectors: int) -> Any:
    """An intrinsic that adds a product to at most `_ROWS` rows and `vectors` vectors of C.

    It takes (rows, columns, k, alpha, a, A's two strides, b, ldb, c, ldc), with `columns` counted
    up to the end of C. A vector that would pass that end moves back, and adds 0 on repeats.
    """

    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, columns, k, alpha, a, across, along, b, ldb, c, ldc = cgutils.unpack_tuple(
            builder, values[0]
        )
        index, vector = rows.type, ir.VectorType(ir.DoubleType(), _LANES)
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{_LANES}f64"
        )

        def least(constant: int, other: Any) -> Any:
            bound = index(constant)
            return builder.select(builder.icmp_signed("<", other, bound), other, bound)

        def spread(x: Any) -> Any:
            lone = builder.insert_element(ir.VectorType(x.type, _LANES)(None), x, index(0))
            return builder.shuffle_vector(lone, lone, ir.VectorType(ir.IntType(32), _LANES)(None))

        def place(base: Any, row: Any, stride: Any, column: Any) -> Any:
            offset = builder.add(builder.mul(row, stride), column)
            return builder.bitcast(builder.gep(base, [offset]), vector.as_pointer())

        last = builder.sub(columns, index(_LANES))
        starts = [index(_LANES * v) for v in range(vectors - 1)]
        starts.append(least(_LANES * (vectors - 1), last))
        lines = [least(i, builder.sub(rows, index(1))) for i in range(_ROWS)]
        sums = [[cgutils.alloca_once_value(builder, vector(None)) for _ in starts] for _ in lines]
        with cgutils.for_range(builder, k) as loop:
            parts = [builder.load(place(b, loop.index, ldb, start), align=8) for start in starts]
            column = builder.gep(a, [builder.mul(loop.index, along)])
            for line, own in zip(lines, sums, strict=True):
                weight = spread(builder.load(builder.gep(column, [builder.mul(line, across)])))
                for part, total in zip(parts, own, strict=True):
                    builder.store(builder.call(fused, [weight, part, builder.load(total)]), total)
        lanes = builder.add(spread(starts[-1]), ir.VectorType(index, _LANES)(list(range(_LANES))))
        new = builder.icmp_signed(">=", lanes, spread(index(_LANES * (vectors - 1))))
        for i, own in enumerate(sums):
            with builder.if_then(builder.icmp_signed(">", rows, index(i)), likely=True):
                totals = [builder.load(total) for total in own]
                totals[-1] = builder.select(new, totals[-1], vector(None))
                for start, total in zip(starts, totals, strict=True):
                    where = place(c, index(i), ldc, start)
                    old = builder.load(where, align=8)
                    builder.store(builder.call(fused, [spread(alpha), total, old]), where, align=8)
        return target.get_dummy_value()

    return intrinsic(lambda context, arguments: (types.void(arguments), generate))


_narrow, _medium, _wide = map(_block_product, (1, 2, 3))


@subroutine
def _add(
    m: int, n: int, k: int, alpha: float,
    a: Pointer, lda: int, form: np.int64, b: Pointer, ldb: int, c: Pointer, ldc: int,
) -> None:  # fmt: skip
    if m <= 0 or n <= 0 or k <= 0:
        return
    if n < _LANES or min(m, n, k) > _LARGEST_SMALL:
        dgemm((_PLAIN, form, n, m, k, alpha, b, ldb, a, lda, 1.0, c, ldc))
        return
    across, along = (1, lda) if form == _TRANSPOSED else (lda, 1)
    for first in range(0, k, _DEPTH):
        for j in range(0, n, 3 * _LANES):
            for i in range(0, m, _ROWS):
                block = (
                    m - i, n - j, min(_DEPTH, k - first), alpha,
                    at(a, i * across + first * along), across, along,
                    at(b, first * ldb + j), ldb, at(c, i * ldc + j), ldc,
                )  # fmt: skip
                if n - j > 2 * _LANES:
                    _wide(block)
                elif n - j > _LANES:
                    _medium(block)
                else:
                    _narrow(block)


@subroutine
def add_product(
    m: int, n: int, k: int, alpha: float,
    a: Pointer, lda: int, b: Pointer, ldb: int, c: Pointer, ldc: int,
) -> None:  # fmt: skip
    """C (m, n) += alpha A (m, k) B (k, n)."""
    _add(m, n, k, alpha, a, lda, _PLAIN, b, ldb, c, ldc)


@subroutine
def add_transposed_product(
    m: int, n: int, k: int, alpha: float,
    a: Pointer, lda: int, b: Pointer, ldb: int, c: Pointer, ldc: int,
) -> None:  # fmt: skip
    """C (m, n) += alpha A (k, m)ᵀ B (k, n)."""
    _add(m, n, k, alpha, a, lda, _TRANSPOSED, b, ldb, c, ldc)
