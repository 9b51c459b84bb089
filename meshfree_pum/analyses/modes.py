"""Eigenvectors as coordinates, in which the stiffness and mass matrices are diagonal."""

from contextlib import nullcontext
from functools import partial

import numpy as np
from scipy import linalg, sparse

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.operators import Solver
from meshfree_pum.runtime import single_blas_thread

# A symmetric eigensolver's errors are relative to the largest eigenvalue.
_WIDEST_RANGE = 1e8
_WORTH_THREADS = 600  # below this size, waking them can take longer than the work


class Modes:
    """Mass-orthonormal modes: the sparse `constants`, and then `vectors` (n, m) with `values` > 0.

    It offers the same products and solver as a `Pencil`, on amplitudes in place of coordinates.
    """

    def __init__(self, constants: sparse.csr_array, values: Floats, vectors: Floats) -> None:
        self.constants, self.vectors = constants, vectors
        self.values = np.concatenate([np.zeros(constants.shape[1]), values])

    def project(self, loads: Floats) -> Floats:
        """The rows of `loads` (r, n), tested with each mode. Those of M y give y's amplitudes."""
        totals = loads @ self.constants
        # Or the rounding error of a balanced source would, in time, heat the whole piece.
        totals[abs(totals) <= 1e-12 * (abs(loads) @ abs(self.constants))] = 0.0
        return np.hstack([totals, loads @ self.vectors])

    def combine(self, amplitudes: Floats) -> Floats:
        """The coordinates (r, n) for rows of amplitudes."""
        nullity = self.constants.shape[1]
        result = amplitudes[:, nullity:] @ self.vectors.T
        if nullity:
            result += amplitudes[:, :nullity] @ self.constants.T
        return result

    def apply_mass(self, y: Floats) -> Floats:
        return y

    def apply_stiffness(self, y: Floats) -> Floats:
        return self.values * y

    def shifted(self, tau: float) -> Solver:
        return partial(np.multiply, 1 / (1 + tau * self.values))


def diagonalise(stiffness: Floats, mass: Floats, count: int | None = None) -> tuple[Floats, Floats]:
    """The least `count` eigenvalues, or all, of two definite matrices, and orthonormal vectors."""
    size = len(mass)
    count = size if count is None else count
    if not count:
        return np.empty(0), np.empty((size, 0))
    try:
        # In the inverse problem it is the low modes that keep their digits.
        subset = (size - count, size - 1) if 5 * count < size else None
        with single_blas_thread() if size < _WORTH_THREADS else nullcontext():
            inverses, vectors = linalg.eigh(mass, stiffness, subset_by_index=subset)
        inverses, vectors = inverses[::-1][:count], vectors[:, ::-1][:, :count]
        if inverses[-1] * _WIDEST_RANGE > inverses[0]:
            return 1 / inverses, vectors / np.sqrt(inverses)
        # The frequencies are singular values, and their range is only the square root.
        left, right = linalg.cholesky(mass, lower=True), linalg.cholesky(stiffness, lower=True)
        quotient = linalg.solve_triangular(left, right, lower=True)
        vectors, frequencies, _ = linalg.svd(quotient, lapack_driver="gesvd")
        vectors = linalg.solve_triangular(left, vectors[:, ::-1][:, :count], lower=True, trans="T")
    except linalg.LinAlgError:
        raise InputError(
            "The space's matrices are singular to working precision: the contrast is too high, or "
            "the functions overlap too much. Keep the contrast under about 1e12, or 1e8 in "
            "elasticity, and use smaller radii or fewer points."
        ) from None
    return frequencies[::-1][:count] ** 2, vectors
