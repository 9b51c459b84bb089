"""The lowest eigenvalues and eigenfunctions."""

from functools import cached_property, partial

import numpy as np

from meshfree_pum.analyses.complement import ALARM, complement_of
from meshfree_pum.analyses.lanczos import least
from meshfree_pum.analyses.modes import Modes
from meshfree_pum.analyses.pencil import Pencil, Space, fine_pencil, pencil_of
from meshfree_pum.analyses.tolerance import FINEST
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.fine import Solution
from meshfree_pum.runtime import require_memory
from meshfree_pum.runtime.memory import MemoryRefusal
from meshfree_pum.scalars import is_whole
from meshfree_pum.solvers import as_tolerance
from meshfree_pum.space import MultiscaleSpace

_IN_A_CLUSTER = 3e-5  # the error that is accepted there, if no tol is given


def eigenpairs(space: Space, k: int, *, tol: float | None = None) -> tuple[Floats, list[Solution]]:
    """The `k` least eigenvalues λ of −div A∇u + c u = λρu, ascending, and their eigenfunctions.

    The boundary conditions are the problem's, with zero values. Each floating piece gives an
    eigenvalue that is exactly 0 for each of its motions. The functions are orthonormal against ρ,
    and each has a positive integral against a fixed positive weight, which settles its sign.

    An `AccuracyWarning` says if a multiscale space misses eigenvalues or has them far too high.
    `tol` is the relative error allowed in each against the fine space, where they are then found.
    """
    pencil, asked = pencil_of(space, "eigenpairs"), space
    size = pencil.size if tol is None else len(space.fine.galerkin.free)
    if not is_whole(k, 1, size):
        raise InputError(
            f"k is {k!r}, but the space has {size:,} eigenpairs. Give a whole number from 1 "
            "to that, or use a larger space."
        )
    found = None
    if tol is not None:
        tol = as_tolerance(tol)
        try:
            found, space = _lowest(fine_pencil(space), int(k), tol), space.fine
        except MemoryRefusal as refusal:
            if pencil.nodal or k > pencil.size:
                raise
            warn_accuracy(f"tol={tol:g} may be missed, as the values are the space's. {refusal}")
        if tol < FINEST:
            warn_accuracy(f"Rounding may exceed tol={tol:g}. Ask for {FINEST:g} or more.")
    values, vectors = found or _lowest(pencil, int(k), None)
    if isinstance(space, MultiscaleSpace):
        _warn_if_far(space, pencil, values, vectors)
    errors, coordinates = (
        _Errors(asked, values.copy()),
        np.zeros((len(values), space.galerkin.size)),
    )
    coordinates[:, space.galerkin.free] = vectors.T
    return values, [
        Solution(space, x, rate=-values[i] * x, homogeneous=True, error=partial(errors.of, i))
        for i, x in enumerate(coordinates)
    ]


def _lowest(pencil: Pencil, k: int, tol: float | None) -> tuple[Floats, Floats]:
    require_memory(48.0 * pencil.size * k, f"Finding {k:,} eigenpairs", "Ask for fewer.")
    zeros = min(k, pencil.nullity)
    values, vectors = np.zeros(zeros), pencil.constants[:, :zeros].toarray()
    if k == zeros:
        return values, vectors
    allowed = _IN_A_CLUSTER if tol is None else float(np.clip(tol / 4, FINEST, 3e-3))
    wanted = 1e-7 if tol is not None and allowed > 1e-7 else 0.0
    positive, found = least(pencil, k - zeros, wanted, allowed)
    found = found * np.where(pencil.orientation @ found < 0, -1.0, 1.0)
    return np.concatenate([values, positive]), np.hstack([vectors, found])


def _fine_values(space: MultiscaleSpace, pencil: Pencil, values: Floats, vectors: Floats) -> Floats:
    """Roughly the fine eigenvalues: each mode may be too stiff, and some may be missing."""
    complement = complement_of(space)
    lower = np.sort(values / (1 + complement.excess(values, vectors)))
    enlarged = complement.enlarged(Modes(pencil.constants, values, vectors))
    shared = slice(enlarged.count)
    lower[shared] = np.minimum(lower[shared], enlarged.values[shared])
    return lower


def _warn_if_far(space: MultiscaleSpace, pencil: Pencil, values: Floats, vectors: Floats) -> None:
    zeros = pencil.nullity
    if len(values) <= zeros:
        return
    values, vectors = values[zeros:], vectors[:, zeros:]
    try:
        lower = _fine_values(space, pencil, values, vectors)
    except MemoryRefusal as refusal:
        warn_accuracy(f"The eigenvalues were not tested against the fine space. {refusal}")
        return
    errors = values / lower - 1
    if errors.max() > ALARM:
        first, worst = zeros + 1 + np.argmax(errors > ALARM), errors.argmax()
        warn_accuracy(
            f"The space cannot carry these eigenpairs from number {first} on: number "
            f"{zeros + 1 + worst} is {values[worst]:.4g}, but in the fine space it is about "
            f"{lower[worst]:.3g} or less. Give tol=, ask for fewer, or build a space with more "
            "points."
        )


class _Errors:
    """The relative errors of `values` against the fine eigenvalues of the same rank."""

    def __init__(self, space: Space, values: Floats) -> None:
        self._space, self._values = space, values

    @cached_property
    def _exact(self) -> Floats:
        return _lowest(fine_pencil(self._space), len(self._values), None)[0]

    def of(self, i: int, _: Floats) -> float:
        return float(abs(self._values[i] / self._exact[i] - 1)) if self._values[i] else 0.0
