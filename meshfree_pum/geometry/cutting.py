"""Cutting the cells that mesh files hold into simplices, so that neighbours still conform."""

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.geometry.reference_cells import determinants

# Nodes are numbered as in VTK.
CORNERS = {
    "vertex": 1,
    "line": 2,
    "triangle": 3,
    "quad": 4,
    "tetra": 4,
    "pyramid": 5,
    "wedge": 6,
    "hexahedron": 8,
}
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
# The nodes of quadratic simplices, in the order in which `CHILDREN` refers to them.
QUADRATIC = {
    "line3": [0, 1, 2],
    "triangle6": [0, 1, 2, 3, 5, 4],
    "tetra10": [0, 1, 2, 3, 4, 6, 7, 5, 8, 9],
}
# Each face runs round its corners; a triangle repeats one.
FACES = {
    "pyramid": [[0, 1, 2, 3], [0, 1, 4, 4], [1, 2, 4, 4], [2, 3, 4, 4], [3, 0, 4, 4]],
    "wedge": [[0, 1, 2, 2], [3, 4, 5, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    "hexahedron": [
        *([0, 1, 2, 3], [4, 5, 6, 7], [0, 1, 5, 4]),
        *([1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7]),
    ],
}
HALVES = np.array([[[0, 1, 2], [0, 2, 3]], [[1, 2, 3], [1, 3, 0]]])


def cut_into_simplices(kind: str, cells: Ints, points: Floats) -> tuple[Ints, Ints]:
    """Simplices that fill `cells` of a kind in `CORNERS` or `QUADRATIC`, and each one's parent.

    In 3D, every face and every cell is cut from its lowest-numbered vertex, on which neighbours
    agree without consulting each other.
    """
    if kind in QUADRATIC:
        parts = cells[:, QUADRATIC[kind]][:, CHILDREN[CORNERS[kind.rstrip("0123456789")]]]
    elif kind in FACES:
        bases = _halve(cells[:, FACES[kind]].reshape(-1, 4)).reshape(len(cells), -1, 3)
        apex = np.broadcast_to(cells.min(axis=1)[:, None, None], (*bases.shape[:2], 1))
        parts = np.concatenate([apex, bases], axis=2)
    elif kind == "quad":
        parts = _halve_plane(cells, points) if points.shape[1] == 2 else _halve(cells)
    else:
        return cells, np.arange(len(cells))
    # Cones over the faces at the apex repeat a vertex, and so do parts of a collapsed cell.
    proper = (np.diff(np.sort(parts, axis=2), axis=2) > 0).all(axis=2)
    return parts[proper], np.nonzero(proper)[0]


def _halve(quads: Ints) -> Ints:
    return quads[np.arange(len(quads))[:, None, None], HALVES[quads.argmin(axis=1) % 2]]


def _halve_plane(quads: Ints, points: Floats) -> Ints:
    """Cut along the diagonal that shares the area more evenly: the inner one, if only one is."""
    corners = points[quads[:, HALVES]].reshape(-1, 3, 2)
    areas = determinants(corners[:, 1:] - corners[:, :1]).reshape(-1, 2, 2)
    uneven = abs(areas[..., 0] - areas[..., 1])
    other = uneven[:, 1] < uneven[:, 0] - 1e-6 * abs(areas[:, 0].sum(axis=1))
    return quads[np.arange(len(quads))[:, None, None], HALVES[other.astype(int)]]
