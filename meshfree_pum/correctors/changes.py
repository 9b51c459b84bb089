"""Which tiles see other data in a new plan than in an old one."""

import numpy as np

from meshfree_pum.arrays import Bools
from meshfree_pum.correctors.layout import Layout, Spread
from meshfree_pum.correctors.plan import Plan
from meshfree_pum.linalg.sparse import row_of_entry, take_rows


def _changed_tiles(layout: Layout, old: Spread | None, new: Spread | None) -> Bools:
    """Tiles on whose nodes two matrices differ. Columns may have been inserted or removed."""
    if old is new:
        return np.zeros(layout.n_tiles, bool)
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
        return np.ones(layout.n_tiles, bool)
    return layout.nodes @ changed


def changed_tiles(old: Plan, new: Plan) -> tuple[Bools, Bools]:
    """The tiles that need a new factor, and those that need new loads (which includes them)."""
    layout = new.setting.layout
    factors = _changed_tiles(layout, old.setting.constraints, new.setting.constraints)
    before, after = old.setting.system.element_stiffness, new.setting.system.element_stiffness
    if before is not after:
        cells = np.zeros(len(after), bool)
        cells[np.flatnonzero(before != after) // after[0].size] = True
        factors[row_of_entry(layout.cells)[cells[layout.cells.indices]]] = True
    functions = _changed_tiles(layout, old.functions, new.functions)
    return factors, factors | functions | _changed_tiles(layout, old.loads, new.loads)
