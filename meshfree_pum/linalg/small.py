"""Small dense problems, one or more for each patch.

Through scipy's wrappers they would cost several times their arithmetic, and hold the GIL.
"""

import math

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import at, dgeqrt, dpstrf, kernel

# Of a matrix with unit diagonal, a pivot below this is rounding error.
_RANK_TOLERANCE = 1e-14
_LOWER = ord("L")


def solve_semidefinite(matrix: Floats, loads: Floats) -> Floats:
    """A solution (n, m) of a consistent system. Unknowns that depend on others are set to zero."""
    result, (u, chosen) = np.zeros(loads.shape), pivoted_cholesky(matrix)
    x = loads.take(chosen, axis=0)
    solve_triangular(u, x, True)
    solve_triangular(u, x, False)
    result[chosen] = x
    return result


@kernel
def pivoted_cholesky(matrix: Floats) -> tuple[Floats, Ints]:
    """U and the independent unknowns i, with UᵀU = matrix[i][:, i], for a semidefinite matrix.

    Only its upper triangle is read, and the scale of each unknown plays no part.
    """
    n = len(matrix)
    unit, root = np.empty((n, n)), np.empty(3 * n)  # and LAPACK's work space behind it
    pivots = np.zeros(n + 2, np.int32)  # and the rank and the status behind them
    for i in range(n):
        root[i] = math.sqrt(matrix[i, i]) if matrix[i, i] > 0.0 else math.inf
    for i in range(n):
        for j in range(i, n):
            unit[i, j] = matrix[i, j] / root[i] / root[j]
    if n:
        dpstrf((
            _LOWER, n, at(unit, 0), n, at(pivots, 0), at(pivots, n), _RANK_TOLERANCE, at(root, n),
            at(pivots, n + 1),
        ))  # fmt: skip
    rank = np.int64(pivots[n])
    u, chosen = np.zeros((rank, rank)), np.empty(rank, np.int64)
    for j in range(rank):
        chosen[j] = pivots[j] - 1
        for i in range(j + 1):
            u[i, j] = unit[i, j] * root[chosen[j]]
    return u, chosen


@kernel
def solve_triangular(u: Floats, x: Floats, transposed: bool) -> None:
    """Overwrite X (n, m) with U⁻¹X or U⁻ᵀX, for the leading upper triangle of U."""
    n, m = x.shape
    for step in range(n):
        i = step if transposed else n - 1 - step
        line = at(x, i * m)
        for k in range(0 if transposed else i + 1, i if transposed else n):
            weight, done = u[k, i] if transposed else u[i, k], at(x, k * m)
            for j in range(m):
                line[j] -= weight * done[j]
        for j in range(m):
            line[j] /= u[i, i]


@kernel
def triangle(matrix: Floats) -> Floats:
    """The square R of a QR factorisation, so that RᵀR = matrixᵀ matrix."""
    rows, n = matrix.shape
    columns, work, r = np.empty((n, rows)), np.zeros(64 * n + 1), np.zeros((n, n))
    for i in range(rows):
        for j in range(n):
            columns[j, i] = matrix[i, j]
    if rows and n:
        block = min(rows, n, 32)
        dgeqrt(
            (
                rows,
                n,
                block,
                at(columns, 0),
                rows,
                at(work, 1),
                block,
                at(work, 32 * n + 1),
                at(work, 0),
            )
        )
    for j in range(n):
        for i in range(min(j + 1, rows)):
            r[i, j] = columns[j, i]
    work[0] = 0.0  # numba would free it before the call above, its last mention
    return r


@kernel
def damped_fit(r: Floats, u: Floats, z: Floats, alpha: float) -> tuple[Floats, Floats]:
    """The X (c, m) that minimises ‖R [X; I]‖² + α ‖U X − Z‖², and each column's ‖R [X; I]‖².

    R (c + m, c + m) and U (c, c) are upper triangular. Rotations merge the two, as α may be far
    below the rounding of RᵀR.
    """
    c, m = z.shape
    merged, line, x, left = np.empty((c, c + m)), np.empty(c + m), np.empty((c, m)), np.zeros(m)
    for i in range(c):
        for j in range(c + m):
            merged[i, j] = r[i, j]
    for i in range(c - 1, -1, -1):
        for j in range(i, c + m):
            line[j] = math.sqrt(alpha) * (u[i, j] if j < c else -z[i, j - c])
        for k in range(i, c):
            length = math.sqrt(merged[k, k] ** 2 + line[k] ** 2)
            if length > 0.0:
                cosine, sine = merged[k, k] / length, line[k] / length
                upper, lower = at(merged, k * (c + m) + k), at(line, k)
                for j in range(c + m - k):
                    a, b = upper[j], lower[j]
                    upper[j], lower[j] = cosine * a + sine * b, cosine * b - sine * a
    for i in range(c):
        for j in range(m):
            x[i, j] = -merged[i, c + j]
    solve_triangular(merged, x, False)
    for i in range(c + m):
        for j in range(m):
            line[j] = r[i, c + j]
        for k in range(i, c):
            for j in range(m):
                line[j] += r[i, k] * x[k, j]
        for j in range(m):
            left[j] += line[j] ** 2
    return x, left
