"""Point location: by arithmetic on a lattice, and through a tree of boxes on any other mesh.

Each locator holds plain arrays, so that it survives pickling and a query is one compiled call.
"""

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.geometry.box import tolerance
from meshfree_pum.geometry.lattice import Lattice
from meshfree_pum.linalg.native import compiled

LEAF_SIZE = 8


class LatticeLocator:
    """Finds cells of a box mesh or a grid."""

    def __init__(self, lattice: Lattice) -> None:
        box, (origins, jacobians) = lattice.box, lattice.unit_maps
        slack = np.minimum(tolerance(box) / lattice.spacing, 0.25)
        axes = np.array([box.lower, lattice.spacing, lattice.shape, slack])
        maps: Floats = np.concatenate([np.linalg.inv(jacobians), origins[:, None]], axis=1)
        self.arrays: tuple[Floats, Ints, Floats] = axes, lattice.rank, maps

    def __call__(self, points: Floats, cells: Ints, xi: Floats) -> int:
        """Fill `cells` (n,), with -1 outside, and `xi` (n, d); return how many lie outside."""
        return _search_lattice(points, cells, xi, *self.arrays)


@compiled
def _search_lattice(
    points: Floats, cells: Ints, xi: Floats, axes: Floats, rank: Ints, maps: Floats
) -> int:
    dim = points.shape[1]
    per_pixel = len(maps) >> dim
    local = np.empty(dim)
    outside = 0
    for p in range(len(points)):
        # A point on the face of a hole belongs to the pixel next door, so after the point itself
        # try it nudged by the tolerance towards each corner.
        pixel, parity = -1, 0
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
            for a in range(dim):
                xi[p, a] = 0.0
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
    boxes = np.zeros((2 * leaves, 2, dim))
    boxes[leaves:, 0], boxes[leaves:, 1] = lower[items.T].min(axis=0), upper[items.T].max(axis=0)
    for level in reversed(range(depth)):
        first = 2**level
        left, right = boxes[2 * first : 4 * first : 2], boxes[2 * first + 1 : 4 * first : 2]
        boxes[first : 2 * first, 0] = np.minimum(left[:, 0], right[:, 0])
        boxes[first : 2 * first, 1] = np.maximum(left[:, 1], right[:, 1])
    return boxes, items


class TreeLocator:
    """Finds cells of any simplex mesh. A point within `slack` of a cell counts as inside."""

    def __init__(self, points: Floats, cells: Ints, slack: float) -> None:
        vertices = points[cells.T]
        boxes, items = box_tree(vertices.min(axis=0) - slack, vertices.max(axis=0) + slack)
        inverses = np.linalg.inv((vertices[1:] - vertices[0]).transpose(1, 2, 0))
        maps = np.concatenate([inverses, vertices[0][:, None]], axis=1)
        self.arrays = boxes, items, np.ascontiguousarray(maps), slack

    def __call__(self, points: Floats, cells: Ints, xi: Floats) -> int:
        """Fill `cells` (n,), with -1 outside, and `xi` (n, d); return how many lie outside."""
        return _search_tree(points, cells, xi, *self.arrays)


@compiled
def _search_tree(
    points: Floats, cells: Ints, xi: Floats, boxes: Floats, items: Ints, maps: Floats, slack: float
) -> int:
    dim, leaves = points.shape[1], len(items)
    stack, local = np.empty(64, dtype=np.int64), np.empty(dim)
    outside = 0
    for p in range(len(points)):
        cells[p], best = -1, slack * slack
        for a in range(dim):
            xi[p, a] = 0.0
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
        if cells[p] < 0:
            outside += 1
    return outside
