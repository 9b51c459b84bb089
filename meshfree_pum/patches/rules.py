"""Rules that extend each support to the patch of its corrector problem."""

from abc import ABC, abstractmethod
from typing import Any

from scipy.sparse import csr_array

from meshfree_pum.errors import InputError
from meshfree_pum.patches.supports import Supports
from meshfree_pum.patches.tiles import Tiles, as_distance
from meshfree_pum.scalars import is_whole


class PatchRule(ABC):
    """How far each corrector problem reaches. A subclass needs `extend` alone."""

    @abstractmethod
    def extend(self, tiles: Tiles, supports: Supports) -> Any:
        """The tiles of each PU2 function's patch: boolean (n2 × tiles.count), dense or sparse.

        The support is added to the answer, and what is not connected to the support is left out.
        """

    def default_correctors(self) -> str:
        """Internal: the kind of corrector that these patches get, unless the user names one."""
        return "classical"

    def for_correctors(self, kind: str) -> "PatchRule":
        """Internal: the same patches, with `kind` as their default."""
        return SuperlocalPatches(self) if kind == "superlocal" else self


class SuperlocalPatches(PatchRule):
    """`rule`, as `space.patches` returns it for superlocal correctors.

    Each patch's α follows from the patch itself, so this rebuilds the space that it came from.
    """

    def __init__(self, rule: PatchRule) -> None:
        self.rule = rule

    def extend(self, tiles: Tiles, supports: Supports) -> Any:
        return self.rule.extend(tiles, supports)

    def default_correctors(self) -> str:
        return "superlocal"

    def for_correctors(self, kind: str) -> PatchRule:
        return self if kind == "superlocal" else self.rule

    def __getattr__(self, name: str) -> Any:
        if name == "rule" or name.startswith("_"):  # as while it is being unpickled
            raise AttributeError(name)
        return getattr(self.rule, name)

    def __repr__(self) -> str:
        return f"{self.rule!r}, superlocal"


class Distance(PatchRule):
    """The paper's ω̂^k = {x : dist(x, ω̂) ≤ kĤ}, rounded outward to whole tiles.

    Ĥ is the largest diameter of a PU2 support, and k is any real number ≥ 0. `Distance(0)` is the
    support itself, and `Distance(math.inf)` gives the ideal corrector.
    """

    def __init__(self, k: float) -> None:
        self.k = as_distance(k, "Distance's k")

    def extend(self, tiles: Tiles, supports: Supports) -> csr_array:
        if self.k == 0:
            return supports.tiles
        return supports.near(self.k * supports.diameter)

    def __repr__(self) -> str:
        return f"Distance({self.k:g})"


class Layers(PatchRule):
    """Adds, m times, every PU2 support that shares a fine node with the patch."""

    def __init__(self, m: int) -> None:
        if not is_whole(m, 0):
            raise InputError(
                f"Layers' m is {m!r}. Give a whole number of at least 0, or use Distance(k)."
            )
        self.m: int = int(m)

    def extend(self, tiles: Tiles, supports: Supports) -> csr_array:
        patches = supports.tiles
        for _ in range(self.m):
            before, patches = patches.nnz, supports.touching @ patches
            if patches.nnz == before:
                break
        return patches

    def __repr__(self) -> str:
        return f"Layers({self.m})"
