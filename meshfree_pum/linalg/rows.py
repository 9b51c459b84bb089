"""Small operations on the rows of CSR matrices."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.linalg.native import uniform_kernel
from meshfree_pum.scalars import TIE


def row_matrix(columns: Ints, weights: Floats, count: int) -> csr_array:
    """The (n × count) matrix with `weights`, (n, k) or one row for all, in `columns` (n, k)."""
    n, k = columns.shape
    data = np.broadcast_to(weights, (n, k)).flatten()
    return csr_array((data, columns.ravel(), np.arange(0, n * k + 1, k)), shape=(n, count))


def indicator_matrix(labels: Ints, count: int) -> csr_array:
    """One 1 in each row, in the column of its label."""
    n = len(labels)
    return csr_array((np.ones(n), labels, np.arange(n + 1)), shape=(n, count))


def row_sums(matrix: csr_array) -> Floats:
    """The sum of each row."""
    return matrix @ np.ones(matrix.shape[1])


def normalise_rows(matrix: csr_array) -> csr_array:
    """Scale each row, in place, to sum to one."""
    matrix.data /= np.repeat(row_sums(matrix), np.diff(matrix.indptr))
    return matrix


def keep_entries(matrix: csr_array, keep: Bools) -> csr_array:
    """The matrix of the stored entries that `keep` marks."""
    indptr = np.concatenate([[0], np.cumsum(keep)])[matrix.indptr]
    return csr_array((matrix.data[keep], matrix.indices[keep], indptr), shape=matrix.shape)


def relabel(matrix: csr_array, columns: Ints, count: int) -> csr_array:
    """Move each stored entry to a new column, or drop it for −1. Entries that meet add up."""
    moved = csr_array((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], count))
    moved = keep_entries(moved, columns >= 0)
    moved.sum_duplicates()
    return moved


def column_peaks(matrix: csr_array) -> Floats:
    """The largest entry of each column, and at least zero."""
    peaks = np.zeros(matrix.shape[1])
    np.maximum.at(peaks, matrix.indices, matrix.data)
    return peaks


def dominant(matrix: csr_array, rows: Ints | None = None, weights: Floats | None = None) -> Ints:
    """The column that is largest in each row, or in each weighted mean of `rows` (n, k)."""
    if rows is None or weights is None:
        rows, weights = np.arange(matrix.shape[0])[:, None], np.ones(1)
    return _dominant(rows, weights, matrix.indptr, matrix.indices, matrix.data, matrix.shape[1])


@uniform_kernel
def _dominant(
    rows: Ints, weights: Floats, indptr: Ints, indices: Ints, data: Floats, count: int
) -> Ints:
    winner = np.empty(rows.shape[0], np.int64)
    total = np.zeros(count)
    for i in range(rows.shape[0]):
        top = 0.0
        for a in range(rows.shape[1]):
            for e in range(indptr[rows[i, a]], indptr[rows[i, a] + 1]):
                total[indices[e]] += weights[a] * data[e]
                top = max(top, total[indices[e]])
        best = count
        for a in range(rows.shape[1]):
            for e in range(indptr[rows[i, a]], indptr[rows[i, a] + 1]):
                if total[indices[e]] >= top * (1 - TIE):
                    best = min(best, indices[e])
                total[indices[e]] = 0.0
        winner[i] = best
    return winner
