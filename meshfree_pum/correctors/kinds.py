"""The kinds of corrector: how the multipliers of a patch are chosen."""

from abc import ABC, abstractmethod

import numpy as np

from meshfree_pum.correctors.patch import Correctors, FactorisedPatch
from meshfree_pum.linalg import Pinned


class Kind(ABC):
    name: str

    @abstractmethod
    def solve(self, patch: FactorisedPatch) -> Correctors:
        """The correctors on one patch. They are linear in its loads."""


class Classical(Kind):
    """The paper's correctors: the multipliers make Cᵀq = 0 hold exactly."""

    name = "classical"

    def solve(self, patch: FactorisedPatch) -> Correctors:
        x = patch.add_loads(np.zeros((patch.size, patch.patch.width)), patch.rows)
        patch.factor.forward(x)
        x[patch.root :] = patch.solve_root(x[patch.root :])
        patch.factor.backward(x)
        return Correctors(Pinned(x), Pinned(patch.rows))


KINDS = {kind.name: kind for kind in [Classical]}
