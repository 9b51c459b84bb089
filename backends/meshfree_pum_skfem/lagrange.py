"""A scikit-fem element on one of our meshes.

scikit-fem gives the shape functions, the numbering, the mapping and the quadrature. Its `Basis`
and forms are passed by: they tabulate every function on every cell and loop over pairs of them,
where on affine cells one matrix product does.
"""

from itertools import combinations_with_replacement
from math import factorial
from typing import Any

import numpy as np
import skfem
from skfem.assembly import Dofs
from skfem.quadrature import get_quadrature

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine import Elements
from meshfree_pum.geometry import CellMesh


class _QuickEdges:
    """Numbers edges by one integer key each; scikit-fem's own sort of pairs is far slower."""

    @staticmethod
    def build_entities(t: Ints, indices: Any, sort: bool = True) -> tuple[Ints, Ints]:
        if not sort or len(indices[0]) != 2:
            return skfem.Mesh.build_entities(t, indices, sort)
        ends = t[np.transpose(indices)].astype(np.int64)
        count = int(t.max()) + 1
        keys, numbers = np.unique(ends.min(axis=0) * count + ends.max(axis=0), return_inverse=True)
        return np.array(np.divmod(keys, count)), numbers.reshape(len(indices), -1)


class _Triangles(_QuickEdges, skfem.MeshTri):
    pass


class _Tetrahedra(_QuickEdges, skfem.MeshTet):
    pass


class Lagrange(Elements):
    """The nodal `element` on every cell of `mesh`."""

    def __init__(self, mesh: CellMesh, element: skfem.Element) -> None:
        self.mesh, self.degree, self._element = mesh, element.maxdeg, element
        kind = (skfem.MeshLine1, _Triangles, _Tetrahedra)[mesh.dim - 1]
        # Sorting a cell's vertices would change its reference coordinates.
        self._mesh = kind(mesh.points.T.copy(), mesh.cells.T.copy(), sort_t=False)
        if self.degree == 1:
            self.nodes, self.cell_nodes = mesh.points, mesh.cells
            xi = np.full((mesh.dim, 1), 1 / (mesh.dim + 1))
            weights = np.array([1 / factorial(mesh.dim)])
        else:
            self._number_nodes()
            xi, weights = get_quadrature(element, 2 * self.degree - 2)
        self._xi = xi.T
        # _products[a, b, q] is the (k, k) matrix w_q ∂_a φ_i ∂_b φ_j on the reference cell.
        slopes = np.array([element.lbasis(xi, i)[1] for i in range(len(element.doflocs))])
        self._products = np.einsum("iaq,jbq->abqij", slopes, slopes) * weights[:, None, None]

    def _number_nodes(self) -> None:
        dofs = Dofs(self._mesh, self._element)
        self.cell_nodes = np.ascontiguousarray(dofs.element_dofs.T, dtype=np.int64)
        xi = self._element.doflocs
        barycentric = np.column_stack([1 - xi.sum(axis=1), xi])
        self.nodes = np.empty((dofs.N, self.mesh.dim))
        for axis, x in enumerate(self._mesh.p):
            self.nodes[self.cell_nodes, axis] = x[self.mesh.cells] @ barycentric.T

    @property
    def coefficient_points(self) -> Floats:
        return self._xi

    def shape(self, xi: Floats) -> Floats:
        count = self.cell_nodes.shape[1]
        return np.column_stack([self._element.lbasis(xi.T, i)[0] for i in range(count)])

    def stiffness(self, cells: Ints, coefficient: Floats) -> Floats:
        mapping = skfem.MappingAffine(self._mesh, tind=cells)
        inverse, a = mapping.invA, coefficient.T
        factors, matrices = [], []
        # J⁻¹ A J⁻ᵀ is symmetric, so each pair of directions is taken once.
        for i, j in combinations_with_replacement(range(self.mesh.dim), 2):
            if a.ndim == 2:
                factors.append(a * (inverse[i] * inverse[j]).sum(axis=0))
            elif a.ndim == 3:
                factors.append(np.einsum("cn,cqn->qn", inverse[i] * inverse[j], a))
            else:
                factors.append(np.einsum("cn,ecqn,en->qn", inverse[i], a, inverse[j]))
            matrices.append(self._products[i, j] + (i != j) * self._products[j, i])
        scaled = np.concatenate(factors) * abs(mapping.detA)
        return np.tensordot(scaled.T, np.concatenate(matrices), 1)
