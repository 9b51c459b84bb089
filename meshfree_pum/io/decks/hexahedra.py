"""Measures of cells with eight corners, given as (..., 2, 2, 2, 3) along i, j and k."""

import numpy as np

from meshfree_pum.arrays import Floats


def face(corners: Floats, axis: int, end: int) -> Floats:
    """The corners (..., 2, 2, 3) of the face at one end of a logical axis."""
    return np.moveaxis(corners, axis - 4, 0)[end]


def centre(quads: Floats) -> Floats:
    """The mean (..., 3) of a face's corners."""
    p, q, r, s = (quads[..., a, b, :] for a in (0, 1) for b in (0, 1))
    return ((p + q) + (r + s)) / 4


def area_vector(quads: Floats) -> Floats:
    """A face's normal times its area, (..., 3), up to its sign."""
    diagonals = quads[..., 1, 1, :] - quads[..., 0, 0, :], quads[..., 0, 1, :] - quads[..., 1, 0, :]
    return np.cross(*diagonals) / 2


def span(corners: Floats, axis: int) -> Floats:
    """The vector (..., 3) from the centre of one face to that of the opposite one."""
    return centre(face(corners, axis, 1) - face(corners, axis, 0))


def half_conductance(area: Floats, span: Floats) -> Floats:
    """|A·d| / |d|², for a face's area vector A, and d from the cell's centre to the face's."""
    return 2 * np.abs(_dot(area, span)) / _dot(span, span)


def measure(corners: Floats) -> tuple[Floats, Floats]:
    """The volumes (n,) of trilinear cells, and their `half_conductance` at each face, (n, 3, 2)."""
    volumes, halves = np.zeros(len(corners)), np.empty((len(corners), 3, 2))
    for axis in range(3):
        across = span(corners, axis)
        for end in (0, 1):
            area = area_vector(face(corners, axis, end))
            halves[:, axis, end] = half_conductance(area, across)
            # By the divergence theorem. The faces along j list their corners the other way round.
            volumes += (-1) ** axis * _dot(area, across) / 6
    return np.abs(volumes), halves


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)
