"""Dense kernels on one front: a panel U (p, n) of pivot rows, and the rest S (n − p, n − p).

Only upper triangles are read. All is blocked onto matrix products, because at these sizes the
BLAS's triangular routines are several times slower than its dgemm.
"""

import math

from meshfree_pum.linalg.gemm import add_product, add_transposed_product
from meshfree_pum.linalg.native import Pointer, at, subroutine

_NARROW, _WIDE = 4, 64


@subroutine
def block_rows(m: int) -> int:
    """How many rows of an (m, m) triangle one matrix product updates."""
    return 16 if m < 256 else 128


@subroutine
def add_upper_product(
    m: int, k: int, alpha: float, a: Pointer, b: Pointer, stride: int, c: Pointer
) -> None:
    """The upper triangle of C (m, m) += alpha A (k, m)ᵀ B (k, m). Some of the lower one changes."""
    step = block_rows(m)
    for i in range(0, m, step):
        add_transposed_product(
            min(step, m - i), m - i, k, alpha, at(a, i), stride, at(b, i), stride,
            at(c, i * m + i), m,
        )  # fmt: skip


@subroutine
def _update_rows(u: Pointer, n: int, first: int, row: int, count: int) -> None:
    """Apply the finished rows [first, row) to the next `count` rows."""
    done = at(u, first * n + row)
    add_transposed_product(
        count, n - row, row - first, -1.0, done, n, done, n, at(u, row * n + row), n
    )


@subroutine
def eliminate(u: Pointer, p: int, n: int, rest: Pointer) -> bool:
    """Cholesky on the p pivot rows, leaving the Schur complement in `rest`. False if indefinite."""
    for wide in range(0, p, _WIDE):
        stop = min(wide + _WIDE, p)
        _update_rows(u, n, 0, wide, stop - wide)
        for narrow in range(wide, stop, _NARROW):
            end = min(narrow + _NARROW, stop)
            _update_rows(u, n, wide, narrow, end - narrow)
            for i in range(narrow, end):
                row = at(u, i * n + i)
                for k in range(narrow, i):
                    done = at(u, k * n + i)
                    weight = done[0]
                    for j in range(n - i):
                        row[j] -= weight * done[j]
                if not row[0] > 0.0:
                    return False
                scale = 1.0 / math.sqrt(row[0])
                for j in range(n - i):
                    row[j] *= scale
    add_upper_product(n - p, p, -1.0, at(u, p), at(u, p), n, rest)
    return True


@subroutine
def substitute_forward(u: Pointer, p: int, n: int, x: Pointer, r: int) -> None:
    """Turn the first p rows of X (n, r) into U₁₁⁻ᵀX, and eliminate them from the others."""
    if r == 1:
        for i in range(p):
            row, tail = at(u, i * n + i + 1), at(x, i + 1)
            x[i] /= u[i * n + i]
            value = x[i]
            for j in range(n - i - 1):
                tail[j] -= value * row[j]
        return
    for first in range(0, p, _NARROW):
        end = min(first + _NARROW, p)
        add_transposed_product(
            end - first, r, first, -1.0, at(u, first), n, x, r, at(x, first * r), r
        )
        for i in range(first, end):
            target = at(x, i * r)
            for k in range(first, i):
                weight, done = u[k * n + i], at(x, k * r)
                for j in range(r):
                    target[j] -= weight * done[j]
            scale = 1.0 / u[i * n + i]
            for j in range(r):
                target[j] *= scale
    add_transposed_product(n - p, r, p, -1.0, at(u, p), n, x, r, at(x, p * r), r)


@subroutine
def substitute_backward(u: Pointer, p: int, n: int, x: Pointer, r: int) -> None:
    """Solve U X = B for the first p rows of X (n, r), which hold B; the others are known."""
    if r == 1:
        for i in range(p - 1, -1, -1):
            row, tail = at(u, i * n + i + 1), at(x, i + 1)
            total = 0.0
            for j in range(n - i - 1):
                total += row[j] * tail[j]
            x[i] = (x[i] - total) / u[i * n + i]
        return
    add_product(p, r, n - p, -1.0, at(u, p), n, at(x, p * r), r, x, r)
    for end in range(p, 0, -_NARROW):
        first = max(end - _NARROW, 0)
        add_product(
            end - first, r, p - end, -1.0, at(u, first * n + end), n, at(x, end * r), r,
            at(x, first * r), r,
        )  # fmt: skip
        for i in range(end - 1, first - 1, -1):
            target = at(x, i * r)
            for k in range(i + 1, end):
                weight, done = u[i * n + k], at(x, k * r)
                for j in range(r):
                    target[j] -= weight * done[j]
            scale = 1.0 / u[i * n + i]
            for j in range(r):
                target[j] *= scale
