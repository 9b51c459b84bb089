"""From sets of fine cells to their nodes."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.sparse import pattern_of
from meshfree_pum.partitions.kernels import uniform_kernel
from meshfree_pum.partitions.matrices import nonzero


def cell_incidence(cell_nodes: Ints, n_nodes: int) -> csr_array:
    """Which nodes each cell has: boolean (n_cells × n_nodes)."""
    starts = np.arange(0, cell_nodes.size + 1, cell_nodes.shape[1])
    return pattern_of(starts, cell_nodes.ravel(), n_nodes)


def spread_to_nodes(sets: csr_array, cell_nodes: Ints, n_nodes: int, shares: Floats) -> csr_array:
    """From weights (n × n_cells) to unsorted (n × n_nodes): each cell's nodes get `shares` (k,)."""
    weights = sets.data.astype(np.float64, copy=False)
    indptr, nodes, sums = _spread(sets.indptr, sets.indices, weights, cell_nodes, n_nodes, shares)
    size = indptr[-1]
    return csr_array((sums[:size], nodes[:size], indptr), shape=(sets.shape[0], n_nodes))


def node_sets(cell_sets: csr_array, cell_nodes: Ints, n_nodes: int) -> csr_array:
    """The nodes of each set of cells: boolean, from (n × n_cells) to unsorted (n × n_nodes)."""
    return nonzero(spread_to_nodes(cell_sets, cell_nodes, n_nodes, np.ones(cell_nodes.shape[1])))


@uniform_kernel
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
