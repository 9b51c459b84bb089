"""Small tools shared by the compiled loops and the sparse matrices of the coarse scale."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import njit
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints

# Lengths and values this close, relatively, are a tie, and the lowest index wins. The margin is
# far above rounding, so ties fall the same way in any units and at a map offset.
TIE = 1e-7

_OPTIONS: dict[str, Any] = {
    "cache": True,
    "nogil": True,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop once: every array reaches it read-only, contiguous, as int64 or float64."""
    compiled = njit(**_OPTIONS)(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled(*map(_uniform, arguments))

    return call


def _uniform(argument: Any) -> Any:
    if not isinstance(argument, np.ndarray):
        return argument
    dtype = np.float64 if argument.dtype.kind == "f" else np.int64
    view = np.ascontiguousarray(argument, dtype=dtype).view()
    view.flags.writeable = False
    return view


def entry_rows(matrix: csr_array) -> Ints:
    """The row of each stored entry."""
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def pattern(indptr: Ints, indices: Ints, columns: int) -> csr_array:
    """The boolean matrix with these entries."""
    data = np.ones(len(indices), dtype=bool)
    return csr_array((data, indices, indptr), shape=(len(indptr) - 1, columns))


def nonzero(matrix: csr_array) -> csr_array:
    """The boolean matrix of the stored entries."""
    return pattern(matrix.indptr, matrix.indices, matrix.shape[1])


def cell_incidence(cell_nodes: Ints, n_nodes: int) -> csr_array:
    """Which nodes each cell has: boolean (n_cells × n_nodes)."""
    starts = np.arange(0, cell_nodes.size + 1, cell_nodes.shape[1])
    return pattern(starts, cell_nodes.ravel(), n_nodes)


def spread_to_nodes(sets: csr_array, cell_nodes: Ints, n_nodes: int, shares: Floats) -> csr_array:
    """From weights (n × n_cells) to unsorted (n × n_nodes): each cell's nodes get `shares` (k,)."""
    weights = sets.data.astype(np.float64, copy=False)
    indptr, nodes, sums = _spread(sets.indptr, sets.indices, weights, cell_nodes, n_nodes, shares)
    size = indptr[-1]
    return csr_array((sums[:size], nodes[:size], indptr), shape=(sets.shape[0], n_nodes))


def node_sets(cell_sets: csr_array, cell_nodes: Ints, n_nodes: int) -> csr_array:
    """The nodes of each set of cells: boolean, from (n × n_cells) to unsorted (n × n_nodes)."""
    return nonzero(spread_to_nodes(cell_sets, cell_nodes, n_nodes, np.ones(cell_nodes.shape[1])))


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


@kernel
def _spread(
    indptr: Ints, cells: Ints, weights: Floats, cell_nodes: Ints, n_nodes: int, shares: Floats
) -> tuple[Ints, Ints, Floats]:
    starts, size = np.zeros(len(indptr), np.int64), 0
    nodes, sums = np.empty(len(cells) * len(shares), np.int64), np.empty(len(cells) * len(shares))
    seen_in, total = np.zeros(n_nodes, np.int64), np.zeros(n_nodes)
    for s in range(1, len(indptr)):
        for e in range(indptr[s - 1], indptr[s]):
            for a in range(len(shares)):
                node = cell_nodes[cells[e], a]
                nodes[size] = node
                size += seen_in[node] != s
                seen_in[node] = s
                total[node] += weights[e] * shares[a]
        for e in range(starts[s - 1], size):
            sums[e], total[nodes[e]] = total[nodes[e]], 0.0
        starts[s] = size
    return starts, nodes, sums


@kernel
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
