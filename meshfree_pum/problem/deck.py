"""A reservoir grid with its rock, as cells and the two-point connections between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import SIDES, Box, CellMesh, Facets, find_cells
from meshfree_pum.geometry.hexahedra import Hexahedra
from meshfree_pum.geometry.mesh import mesh_of
from meshfree_pum.problem.raster import Raster


@dataclass(frozen=True, eq=False)
class Side:
    """The f faces on one logical side of a `Deck`. There may be none."""

    #: The cell behind each face, (f,).
    cells: Ints
    #: The faces' areas, (f,).
    areas: Floats
    #: The mean of each face's corners, (f, 3).
    centres: Floats
    #: From the cell's centre to the face, (f,); zero where the cell is tight in that direction.
    transmissibilities: Floats

    def __post_init__(self) -> None:
        f = len(self.cells)
        _seal("side cells", self.cells, (f,), least=0)
        _seal("side areas", self.areas, (f,), least=0)
        _seal("side centres", self.centres, (f, 3))
        _seal("side transmissibilities", self.transmissibilities, (f,), least=0)


@dataclass(frozen=True, eq=False, repr=False)
class Deck:
    """The n active cells of a reservoir grid and their m connections, as `read_deck` returns them.

    z points up, and k counts from the bottom. The cells are sorted by (i, j, k), like the values
    of a `Raster`. The flow from cell a to cell b is their transmissibility times u[a] − u[b].
    Units are the file's, so a transmissibility is a permeability times a length. The arrays
    become read-only.
    """

    #: (nx, ny, nz), with the inactive cells.
    shape: tuple[int, ...]
    #: The box around the active cells and all inactive ones that have a volume.
    box: Box
    #: Each cell's (i, j, k), from 0: (n, 3).
    indices: Ints
    #: (n, 8, 3). Corner 4a + 2b + c is at the far end of i if a = 1, of j if b = 1, of k if c = 1.
    corners: Floats
    #: The mean of each cell's corners, (n, 3).
    centres: Floats
    #: Bulk volumes, (n,).
    volumes: Floats
    #: Along i, j and k, without the net-to-gross ratio: (n, 3). At least one is positive.
    permeability: Floats
    #: Pore volume over bulk volume, (n,), or None if the file gives no porosity.
    porosity: Floats | None
    #: The two cells of each connection, (m, 2). The first has the lower index along its axis.
    pairs: Ints
    #: The logical axis, 0 to 2, that each connection crosses: (m,).
    pair_axes: Ints
    #: (m,), all positive: sealed connections are left out.
    transmissibilities: Floats
    #: The outer faces, under "xmin" (i = 0) to "zmax" (the top).
    sides: Mapping[str, Side]
    #: The permeabilities on `box`, if a raster describes the deck whole, and otherwise None.
    raster: Raster | None
    #: The share of each cell's thickness that conducts along i and j, (n,), or None for all of it.
    net_to_gross: Floats | None = None

    def __post_init__(self) -> None:
        n, m = len(self.indices), len(self.pairs)
        tiny = float(np.finfo(float).smallest_subnormal)
        _seal("indices", self.indices, (n, 3), least=0)
        _seal("corners", self.corners, (n, 8, 3))
        _seal("centres", self.centres, (n, 3))
        _seal("volumes", self.volumes, (n,), least=tiny)
        _seal("permeabilities", self.permeability, (n, 3), least=0)
        if self.porosity is not None:
            _seal("porosities", self.porosity, (n,), least=tiny)
        if self.net_to_gross is not None:
            _seal("net-to-gross ratios", self.net_to_gross, (n,), least=tiny)
        _seal("pairs", self.pairs, (m, 2), least=0)
        _seal("pair axes", self.pair_axes, (m,), least=0)
        _seal("transmissibilities", self.transmissibilities, (m,), least=tiny)
        if tuple(self.sides) != SIDES:
            raise InputError(f"A deck's sides must be {SIDES}, not {tuple(self.sides)}.")
        named = [self.pairs, *(side.cells for side in self.sides.values())]
        if any((cells >= n).any() for cells in named) or (self.indices >= self.shape).any():
            raise InputError(f"A deck of {n} cells refers to a cell that it does not have.")

    @cached_property
    def mesh(self) -> CellMesh:
        """Internal: the cells as a mesh, whose boundary is the faces of the six sides, in order."""
        sides = list(self.sides.values())
        cells, centres, areas = (
            np.concatenate([getattr(side, name) for side in sides])
            for name in ("cells", "centres", "areas")
        )
        facets = Facets(cells, np.arange(6).repeat([len(s.cells) for s in sides]), centres, areas)
        numbers = np.arange(len(self.volumes))
        arrays = self.corners, self.volumes, self.indices, numbers, self.pairs
        return mesh_of(Hexahedra(self.box, *arrays, facets))

    def has_cells_of(self, other: "Deck") -> bool:
        """Internal: whether the two differ in their rock alone."""
        pairs = [(self.corners, other.corners), (self.pairs, other.pairs)]
        pairs += [(self.sides[name].cells, other.sides[name].cells) for name in SIDES]
        return all(np.array_equal(*pair) for pair in pairs)

    def __repr__(self) -> str:
        return (
            f"Deck({' × '.join(map(str, self.shape))} cells, {len(self.indices):,} active, "
            f"{len(self.pairs):,} connections, on {self.box})"
        )


class CellValues:
    """A field with one of `values` (n,) in each cell of a deck."""

    def __init__(self, deck: Deck, values: Floats, name: str) -> None:
        if values.shape != deck.volumes.shape or not np.isfinite(values).all():
            raise InputError(
                f"{name} is an array of shape {values.shape}. On this deck give "
                f"{deck.volumes.shape} finite numbers, one for each active cell."
            )
        self._mesh, self._values = deck.mesh, values

    def __call__(self, points: Floats) -> Floats:
        return self._values[find_cells(self._mesh, points, nearest=True)[0]]

    def in_cells(self, mesh: CellMesh, cells: Ints) -> Floats:
        if isinstance(mesh.layout, Hexahedra):  # blocks may overlap
            return self._values[mesh.layout.numbers[cells]]
        return self(mesh.centroids[cells])

    def __repr__(self) -> str:
        return "by cell"


def _seal(name: str, array: NDArray[Any], shape: tuple[int, ...], least: float = -np.inf) -> None:
    if array.shape != shape:
        raise InputError(f"A deck's {name} must have shape {shape}, not {array.shape}.")
    if array.size:
        low, high = array.min(), array.max()
        if not (np.isfinite([low, high]).all() and low >= least):
            raise InputError(
                f"The deck's {name} range from {low:g} to {high:g}, which is out of bounds. "
                "Check its lengths, permeabilities and multipliers."
            )
    array.flags.writeable = False
