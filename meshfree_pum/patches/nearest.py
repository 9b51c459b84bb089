"""Patches of a given size rather than a given reach."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.sparse import pattern_of
from meshfree_pum.patches.rules import PatchRule
from meshfree_pum.patches.supports import Supports
from meshfree_pum.patches.tiles import Tiles
from meshfree_pum.scalars import is_positive


class Nearest(PatchRule):
    """The tiles nearest to each support, about n PU2 functions' worth, and all that touch it.

    Counting rather than measuring follows the density of a graded cloud, makes all patches cost
    the same, and lets those at the boundary reach further. The default patches are of this kind.
    """

    _metric: Floats | float = 1.0

    def __init__(self, n: float) -> None:
        if not is_positive(n):
            raise InputError(f"Nearest's n is {n!r}. Give a positive number, such as 40.")
        self.n: Any = n

    def _content(self, tiles: Tiles, supports: Supports) -> Floats:
        """How many functions each tile counts for."""
        shares = 1 / (supports.tiles @ tiles.volumes)
        return (shares @ supports.tiles) * tiles.volumes

    def extend(self, tiles: Tiles, supports: Supports) -> csr_array:
        content = self._content(tiles, supports)
        places = (tiles.centers - tiles.centers[0]) * self._metric
        volumes = supports.tiles @ tiles.volumes
        centres = supports.tiles @ (places * tiles.volumes[:, None]) / volumes[:, None]
        # A wide support's patch reaches further than a single cell's, by half of what it is wider.
        dim = places.shape[1]
        own = np.maximum(supports.tiles @ content, 1.0)
        wanted = (np.asarray(self.n) ** (1 / dim) + (own ** (1 / dim) - 1) / 2) ** dim
        count = min(tiles.count, math.ceil(1.5 * wanted.max() / content.mean() - 1e-6) + 8)
        gaps, near = KDTree(places).query(centres, np.arange(1, count + 1))
        # Tiles at the same distance are taken in the same order in any units.
        rounded = np.round(gaps / max(gaps.max(), np.finfo(float).tiny), 6)
        near = np.take_along_axis(near, np.lexsort((near, rounded)), axis=1)
        taken = np.cumsum(content[near], axis=1) - content[near] / 2 <= wanted[:, None] * (1 + 1e-6)
        first = np.concatenate([[0], np.cumsum(taken.sum(axis=1))])
        return pattern_of(first, near[taken], tiles.count) + supports.tiles @ tiles.touching

    def __repr__(self) -> str:
        return f"Nearest({np.mean(self.n):.3g})"
