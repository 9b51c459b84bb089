"""Uniform refinement of simplex meshes."""

from itertools import combinations

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.geometry.box import rounding
from meshfree_pum.geometry.mesh import Mesh, trusted_mesh
from meshfree_pum.geometry.points import as_length, check_cell_count
from meshfree_pum.geometry.topology import find_rows, label_rows, number_by_use

# Children by the number of vertices. They index a simplex's vertices, followed by the midpoints of
# its edges in the order of `combinations`, and keep its orientation.
CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [
        *([0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]),
        *([4, 9, 5, 6], [4, 9, 6, 8], [4, 9, 8, 7], [4, 9, 7, 5]),
    ],
}
# Even permutations that make each of a tetrahedron's three inner diagonals the one from 01 to 23.
TURNS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])


def refine(mesh: Mesh, h: float) -> Mesh:
    """Halve all edges until none is longer than `h`. Regions and tags pass to the children."""
    h = as_length(h)
    limit = h * (1 + 1e-9) + float(rounding(mesh.bounds).max())
    while (longest := _longest_edge(mesh)) > limit:
        levels = max(np.ceil(np.log2(longest) - np.log2(h) - 1e-6), 1)
        check_cell_count(len(mesh.cells) * 2 ** min(mesh.dim * levels, 900), f"h = {h:g}")
        mesh = _halve(mesh)
    return mesh


def _longest_edge(mesh: Mesh) -> float:
    vertices = mesh.points.take(mesh.cells.T, axis=0)
    squares = (np.einsum("ni,ni->n", a - b, a - b).max() for a, b in combinations(vertices, 2))
    return float(max(squares)) ** 0.5


def _halve(mesh: Mesh) -> Mesh:
    cells = _turn(mesh.points, mesh.cells) if mesh.dim == 3 else mesh.cells
    every = _edges(cells)
    label, first = label_rows(every)
    edges, count = every[first], len(mesh.points)
    points = np.concatenate([mesh.points, mesh.points[edges.T].mean(axis=0)])
    children = _children(cells, count + label)
    order, number = number_by_use(children)

    family = np.arange(2**mesh.dim)
    regions = {k: (len(family) * v[:, None] + family).ravel() for k, v in mesh.regions.items()}
    boundaries = {}
    for name, facets in mesh.boundaries.items():
        near = np.flatnonzero(np.isin(edges[:, 0], facets))
        found = find_rows(_edges(facets), edges[near])
        if (found >= 0).all():
            facets = _children(facets, count + near[found])
        # Otherwise the tag is not made of facets; it stays so, and is refused when it is used.
        boundaries[name] = number[facets]
    return trusted_mesh(points[order], number[children], regions, boundaries, mesh.bounds)


def _edges(simplices: Ints) -> Ints:
    pairs = np.array(list(combinations(range(simplices.shape[1]), 2)), dtype=np.int64)
    return simplices[:, pairs].reshape(-1, 2)


def _children(simplices: Ints, midpoints: Ints) -> Ints:
    count, width = simplices.shape
    nodes = np.hstack([simplices, midpoints.reshape(count, width * (width - 1) // 2)])
    return nodes[:, CHILDREN[width]].reshape(-1, width)


def _turn(points: Floats, cells: Ints) -> Ints:
    """Put each tetrahedron's shortest inner diagonal first: cutting there keeps shapes bounded."""
    x = points[cells.T] - points[cells[:, 0]]
    lengths = np.array([np.linalg.norm(x[a] + x[b] - x[c] - x[d], axis=1) for a, b, c, d in TURNS])
    # Ties go to the first, whatever the rounding, so that units do not change the mesh.
    shortest = np.argmax(lengths <= lengths.min(axis=0) * (1 + 1e-6), axis=0)
    return np.take_along_axis(cells, TURNS[shortest], axis=1)
