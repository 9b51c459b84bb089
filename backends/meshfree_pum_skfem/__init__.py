"""The backends "skfem" and "skfem-p2": scikit-fem's Lagrange elements on simplices."""

import skfem

from meshfree_pum.fine import Backend, Elements
from meshfree_pum.geometry import CellMesh
from meshfree_pum_skfem.lagrange import Lagrange

__all__ = ["P1", "P2"]


class P1(Backend):
    """Linear elements. The coefficient is taken at each cell's centroid."""

    cell_shape = "simplex"
    has_elasticity = True

    def elements(self, mesh: CellMesh) -> Elements:
        kinds = (skfem.ElementLineP1, skfem.ElementTriP1, skfem.ElementTetP1)
        return Lagrange(mesh, kinds[mesh.dim - 1]())


class P2(Backend):
    """Quadratic elements. The coefficient is taken at d + 1 quadrature points in each cell."""

    cell_shape = "simplex"
    has_elasticity = True

    def elements(self, mesh: CellMesh) -> Elements:
        kinds = (skfem.ElementLineP2, skfem.ElementTriP2, skfem.ElementTetP2)
        return Lagrange(mesh, kinds[mesh.dim - 1]())
