"""Which tiles see other data in a new plan than in an old one."""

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
