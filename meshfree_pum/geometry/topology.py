"""Which simplices share which facets, found by sorting."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from meshfree_pum.arrays import Ints
from meshfree_pum.geometry.reference_cells import side_vertices


def label_rows(rows: Ints) -> tuple[Ints, Ints]:
    """Number the distinct vertex sets among `rows` (n, m): a label (n,), and one row of each."""
    rows = np.sort(rows, axis=1).astype(np.int64, copy=False)
    # One key for each row: `np.unique(rows, axis=0)` takes five times as long.
    base = int(rows.max(initial=0)) + 1
    key = rows[:, 0]
    for column in rows.T[1:]:
        if (int(key.max(initial=0)) + 1) * base >= 2**63:
            key = np.unique(key, return_inverse=True)[1]
        key = key * base + column
    _, first, label = np.unique(key, return_index=True, return_inverse=True)
    return label, first


def find_rows(rows: Ints, among: Ints) -> Ints:
    """Where each vertex set of `rows` (n, m) stands in `among` (k, m), or -1: (n,)."""
    label, first = label_rows(np.concatenate([among, rows]))
    found = first[label[len(among) :]]
    return np.where(found < len(among), found, -1)


def all_facets(cells: Ints) -> Ints:
    """The vertices of every side of every simplex: (nc (d + 1), d), cell by cell."""
    dim = cells.shape[1] - 1
    return cells[:, side_vertices(dim, True)].reshape(-1, dim)


def components(size: int, first: Ints, second: Ints) -> tuple[int, Ints]:
    """The connected components of the graph with the edges (first[i], second[i])."""
    edges = np.ones(first.size, dtype=bool), (first.ravel(), second.ravel())
    count, label = connected_components(coo_array(edges, shape=(size, size)), directed=False)
    return int(count), label.astype(np.int64)


def split_pinches(cells: Ints) -> tuple[Ints, Ints]:
    """Renumber vertices so that simplices share one only where facets join them around it.

    Returns the new cells, and the old number of each new vertex, ascending.
    """
    label, first = label_rows(facets := all_facets(cells))
    # Positions in cells.ravel(), by ascending vertex, so that both copies of a facet line up.
    slots = all_facets(np.arange(cells.size).reshape(cells.shape))
    slots = np.take_along_axis(slots, np.argsort(facets, axis=1), axis=1)
    count, group = components(cells.size, slots, slots[first[label]])
    origin = np.empty(count, dtype=np.int64)
    origin[group] = cells.ravel()
    order = np.argsort(origin, kind="stable")
    return np.argsort(order)[group].reshape(cells.shape), origin[order]


def number_by_use(cells: Ints) -> tuple[Ints, Ints]:
    """The vertices in the order that the cells first use them, and each vertex's place in it.

    In that order, vertices are near in memory when their cells are.
    """
    first = np.full(int(cells.max()) + 1, cells.size)
    np.minimum.at(first, cells.ravel(), np.arange(cells.size))
    order = np.argsort(first)
    return order, np.argsort(order)
