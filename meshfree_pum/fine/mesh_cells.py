"""Fine cells on a mesh, with their shape functions."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.fine.backend import Elements
from meshfree_pum.fine.shapes import Shapes, tabulate
from meshfree_pum.geometry import CellMesh, cell_quadrature, find_cells, pieces, reference_centroid
from meshfree_pum.operators import Cells, Scaled
from meshfree_pum.scalars import TIE


class MeshCells(Cells):
    """The cells of `mesh`. A cell's mass matrix is its volume times `reference_mass` (k, k)."""

    def __init__(
        self,
        mesh: CellMesh,
        nodes: Floats,
        cell_nodes: Ints,
        shapes: Shapes,
        reference_mass: Floats,
    ) -> None:
        super().__init__(nodes, cell_nodes)
        self.mesh, self.shapes, self.reference_mass = mesh, shapes, reference_mass
        self.centroids, self.volumes, self.bounds = mesh.centroids, mesh.volumes, mesh.bounds
        self.degree = max(1, int(shapes.powers.max()))
        xi, weights = cell_quadrature(mesh, self.degree)
        self.mean_shape = weights @ shapes(xi)
        self.lumped_shape = np.diag(reference_mass) / np.trace(reference_mass)
        count, cell_piece = pieces(mesh)
        self.piece = np.zeros(len(self.nodes), np.int64)
        if count > 1:
            self.piece[self.cell_nodes] = cell_piece[:, None]

    @classmethod
    def of(cls, elements: Elements) -> "MeshCells":
        mesh = elements.mesh
        mass = elements.mass(np.zeros(1, dtype=np.int64))[0] / mesh.volumes[0]
        shapes = tabulate(elements)
        return cls(mesh, elements.nodes, elements.cell_nodes, shapes, (mass + mass.T) / 2)

    @cached_property
    def mass(self) -> Scaled:
        return Scaled(self.volumes[:, None], self.reference_mass[None])

    def laplacian(self) -> Scaled:
        """The stiffness matrices for A = 1."""
        xi, weights = cell_quadrature(self.mesh, 2 * self.degree)
        slopes, k = self.shapes.gradients(xi), self.cell_nodes.shape[1]
        table = np.einsum("q,qai,qbj->abij", weights, slopes, slopes).reshape(-1, k, k)
        inverse = np.linalg.inv(self.mesh.jacobians())
        metric = (inverse @ inverse.swapaxes(1, 2)).reshape(len(self), -1)
        return Scaled(metric * self.volumes[:, None], table)

    def slope_weights(self) -> Floats:
        """(d, n, k): the weights of a cell's nodal values in the gradient at its centroid."""
        reference = self.shapes.gradients(reference_centroid(self.mesh))[0]
        return np.linalg.inv(self.mesh.jacobians()).transpose(2, 0, 1) @ reference

    @property
    def domain(self) -> CellMesh:
        return self.mesh

    @cached_property
    def fills_its_box(self) -> bool:
        return bool(self.volumes.sum() > (1 - TIE) * np.prod(self.bounds.upper - self.bounds.lower))

    def covers(self, points: Floats) -> Bools:
        return find_cells(self.mesh, points)[0] >= 0

    def nearest(self, points: Floats) -> Ints:
        return find_cells(self.mesh, points, nearest=True)[0]

    def probe(self, points: ArrayLike) -> tuple[Ints, Floats]:
        cells, xi = self.mesh.locate(points)
        return self.cell_nodes.take(cells, axis=0), self.shapes(xi)
