"""A patch: a saddle-point problem on the skeleton, summed from its tiles' Schur complements."""

from typing import Any, NamedTuple

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.loops import ANCHOR, MULTIPLIER, NODE, add_at, number_unknowns
from meshfree_pum.linalg import Elimination, Pinned, solve_semidefinite

__all__ = ["ANCHOR", "MULTIPLIER", "NODE", "Correctors", "FactorisedPatch", "Patch", "PatchLoad"]


class PatchLoad(NamedTuple):
    """One PU2 function's right-hand sides on one tile."""

    start: int  # of that tile's entries in the patch
    places: Ints  # of its columns among the patch's
    values: Floats


class Patch(NamedTuple):
    """Tile t of the patch has the kept unknowns `unknowns[first[t]:first[t + 1]]`."""

    first: Ints
    unknowns: Ints  # as `CorrectorProblem.kept` labels them
    roles: Ints
    sharing: Ints
    scales: Floats  # of the forces on the rim, for a kind that weighs them
    places: Floats  # of the tiles
    schur: list[Pinned]
    loads: list[PatchLoad]
    width: int  # the number of columns to solve for
    basis_width: int  # the first so many are coarse functions
    basis_energy: float  # Σ_j ∫ φ̂_i A∇φ_j·∇φ_j over those
    alpha: float  # NaN if it is yet to be chosen
    surroundings: Any


class Correctors(NamedTuple):
    """The solution on a patch's skeleton, multipliers included."""

    values: Pinned  # (free unknowns, columns)
    rows: Pinned  # for each entry of `Patch.unknowns`, its row there, or −1 where it is zero
    alpha: float  # infinite for classical correctors

    def rounded(self, precision: type) -> "Correctors":
        if self.values.array.dtype == precision:
            return self
        return self._replace(values=Pinned(self.values.array.astype(precision)))


class FactorisedPatch:
    """The patch with its free nodes eliminated. Rows from `root` on are anchors, then multipliers.

    `rows` and `rim` give each entry of the patch its row, and its number on the rim; or −1.
    """

    def __init__(self, patch: Patch) -> None:
        self.given = patch
        free, self.rim, self.rim_size, kept = number_unknowns(
            patch.unknowns, patch.roles, patch.sharing
        )
        self.factor = Elimination.of_tiles(patch.first, free, patch.schur, patch.places, kept)
        self.rows, self.size, self.root = self.factor.rows, len(kept), self.factor.eliminated
        self.anchors = int(np.count_nonzero(kept == ANCHOR))
        self.schur = self.factor.take_schur()

    def add_loads(self, target: Floats, rows: Ints, offset: int = 0) -> Floats:
        """Add the right-hand sides to `target`, from column `offset` on."""
        for start, places, values in self.given.loads:
            add_at(target, rows[start:], places + offset, values)
        return target

    def solve_root(self, loads: Floats) -> Floats:
        """The anchors and multipliers, for their condensed loads.

        Their matrix is [[S, G], [Gᵀ, −M]] with M = CᵀK⁻¹C, which loses rank if constraints barely
        enter the patch. There are anchors only in a whole loose piece, where S is about zero. A
        spring on each lets it be eliminated first, so that the constraints have their true rank;
        a unit force on each, as one more load, takes the springs off again.
        """
        a = self.anchors
        if not a:
            return solve_semidefinite(-self.schur, -loads)
        whole = np.triu(self.schur) + np.triu(self.schur, 1).T
        s, g, m = whole[:a, :a], whole[:a, a:], -whole[a:, a:]
        springs = (g**2 / np.where(m.diagonal() > 0, m.diagonal(), np.inf)).max(axis=1, initial=0)
        springs = np.where(springs > 0, springs, 1.0)
        compliance = np.linalg.inv(s + np.diag(springs))
        loads = np.hstack([loads, np.eye(len(loads), a) * springs])
        mu = solve_semidefinite(m + g.T @ compliance @ g, g.T @ compliance @ loads[:a] - loads[a:])
        x = np.vstack([compliance @ (loads[:a] - g @ mu), mu])
        return x[:, :-a] + x[:, -a:] @ np.linalg.solve(np.eye(a) - x[:a, -a:], x[:a, :-a])
