"""The backend "grid": multilinear elements on pixels and voxels, with numpy alone."""

from functools import reduce
from itertools import product

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine import Backend, Elements
from meshfree_pum.geometry import CellMesh

__all__ = ["Q1"]

# On [0, 1], for the two linear shape functions f and g: ∫ f g, ∫ f′ g, ∫ f g′ and ∫ f′ g′,
# keyed by which of the two is differentiated.
_INTERVAL = {
    (False, False): np.array([[2, 1], [1, 2]]) / 6,
    (True, False): np.array([[-1, -1], [1, 1]]) / 2,
    (False, True): np.array([[-1, 1], [-1, 1]]) / 2,
    (True, True): np.array([[1.0, -1.0], [-1.0, 1.0]]),
}


class Q1(Backend):
    """Multilinear elements on a box. The coefficient is taken at each cell's centre."""

    cell_shape = "box"
    has_elasticity = True

    def elements(self, mesh: CellMesh) -> Elements:
        return _Multilinear(mesh)


class _Multilinear(Elements):
    degree = 1

    def __init__(self, mesh: CellMesh) -> None:
        self.mesh, self.nodes, self.cell_nodes = mesh, mesh.points, mesh.cells
        axes = range(mesh.dim)
        sides = np.diag(mesh.jacobians(np.zeros(1, dtype=np.int64))[0])
        self._corners = np.array(list(product((False, True), repeat=mesh.dim)))
        # All cells are alike: _integrals[a, b] is the (k, k) matrix ∫ ∂_a φ_i ∂_b φ_j of any one.
        unit = [
            [reduce(np.kron, [_INTERVAL[c == a, c == b] for c in axes]) for b in axes] for a in axes
        ]
        self._integrals = unit * (sides.prod() / np.outer(sides, sides))[:, :, None, None]

    def shape(self, xi: Floats) -> Floats:
        return np.where(self._corners, xi[:, None], 1 - xi[:, None]).prod(axis=2)

    def stiffness(self, cells: Ints, coefficient: Floats) -> Floats:
        a = coefficient[:, 0]
        if a.ndim == 1:
            return a[:, None, None] * np.einsum("aaij->ij", self._integrals)
        if a.ndim == 2:
            return np.tensordot(a, np.einsum("aaij->aij", self._integrals), 1)
        return np.tensordot(a, (self._integrals + self._integrals.swapaxes(0, 1)) / 2, 2)
