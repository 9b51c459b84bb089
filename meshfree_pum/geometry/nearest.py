"""Point location that tolerates points outside the mesh, or snaps them to it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.geometry.facets import boundary_facets
from meshfree_pum.geometry.mesh import CellMesh
from meshfree_pum.geometry.points import as_points
from meshfree_pum.geometry.search import box_tree

CHUNK = 4096


def find_cells(mesh: CellMesh, points: ArrayLike, nearest: bool = False) -> tuple[Ints, Floats]:
    """As `mesh.locate`, but a point outside gets the cell -1, and ξ = 0.

    With `nearest`, it gets the cell and the ξ of the closest point of the mesh instead.
    """
    points = as_points(points, mesh.dim)
    cells, xi = np.empty(len(points), np.int64), np.empty(points.shape)
    if mesh._locator(points, cells, xi) and nearest:
        outside = np.flatnonzero(cells < 0)
        for part in chunks(len(outside), CHUNK):
            rows = outside[part]
            cells[rows], xi[rows] = _snap(mesh, points[rows])
    return cells, xi


def _snap(mesh: CellMesh, points: Floats) -> tuple[Ints, Floats]:
    facets = boundary_facets(mesh)
    if "facet tree" not in mesh._cache:
        vertices = mesh.points[facets.vertices.T]
        tree = box_tree(vertices.min(axis=0), vertices.max(axis=0))
        mesh._cache["facet tree"] = KDTree(facets.centroids), *tree
    centroids, boxes, items = mesh._cache["facet tree"]

    # The facet with the nearest centroid bounds the distance; walk the tree for all within it.
    rows, guess = np.arange(len(points)), centroids.query(points)[1]
    bound = _squares(_closest(mesh, facets.vertices[guess], points) - points)
    asked, nodes = rows, np.ones_like(rows)
    for _ in range(len(items).bit_length() - 1):
        asked, nodes = np.repeat(asked, 2), (2 * nodes[:, None] + np.arange(2)).ravel()
        x = points[asked]
        near = _squares(np.clip(x, boxes[nodes, 0], boxes[nodes, 1]) - x) <= bound[asked]
        asked, nodes = asked[near], nodes[near]
    asked = np.concatenate([rows, np.repeat(asked, items.shape[1])])
    candidates = np.concatenate([guess, items[nodes - len(items)].ravel()])

    feet = _closest(mesh, facets.vertices[candidates], points[asked])
    order = np.lexsort((_squares(feet - points[asked]), asked))
    best = order[np.searchsorted(asked[order], rows)]
    cells = facets.cells[candidates[best]]
    offsets = feet[best] - mesh.points[mesh.cells[cells, 0]]
    xi = np.linalg.solve(mesh.jacobians(cells), offsets[..., None])[..., 0].clip(0, 1)
    return cells, xi / np.maximum(xi.sum(axis=1, keepdims=True), 1) if mesh._simplex else xi


def _closest(mesh: CellMesh, facets: Ints, points: Floats) -> Floats:
    """The closest point to `points[i]` on the facet with the vertices `facets[i]`."""
    vertices = mesh.points[facets.T]
    if mesh.dim == 1 or not mesh._simplex:
        return np.clip(points, vertices[0], vertices[-1])
    if mesh.dim == 2:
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
