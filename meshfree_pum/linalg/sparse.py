"""Sparse matrices as compiled kernels see them."""

from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints, frozen
from meshfree_pum.linalg.indexing import zeros
from meshfree_pum.linalg.native import at, kernel


class Rows(NamedTuple):
    """The arrays of a CSR matrix, in the one set of types that the kernels are compiled for."""

    first: Ints
    columns: Ints
    values: Floats

    @classmethod
    def of(cls, matrix: Any) -> "Rows":
        matrix = sparse.csr_array(matrix)
        return cls(
            np.require(matrix.indptr, np.int64, ["C", "W"]),
            np.require(matrix.indices, np.int64, ["C", "W"]),
            np.require(matrix.data, np.float64, ["C", "W"]),
        )


def pattern(matrix: Any) -> sparse.csr_array:
    """Where a matrix has stored entries: boolean, with sorted int64 indices, as kernels need."""
    matrix = sparse.csr_array(matrix)
    if not matrix.has_sorted_indices:
        matrix = matrix.sorted_indices()
    return pattern_of(matrix.indptr, matrix.indices, matrix.shape[1])


def pattern_of(first: Ints, columns: Ints, width: int) -> sparse.csr_array:
    """The boolean matrix whose row i holds `columns[first[i]:first[i + 1]]`."""
    result = sparse.csr_array(
        (np.ones(len(columns), bool), columns, first), shape=(len(first) - 1, width)
    )
    result.indptr, result.indices = np.asarray(first, np.int64), np.asarray(columns, np.int64)
    return result


def row(matrix: sparse.csr_array, i: int) -> Ints:
    """The columns of the stored entries in row i."""
    return matrix.indices[matrix.indptr[i] : matrix.indptr[i + 1]]


def row_of_entry(matrix: sparse.csr_array) -> Ints:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


@kernel
def take_rows(first: Ints, columns: Ints, rows: Ints) -> tuple[Ints, Ints]:
    """(first, columns) of the given rows of a pattern."""
    starts = zeros(len(rows) + 1)
    for i in range(len(rows)):
        starts[i + 1] = starts[i] + first[rows[i] + 1] - first[rows[i]]
    taken = np.empty(starts[-1], np.int64)
    for i in range(len(rows)):
        source, target = at(columns, first[rows[i]]), at(taken, starts[i])
        for j in range(starts[i + 1] - starts[i]):
            target[j] = source[j]
    return starts, taken


def nonzero(matrix: sparse.csr_array) -> sparse.csr_array:
    """The boolean matrix of the stored entries, in their order."""
    return pattern_of(matrix.indptr, matrix.indices, matrix.shape[1])


def read_only(matrix: sparse.csr_array) -> sparse.csr_array:
    """A view to hand to users: writing to its entries fails, and nothing else reaches `matrix`."""
    matrix.sum_duplicates()
    view = copy(matrix)
    view.data, view.indices, view.indptr = map(frozen, (matrix.data, matrix.indices, matrix.indptr))
    return view
