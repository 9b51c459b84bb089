"""Two-point transmissibilities between a reservoir's cells, and from them to its six sides.

Cells go by their flat index in the whole grid. A connection is two half cells in series.
"""

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.io.decks import hexahedra
from meshfree_pum.io.decks.barriers import region_factors
from meshfree_pum.io.decks.checks import require
from meshfree_pum.io.decks.grids import next_cells
from meshfree_pum.io.decks.reservoir import Reservoir


class Connector:
    """Joins the active cells of `reservoir`, whose `permeability` is (nx, ny, nz, 3)."""

    def __init__(self, reservoir: Reservoir, permeability: Floats) -> None:
        self._reservoir, self._permeability = reservoir, permeability
        self._halves = reservoir.measures[1].reshape(-1, 3, 2)
        self._cells = np.arange(len(self._halves)).reshape(reservoir.shape)
        self._thickness = reservoir.grid.thickness()
        passed = (self._thickness <= reservoir.slack) | reservoir.pinched(self._thickness)
        # The cells, active or not, at which a vertical path ends.
        self._stops: Bools = reservoir.active | ~passed

    def connections(self, axis: int) -> tuple[Ints, Floats]:
        """The pairs (m, 2) along `axis`, and their transmissibilities (m,), which may be zero."""
        reservoir, contents = self._reservoir, self._reservoir.contents
        pairs, halves = self._vertical() if axis == 2 else self._lateral(axis)
        halves *= self._conductivity(axis)[pairs]
        values = 1 / (1 / halves[:, 0] + 1 / halves[:, 1])
        lower, upper = (factors.ravel() for factors in reservoir.multipliers(axis))
        values *= upper[pairs[:, 0]]
        if axis == 2 and contents.pinch is not None and contents.pinch.least_multiplier:
            values *= np.minimum.reduceat(np.append(lower, 1), (pairs + 1).ravel())[::2]
        else:
            values *= lower[pairs[:, 1]]
        stride = int(np.prod(reservoir.shape[axis + 1 :]))
        neighbours = pairs[:, 1] - pairs[:, 0] == stride
        for name in dict.fromkeys(rule.array for rule in contents.region_rules):
            rules = [rule for rule in contents.region_rules if rule.array == name]
            values *= region_factors(rules, self._regions(name), pairs, axis, neighbours)
        return pairs, values * neighbours if contents.neighbours_only else values

    def side(self, axis: int, end: int) -> tuple[Ints, Floats]:
        """The active cells (f,) on one side, and their half cells' transmissibilities (f,)."""
        if axis == 2:
            # The outermost cell of each column, past those that are pinched out.
            order = slice(None, None, -1 if end else 1)
            layers = self._stops[..., order].argmax(axis=2, keepdims=True)
            cells = np.take_along_axis(self._cells[..., order], layers, axis=2).ravel()
        else:
            cells = self._cells.take(-end, axis).ravel()
        cells = cells[self._reservoir.active.ravel()[cells]]
        return cells, self._halves[cells, axis, end] * self._conductivity(axis)[cells]

    def _conductivity(self, axis: int) -> Floats:
        net = self._reservoir.arrays.get("NTG", 1.0) if axis < 2 else 1.0
        return (self._permeability[..., axis] * net).ravel()

    def _regions(self, name: str) -> Floats:
        reservoir = self._reservoir
        unset = 1.0 if name == "MULTNUM" else np.nan
        regions = np.broadcast_to(reservoir.arrays.get(name, unset), reservoir.shape)
        require(f"{name}, which MULTREGT uses,", regions, reservoir.active)
        return regions.ravel()

    def _whole_faces(self, pairs: Ints, axis: int) -> Floats:
        return self._halves[pairs, axis, [1, 0]]

    def _lateral(self, axis: int) -> tuple[Ints, Floats]:
        reservoir = self._reservoir
        whole, thrown, areas = reservoir.grid.contacts(axis, reservoir.active, reservoir.slack)
        pairs = np.stack([self._cells[cells][whole] for cells in next_cells(axis)], axis=1)
        halves = np.empty(thrown.shape)
        for part in chunks(len(thrown)):
            spans = hexahedra.span(reservoir.corners[thrown[part]], axis)
            halves[part] = hexahedra.half_conductance(areas[part, None], spans)
        return np.vstack([pairs, thrown]), np.vstack([self._whole_faces(pairs, axis), halves])

    def _vertical(self) -> tuple[Ints, Floats]:
        reservoir, pinch = self._reservoir, self._reservoir.contents.pinch
        stops, nz = np.flatnonzero(self._stops), reservoir.shape[2]
        pairs = np.stack([stops[:-1], stops[1:]], axis=1)
        pairs = pairs[
            (stops[:-1] // nz == stops[1:] // nz) & reservoir.active.ravel()[pairs].all(1)
        ]
        passed = _between(np.where(self._stops, 0, self._thickness), pairs)
        gaps = passed + _between(reservoir.grid.voids(), pairs)
        widest = 0.0 if pinch is None else pinch.max_gap * reservoir.contents.units[0]
        joined = gaps <= widest + reservoir.slack * (pairs[:, 1] - pairs[:, 0])
        if pinch is not None and pinch.in_series and (joined & (np.diff(pairs)[:, 0] > 1)).any():
            raise InputError(
                "PINCH has ALL as its fourth item, which is not supported where cells are pinched "
                "out. Use TOPBOT, which leaves out the resistance of those cells."
            )
        return pairs[joined], self._whole_faces(pairs[joined], 2)


def _between(values: Floats, pairs: Ints) -> Floats:
    """Sum `values` [i, j, k] from above the first cell of each pair, up to its second."""
    sums = np.cumsum(values, axis=2).ravel()
    return sums[pairs[:, 1]] - sums[pairs[:, 0]]
