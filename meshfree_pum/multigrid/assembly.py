"""The network of a sum of element matrices, of which only a few are held at a time."""

from collections.abc import Callable

import numpy as np

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.linalg.native import compiled
from meshfree_pum.multigrid.network import Network

_ENTRIES_AT_ONCE = 2**19
_ROUNDING = 1e-15  # of a diagonal: what quadrature leaves of a zero, as along a cube's edge


def network_of_cells(
    cell_nodes: Ints, matrices: Callable[[Ints], Floats], row_sums: Floats
) -> Network:
    """For `matrices(cells)` (n, k, k) on `cell_nodes`, whose sum has `row_sums` (N,)."""
    starts, k = np.zeros(len(row_sums) + 2, np.int64), cell_nodes.shape[1]
    earlier = np.empty(len(cell_nodes) * k * (k - 1) // 2, np.uint32)
    size = _list_edges(cell_nodes, starts, earlier, np.full(len(row_sums), -1))
    starts, earlier = starts[:-1], earlier[:size].copy()
    weights = np.zeros(size)
    for part in chunks(len(cell_nodes), max(1, _ENTRIES_AT_ONCE // k**2)):
        local = np.require(matrices(np.arange(part.start, part.stop)), float, ["C", "W"])
        _add_cells(cell_nodes[part], local, starts, earlier, weights)
    if not (kept := weights != 0).all():
        starts = starts - np.flatnonzero(~kept).searchsorted(starts)
        earlier = earlier[kept]
        weights = weights[kept]
    return Network(starts, earlier, weights, row_sums)


@compiled
def _list_edges(cell_nodes: Ints, starts: Ints, earlier: Ints, seen_from: Ints) -> int:
    """Sort the cells' pairs of nodes by the later one, then drop those that repeat."""
    for filling in (False, True):
        for nodes in cell_nodes:
            for i in nodes:
                for j in nodes:
                    if j < i:
                        if filling:
                            earlier[starts[i + 1]] = j
                        starts[i + 2 - filling] += 1
        if not filling:
            for i in range(len(starts) - 1):
                starts[i + 1] += starts[i]
    size = begin = 0
    for i in range(len(seen_from)):
        end = starts[i + 1]
        for e in range(begin, end):
            if seen_from[earlier[e]] != i:
                seen_from[earlier[e]], earlier[size] = i, earlier[e]
                size += 1
        begin, starts[i + 1] = end, size
    return size


@compiled
def _add_cells(
    cell_nodes: Ints, matrices: Floats, starts: Ints, earlier: Ints, weights: Floats
) -> None:
    for c in range(len(cell_nodes)):
        for a in range(cell_nodes.shape[1]):
            for b in range(cell_nodes.shape[1]):
                i, j, entry = cell_nodes[c, a], cell_nodes[c, b], matrices[c, a, b]
                if j < i and abs(entry) > _ROUNDING * min(matrices[c, a, a], matrices[c, b, b]):
                    e = starts[i]
                    while earlier[e] != j:
                        e += 1
                    weights[e] -= entry
