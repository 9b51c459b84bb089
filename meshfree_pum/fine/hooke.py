"""Hooke's law for an isotropic body, and its element matrices."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.samples import at_points
from meshfree_pum.geometry import cell_quadrature
from meshfree_pum.operators import CellMatrices, Scaled, Stored
from meshfree_pum.runtime import require_memory


def stiffness_rule(cells: MeshCells) -> tuple[Floats, Floats]:
    """The quadrature that integrates the product of two strains exactly."""
    return cell_quadrature(cells.mesh, 2 * (cells.degree - cells.mesh.layout.simplex))


@dataclass(frozen=True, eq=False)
class Hooke:
    """σ = λ tr(ε) I + 2μ ε, where ε is the symmetric part of ∇u.

    `young` and `poisson` are (n, 1), one value for each cell, or (n, q) at its `stiffness_rule`.
    """

    cells: MeshCells
    young: Floats
    poisson: Floats
    plane_stress: bool

    @cached_property
    def lame(self) -> Floats:
        """(n, q, 2): λ and μ."""
        e, nu = self.young, self.poisson
        with np.errstate(over="ignore"):
            mu = e / (2 * (1 + nu))
            lam = 2 * mu * nu / (1 - (nu if self.plane_stress else 2 * nu))
        if not np.isfinite(lam).all() or not np.isfinite(mu).all():
            raise InputError(f"Young's modulus reaches {e.max():g}, and overflows. Rescale it.")
        return np.stack([lam, mu], axis=-1)

    def stress(self, cells: Ints, xi: Floats, gradient: Floats) -> Floats:
        """(n, 3, 3), with σ_zz in 2D, for ∇u (n, d, d) at the points ξ of `cells`."""
        d, points = self.cells.dim, stiffness_rule(self.cells)[0]
        lam, mu = at_points(self.lame[cells], points, xi).T[:, :, None, None]
        normal = np.diag([1.0, 1.0, 1.0 - self.plane_stress])
        stress = lam * np.einsum("nii->n", gradient)[:, None, None] * normal
        stress[:, :d, :d] += mu * (gradient + gradient.swapaxes(1, 2))
        return stress

    def matrices(self) -> CellMatrices:
        """∫ σ(φ_a e_i) : ∇(φ_b e_j), with component i of a cell's node a in row a d + i."""
        cells, lame = self.cells, self.lame * self.cells.volumes[:, None, None]
        (n, q, _), size = lame.shape, cells.cell_nodes.shape[1] * cells.dim
        jacobians = cells.mesh.jacobians()
        keys = np.einsum("nab,ab->n", jacobians, np.random.default_rng(0).random((cells.dim,) * 2))
        _, first, kind = np.unique(keys, return_index=True, return_inverse=True)
        if 2 * q * len(first) <= size**2 / 3 and (jacobians == jacobians[first][kind]).all():
            # Cells that are alike share their matrices for a unit λ and a unit μ.
            units = np.tile(np.eye(2 * q).reshape(-1, q, 2), (len(first), 1, 1))
            weights = np.zeros((n, len(first), q, 2))
            weights[np.arange(n), kind] = lame
            table = self._integrals(jacobians[first].repeat(2 * q, axis=0), units)
            return Scaled(weights.reshape(n, -1), table)
        require_memory(8.0 * n * size**2, f"The matrices of {n:,} cells", "Use a larger h.")
        matrices = np.empty((n, size, size))
        for part in chunks(n, 2048):
            matrices[part] = self._integrals(jacobians[part], lame[part])
        return Stored(matrices)

    def _integrals(self, jacobians: Floats, lame: Floats) -> Floats:
        (xi, weights), d = stiffness_rule(self.cells), self.cells.dim
        slopes = self.cells.shapes.gradients(xi).swapaxes(1, 2) @ np.linalg.inv(jacobians)[:, None]
        n, q, k, _ = slopes.shape
        rows = slopes.reshape(n, q, k * d)
        # [n, a, i, b, j] is ∫ λ ∂_i φ_a ∂_j φ_b, and the same with μ.
        lam, mu = (
            ((rows.swapaxes(1, 2) * (modulus * weights)[:, None]) @ rows).reshape(n, k, d, k, d)
            for modulus in np.moveaxis(lame, -1, 0)
        )
        shear = np.einsum("nacbc->nab", mu)[:, :, None, :, None] * np.eye(d)[:, None]
        matrices = (lam + mu.swapaxes(2, 4) + shear).reshape(n, k * d, k * d)
        return (matrices + matrices.swapaxes(1, 2)) / 2


def von_mises(stress: Floats) -> Floats:
    """(n,), of stresses (n, 3, 3)."""
    deviator = stress - np.einsum("nii->n", stress)[:, None, None] * np.eye(3) / 3
    return np.sqrt(1.5) * np.hypot.reduce(deviator.reshape(-1, 9), axis=1)
