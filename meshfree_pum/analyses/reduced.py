"""A small, nearly full pencil as one symmetric matrix, and its least eigenvalues."""

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack

from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.arrays import Floats
from meshfree_pum.fine import Galerkin

_BLOCK = 3
_CLUSTER = 1e-4  # eigenvalues this close may have a further copy that a block has not shown
_WIDEST_RANGE = 1e5  # rounding is relative to the largest eigenvalue of the reduced matrix


class Reduced:
    """K = LLᵀ and C = L⁻¹ML⁻ᵀ, whose eigenvalues are the inverses of the pencil's.

    A Lanczos step is then one dense product, in place of a solve and three products with M.
    """

    def __init__(self, galerkin: Galerkin) -> None:
        self._pencil: Pencil = galerkin.derived(Pencil)
        stiffness, mass = self._pencil.dense()
        self._factor, self._failed = lapack.dpotrf(stiffness.T, lower=1, clean=0, overwrite_a=1)
        if not self._failed:
            self._matrix = lapack.dsygst(mass.T, self._factor, lower=1, overwrite_a=1)[0]
            self._unit = self._matrix.diagonal().max()
            self._matrix /= self._unit

    def least(self, count: int, residual: float) -> tuple[Floats, Floats] | None:
        """`count` positive eigenpairs, or None if rounding would spoil them in this form."""
        if self._failed:
            return None
        size = len(self._matrix)
        # One more tells whether the first stands far apart, as that of a barely held body does.
        wanted = max(count, 2)
        inverses, vectors = _block_lanczos(self._matrix, wanted, residual) or linalg.eigh(
            self._matrix, subset_by_index=(size - wanted, size - 1)
        )
        if len(inverses) < wanted or not inverses[0] * _WIDEST_RANGE > inverses[-1]:
            return None
        inverses, vectors = inverses[::-1][:count] * self._unit, vectors[:, ::-1][:, :count]
        vectors = blas.dtrsm(1.0, self._factor, vectors, lower=1, trans_a=1) / np.sqrt(inverses)
        return 1 / inverses, self._pencil.from_dense(vectors)


def _block_lanczos(lower: Floats, count: int, residual: float) -> tuple[Floats, Floats] | None:
    """The `count` greatest eigenpairs of a symmetric matrix, ascending; None in a cluster.

    A random block shows as many copies of an eigenvalue as it has rows. So where fewer are found,
    none is missing.
    """
    size = len(lower)
    most = min(5 * count + 80, size // 3) // _BLOCK * _BLOCK
    basis, projected = np.empty((most, size)), np.zeros((most, most))
    block = _orthonormal(np.random.default_rng(0).standard_normal((_BLOCK, size)))[0]
    look = 3 * count + 8 * _BLOCK
    for end in range(_BLOCK, most + 1, _BLOCK):
        new, known = slice(end - _BLOCK, end), basis[:end]
        basis[new] = block
        images = np.array([blas.dsymv(1.0, lower, row, lower=1) for row in block])
        projected[new, :end] = shares = images @ known.T
        block, coupling = _orthonormal(images - shares @ known)
        block, again = _orthonormal(block - block @ known.T @ known)
        if abs(again.diagonal()).min() < 0.5:  # nothing but rounding was new
            return None
        if end < min(look, most):
            continue
        values, turn = np.linalg.eigh(projected[:end, :end])
        values, turn = values[-count:], turn[:, -count:]
        if (values[: 1 - _BLOCK] > values[_BLOCK - 1 :] * (1 - _CLUSTER)).any():
            return None
        if (np.linalg.norm(coupling @ turn[new], axis=0) <= residual * values).all():
            return values, known.T @ turn
        look = end + max(2 * _BLOCK, end // 10)
    return None


def _orthonormal(rows: Floats) -> tuple[Floats, Floats]:
    """Orthonormal rows Q and a triangle R, with `rows` = RᵀQ."""
    packed, scales = lapack.dgeqrf(rows.T)[:2]
    return lapack.dorgqr(packed, scales)[0].T, np.triu(packed[: len(rows)])
