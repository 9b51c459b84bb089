"""Products with a symmetric matrix that keep their digits.

For any K with the row sums s, (K u)_i = Σ_j K_ij (u_j − u_i) + s_i u_i. Where the coefficient is
huge u is nearly constant, and the plain product would lose as many digits as the contrast has. The
row sums are given apart from K, as they may be far smaller than its rounding errors; an empty array
stands for zeros.
"""

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.dense import add_upper_product
from meshfree_pum.linalg.native import at, kernel


def sparse_energy(matrix: sparse.csr_array, row_sums: Floats, u: Floats) -> float:
    """uᵀK u."""
    u = np.require(u, float, ["C", "W"])
    total = _squared_differences(matrix.indptr, matrix.indices, matrix.data, u)
    return max(total + (float(row_sums @ u**2) if len(row_sums) else 0.0), 0.0)


@kernel
def _squared_differences(first: Ints, columns: Ints, values: Floats, u: Floats) -> float:
    total = 0.0
    for i in range(len(u)):
        for entry in range(first[i], first[i + 1]):
            total -= values[entry] * (u[columns[entry]] - u[i]) ** 2
    return total / 2


@kernel
def cell_product(
    matrices: Floats, row_sums: Floats, cell_nodes: Ints, weights: Floats, u: Floats
) -> Floats:
    """Σ_c weights[c] K_c u for u (N, m), from `matrices` (n, k, k) and their `row_sums` (n, k)."""
    m, size, result = u.shape[1], cell_nodes.shape[1], np.zeros(u.shape)
    for cell in range(len(cell_nodes)):
        if weights[cell] == 0.0:
            continue
        for a in range(size):
            u_a, out_a = at(u, cell_nodes[cell, a] * m), at(result, cell_nodes[cell, a] * m)
            own = weights[cell] * row_sums[cell, a] if len(row_sums) else 0.0
            if own != 0.0:
                for j in range(m):
                    out_a[j] += own * u_a[j]
            for b in range(a):
                coupling = weights[cell] * matrices[cell, a, b]
                if coupling != 0.0:
                    u_b, out_b = at(u, cell_nodes[cell, b] * m), at(result, cell_nodes[cell, b] * m)
                    for j in range(m):
                        flow = coupling * (u_b[j] - u_a[j])
                        out_a[j] += flow
                        out_b[j] -= flow
    return result


@kernel
def symmetric_product(a: Floats, b: Floats) -> Floats:
    """AᵀB, which is known to be symmetric."""
    n, m = a.shape
    result = np.zeros((m, m))
    add_upper_product(m, n, 1.0, at(a, 0), at(b, 0), m, at(result, 0))
    for i in range(m):
        for j in range(i):
            result[i, j] = result[j, i]
    return result
