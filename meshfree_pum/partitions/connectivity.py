"""Connected pieces of supports on the fine mesh, by union-find."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Ints
from meshfree_pum.partitions.kernels import cell_incidence, kernel


def linked_pieces(groups: csr_array, matrix: csr_array) -> tuple[Ints, Ints]:
    """Split each column of `matrix` into pieces. Each row of `groups` lists rows that touch.

    Returns the piece of each stored entry and the column of each piece.
    """
    piece, column, count = _link(
        groups.indptr, groups.indices, matrix.indptr, matrix.indices, matrix.shape[1]
    )
    return piece, column[:count].copy()


def cell_pieces(cell_nodes: Ints, n_nodes: int, matrix: csr_array) -> tuple[Ints, Ints]:
    """`linked_pieces` of a matrix with one row for each cell. Cells touch if they share a node."""
    return linked_pieces(cell_incidence(cell_nodes, n_nodes).T.tocsr(), matrix)


def main_first(column: Ints, size: np.ndarray) -> Ints:
    """An order of pieces: each column's largest piece, by column, and then all the others."""
    # Rounding makes pieces of equal size tie in any units.
    by_size = np.lexsort((-np.round(size / size.max(), 7), column))
    minor = np.concatenate([[False], np.diff(column[by_size]) == 0])
    return np.concatenate([by_size[~minor], by_size[minor]])


@kernel
def _link(
    starts: Ints, members: Ints, indptr: Ints, indices: Ints, n_columns: int
) -> tuple[Ints, Ints, int]:
    parent = np.empty(len(indices), np.int64)
    for e in range(len(indices)):
        parent[e] = e
    seen_in, root = np.zeros(n_columns, np.int64), np.zeros(n_columns, np.int64)
    for g in range(len(starts) - 1):
        for m in range(starts[g], starts[g + 1]):
            for e in range(indptr[members[m]], indptr[members[m] + 1]):
                j, r = indices[e], parent[e]
                while parent[r] != r:
                    parent[r] = parent[parent[r]]
                    r = parent[r]
                if seen_in[j] != g + 1:
                    seen_in[j], root[j] = g + 1, r
                elif r != root[j]:
                    parent[max(r, root[j])] = min(r, root[j])
                    root[j] = min(r, root[j])
    # Every parent comes before its child, so one sweep turns parents into piece numbers.
    column, count = np.empty(len(indices), np.int64), 0
    for e in range(len(indices)):
        if parent[e] == e:
            parent[e], column[count] = count, indices[e]
            count += 1
        else:
            parent[e] = parent[parent[e]]
    return parent, column, count
