"""The explicit inverse of a small matrix: the quickest way to answer one load after another."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import at, kernel

_LARGEST = 1200
# Unlike a back-substitution, a product with the inverse loses this many digits in the residual.
_WORST_CONDITION = 1e8


def small_inverse(whole: sparse.csr_array, kept: Ints) -> Floats | None:
    """The inverse on the `kept` rows and columns; None if it is large or ill-conditioned."""
    if not (0 < len(kept) <= _LARGEST and (whole.diagonal()[kept] > 0).all()):
        return None
    matrix = whole.toarray()[np.ix_(kept, kept)]
    scale = np.outer(*[matrix.diagonal() ** -0.5] * 2)
    scaled = matrix * scale
    factor, status = lapack.dpotrf(scaled)
    if status:
        return None
    upper = lapack.dpotri(factor)[0]
    inverse = upper + np.triu(upper, 1).T
    condition = abs(scaled).sum(axis=0).max() * abs(inverse).sum(axis=0).max()
    padded = np.zeros(whole.shape)
    padded[np.ix_(kept, kept)] = inverse * scale
    return padded if condition < _WORST_CONDITION else None


def aligned_rows(matrix: Floats) -> Floats:
    """A copy whose rows start on cache lines, so that no vector load straddles two."""
    count, width = matrix.shape
    stride = -(-width // 8) * 8
    store = np.zeros(count * stride + 8)
    start = -store.ctypes.data % 64 // 8
    result = store[start : start + count * stride].reshape(count, stride)
    result[:, :width] = matrix
    return result


@kernel
def _combine_rows(weights: Floats, matrix: Floats, result: Floats) -> None:
    count, total, rows, found = len(result), at(result, 0), np.empty(len(weights), np.int64), 0
    for i in range(len(weights)):
        rows[found] = i
        found += weights[i] != 0.0
    for k in range(0, found - 3, 4):  # four rows to each pass over the result
        wa, wb = weights[rows[k]], weights[rows[k + 1]]
        wc, wd = weights[rows[k + 2]], weights[rows[k + 3]]
        a, b = at(matrix, rows[k] * count), at(matrix, rows[k + 1] * count)
        c, d = at(matrix, rows[k + 2] * count), at(matrix, rows[k + 3] * count)
        for j in range(count):
            total[j] += wa * a[j] + wb * b[j] + wc * c[j] + wd * d[j]
    for k in range(found - found % 4, found):
        wa, a = weights[rows[k]], at(matrix, rows[k] * count)
        for j in range(count):
            total[j] += wa * a[j]


def combine_rows(weights: Floats, matrix: Floats) -> Floats:
    """weights @ a square matrix from `aligned_rows`, skipping the many zeros of wells."""
    result = np.zeros(matrix.shape[1])  # quicker made here than handed back by a kernel
    _combine_rows(weights, matrix, result)
    return result[: len(weights)]
