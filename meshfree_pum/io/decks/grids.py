"""The two kinds of geometry: blocks of given widths, and corner points on pillars.

Arrays are indexed [i, j, k], with k from the bottom, and z points up.
"""

from typing import Protocol

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.io.decks.checks import require
from meshfree_pum.io.decks.keywords import WIDTHS
from meshfree_pum.io.decks.parser import Contents
from meshfree_pum.io.decks.throws import overlaps

# Widths that differ by less than this fraction are equal, but for the digits in the file.
_ALIKE = 1e-6


class Grid(Protocol):
    """Where the cells are, and which of them touch."""

    #: The deck states all three sizes of its cells.
    sized: bool

    def corners(self) -> Floats:
        """(nx, ny, nz, 2, 2, 2, 3)."""

    def thickness(self) -> Floats:
        """Each cell's mean height, (nx, ny, nz)."""

    def voids(self) -> Floats:
        """The mean height of the empty space under each cell, (nx, ny, nz)."""

    def contacts(self, axis: int, active: Bools, slack: float) -> tuple[Bools, Ints, Floats]:
        """How active cells meet along axis 0 or 1. Heights within `slack` are equal.

        Returns where a cell shares its whole face with its next logical neighbour, and then the
        other pairs (m, 2) of flat indices, with the area vectors (m, 3) that they share.
        """

    def regularity(self) -> tuple[dict[str, float], list[str]]:
        """The width along each axis that has just one, and the keywords that a raster loses."""


def make_grid(contents: Contents) -> Grid:
    """The geometry that a deck gives. As in OPM Flow, corner points come first."""
    lists = contents.lists
    if "COORD" in lists and "ZCORN" in lists:
        return Pillars(contents.shape, lists["COORD"], lists["ZCORN"])
    return Blocks(contents)


def next_cells(axis: int) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The cells that have a next neighbour along `axis`, and those neighbours."""
    before = (slice(None),) * axis
    return (*before, slice(None, -1)), (*before, slice(1, None))


class Blocks:
    """Boxes that join their logical neighbours, wherever TOPS puts them."""

    def __init__(self, contents: Contents) -> None:
        self._shape = contents.shape
        self._tops = contents.arrays.get("TOPS")
        self._halved: list[str] = [name for name in ("COORD", "ZCORN") if name in contents.lists]
        self._given: dict[int, tuple[str, Floats]] = {}
        for axis, name in enumerate(WIDTHS):
            if name in contents.arrays:
                self._given[axis] = name, contents.arrays[name]
            elif (widths := contents.lists.get(name + "V")) is not None:
                along = [-1 if a == axis else 1 for a in range(3)]
                widths = (widths[::-1] if axis == 2 else widths).reshape(along)
                self._given[axis] = name + "V", np.broadcast_to(widths, self._shape)
        self.sized = len(self._given) == 3 and not self._halved

    def _widths(self, axis: int) -> Floats:
        if self._halved:
            raise InputError(
                f"it has {self._halved[0]}, but a corner-point grid needs both COORD and ZCORN. "
                "Add the other."
            )
        if not self._given and self._tops is None:
            return np.broadcast_to(1.0, self._shape)
        if axis not in self._given:
            raise InputError(
                f"it gives some of the cells' sizes, but neither {WIDTHS[axis]} nor "
                f"{WIDTHS[axis]}V. Add one of them."
            )
        require(*self._given[axis])
        return self._given[axis][1]

    def thickness(self) -> Floats:
        return self._widths(2)

    def voids(self) -> Floats:
        return np.broadcast_to(0.0, self._shape)

    def corners(self) -> Floats:
        corners = np.empty((*self._shape, 2, 2, 2, 3))
        for axis in range(3):
            widths = self._widths(axis)
            high = self._top_heights(widths) if axis == 2 else np.cumsum(widths, axis)
            ends = np.stack([high - widths, high], axis=-1)
            corners[..., axis] = np.expand_dims(ends, [3 + a for a in range(3) if a != axis])
        return corners

    def _top_heights(self, thickness: Floats) -> Floats:
        above = np.cumsum(thickness[..., ::-1], axis=2) - thickness[..., ::-1]
        if self._tops is None:
            # With no depths, the grid stands on z = 0, as a raster does.
            return (thickness.sum(axis=2).max() - above)[..., ::-1]
        tops = self._tops[..., ::-1]
        require("TOPS", np.abs(tops[..., :1]))
        # A cell with no depth of its own lies right under the one above it.
        given = np.maximum.accumulate(np.where(np.isnan(tops), 0, np.arange(tops.shape[2])), axis=2)
        return -(np.take_along_axis(tops - above, given, axis=2) + above)[..., ::-1]

    def contacts(self, axis: int, active: Bools, slack: float) -> tuple[Bools, Ints, Floats]:
        low, high = next_cells(axis)
        return active[low] & active[high], np.empty((0, 2), dtype=np.intp), np.empty((0, 3))

    def regularity(self) -> tuple[dict[str, float], list[str]]:
        spacing, lost = {}, list(self._halved)
        for axis, (name, widths) in self._given.items():
            if (width := _common(widths)) is None:
                lost.append(name)
            else:
                spacing["xyz"[axis]] = width
        if self._tops is not None:
            step = spacing.get("z", 0.0)
            level = self._tops + step * np.arange(self._shape[2])
            level = level if step else level[..., -1]
            level = level[~np.isnan(level)]
            if level.size and not np.ptp(level) <= _ALIKE * step:
                lost.append("TOPS")
        return spacing, lost


class Pillars:
    """Cells whose corners slide on straight pillars, so that faults can have throws."""

    sized = True

    def __init__(self, shape: tuple[int, ...], coord: Floats, zcorn: Floats) -> None:
        nx, ny, nz = self._shape = shape
        depths = zcorn.reshape(2 * nz, 2 * ny, 2 * nx)
        # Some programs write heights, which fall from the first layer to the last.
        down = -1.0 if np.sign(depths[-1] - depths[0]).sum() < 0 else 1.0
        # As in OPM Flow, a corner that lies above the one before it is lowered to that one.
        heights = 0.0 - np.maximum.accumulate(down * depths, axis=0)[::-1]
        self._z: Floats = np.ascontiguousarray(
            heights.reshape(nz, 2, ny, 2, nx, 2).transpose(4, 2, 0, 5, 3, 1)
        )
        ends = coord.reshape(ny + 1, nx + 1, 2, 3).transpose(2, 1, 0, 3) * [1, 1, -down]
        along = ends[1] - ends[0]
        rise = along[..., 2:]
        slopes = np.divide(along, rise, out=np.zeros_like(along), where=rise != 0)
        slopes[..., 2] = 1
        # Pillar [i, j] passes through lines[i, j, 0] + z · lines[i, j, 1].
        self._lines: Floats = np.stack([ends[0] - ends[0, ..., 2:] * slopes, slopes], axis=2)

    def thickness(self) -> Floats:
        return (self._z[..., 1] - self._z[..., 0]).mean(axis=(3, 4))

    def voids(self) -> Floats:
        voids = np.zeros(self._shape)
        voids[..., 1:] = (self._z[:, :, 1:, ..., 0] - self._z[:, :, :-1, ..., 1]).mean(axis=(3, 4))
        return voids

    def corners(self) -> Floats:
        nx, ny, _ = self._shape
        corners = np.empty((*self._shape, 2, 2, 2, 3))
        for a, b, axis in np.ndindex(2, 2, 3):
            foot, slope = np.moveaxis(self._lines[a : nx + a, b : ny + b, :, axis], 2, 0)
            z = self._z[:, :, :, a, b]
            corners[:, :, :, a, b, :, axis] = foot[..., None, None] + z * slope[..., None, None]
        return corners

    def contacts(self, axis: int, active: Bools, slack: float) -> tuple[Bools, Ints, Floats]:
        low, high = next_cells(axis)
        # The heights on both sides of each wall between two columns: [i, j, k, pillar, end].
        near = np.moveaxis(self._z[low], 3 + axis, 0)[1]
        far = np.moveaxis(self._z[high], 3 + axis, 0)[0]
        level = (np.abs(near - far) <= slack).all(axis=(3, 4))
        i, j, k = np.nonzero(active[low] & ~level)
        di, dj = 1 - axis, axis
        lines = np.stack([self._lines[i + di, j + dj], self._lines[i + 1, j + 1]], axis=1)
        walls = np.ravel_multi_index((i, j), level.shape[:2])
        nz = self._shape[2]
        which, layers, areas = overlaps(
            near[i, j, k], far.reshape(-1, nz, 2, 2), walls, lines, slack
        )
        i, j, k = i[which], j[which], k[which]
        cells = [(i, j, k), (i + di, j + dj, layers)]
        pairs = np.stack([np.ravel_multi_index(cell, self._shape) for cell in cells], axis=1)
        joined = active[cells[1]]
        open_ = (near[..., 1] - near[..., 0] > slack).any(axis=3)
        return level & open_ & active[low] & active[high], pairs[joined], areas[joined]

    def regularity(self) -> tuple[dict[str, float], list[str]]:
        spacing = {}
        ends = self._z.min(), self._z.max()
        places = np.stack([self._lines[:, :, 0] + z * self._lines[:, :, 1] for z in ends], axis=2)
        for axis in (0, 1):
            along = np.moveaxis(places[..., axis], axis, 0)
            width = _common(np.diff(along, axis=0))
            if width is not None and np.ptp(along[0]) <= _ALIKE * width:
                spacing["xy"[axis]] = width
        lost = [] if len(spacing) == 2 else ["COORD"]
        step = float(ends[1] - ends[0]) / self._shape[2]
        levels = ends[0] + step * (np.arange(self._shape[2])[:, None, None, None] + np.arange(2))
        if 0 < step < np.inf and (np.abs(self._z - levels) <= _ALIKE * step).all():
            return {**spacing, "z": step}, lost
        return spacing, [*lost, "ZCORN"]


def _common(widths: Floats) -> float | None:
    width = float(widths.flat[0])
    return width if 0 < width < np.inf and np.ptp(widths) <= _ALIKE * width else None
