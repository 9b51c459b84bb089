"""From sets of fine cells to their nodes."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Ints
from meshfree_pum.linalg.sparse import nonzero, pattern_of


def cell_incidence(cell_nodes: Ints, n_nodes: int) -> csr_array:
    """Which nodes each cell has: boolean (n_cells × n_nodes)."""
    starts = np.arange(0, cell_nodes.size + 1, cell_nodes.shape[1])
    return pattern_of(starts, cell_nodes.ravel(), n_nodes)


def node_sets(cell_sets: csr_array, cell_nodes: Ints, n_nodes: int) -> csr_array:
    """The nodes of each set of cells: boolean, from (n × n_cells) to unsorted (n × n_nodes)."""
    return nonzero(nonzero(cell_sets) @ cell_incidence(cell_nodes, n_nodes))
