"""The partitions of a coarse mesh: hat functions and the indicators of its cells."""

import itertools

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Mesh, find_cells, format_point
from meshfree_pum.linalg.rows import indicator_matrix, normalise_rows, relabel, row_matrix
from meshfree_pum.partitions.base import PU1, PU2
from meshfree_pum.partitions.values import already_checked
from meshfree_pum.partitions.voronoi import as_queries
from meshfree_pum.scalars import TIE

# A fine mesh follows a curved boundary more closely than the coarse one, and so pokes out of it.
# This is how far it may, in diameters of the nearest coarse cell.
_OVERHANG = 0.3
# A direction that lies in no facet of an ordinary mesh.
_NUDGE = np.array([0.7548776662, 0.5698402910, 0.3247179572])


class Hats(PU1):
    """The piecewise linear nodal functions of a coarse `Mesh`. The fine mesh need not refine it."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = _as_mesh(mesh, "Hats")

    @already_checked
    def evaluate(self, points: ArrayLike) -> csr_array:
        cells, weights = _locate(self.mesh, as_queries(points, self.mesh.dim, "Hats"), "Hats")
        values = row_matrix(self.mesh.cells[cells], weights, len(self.mesh.points))
        columns = np.where(values.data > TIE, values.indices, -1)
        return normalise_rows(relabel(values, columns, values.shape[1]))

    def peak_points(self) -> Floats:
        return self.mesh.points

    def __repr__(self) -> str:
        return f"Hats({len(self.mesh.points)} vertices in {self.mesh.dim}D)"


class Indicators(PU2):
    """The indicator functions of the cells of a coarse `Mesh`."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = _as_mesh(mesh, "Indicators")

    @already_checked
    def evaluate(self, points: ArrayLike) -> csr_array:
        mesh = self.mesh
        queries = as_queries(points, mesh.dim, "Indicators")
        cells, weights = _locate(mesh, queries, "Indicators")
        # A point on a facet goes to the cell on one fixed side of it, whatever rounding says.
        ties = np.unique(np.flatnonzero(weights.ravel() < TIE) // weights.shape[1])
        for signs in itertools.product((1, -1), repeat=mesh.dim):  # some lead out of the mesh
            if len(ties) == 0:
                break
            step = 100 * TIE * _diameters(mesh, cells[ties])[:, None] * _NUDGE[: mesh.dim] * signs
            beside = find_cells(mesh, queries[ties] + step)[0]
            cells[ties[beside >= 0]] = beside[beside >= 0]
            ties = ties[beside < 0]
        return indicator_matrix(cells, len(mesh.cells))

    def __repr__(self) -> str:
        return f"Indicators({len(self.mesh.cells)} cells in {self.mesh.dim}D)"


def _as_mesh(mesh: Mesh, name: str) -> Mesh:
    if not isinstance(mesh, Mesh):
        raise InputError(
            f"{name} needs a coarse Mesh, not {type(mesh).__name__}. Use Box.mesh(n), "
            "Mesh(points, cells) or read_mesh(path)."
        )
    return mesh


def _diameters(mesh: Mesh, cells: Ints) -> Floats:
    distinct, back = np.unique(cells, return_inverse=True)
    corners = mesh.points[mesh.cells[distinct]]
    return np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))[back]


def _locate(mesh: Mesh, points: Floats, name: str) -> tuple[Ints, Floats]:
    """Each point's cell and barycentric weights (n, d + 1); just outside, the nearest spot's."""
    cells, xi = find_cells(mesh, points)
    outside = np.flatnonzero(cells < 0)
    if len(outside):
        cells[outside], xi[outside] = find_cells(mesh, points[outside], nearest=True)
    weights = np.column_stack([1 - xi @ np.ones(mesh.dim), xi])
    if len(outside):
        inner = np.maximum(weights[outside], 0.0)
        inner /= inner.sum(axis=1, keepdims=True)
        weights[outside] = inner
        spots = np.einsum("nk,nkd->nd", inner, mesh.points[mesh.cells[cells[outside]]])
        gaps = np.linalg.norm(spots - points[outside], axis=1)
        worst = np.argmax(gaps / _diameters(mesh, cells[outside]))
        if gaps[worst] > _OVERHANG * _diameters(mesh, cells[outside[[worst]]])[0]:
            raise InputError(
                f"The mesh of {name} leaves the point {format_point(points[outside[worst]])} "
                f"uncovered: it lies {gaps[worst]:.6g} outside. Give a mesh of the whole domain."
            )
    return cells, weights
