"""Distances between the convex hulls of sets of fine nodes."""

import itertools
from functools import cached_property

import numpy as np
import shapely
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import uniform_kernel
from meshfree_pum.linalg.rows import keep_entries
from meshfree_pum.linalg.sparse import row_of_entry

_NEAR, _UNDECIDED = 1, 2


def _directions(dim: int) -> Floats:
    """Unit vectors (m, d), one of each opposite pair. In 2D they are in order of angle."""
    if dim == 2:
        angles = np.pi * np.arange(8) / 8
        return np.column_stack([np.cos(angles), np.sin(angles)])
    steps = itertools.product(range(-2, 3), repeat=dim)
    vectors = np.array([v for v in steps if v > (0,) * dim and np.gcd.reduce(v) == 1], dtype=float)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


class Hulls:
    """The convex hulls of the rows of `sets`, a boolean (n_sets × N) matrix of `nodes` (N, d).

    Each is known by its extent along a few fixed directions, and the nodes that attain it.
    """

    def __init__(self, nodes: Floats, sets: csr_array) -> None:
        self.nodes, self.sets = nodes, sets
        self.directions = _directions(nodes.shape[1])
        self.low, self.high, self.extreme = _extents(
            self.nodes, sets.indptr, sets.indices, self.directions
        )

    def within(self, other: "Hulls", pairs: csr_array, reach: float) -> csr_array:
        """Those `pairs` of one of these hulls and one of `other`'s that come within `reach`.

        Exact in 1D and 2D. In 3D a pair counts unless one of the directions separates it.
        """
        rows, found = row_of_entry(pairs), pairs.indices
        mine, theirs = (self.low, self.high, self.extreme), (other.low, other.high, other.extreme)
        verdict = _judge(rows, found, *mine, *theirs, self.nodes, reach)
        undecided = np.flatnonzero(verdict == _UNDECIDED)
        if len(undecided):
            first, second = self.polygons[rows[undecided]], other.polygons[found[undecided]]
            verdict[undecided] = shapely.distance(first, second) <= reach
        near = keep_entries(pairs, verdict == _NEAR)
        near.sort_indices()
        return near

    @cached_property
    def boxes(self) -> tuple[Floats, Floats]:
        """The bounding boxes' corners."""
        axes = self.directions.argmax(axis=0)
        return self.low[:, axes], self.high[:, axes]

    @cached_property
    def polygons(self) -> np.ndarray:
        """The exact hulls in 2D, from the extreme nodes and the few beyond their polygon."""
        owner, nodes, count = _rims(self.nodes, self.sets.indptr, self.sets.indices, self.extreme)
        lines = shapely.linestrings(self.nodes[nodes[:count]], indices=owner[:count])
        return shapely.convex_hull(lines)


@uniform_kernel
def _extents(
    nodes: Floats, indptr: Ints, indices: Ints, directions: Floats
) -> tuple[Floats, Floats, Ints]:
    """Each set's range along each direction, and its nodes farthest along, then against, them."""
    n, m = len(indptr) - 1, len(directions)
    low, high, extreme = np.empty((n, m)), np.empty((n, m)), np.zeros((n, 2 * m), np.int64)
    last = nodes.shape[1] - 1
    most = 0
    for s in range(n):
        most = max(most, indptr[s + 1] - indptr[s])
    x = np.zeros((3, most))
    for s in range(n):
        first, size = indptr[s], indptr[s + 1] - indptr[s]
        for i in range(size):
            for a in range(last + 1):
                x[a, i] = nodes[indices[first + i], a]
        for k in range(m):
            u, v, w = directions[k, 0], directions[k, min(1, last)], directions[k, last]
            least, greatest, at_least, at_greatest = np.inf, -np.inf, 0, 0
            for i in range(size):
                t = u * x[0, i] + v * x[1, i] + w * x[2, i]  # unused rows of x are zero
                if t < least:
                    least, at_least = t, i
                if t > greatest:
                    greatest, at_greatest = t, i
            low[s, k], high[s, k] = least, greatest
            extreme[s, k] = indices[first + at_greatest]
            extreme[s, m + k] = indices[first + at_least]
    return low, high, extreme


@uniform_kernel
def _judge(
    rows: Ints,
    columns: Ints,
    low: Floats,
    high: Floats,
    extreme: Ints,
    other_low: Floats,
    other_high: Floats,
    other_extreme: Ints,
    nodes: Floats,
    reach: float,
) -> Ints:
    """Far (0) if a direction separates a pair; in 2D, near only if two extreme nodes are."""
    verdict, m = np.zeros(len(rows), np.int64), low.shape[1]
    for p in range(len(rows)):
        i, j = rows[p], columns[p]
        gap, toward = -np.inf, 0
        for k in range(m):
            if other_low[j, k] - high[i, k] > gap:
                gap, toward = other_low[j, k] - high[i, k], k
            if low[i, k] - other_high[j, k] > gap:
                gap, toward = low[i, k] - other_high[j, k], m + k
        if gap > reach:
            continue
        verdict[p] = _UNDECIDED if nodes.shape[1] == 2 else _NEAR
        for step in range(25):
            if verdict[p] == _NEAR:
                break
            # The five extreme nodes of each that face the other, the middle ones first.
            u = extreme[i, (toward + (step // 5 + 2) % 5 - 2) % (2 * m)]
            v = other_extreme[j, (toward + m + (step + 2) % 5 - 2) % (2 * m)]
            if (nodes[u, 0] - nodes[v, 0]) ** 2 + (nodes[u, 1] - nodes[v, 1]) ** 2 <= reach**2:
                verdict[p] = _NEAR
    return verdict


@uniform_kernel
def _rims(nodes: Floats, indptr: Ints, indices: Ints, extreme: Ints) -> tuple[Ints, Ints, int]:
    """Pairs (set, node) that hold every vertex of every 2D hull, and how many there are."""
    n, m = extreme.shape
    size = len(indices) + n * m
    owner, rim, count = np.empty(size, np.int64), np.empty(size, np.int64), 0
    edges = np.empty((m, 4))
    for s in range(n):
        sides = 0
        for k in range(m):
            u, v = extreme[s, k], extreme[s, (k + 1) % m]
            if u != v:
                owner[count], rim[count] = s, u
                edges[sides, 0], edges[sides, 1] = nodes[u, 0], nodes[u, 1]
                edges[sides, 2] = nodes[v, 0] - nodes[u, 0]
                edges[sides, 3] = nodes[v, 1] - nodes[u, 1]
                count, sides = count + 1, sides + 1
        for e in range(indptr[s], indptr[s + 1]):
            x, y = nodes[indices[e], 0], nodes[indices[e], 1]
            for k in range(sides):
                if edges[k, 2] * (y - edges[k, 1]) < edges[k, 3] * (x - edges[k, 0]):
                    owner[count], rim[count] = s, indices[e]
                    count += 1
                    break
    return owner, rim, count
