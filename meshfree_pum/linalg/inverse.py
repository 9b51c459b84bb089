"""The explicit inverse of a small matrix: the quickest way to answer one load after another."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from meshfree_pum.arrays import Floats
from meshfree_pum.linalg.native import at, kernel

_LARGEST = 600
# Unlike a back-substitution, a product with the inverse loses this many digits in the residual.
_WORST_CONDITION = 1e7


def small_inverse(matrix: sparse.csr_array) -> Floats | None:
    """The inverse of a positive definite matrix, or None if it is large or ill-conditioned."""
    if matrix.shape[0] > _LARGEST or not (matrix.diagonal() > 0).all():
        return None
    scale = np.outer(*[matrix.diagonal() ** -0.5] * 2)
    scaled = matrix.toarray() * scale
    factor, status = lapack.dpotrf(scaled)
    if status:
        return None
    upper = lapack.dpotri(factor)[0]
    inverse = upper + np.triu(upper, 1).T
    condition = abs(scaled).sum(axis=0).max() * abs(inverse).sum(axis=0).max()
    return np.ascontiguousarray(inverse * scale) if condition < _WORST_CONDITION else None


@kernel
def _combine_rows(weights: Floats, matrix: Floats, result: Floats) -> None:
    count, total = len(result), at(result, 0)
    for i in range(len(weights)):
        if weights[i] != 0.0:
            weight, line = weights[i], at(matrix, i * count)
            for j in range(count):
                total[j] += weight * line[j]


def combine_rows(weights: Floats, matrix: Floats) -> Floats:
    """weights @ matrix, skipping the zero weights, which for wells are most."""
    result = np.zeros(matrix.shape[1])  # quicker made here than handed back by a kernel
    _combine_rows(weights, matrix, result)
    return result
