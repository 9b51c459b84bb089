"""Point location: by arithmetic on a lattice, and through a tree of boxes on any other mesh.

A search fills `cells` (n,), with -1 outside, and `xi` (n, d) inside, and counts the points outside.
It is one compiled call on plain arrays, which survive pickling. On 131,072 triangles, `rtree` takes
25 times as long just to list the candidates, for 10 points or 10,000; shapely's tree is 2D only.
"""

import numpy as np
from scipy.spatial import KDTree

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import compiled

LEAF_SIZE = 8


@compiled
def search_lattice(
    points: Floats, cells: Ints, xi: Floats, axes: Floats, rank: Ints, maps: Floats
) -> int:
    """`axes` holds the origin, spacing, shape and slack; `maps` J⁻¹ and the origin of each kind."""
    dim = points.shape[1]
    per_pixel, local, outside = len(maps) >> dim, np.empty(dim), 0
    for p in range(len(points)):
        # A point on the face of a hole belongs to the pixel next door, so after the point itself
        # try it nudged by the tolerance towards each corner.
        for attempt in range(-1, 1 << dim):
            pixel, parity = 0, 0
            for a in range(dim):
                t, count, slack = (points[p, a] - axes[0, a]) / axes[1, a], axes[2, a], axes[3, a]
                if not -slack <= t <= count + slack:
                    pixel = -1
                    break
                nudge = 0.0 if attempt < 0 else slack * (2 * (attempt >> a & 1) - 1)
                index = int(min(max(t + nudge, 0.0), count - 1))
                local[a] = min(max(t - index, 0.0), 1.0)
                pixel, parity = pixel * int(count) + index, 2 * parity + (index & 1)
            if pixel >= 0 and len(rank):
                pixel = rank[pixel]
            if pixel >= 0:
                break
        if pixel < 0:
            cells[p] = -1
            outside += 1
            continue
        for k in range(per_pixel):
            kind = parity * per_pixel + k
            rest, least = 1.0, 0.0
            for a in range(dim):
                value = 0.0
                for b in range(dim):
                    value += maps[kind, a, b] * (local[b] - maps[kind, dim, b])
                xi[p, a] = max(value, 0.0)
                rest, least = rest - value, min(least, value)
            cells[p] = pixel * per_pixel + k
            if min(least, rest) >= -1e-15:
                break
    return outside


def box_tree(lower: Floats, upper: Floats) -> tuple[Floats, Ints]:
    """A balanced binary R-tree over the boxes from `lower` to `upper`, both (n, d).

    Returns the nodes' boxes (2 leaves, 2, d), and the items in each leaf (leaves, size). Node 1 is
    the root, node i has the children 2i and 2i + 1, and leaf j is node `leaves + j`. Splitting at
    medians keeps the depth logarithmic however graded the mesh is; a few items repeat, to fill it.
    In the order of scipy's KDTree, it is built 1.3 times and searched 1.6 times as slowly.
    """
    count, dim = lower.shape
    depth = ((count - 1) // LEAF_SIZE).bit_length()
    leaves = 2**depth
    padded = -(-count // leaves) * leaves
    items = np.arange(padded) * count // padded
    centres = (lower + upper).T.take(items, axis=1)
    for level in range(depth):
        groups = centres.reshape(dim, 2**level, -1)
        nodes, size = np.arange(2**level), groups.shape[2]
        keys = groups[np.ptp(groups, axis=2).argmax(axis=0), nodes]
        order = (np.argpartition(keys, size // 2, axis=1) + size * nodes[:, None]).ravel()
        items, centres = items[order], centres.take(order, axis=1)
    items = items.reshape(leaves, -1)
    levels = [(lower[items.T].min(axis=0), upper[items.T].max(axis=0))]
    for _ in range(depth):
        low, high = levels[-1]
        levels.append((np.minimum(low[::2], low[1::2]), np.maximum(high[::2], high[1::2])))
    return np.concatenate([np.stack(level, axis=1) for level in [levels[-1], *levels[::-1]]]), items


def tree_tables(vertices: Floats, slack: float) -> tuple[Floats, Ints, Floats, float]:
    """What `search_tree` needs for the simplices with `vertices` (d + 1, nc, d)."""
    boxes, items = box_tree(vertices.min(axis=0) - slack, vertices.max(axis=0) + slack)
    inverses = np.linalg.inv((vertices[1:] - vertices[0]).transpose(1, 2, 0))
    return boxes, items, np.ascontiguousarray(np.hstack([inverses, vertices[0][:, None]])), slack


@compiled
def search_tree(
    points: Floats, cells: Ints, xi: Floats, boxes: Floats, items: Ints, maps: Floats, slack: float
) -> int:
    """`maps` holds each cell's J⁻¹ and origin. A point within `slack` of a cell is inside."""
    dim, leaves, outside = points.shape[1], len(items), 0
    stack, local = np.empty(64, dtype=np.int64), np.empty(dim)
    for p in range(len(points)):
        cells[p], best = -1, slack * slack
        stack[0], top = 1, 1
        while top > 0:
            top -= 1
            node, hit = stack[top], True
            for a in range(dim):
                hit &= boxes[node, 0, a] <= points[p, a] <= boxes[node, 1, a]
            if not hit:
                continue
            if node < leaves:
                stack[top], stack[top + 1] = 2 * node + 1, 2 * node
                top += 2
                continue
            for k in range(items.shape[1]):
                cell = items[node - leaves, k]
                # `gap` is the squared distance beyond the farthest of the cell's facet planes.
                gap, rest, total = 0.0, 1.0, 0.0
                for a in range(dim):
                    value, slope = 0.0, 0.0
                    for b in range(dim):
                        value += maps[cell, a, b] * (points[p, b] - maps[cell, dim, b])
                        slope += maps[cell, a, b] * maps[cell, a, b]
                    if value < 0:
                        gap = max(gap, value * value / slope)
                    local[a] = max(value, 0.0)
                    rest, total = rest - value, total + local[a]
                if rest < 0 and gap < best:
                    slope = 0.0
                    for b in range(dim):
                        value = 0.0
                        for a in range(dim):
                            value += maps[cell, a, b]
                        slope += value * value
                    gap = max(gap, rest * rest / slope)
                if gap < best:
                    cells[p], best = cell, gap
                    for a in range(dim):
                        xi[p, a] = local[a] / max(total, 1.0)
                    if gap == 0:
                        top = 0
                        break
        outside += cells[p] < 0
    return outside


class FacetTree:
    """Facets with the `vertices` (m, nf, d): points, segments, triangles or sides of pixels."""

    def __init__(self, vertices: Floats, centroids: Floats, simplex: bool) -> None:
        self._vertices, self._simplex, self._centroids = vertices, simplex, KDTree(centroids)
        self._boxes, self._items = box_tree(vertices.min(axis=0), vertices.max(axis=0))

    def closest(self, points: Floats) -> tuple[Ints, Floats]:
        """The closest facet (n,) to each of `points` (n, d), and the closest point on it (n, d)."""
        # The facet with the nearest centroid bounds the distance; walk the tree for all within it.
        boxes, items = self._boxes, self._items
        rows, guess = np.arange(len(points)), self._centroids.query(points)[1]
        bound = _squares(self._feet(guess, points) - points)
        asked, nodes = rows, np.ones_like(rows)
        for _ in range(len(items).bit_length() - 1):
            asked, nodes = np.repeat(asked, 2), (2 * nodes[:, None] + np.arange(2)).ravel()
            x = points[asked]
            near = _squares(np.clip(x, boxes[nodes, 0], boxes[nodes, 1]) - x) <= bound[asked]
            asked, nodes = asked[near], nodes[near]
        asked = np.concatenate([rows, np.repeat(asked, items.shape[1])])
        candidates = np.concatenate([guess, items[nodes - len(items)].ravel()])

        feet = self._feet(candidates, points[asked])
        order = np.lexsort((_squares(feet - points[asked]), asked))
        best = order[np.searchsorted(asked[order], rows)]
        return candidates[best], feet[best]

    def _feet(self, facets: Ints, points: Floats) -> Floats:
        vertices = self._vertices.take(facets, axis=1)
        if len(vertices) == 1 or not self._simplex:
            return np.clip(points, vertices[0], vertices[-1])
        if len(vertices) == 2:
            return _on_segment(vertices[0], vertices[1], points)
        normal = np.cross(vertices[1] - vertices[0], vertices[2] - vertices[0])
        foot = points - normal * (_dots(points - vertices[0], normal) / _squares(normal))[:, None]
        edges = list(zip(vertices, np.roll(vertices, -1, axis=0), strict=True))
        within = np.all([_dots(np.cross(b - a, points - a), normal) >= 0 for a, b in edges], axis=0)
        rims = np.array([_on_segment(a, b, points) for a, b in edges])
        rim = rims[_squares(rims - points).argmin(axis=0), np.arange(len(points))]
        return np.where(within[:, None], foot, rim)


def _on_segment(start: Floats, end: Floats, points: Floats) -> Floats:
    along = _dots(points - start, end - start) / _squares(end - start)
    return start + along.clip(0, 1)[:, None] * (end - start)


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("...i,...i->...", first, second)


def _squares(vectors: Floats) -> Floats:
    return _dots(vectors, vectors)
