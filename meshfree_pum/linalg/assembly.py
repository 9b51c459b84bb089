"""The sum of element matrices as a sparse matrix, with no list of triplets in between."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import compiled


def assemble(cell_nodes: Ints, count: int, matrices: Floats) -> csr_array:
    """The sum of `matrices` (n, k, k) over `count` nodes."""
    starts, slots = _slots(cell_nodes, count)
    indptr = _row_starts(cell_nodes, starts, slots)
    indices, data = np.empty(indptr[-1], dtype=np.int32), np.zeros(indptr[-1])
    _fill(cell_nodes, starts, slots, matrices, indptr, indices, data)
    if indptr[-1] < 2**31:
        indptr = indptr.astype(np.int32)
    matrix = csr_array((data, indices, indptr), shape=(count, count))
    matrix.sort_indices()
    return matrix


def _slots(cell_nodes: Ints, count: int) -> tuple[Ints, Ints]:
    """Node i stands at the flat positions slots[starts[i]:starts[i + 1]] of `cell_nodes`."""
    size = cell_nodes.size
    ones = np.ones(size, dtype=np.int8)
    columns = csr_array(
        (ones, cell_nodes.ravel(), np.arange(size + 1)), shape=(size, count)
    ).tocsc()
    return columns.indptr.astype(np.int64, copy=False), columns.indices.astype(np.int64, copy=False)


@compiled
def _row_starts(cell_nodes: Ints, starts: Ints, slots: Ints) -> Ints:
    count, k = len(starts) - 1, cell_nodes.shape[1]
    indptr = np.zeros(count + 1, dtype=np.int64)
    seen_in_row = np.zeros(count, dtype=np.int64)
    total = 0
    for row in range(count):
        for s in range(starts[row], starts[row + 1]):
            cell = slots[s] // k
            for b in range(k):
                column = cell_nodes[cell, b]
                if seen_in_row[column] != row + 1:
                    seen_in_row[column] = row + 1
                    total += 1
        indptr[row + 1] = total
    return indptr


@compiled
def _fill(
    cell_nodes: Ints,
    starts: Ints,
    slots: Ints,
    matrices: Floats,
    indptr: Ints,
    indices: Ints,
    data: Floats,
) -> None:
    count, k = len(starts) - 1, cell_nodes.shape[1]
    # One past the column's latest entry: it is in this row if that lies beyond the row's start.
    after = np.zeros(count, dtype=np.int64)
    total = 0
    for row in range(count):
        for s in range(starts[row], starts[row + 1]):
            cell = slots[s] // k
            a = slots[s] - cell * k
            for b in range(k):
                column = cell_nodes[cell, b]
                if after[column] <= indptr[row]:
                    indices[total] = column
                    total += 1
                    after[column] = total
                data[after[column] - 1] += matrices[cell, a, b]
