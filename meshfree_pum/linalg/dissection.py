"""Nested dissection of a set of elements: the order in which a multifrontal solver merges them.

A tree is an array with one row for each front, children before parents: the range
[START, STOP) of the reordered elements below it, its PARENT (−1 at the root) and its DEPTH.
"""

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.indexing import identity, sort, unset, zeros
from meshfree_pum.linalg.native import at, kernel, subroutine

START, STOP, PARENT, DEPTH = range(4)


@kernel
def cell_corners(nodes: Floats, cell_nodes: Ints) -> Floats:
    """Each cell's lowest corner (n_cells, d), in units of the mean cell's extent along each axis.

    Cells of one pixel share their corner, so that cuts follow grid lines where there are any.
    """
    count, size = cell_nodes.shape
    corners = np.empty((count, nodes.shape[1]))
    for axis in range(nodes.shape[1]):
        extent = 0.0
        for cell in range(count):
            low = high = nodes[cell_nodes[cell, 0], axis]
            for a in range(1, size):
                low = min(low, nodes[cell_nodes[cell, a], axis])
                high = max(high, nodes[cell_nodes[cell, a], axis])
            corners[cell, axis] = low - nodes[0, axis]
            extent += high - low
        for cell in range(count):
            corners[cell, axis] *= count / extent if extent else 0.0
    return corners


@subroutine
def _halve(order: Ints, start: int, stop: int, keys: Floats) -> int:
    """Cut across the middle of the longest side, and return where the second half starts."""
    longest, best, middle = 0.0, 0, 0.0
    for axis in range(keys.shape[1]):
        low = high = keys[order[start], axis]
        for i in range(start + 1, stop):
            low = min(low, keys[order[i], axis])
            high = max(high, keys[order[i], axis])
        if high - low > longest:
            # Just off the middle, so that rounding cannot scatter a row of cells to both sides.
            longest, best, middle = high - low, axis, low + 0.49993 * (high - low)
    cut = start
    for i in range(start, stop):
        if keys[order[i], best] < middle:
            order[i], order[cut] = order[cut], order[i]
            cut += 1
    return cut if start < cut < stop else (start + stop) // 2


@subroutine
def _cheapest_cut(
    order: Ints, start: int, stop: int, keys: Floats, links: Ints, first_link: Ints, place: Ints
) -> int:
    """Try every direction and position, and take the cut that severs least for its balance."""
    count, total = stop - start, len(order)
    trial, kept, severed = zeros(count), zeros(count), zeros(count + 1)
    best, cut = np.inf, start + count // 2
    for axis in range(keys.shape[1]):
        for i in range(count):
            element = order[start + i]
            trial[i] = np.int64(keys[element, axis]) * total + element
        sort(at(trial, 0), count)
        for i in range(count):
            trial[i] %= total
            place[trial[i]] = i
            severed[i] = 0
        for i in range(count):
            for link in range(first_link[trial[i]], first_link[trial[i] + 1]):
                other = place[links[link, 0]]
                if other >= 0:
                    severed[min(i, other) + 1] += links[link, 1]
                    severed[max(i, other) + 1] -= links[link, 1]
        running, improved = 0, False
        for i in range(1, count):
            running += severed[i]
            cost = (running + 1.0) / (i * (count - i))
            if cost < best:
                best, cut, improved = cost, start + i, True
        for i in range(count):
            place[trial[i]] = -1
            if improved:
                kept[i] = trial[i]
    for i in range(count):
        order[start + i] = kept[i]
    return cut


@subroutine
def dissect(keys: Floats, leaf: int, links: Ints, first_link: Ints) -> tuple[Ints, Ints]:
    """Order elements by recursive bisection, down to `leaf` of them. Returns (order, tree).

    `keys` (n, directions) are their positions. With no links, cuts are geometric. Otherwise
    element e shares `links[l, 1]` unknowns with `links[l, 0]`, for l from `first_link[e]` to
    `first_link[e + 1]`, each pair once; the keys must then be non-negative and count as integers.
    """
    count = len(keys)
    order, place = identity(count), unset(count if len(links) else 0)
    found = np.empty((2 * count, 4), np.int64)  # parents before children
    pending = np.empty((count + 1, 4), np.int64)
    pending[0, START], pending[0, STOP], pending[0, PARENT], pending[0, DEPTH] = 0, count, -1, 0
    waiting, fronts = 1, 0
    while waiting:
        waiting -= 1
        for column in range(4):
            found[fronts, column] = pending[waiting, column]
        start, stop = found[fronts, START], found[fronts, STOP]
        if stop - start > leaf:
            if len(links):
                cut = _cheapest_cut(order, start, stop, keys, links, first_link, place)
            else:
                cut = _halve(order, start, stop, keys)
            for low, high in ((start, cut), (cut, stop)):
                pending[waiting, START], pending[waiting, STOP] = low, high
                pending[waiting, PARENT] = fronts
                pending[waiting, DEPTH] = found[fronts, DEPTH] + 1
                waiting += 1
        fronts += 1
    tree = np.empty((fronts, 4), np.int64)
    for front in range(fronts):
        for column in range(4):
            tree[front, column] = found[fronts - 1 - front, column]
        tree[front, PARENT] = fronts - 1 - tree[front, PARENT]
    tree[fronts - 1, PARENT] = -1
    return order, tree


@subroutine
def shared_unknowns(first: Ints, unknowns: Ints, kept: Ints, elements: int) -> tuple[Ints, Ints]:
    """The links for `dissect`, among the first `elements`. Negative and kept unknowns link none."""
    seen_in, link_to = unset(len(kept) if elements else 0), unset(elements)
    links = np.empty((first[elements], 2), np.int64)
    first_link, total = zeros(elements + 1), 0
    for element in range(elements):
        for i in range(first[element], first[element + 1]):
            if unknowns[i] >= 0 and not kept[unknowns[i]]:
                other = seen_in[unknowns[i]]
                if other < 0:
                    seen_in[unknowns[i]] = element
                    continue
                if link_to[other] < first_link[element]:
                    link_to[other] = total
                    links[total, 0], links[total, 1] = other, 0
                    total += 1
                links[link_to[other], 1] += 1
        first_link[element + 1] = total
    return links[:total], first_link
