"""The lowest eigenvalues and eigenfunctions."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from meshfree_pum.analyses.pencil import Pencil, Space, pencil_of
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import Solution
from meshfree_pum.runtime import require_memory, single_blas_thread
from meshfree_pum.scalars import is_whole

_LARGEST_DENSE = 500


def eigenpairs(space: Space, k: int) -> tuple[Floats, list[Solution]]:
    """The `k` least eigenvalues λ of −div A∇u + c u = λρu, ascending, and their eigenfunctions.

    The boundary conditions are the problem's, with zero values. Each floating piece gives an
    eigenvalue that is exactly 0 for each of its motions. The functions are orthonormal against ρ,
    and each has a positive integral against a fixed positive weight, which settles its sign.
    """
    pencil = pencil_of(space, "eigenpairs")
    if not is_whole(k, 1, pencil.size):
        raise InputError(
            f"k is {k!r}, but the space has {pencil.size:,} eigenpairs. Give a whole number from 1 "
            "to that, or use a larger space."
        )
    require_memory(48.0 * pencil.size * k, f"Finding {k:,} eigenpairs", "Ask for fewer.")
    zeros = min(int(k), pencil.nullity)
    count = int(k) - zeros
    values, vectors = np.zeros(zeros), pencil.constants[:, :zeros].toarray()
    if count:
        rank = pencil.size - pencil.nullity
        if pencil.size <= _LARGEST_DENSE or 8 * (count + 5) > rank:
            positive, found = pencil.lowest(count)
        else:
            with single_blas_thread():
                positive, found = _by_lanczos(pencil, count)
        found = found * np.where(pencil.orientation @ found < 0, -1.0, 1.0)
        values, vectors = np.concatenate([values, positive]), np.hstack([vectors, found])
    return values, [
        Solution(space, x, rate=-value * x, homogeneous=True)
        for value, x in zip(values, pencil.embed(vectors).T.copy(), strict=True)
    ]


def _by_lanczos(pencil: Pencil, count: int) -> tuple[Floats, Floats]:
    """Lanczos can miss copies of a multiple eigenvalue, so look again beside what it has found."""
    random = np.random.default_rng(0)
    values, vectors = _beside(pencil, np.empty((pencil.size, 0)), count, 1e-10, random)
    while count > 1 and _beside(pencil, vectors, 1, 1e-4, random)[0][0] < values[-1] * (1 - 1e-9):
        more = _beside(pencil, vectors, count // 2, 1e-10, random)
        values, vectors = np.concatenate([values, more[0]]), np.hstack([vectors, more[1]])
        least = np.argsort(values, kind="stable")[:count]
        values, vectors = values[least], vectors[:, least]
        if more[0][0] > values[-1]:
            break
    return values, vectors


def _beside(
    pencil: Pencil, known: Floats, count: int, tol: float, random: np.random.Generator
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
    # With a shift and its inverse given, the first argument is read only for its shape.
    values, vectors = eigsh(
        inverse, count, M=pencil.mass / unit, sigma=0.0, OPinv=inverse, v0=start, tol=tol
    )
    order = np.argsort(values)
    return values[order] * slowest, vectors[:, order] / np.sqrt(unit)
