"""The kinds of corrector: how the multipliers of a patch are chosen."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.correctors.patch import Correctors, FactorisedPatch
from meshfree_pum.linalg import Pinned
from meshfree_pum.operators import Operator, TiledMatrix, Tiling


class Surroundings:
    """What lies outside the patches and enters their correctors. For the paper's, nothing does."""

    def scales(self, unknowns: Ints) -> Floats:
        """The weight of a force on each of these kept unknowns; or nothing."""
        return np.empty(0)

    def of(self, tiles: Ints, unknowns: Ints) -> Any:
        """The data for a patch of these tiles and kept unknowns."""
        return None

    def reached_by(self, tiles: Bools) -> Bools:
        """The tiles whose patches must be solved again when the matrices of `tiles` change."""
        return tiles


class Kind(ABC):
    name: str

    def surroundings(
        self, operator: Operator, tiling: Tiling, constraints: TiledMatrix
    ) -> Surroundings:
        return Surroundings()

    @abstractmethod
    def solve(self, patch: FactorisedPatch) -> Correctors:
        """The correctors on one patch. They are linear in its loads."""


class Classical(Kind):
    """The paper's correctors: the multipliers make Cᵀq = 0 hold exactly."""

    name = "classical"

    def solve(self, patch: FactorisedPatch) -> Correctors:
        x = patch.add_loads(np.zeros((patch.size, patch.given.width)), patch.rows)
        patch.factor.forward(x)
        x[patch.root :] = patch.solve_root(x[patch.root :])
        patch.factor.backward(x)
        return Correctors(Pinned(x), Pinned(patch.rows), np.inf)
