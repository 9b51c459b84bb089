"""The few indices that join tiles into a patch, and patches on a tile.

The plan makes them, and they are applied wherever the tiles' and patches' numbers are.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.loops import add_at, add_correctors
from meshfree_pum.correctors.patch import Correctors, Patch, PatchLoad
from meshfree_pum.correctors.tile import Loads
from meshfree_pum.linalg.cholesky import Pinned, addresses


class Entries(NamedTuple):
    """What a `Patch` knows of each kept unknown, for one tile or for several in a row."""

    unknowns: Ints
    roles: Ints
    sharing: Ints
    scales: Floats


class Outline(NamedTuple):
    """A `Patch` without what its tiles hold."""

    first: Ints
    places: Floats
    # For each loaded tile: its first entry, the places of its columns, and which load is meant.
    starts: Ints
    columns: list[Ints]
    slots: Ints
    width: int
    basis_width: int
    alpha: float
    surroundings: Any

    def patch(self, entries: Entries, schur: list[Pinned], loads: Sequence[Loads]) -> Patch:
        own = list(zip(loads, self.slots, strict=True))
        condensed = [load.condensed[slot] for load, slot in own]
        return Patch(
            self.first,
            *entries,
            self.places,
            schur,
            list(map(PatchLoad, self.starts, self.columns, condensed)),
            self.width,
            self.basis_width,
            sum(load.energies[slot] for load, slot in own),
            self.alpha,
            self.surroundings,
        )


class Covering(NamedTuple):
    """How the patches that cover a tile add up on it."""

    kept: int
    columns: Ints  # of the tile's block
    places: Ints  # of the tile's own columns among those
    offsets: Ints  # where the tile's entries start in each patch
    first_column: Ints  # of each patch, in `patch_columns`
    patch_columns: Ints

    def on_skeleton(self, loads: Loads, correctors: Sequence[Correctors]) -> tuple[Floats, Ints]:
        """φ + Σ_i Q_i φ on the tile's kept unknowns, and the places of the tile's own columns."""
        total = np.zeros((self.kept, len(self.columns)))
        add_at(total, np.arange(self.kept), self.places, loads.trace)
        add_correctors(
            total, self.columns, self.offsets,
            addresses([q.values for q in correctors]), addresses([q.rows for q in correctors]),
            self.first_column, self.patch_columns, np.empty(0, correctors[0].values.array.dtype),
        )  # fmt: skip
        return total, self.places
