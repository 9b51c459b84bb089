"""Parting functions that hang together only by a fringe, as around the tip of a slit.

Such a function would tie the two sides of the slit to one coefficient, although the solution jumps
between them. That doubles the error of the whole space.
"""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.linalg.connectivity import node_pieces
from meshfree_pum.linalg.incidence import cell_incidence
from meshfree_pum.linalg.rows import keep_entries
from meshfree_pum.linalg.sparse import pattern_of, row_of_entry
from meshfree_pum.operators import Operator
from meshfree_pum.scalars import TIE

_NECK = 0.3  # a function is parted only where it is lower than this


def part_lobes(
    operator: Operator, values: csr_array, piece: Ints, origin: Ints, height: float
) -> tuple[Ints, Ints]:
    """Give each lobe that reaches `height` a piece of its own.

    `piece` holds the piece of each stored value and `origin` the column of each piece, both in the
    arguments and in the result.
    """
    in_core = values.data >= _NECK * (1 - TIE)
    by_piece = csr_array((values.data, piece, values.indptr), (values.shape[0], len(origin)))
    lobe = np.full(len(piece), -1)
    lobe[in_core], owner = node_pieces(operator.cell_nodes, keep_entries(by_piece, in_core))
    tall = np.unique(lobe[values.data >= height * (1 - TIE)])
    counts = np.bincount(owner[tall], minlength=len(origin))
    entries = np.flatnonzero(counts[piece] > 1)
    if len(entries) == 0:
        return piece, origin
    node_cells = cell_incidence(operator.cell_nodes, operator.size).T.tocsr()
    nodes, seeds, piece = row_of_entry(values), np.isin(lobe, tall), piece.copy()
    entries = entries[np.argsort(piece[entries], kind="stable")]
    for own in np.split(entries, np.flatnonzero(np.diff(piece[entries])) + 1):
        sources = _nearest_seeds(node_cells[nodes[own]], values.data[own], seeds[own])
        lobes, part = np.unique(lobe[own][sources], return_inverse=True)
        whole = piece[own[0]]
        piece[own] = np.where(part == 0, whole, len(origin) + part - 1)
        origin = np.append(origin, np.full(len(lobes) - 1, origin[whole]))
    return piece, origin


def _nearest_seeds(node_cells: csr_array, heights: Floats, seeds: Bools) -> Ints:
    """The seed nearest to each node. Low ground is slow to cross, so the lobes meet in the neck."""
    cells, local = np.unique(node_cells.indices, return_inverse=True)
    graph = pattern_of(node_cells.indptr, local, len(cells))
    graph = (graph @ graph.T).astype(np.float64)
    costs = np.round(10 / np.maximum(heights, 1e-6))  # whole numbers tie the same way in any units
    graph.data = costs[graph.indices]
    starts = np.flatnonzero(seeds)
    sources = dijkstra(graph, indices=starts, min_only=True, return_predecessors=True)[2]
    return np.where(sources >= 0, sources, starts[0])
