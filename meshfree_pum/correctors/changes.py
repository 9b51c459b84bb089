"""Which of the work on an old plan still holds for a new one."""

from typing import NamedTuple

import numpy as np

from meshfree_pum.arrays import Bools, Ints
from meshfree_pum.correctors.plan import Plan
from meshfree_pum.linalg.sparse import take_rows
from meshfree_pum.operators import TiledMatrix, Tiling


def _changed_tiles(tiling: Tiling, old: TiledMatrix | None, new: TiledMatrix | None) -> Bools:
    """Tiles on whose nodes two matrices differ. Columns may have been inserted or removed."""
    if old is new:
        return np.zeros(tiling.count, bool)
    if old is None or new is None:
        return np.diff((old or new).present.indptr) > 0  # type: ignore[union-attr]
    changed = np.diff(old.rows.first) != np.diff(new.rows.first)
    rows = np.flatnonzero(~changed)
    (first, before), (_, after) = (
        take_rows(part.rows.first, np.arange(len(part.rows.columns)), rows) for part in (old, new)
    )
    differs = old.rows.values[before] != new.rows.values[after]
    if len(old.holder) and len(new.holder):
        differs |= old.holder[before] != new.holder[after]
    node = np.repeat(rows, np.diff(first))
    changed[node[differs]] = True
    # Finished work refers to columns by their order, which must therefore be the same.
    same = ~changed[node]
    was, becomes = old.rows.columns[before[same]], new.rows.columns[after[same]]
    renamed = np.full(old.present.shape[1], -1)
    renamed[was] = becomes
    if (renamed[was] != becomes).any() or (np.diff(renamed[renamed >= 0]) <= 0).any():
        return np.ones(tiling.count, bool)
    return tiling.nodes @ changed


def changed_tiles(old: Plan, new: Plan, cells: Ints) -> tuple[Bools, Bools]:
    """The tiles that need a new factor, and those that need new loads (which includes them).

    `cells` are those whose matrices have changed.
    """
    tiling = new.problem.tiling
    factors = _changed_tiles(tiling, old.problem.constraints, new.problem.constraints)
    factors[tiling.of_cell[cells]] = True
    functions = _changed_tiles(tiling, old.functions, new.functions)
    return factors, factors | functions | _changed_tiles(tiling, old.loads, new.loads)


class Unchanged(NamedTuple):
    """The tiles whose factors, loads and blocks hold, and the patches whose correctors do."""

    factors: Bools
    loads: Bools
    blocks: Bools
    groups: dict[int, int]  # the new number of each, by its old one
    functions: list[int]  # the PU2 functions of those groups


def unchanged(old: Plan, new: Plan, cells: Ints) -> Unchanged:
    """For plans with the same tiles and PU2, and other matrices in `cells`."""
    refactor, reload = changed_tiles(old, new, cells)
    stale = new.tiles @ new.problem.surroundings.reached_by(refactor) | new.load_tiles @ reload
    before = {key: group for group, key in enumerate(old.keys)}
    stale |= np.array([key not in before for key in new.keys], bool)
    groups = {before[new.keys[group]]: group for group in np.flatnonzero(~stale).tolist()}
    gone = np.ones(len(before), bool)
    gone[list(groups)] = False
    functions = [i for group in groups.values() for i in new.keys[group][1:]]
    return Unchanged(~refactor, ~reload, ~(new.cover @ stale | old.cover @ gone), groups, functions)
