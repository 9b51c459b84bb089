"""Quadrature on the reference cell and its sides. Weights are positive and sum to one."""

from functools import cache
from itertools import product

import numpy as np
from scipy.special import roots_jacobi

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.geometry.mesh import CellMesh
from meshfree_pum.geometry.reference_cells import axis_vertices, corners, side_vertices


def reference_vertices(mesh: CellMesh) -> Floats:
    """The reference coordinates (n_vertices, d) of a cell's vertices."""
    return corners(mesh.dim, mesh.layout.simplex).astype(np.float64)


def reference_centroid(mesh: CellMesh) -> Floats:
    """The reference coordinates (1, d) of a cell's centroid."""
    xi, weights = cell_quadrature(mesh, 1)
    return (weights @ xi)[None]


def cell_quadrature(mesh: CellMesh, degree: int) -> tuple[Floats, Floats]:
    """Points ξ (q, d) and weights (q,) that are exact to `degree`; on a grid, along each axis."""
    xi, weights = _rule(mesh.dim, mesh.layout.simplex, degree)
    return xi.copy(), weights.copy()


def facet_quadrature(mesh: CellMesh, degree: int) -> tuple[Floats, Floats]:
    """Points (n_sides, q, d) on each side, in the cell's coordinates ξ, and weights (q,)."""
    dim, simplex = mesh.dim, mesh.layout.simplex
    local, weights = _rule(dim - 1, simplex, degree)
    sides = reference_vertices(mesh)[side_vertices(dim, simplex)]
    edges = sides[:, axis_vertices(dim - 1, simplex)] - sides[:, :1]
    return sides[:, :1] + local @ edges, weights.copy()


def to_physical(mesh: CellMesh, cells: Ints | slice, xi: Floats) -> Floats:
    """The points (n, q, d) of n `cells` at the reference coordinates `xi`, (q, d) or (n, q, d)."""
    origins = mesh.layout.origins(cells)
    jacobians = mesh.jacobians(cells)
    if xi.ndim == 2:
        # One matrix product for all cells; a stack of tiny ones is several times slower.
        spread = np.einsum("ab,qc->acqb", np.eye(mesh.dim), xi).reshape(mesh.dim**2, -1)
        points = (jacobians.reshape(-1, mesh.dim**2) @ spread).reshape(len(origins), *xi.shape)
    else:
        points = xi @ jacobians.transpose(0, 2, 1)
    points += origins[:, None]
    return points


@cache
def _rule(dim: int, simplex: bool, degree: int) -> tuple[Floats, Floats]:
    if dim == 0:
        return np.empty((1, 0)), np.ones(1)
    if simplex and dim > 1 and degree == 2:
        return _orbit(dim, (1 - (dim + 2) ** -0.5) / (dim + 1)), np.full(dim + 1, 1 / (dim + 1))
    if simplex and dim == 2 and degree in (3, 4):
        # The symmetric six-point rule, in closed form.
        signs = np.array([1, -1])
        offsets = (8 - 10**0.5 + signs * (38 - 44 * 0.4**0.5) ** 0.5) / 18
        shares = (620 + signs * (213125 - 53320 * 10**0.5) ** 0.5) / 3720
        return np.concatenate([_orbit(2, a) for a in offsets]), np.repeat(shares, 3)
    # Products of Gauss rules. A simplex is a collapsed cube, whose Jacobian is Jacobi's weight.
    lines = [roots_jacobi(degree // 2 + 1, dim - 1 - a if simplex else 0, 0) for a in range(dim)]
    xi = (np.array(list(product(*(x for x, _ in lines)))) + 1) / 2
    weights = np.prod(list(product(*(w for _, w in lines))), axis=1)
    if simplex:
        xi[:, 1:] *= np.cumprod(1 - xi[:, :-1], axis=1)
    return xi, weights / weights.sum()


def _orbit(dim: int, offset: float) -> Floats:
    """The d + 1 points that have all barycentric coordinates but one equal to `offset`."""
    return offset + (1 - (dim + 1) * offset) * corners(dim, True).astype(float)
