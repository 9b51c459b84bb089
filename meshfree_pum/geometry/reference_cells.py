"""The two reference cells, the unit simplex and [0, 1]^d, and the cut of one into the other."""

from functools import cache
from itertools import permutations, product

import numpy as np

from meshfree_pum.arrays import Floats, Ints


@cache
def corners(dim: int, simplex: bool) -> Ints:
    """The reference cell's vertices, (d + 1, d) or (2^d, d)."""
    if simplex:
        return np.eye(dim + 1, dim, k=-1, dtype=np.int64)
    return np.array(list(product((0, 1), repeat=dim)), dtype=np.int64)


@cache
def side_vertices(dim: int, simplex: bool) -> Ints:
    """The local vertices of each side, (n_sides, m).

    Side s of a simplex is opposite vertex s. Side 2a of a cube is ξ_a = 0, and 2a + 1 is ξ_a = 1.
    """
    if simplex:
        return np.array([np.delete(np.arange(dim + 1), side) for side in range(dim + 1)])
    cube = corners(dim, False)
    return np.array([np.flatnonzero(cube[:, a] == end) for a in range(dim) for end in (0, 1)])


def axis_vertices(dim: int, simplex: bool) -> list[int]:
    """The local vertex at the end of each reference axis."""
    return list(range(1, dim + 1)) if simplex else [2**a for a in reversed(range(dim))]


@cache
def cube_cut(dim: int, simplex: bool) -> Ints:
    """The cells in a cube, as numbers of its corners: (2^d parities, cells, vertices).

    This is Todd's "Union Jack" triangulation. Each simplex walks from the cube's corner with even
    lattice coordinates to the opposite one, along the axes in one of the d! orders. Mirrored
    neighbours conform, and the cutting planes x_a ± x_b = 2k recur in every refinement.
    """
    if not simplex:
        return np.tile(np.arange(2**dim), (2**dim, 1, 1))
    steps = np.array(list(permutations(axis_vertices(dim, False))))
    walks = np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0)))
    cut = walks ^ np.arange(2**dim)[:, None, None]
    vertices = corners(dim, False)[cut]
    inverted = np.linalg.det(vertices[:, :, 1:] - vertices[:, :, :1]) < 0
    cut[inverted, -2:] = cut[inverted, -2:][:, ::-1]
    return cut


def determinants(matrices: Floats) -> Floats:
    """Determinants of (n, d, d) in closed form, 40 times as fast as LAPACK's in 2D."""
    m = matrices
    if m.shape[1] == 1:
        return m[:, 0, 0].copy()
    if m.shape[1] == 2:
        return m[:, 0, 0] * m[:, 1, 1] - m[:, 0, 1] * m[:, 1, 0]
    return np.einsum("ni,ni->n", m[:, 0], np.cross(m[:, 1], m[:, 2]))
