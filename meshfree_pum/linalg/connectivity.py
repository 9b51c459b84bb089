"""Connected pieces of supports on the fine mesh, by union-find."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Ints
from meshfree_pum.linalg.native import uniform_kernel


def node_pieces(cell_nodes: Ints, matrix: csr_array) -> tuple[Ints, Ints]:
    """Split each column of nodal values into pieces. Nodes are connected if they share a cell.

    Returns the piece of each stored entry and the column of each piece.
    """
    return _numbered(
        _link_nodes(cell_nodes, matrix.indptr, matrix.indices, matrix.shape[1]), matrix
    )


def cell_pieces(cell_nodes: Ints, n_nodes: int, matrix: csr_array) -> tuple[Ints, Ints]:
    """As `node_pieces`, for a row for each cell. Cells are connected if they share a node."""
    return _numbered(_link_cells(cell_nodes, n_nodes, matrix.indptr, matrix.indices), matrix)


def _numbered(roots: Ints, matrix: csr_array) -> tuple[Ints, Ints]:
    number = np.arange(len(roots))
    firsts = np.flatnonzero(roots == number)
    number[firsts] = np.arange(len(firsts))
    return number[roots], matrix.indices[firsts].astype(np.int64)


def main_first(column: Ints, size: np.ndarray) -> Ints:
    """An order of pieces: each column's largest piece, by column, and then all the others."""
    # Rounding makes pieces of equal size tie in any units.
    by_size = np.lexsort((-np.round(size / size.max(), 7), column))
    minor = np.concatenate([[False], np.diff(column[by_size]) == 0])
    return np.concatenate([by_size[~minor], by_size[minor]])


# In both forests a parent comes before its child, so one last sweep points every entry at its root.


@uniform_kernel
def _link_nodes(cell_nodes: Ints, indptr: Ints, indices: Ints, n_columns: int) -> Ints:
    parent = np.empty(len(indices), np.int64)
    for e in range(len(indices)):
        parent[e] = e
    seen_in, root = np.zeros(n_columns, np.int64), np.zeros(n_columns, np.int64)
    for c in range(len(cell_nodes)):
        for a in range(cell_nodes.shape[1]):
            for e in range(indptr[cell_nodes[c, a]], indptr[cell_nodes[c, a] + 1]):
                j, r = indices[e], parent[e]
                while parent[r] != r:
                    parent[r] = parent[parent[r]]
                    r = parent[r]
                other = root[j] if seen_in[j] == c + 1 else r
                if r != other:
                    parent[max(r, other)] = min(r, other)
                seen_in[j], root[j] = c + 1, min(r, other)
    for e in range(len(parent)):
        parent[e] = parent[parent[e]]
    return parent


@uniform_kernel
def _link_cells(cell_nodes: Ints, n_nodes: int, indptr: Ints, indices: Ints) -> Ints:
    parent = np.empty(len(indices), np.int64)
    # Each node has a linked list, from slot 1 on, with an entry of each column that reached it.
    head, size = np.zeros(n_nodes, np.int64), 1
    slots = np.empty((len(indices) * cell_nodes.shape[1] + 1, 3), np.int64)
    for c in range(len(cell_nodes)):
        for e in range(indptr[c], indptr[c + 1]):
            parent[e], root, j = e, e, indices[e]
            for a in range(cell_nodes.shape[1]):
                node = cell_nodes[c, a]
                slot = head[node]
                while slot and slots[slot, 0] != j:
                    slot = slots[slot, 2]
                if slot == 0:
                    slots[size, 0], slots[size, 1], slots[size, 2] = j, root, head[node]
                    head[node] = size
                    size += 1
                    continue
                r = slots[slot, 1]
                while parent[r] != r:
                    parent[r] = parent[parent[r]]
                    r = parent[r]
                parent[max(r, root)] = min(r, root)
                root = min(r, root)
    for e in range(len(parent)):
        parent[e] = parent[parent[e]]
    return parent
