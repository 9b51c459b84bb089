"""The direct solve on the fine scale."""

import numpy as np

from meshfree_pum.arrays import Bools, Floats
from meshfree_pum.errors import warn_accuracy
from meshfree_pum.linalg import Elimination
from meshfree_pum.operators import Operator, Solver

# Relative sizes of a correction: one that is not worth making, and one that must be reported.
_NEGLIGIBLE, _HARMFUL = 1e-10, 1e-6
_HARMLESS_CONTRAST = 1e4
_MOST_STEPS = 40


def has_high_contrast(operator: Operator) -> bool:
    """Whether the stiffness varies enough, in space or in direction, for rounding to need care."""
    return operator.contrast > _HARMLESS_CONTRAST


def direct_solver(operator: Operator) -> Solver:
    """K⁻¹ for loads (N,) or (N, m): zero at the fixed nodes, and along the floating modes."""
    unknown = ~operator.fixed
    unknown[operator.loose.anchors] = False
    return operator.loose.solver(RefinedCholesky(operator, unknown), operator.cells.piece)


class RefinedCholesky:
    """Solves K u = f on the `unknown` nodes, with u = 0 on the others.

    A factorisation loses about as many digits as the contrast has, since a conducting cluster
    hangs on its weak neighbours by small differences of large entries. Where it does, iterative
    refinement wins them back, with a residual that keeps its digits.
    """

    def __init__(self, operator: Operator, unknown: Bools) -> None:
        self._operator, self._nodes, cells = operator, np.flatnonzero(unknown), operator.cells
        self._refines = False
        if not len(self._nodes):
            return
        self._factor = Elimination.of_cells(
            np.where(unknown, np.cumsum(unknown) - 1, -1)[cells.cell_nodes],
            operator.stiffness.whole(len(cells)),
            cells.corners,
            cells.leaf,
        )
        self._nodes[self._factor.rank] = self._nodes.copy()
        if has_high_contrast(operator):
            # A load of one sign excites the weakest mode.
            f = cells.lumped_volumes * np.random.default_rng(0).uniform(1, 2, operator.size)
            self._refines = self._correct(self._substitute(f), f) > _NEGLIGIBLE

    def __call__(self, f: Floats) -> Floats:
        u = self._substitute(f)
        if self._refines and u.size:
            self._refine(u, f)
        return u

    def _substitute(self, f: Floats) -> Floats:
        u = np.zeros(f.shape)
        if len(self._nodes) and f.size:
            x = np.ascontiguousarray(f.take(self._nodes, axis=0), np.float64)
            self._factor.solve(x.reshape(len(x), -1))
            u[self._nodes] = x
        return u

    def _refine(self, u: Floats, f: Floats) -> None:
        last = np.inf
        for _ in range(_MOST_STEPS):
            change = self._correct(u, f)
            # Each step shrinks the error by one factor, which the first change shows.
            left = change * min(change / min(last, 1.0), 1.0)
            if left <= _NEGLIGIBLE or not change < last:
                break
            last = change
        if not left <= _HARMFUL:
            conductivity = self._operator.conductivity
            warn_accuracy(
                f"The fine solve is uncertain by {change:.1g} of the solution's size: a contrast "
                f"of {conductivity.max() / conductivity.min():.1g} is too much for double "
                "precision, or a part of the body can move freely. Cap the contrast near 1e10 (1e8 "
                "in elasticity), or make the poor conductor a hole (0 in a Raster)."
            )

    def _correct(self, u: Floats, f: Floats) -> float:
        """One step of refinement, in place. Returns the relative size of the change."""
        step = self._substitute(f - self._operator.apply(u))
        u += step
        size = abs(u).max(axis=0)
        return float(np.max(abs(step).max(axis=0) / np.where(size > 0, size, 1)))
