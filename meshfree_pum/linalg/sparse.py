"""Sparse matrices as compiled kernels see them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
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


@kernel
def _differences(first: Ints, columns: Ints, values: Floats, u: Floats, result: Floats) -> None:
    for i in range(len(u)):
        total = 0.0
        for entry in range(first[i], first[i + 1]):
            total += at(values, entry)[0] * (at(u, at(columns, entry)[0])[0] - u[i])
        result[i] = total


def apply_differences(matrix: sparse.csr_array, u: Floats) -> Floats:
    """K u as Σ_j K_ij (u_j − u_i), for a matrix whose rows sum to zero; u is (N,) or (N, m).

    Where the coefficient is huge u is nearly constant, and the plain product would lose as many
    digits as the contrast has.
    """
    if u.ndim == 2:
        result: Floats = np.empty(u.shape)
        for column in range(u.shape[1]):
            result[:, column] = apply_differences(matrix, u[:, column])
        return result
    result = np.empty(len(u))
    _differences(
        matrix.indptr, matrix.indices, matrix.data, np.require(u, float, ["C", "W"]), result
    )
    return result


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


class Held:
    """A contiguous array with its address, which is how a kernel takes a list of arrays."""

    __slots__ = ("address", "array")

    def __init__(self, array: Any) -> None:
        self.array = array
        self.address: int = array.ctypes.data

    def __reduce__(self) -> tuple[Any, ...]:
        return Held, (self.array,)


def addresses(arrays: Sequence[Held]) -> Ints:
    return np.array([held.address for held in arrays], np.int64)
