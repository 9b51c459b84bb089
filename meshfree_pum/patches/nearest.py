"""Patches of a given size rather than a given reach."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, sums
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.sparse import pattern_of, row_of_entry
from meshfree_pum.patches.rules import PatchRule
from meshfree_pum.patches.supports import Supports
from meshfree_pum.patches.tiles import Tiles
from meshfree_pum.scalars import is_positive


class Nearest(PatchRule):
    """The tiles nearest to each support, about n PU2 functions' worth, and all that touch it.

    Counting rather than measuring follows the density of a graded cloud, makes all patches cost
    the same, and lets those at the boundary reach further. The default patches are of this kind.
    """

    def __init__(self, n: float) -> None:
        if not is_positive(n):
            raise InputError(f"Nearest's n is {n!r}. Give a positive number, such as 40.")
        self.n: Any = n

    def extend(self, tiles: Tiles, supports: Supports) -> csr_array:
        shares = 1 / (supports.tiles @ tiles.volumes)
        return nearest_tiles(tiles, supports, (shares @ supports.tiles) * tiles.volumes, self.n)

    def __repr__(self) -> str:
        return f"Nearest({np.mean(self.n):.3g})"


def nearest_tiles(
    tiles: Tiles, supports: Supports, content: Floats, n: Any, metric: Floats | float = 1.0
) -> csr_array:
    """For each support, the nearest tiles whose `content` adds up to n, and those that touch it.

    `n` may differ from support to support, and `metric` stretches the axes.
    """
    places, dim = tiles.centers - tiles.origin, tiles.centers.shape[1]
    volumes, own = supports.tiles @ tiles.volumes, supports.tiles @ content
    centres = supports.tiles @ (places * tiles.volumes[:, None]) / volumes[:, None]
    # A wide support's patch reaches further than a single cell's, by half of what it is wider.
    wanted = (np.asarray(n) ** (1 / dim) + (np.maximum(own, 1.0) ** (1 / dim) - 1) / 2) ** dim
    radii = (0.6, 0.6, 0.65)[dim - 1] * ((wanted + 1) * volumes / np.maximum(own, 0.5)) ** (1 / dim)
    short, found = np.arange(len(radii)), []
    while len(short):  # widen each ball until it holds enough
        reach = radii[short, None] / metric
        pairs = tiles.meeting(centres[short] - reach, centres[short] + reach)
        ball, near = row_of_entry(pairs), pairs.indices
        gaps = np.linalg.norm((places[near] - centres[short[ball]]) * metric, axis=1)
        held = sums(ball, content[near] * (gaps < radii[short[ball]]), len(short))
        enough = (held > wanted[short] + 1) | (np.diff(pairs.indptr) == tiles.count)
        # Tiles at the same distance are taken in the same order in any units.
        gaps = np.round(gaps / radii[short[ball]], 6)
        found.append([part[enough[ball]] for part in (short[ball], gaps, near)])
        short = short[~enough]
        radii[short] *= 1.5
    support, gaps, near = map(np.concatenate, zip(*found, strict=True))
    order = np.lexsort((near, gaps, support))
    support, near = support[order], near[order]
    before = np.cumsum(content[near]) - content[near]
    before -= before[support.searchsorted(support)]
    taken = before + content[near] / 2 <= wanted[support] * (1 + 1e-6)
    first = support[taken].searchsorted(np.arange(len(radii) + 1))
    return pattern_of(first, near[taken], tiles.count) + supports.tiles @ tiles.touching
