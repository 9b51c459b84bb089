"""Element matrices, and their sum as a sparse matrix with no list of triplets in between."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.fine.backend import Elements
from meshfree_pum.linalg.native import compiled


def sums(labels: Ints, values: Floats, count: int) -> Floats:
    """(count,): the sum of the `values` that carry each label."""
    return np.bincount(labels, values, count).astype(np.float64, copy=False)


def element_matrices(elements: Elements, cells: Ints, coefficient: Floats) -> Floats:
    """The backend's stiffness matrices (n, k, k) of `cells`, for their samples (n, q, ...) of A."""
    k = np.shape(elements.cell_nodes)[1]
    matrices = np.empty((len(cells), k, k))
    for part in chunks(len(cells)):
        block = elements.stiffness(cells[part], coefficient[part].copy())
        if np.shape(block) != matrices[part].shape:
            raise InputError(
                f"The backend's stiffness() returned shape {np.shape(block)}. Return one matrix "
                f"for each cell: {matrices[part].shape}."
            )
        if not np.isfinite(block).all():
            raise InputError(
                "The backend's stiffness() is not finite. Rescale the coefficient if it is near "
                "the limits of floating point, and otherwise run check_backend."
            )
        matrices[part] = block
    return matrices


def assemble(
    cell_nodes: Ints, count: int, matrices: Floats, scales: Floats | None = None
) -> csr_array:
    """Σ_c scales[c] · matrices[c] over `count` nodes; one (1, k, k) matrix may serve all cells."""
    scales = np.ones(len(cell_nodes)) if scales is None else np.array(scales)
    starts, slots = _slots(cell_nodes, count)
    indptr = _row_starts(cell_nodes, starts, slots)
    indices, data = np.empty(indptr[-1], dtype=np.int32), np.zeros(indptr[-1])
    _fill(cell_nodes, starts, slots, matrices, scales, indptr, indices, data)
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
    scales: Floats,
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
            which = cell if matrices.shape[0] > 1 else 0
            for b in range(k):
                column = cell_nodes[cell, b]
                if after[column] <= indptr[row]:
                    indices[total] = column
                    total += 1
                    after[column] = total
                data[after[column] - 1] += scales[cell] * matrices[which, a, b]
