"""A deck's rock on its grid: which cells are active, and what a raster of them would lose."""

from functools import cached_property

import numpy as np

from meshfree_pum.arrays import Bools, Floats, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.io.decks import hexahedra
from meshfree_pum.io.decks.checks import require
from meshfree_pum.io.decks.grids import make_grid, next_cells
from meshfree_pum.io.decks.keywords import MULTIPLIERS, PERMEABILITIES
from meshfree_pum.io.decks.parser import Contents


class Reservoir:
    """Arrays are indexed [i, j, k], with k from the bottom. Geometry is worked out on demand."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.shape, self.arrays = contents, contents.shape, contents.arrays
        names = [name for name in PERMEABILITIES if name in self.arrays]
        if not names or (len(names) > 1 and "PERMX" not in names):
            raise InputError("it does not set PERMX. Read the file that does.")
        self.grid = make_grid(contents)
        #: The cells that are switched on and have pores, whatever their size.
        self.porous: Bools = np.ones(self.shape, dtype=bool)
        switches = [name for name in ("ACTNUM", "MULTPV", "NTG", "PORO") if name in self.arrays]
        for name in switches:
            self.porous &= self.arrays[name] != 0
        for name in switches:
            require(name, self.arrays[name], self.porous)

    @cached_property
    def porosity(self) -> Floats | None:
        """Pore volume over bulk volume."""
        if "PORO" not in self.arrays:
            return None
        return self.arrays["PORO"] * self.arrays.get("NTG", 1.0) * self.arrays.get("MULTPV", 1.0)

    @cached_property
    def corners(self) -> Floats:
        """(cells, 2, 2, 2, 3), by flat index."""
        return self.grid.corners().reshape(-1, 2, 2, 2, 3)

    @cached_property
    def measures(self) -> tuple[Floats, Floats]:
        """The cells' volumes, and their half-conductances [i, j, k, axis, end]."""
        count = len(self.corners)
        volumes, halves = np.empty(count), np.empty((count, 3, 2))
        for part in chunks(count, 1 << 11):
            volumes[part], halves[part] = hexahedra.measure(self.corners[part])
        require("The volume", volumes.reshape(self.shape), self.porous)
        return volumes.reshape(self.shape), halves.reshape(*self.shape, 3, 2)

    @cached_property
    def slack(self) -> float:
        """Heights that differ by no more than this are equal."""
        z = self.corners[:, 0, 0, :, 2][self.porous.ravel()]
        return float(1e-9 * np.ptp(z) + 1e-15 * np.abs(z).max()) if z.size else 0.0

    @cached_property
    def _least_pores(self) -> Floats:
        least = self.contents.min_pore_volume
        return np.nan_to_num(np.asarray(self.arrays.get("MINPVV", least)), nan=least)

    @property
    def limit_is_idle(self) -> bool:
        """Whether there is a MINPV or MINPVV, but no pore volumes to hold against it."""
        return bool(np.any(self._least_pores > 0)) and not (
            self.grid.sized and "PORO" in self.arrays
        )

    @cached_property
    def small(self) -> Bools:
        """The cells that MINPV or MINPVV removes."""
        limits = self._least_pores
        if self.porosity is None or not self.grid.sized or not np.any(limits > 0):
            return np.zeros(self.shape, dtype=bool)
        switched_on = self.arrays.get("ACTNUM", 1) != 0
        pores = self.measures[0] * self.porosity
        return switched_on & (pores < limits * self.contents.units[1])

    @cached_property
    def solid(self) -> Bools:
        """The cells that have a volume."""
        return (self.measures[0] > 0) & (self.grid.thickness() > self.slack)

    @cached_property
    def active(self) -> Bools:
        """The cells that a simulator would keep."""
        return self.porous & self.solid & ~self.small

    def pinched(self, thickness: Floats | float) -> Bools:
        """The cells of this `thickness` that PINCH lets the flow pass, if they are inactive."""
        pinch = self.contents.pinch
        if pinch is None:
            return np.zeros(self.shape, dtype=bool)
        thin = thickness <= pinch.thickness * self.contents.units[0]
        return thin | (self.small & pinch.passes_small)

    def multipliers(self, axis: int) -> tuple[Floats, Floats]:
        """The factors on each cell's faces towards the lower and the higher index along `axis`."""
        factors = []
        for name in MULTIPLIERS[axis]:
            factor = self.arrays.get(name, 1.0) * self.contents.faults.get(name, 1.0)
            factors.append(np.broadcast_to(factor, self.shape))
            require(name, factors[-1], self.porous)
        # The deck's K runs downward.
        return (factors[0], factors[1]) if axis == 2 else (factors[1], factors[0])

    @cached_property
    def as_raster(self) -> tuple[dict[str, float], list[str]]:
        """The widths that a raster can keep, and the keywords that it cannot express."""
        contents = self.contents
        spacing, lost = self.grid.regularity()
        if "NTG" in self.arrays and (self.arrays["NTG"][self.porous] != 1).any():
            lost.append("NTG")
        for axis, names in enumerate(MULTIPLIERS):
            low, high = next_cells(axis)
            inner = self.porous[low] & self.porous[high]
            for name, cells in zip(names, (high, low) if axis == 2 else (low, high), strict=True):
                for keyword, arrays in ((name, self.arrays), ("MULTFLT", contents.faults)):
                    if name in arrays and (arrays[name][cells][inner] != 1).any():
                        lost.append(keyword)
        if any(rule.factor != 1 for rule in contents.region_rules):
            lost.append("MULTREGT")
        if self.limit_is_idle:
            lost.append("MINPV")
        if contents.pinch is not None:
            thickness = self.grid.thickness() if self.grid.sized else 0.0
            if (self.pinched(thickness) & (self.small | ~self.porous)).any():
                lost.append("PINCH")
        return spacing, list(dict.fromkeys([*lost, *contents.unsupported]))
