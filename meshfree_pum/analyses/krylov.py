"""A shift-and-invert Krylov space: the few directions in which given data evolve."""

import numpy as np

from meshfree_pum.analyses.modes import Modes, diagonalise
from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.arrays import Floats
from meshfree_pum.operators import Solver

# A vector is new if this share of it is left after orthogonalising.
_NEW = 1e-11


class Krylov:
    """Mass-orthonormal vectors of mean zero, made from the rows of `start` and from `load`."""

    def __init__(self, pencil: Pencil, start: Floats, load: Floats, most: int) -> None:
        self._pencil, self._start, self.count = pencil, start, 0
        room = most + 2 * len(start) + 2
        self._rows, self._stiffness = np.empty((room, pencil.size)), np.zeros((room, room))
        self._loads = [f for f in (*(start @ pencil.mass), load) if f.any()]

    @property
    def exhausted(self) -> bool:
        """Whether the data never leave the space."""
        return not self._loads

    def grow(self, solve: Solver) -> None:
        """Add the responses to the vectors that were added last."""
        loads = np.column_stack([f / abs(f).max() for f in self._loads])
        added = [self._add(y) for y in solve(loads).T]
        self._loads = [f for f in added if f is not None]

    def modes(self) -> Modes:
        """The Galerkin modes in this space and the initial values, whose energy they thus keep."""
        count = self.count
        # Rough vectors come last and do not stay, as their energy would swamp the slow modes'.
        for y in self._start:
            self._add(y)
        size, self.count = self.count, count
        values, vectors = diagonalise(self._stiffness[:size, :size], np.eye(size))
        return Modes(self._pencil.constants, values, (vectors.T @ self._rows[:size]).T)

    def _add(self, y: Floats) -> Floats | None:
        """Append what is new in `y`, if anything, and return M times it."""
        pencil, rows = self._pencil, self._rows[: self.count]
        if not y.any():
            return None
        y = y / abs(y).max()
        before = y @ (pencil.mass @ y)
        for _ in range(2):
            y = pencil.centred(y)
            y = y - (rows @ (pencil.mass @ y)) @ rows
        load = pencil.mass @ y
        if (after := y @ load) <= _NEW**2 * before:
            return None
        self._rows[self.count] = y = y / np.sqrt(after)
        self.count = n = self.count + 1
        products = self._rows[:n] @ pencil.apply_stiffness(y)
        self._stiffness[n - 1, :n] = self._stiffness[:n, n - 1] = products
        return load
