"""The least positive eigenvalues of a pencil, with none skipped, however closely they cluster."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dsymv
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh

from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.analyses.reduced import Reduced
from meshfree_pum.arrays import Floats
from meshfree_pum.runtime import single_blas_thread
from meshfree_pum.runtime.memory import MemoryRefusal

_LARGEST_DENSE, _LARGEST_REDUCED, _LARGEST_DENSE_IN_A_CLUSTER = 500, 1400, 2500
_RESIDUALS = 1e-10, 1e-7, 1e-5, 1e-3
_MOST_RESTARTS = 12


def least(pencil: Pencil, count: int, wanted: float, allowed: float) -> tuple[Floats, Floats]:
    """`count` eigenpairs, with relative residuals of `wanted`, or in a cluster of `allowed`.

    A residual bounds its eigenvalue's error. To bring it under the width of a cluster takes far
    more steps than the eigenvalues need, which all lie within that width.
    """
    if pencil.size <= _LARGEST_DENSE or 8 * (count + 5) > pencil.size - pencil.nullity:
        return pencil.lowest(count)
    with single_blas_thread():
        if not pencil.nodal and pencil.size <= _LARGEST_REDUCED:
            with suppress(MemoryRefusal):
                if found := pencil.galerkin.derived(Reduced).least(count, _RESIDUALS[0]):
                    return found
        for residual in (r for r in _RESIDUALS if wanted <= r < allowed):
            try:
                return _search(pencil, count, residual, patient=False)
            except ArpackNoConvergence:
                if pencil.size <= _LARGEST_DENSE_IN_A_CLUSTER:
                    break
        else:
            return _search(pencil, count, allowed, patient=True)
    return pencil.lowest(count)


def _search(pencil: Pencil, count: int, residual: float, patient: bool) -> tuple[Floats, Floats]:
    """Lanczos can miss copies of a multiple eigenvalue, so look again beside what it has found."""
    random = np.random.default_rng(0)

    def beside(known: Floats, count: int, tol: float) -> tuple[Floats, Floats]:
        return _beside(pencil, known, count, tol, random, patient)

    values, vectors = beside(np.empty((pencil.size, 0)), count, residual)
    while count > 1:
        below = values[-1] * (1 - max(residual, 1e-9))
        if beside(vectors, 1, max(residual, 1e-4))[0][0] >= below:
            break
        more = beside(vectors, count // 2, residual)
        values, vectors = np.concatenate([values, more[0]]), np.hstack([vectors, more[1]])
        kept = np.argsort(values, kind="stable")[:count]
        values, vectors = values[kept], vectors[:, kept]
        if more[0][0] >= below:
            break
    return values, vectors


def _beside(
    pencil: Pencil,
    known: Floats,
    count: int,
    tol: float,
    random: np.random.Generator,
    patient: bool,
) -> tuple[Floats, Floats]:
    """The least `count` eigenpairs that are orthogonal to the constants and to `known`."""
    # ARPACK has absolute thresholds, so both matrices are brought to a size near one.
    unit, slowest = pencil.mass.diagonal().mean(), pencil.slowest
    known_loads = pencil.mass @ known

    def invert(load: Floats) -> Floats:
        y = pencil.static(load - known_loads @ (known.T @ load))
        return (y - known @ (known_loads.T @ y)) * (unit * slowest)

    inverse = LinearOperator(pencil.mass.shape, invert, dtype=float)
    start = random.standard_normal(pencil.size)
    room = min(max(2 * count + 1, 20) + 60 * patient, pencil.size // 2)
    # The smaller the space, the sooner dense algebra is the quicker way out of a cluster.
    restarts = int(np.clip(pencil.size // 200, 5, _MOST_RESTARTS))
    effort = {"tol": tol, "ncv": room, "maxiter": None if patient else restarts}
    # With a shift and its inverse given, the first argument is read only for its shape.
    values, vectors = eigsh(
        inverse,
        count,
        M=_scaled(pencil.mass, 1 / unit),
        sigma=0.0,
        OPinv=inverse,
        v0=start,
        **effort,
    )
    order = np.argsort(values)
    return values[order] * slowest, vectors[:, order] / np.sqrt(unit)


def _scaled(mass: sparse.csr_array, factor: float) -> sparse.csr_array | LinearOperator:
    """ARPACK takes three products a step. A coarse matrix is so full that dense ones win."""
    if 4 * mass.nnz < mass.shape[0] ** 2:
        return mass * factor
    dense = mass.toarray().T
    return LinearOperator(mass.shape, lambda y: dsymv(factor, dense, y), dtype=float)
