"""The regular layout of box meshes and grids, which spares them all sorting and searching.

Pixels (voxels in 3D) run in C order, as a raster's values do, and a pixel's cells are consecutive.
A lattice holds only its mask; every other array is made when it is first asked for.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Bools, Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.extent import Extent, rounding, tolerance
from meshfree_pum.geometry.layout import Facets, Layout
from meshfree_pum.geometry.point_search import search_lattice
from meshfree_pum.geometry.reference_cells import axis_vertices, corners, cube_cut, side_vertices
from meshfree_pum.geometry.validation import check_cell_count
from meshfree_pum.scalars import is_real


class Lattice(Layout):
    """A box cut into `shape` pixels, of which `mask` keeps some; each is one cell, or simplices."""

    def __init__(
        self, box: Extent, shape: int | Sequence[int] | Ints, mask: ArrayLike | None, simplex: bool
    ) -> None:
        self.box, self.dim, self.simplex = box, box.dim, simplex
        self.shape = _as_shape(shape, box.dim)
        self._cut = cube_cut(box.dim, simplex)
        self._per_pixel: int = self._cut.shape[1]
        size = " × ".join(str(n) if n < 10**12 else f"1e{len(str(n)) - 1}" for n in self.shape)
        check_cell_count(math.prod(self.shape) * self._per_pixel, f"A grid of {size}")
        self.spacing: Floats = (box.upper - box.lower) / self.shape
        if (self.spacing < 16 * rounding(box)).any():
            raise InputError(
                f"A grid of {size} on {box} has cells as small as the rounding error of their "
                "coordinates. Move the box nearer to the origin."
            )
        self.mask = None if mask is None else as_mask(mask, self.shape)
        kept = math.prod(self.shape) if self.mask is None else int(np.count_nonzero(self.mask))
        self.count = kept * self._per_pixel

    @cached_property
    def points(self) -> Floats:  # type: ignore[override]
        """The vertices (nv, d), in C order."""
        grids = np.meshgrid(*self._ticks, indexing="ij", copy=False)
        points = np.stack(grids, -1).reshape(-1, self.dim)
        if self.mask is not None:
            points = np.repeat(points, _patterns(self.mask)[1], axis=0)
        points.flags.writeable = False
        return points

    @cached_property
    def cells(self) -> Ints:  # type: ignore[override]
        nodes, cut = [n + 1 for n in self.shape], self._cut
        offsets = np.ravel_multi_index(tuple(corners(self.dim, False).T), nodes)
        origins = self._kept(np.arange(math.prod(nodes)).reshape(nodes)[(slice(-1),) * self.dim])
        cells = offsets[cut].take(self._parity, axis=0)
        cells += origins[:, None, None]
        if self.mask is not None:
            pattern, copies = _patterns(self.mask)
            first, groups = copies.cumsum(dtype=np.int32) - copies, _groups(self.dim).T.ravel()
            for part in chunks(len(cells), 2048):
                rows = (cut << 2**self.dim).take(self._parity[part], axis=0) + pattern[cells[part]]
                cells[part] = first[cells[part]] + groups[rows]
        return cells.reshape(-1, cut.shape[2])

    def centroids(self) -> Floats:
        result = corners(self.dim, False)[self._cut].mean(axis=2).take(self._parity, axis=0)
        for a, index in enumerate(np.indices(self.shape, np.int32, sparse=True)):
            along = result[..., a]
            along += self._kept(index)[:, None]
            along *= self.spacing[a]
            along += self.box.lower[a]
        return result.reshape(-1, self.dim)

    def volumes(self) -> Floats:
        return np.full(self.count, self.spacing.prod() / self._per_pixel)

    def origins(self, cells: Ints | slice) -> Floats:
        if self.simplex:
            return super().origins(cells)
        return np.column_stack([t[i] for t, i in zip(self._ticks, self._index(cells), strict=True)])

    def extents(self, cells: Ints) -> Floats:
        return np.tile(self.spacing, (len(cells), 1))

    def places(self) -> Floats:
        return (self.centroids() - self.box.lower) / self.spacing

    def on_side(self, axis: int, end: int) -> Bools:
        level = (self.box.lower, self.box.upper)[end][axis]
        # No other facet's centroid comes within a quarter of a pixel.
        return abs(self.facets.centroids[:, axis] - level) < self.spacing[axis] / 8

    @cached_property
    def facets(self) -> Facets:
        if self.simplex:
            return super().facets
        cells, sides = self._unshared_sides()
        centroids = np.empty((len(cells), self.dim))
        for axis, (ticks, i) in enumerate(zip(self._ticks, self._index(cells), strict=True)):
            middles = (ticks[:-1] + ticks[1:]) / 2
            centroids[:, axis] = np.where(sides // 2 == axis, ticks[i + sides % 2], middles[i])
        return Facets(cells, sides, centroids, (self.spacing.prod() / self.spacing)[sides // 2])

    def jacobians(self, cells: Ints | slice) -> Floats:
        return (self.spacing[:, None] * self._unit_maps[1]).take(self._kinds[cells], axis=0)

    def pieces(self) -> tuple[int, Ints]:
        if self.mask is None:
            return 1, np.zeros(self.count, dtype=np.int64)
        from scipy import ndimage  # slow to import, and only holes need it

        label, count = ndimage.label(self.mask)
        return int(count), np.repeat(label[self.mask] - 1, self._per_pixel).astype(np.int64)

    def subset(self, keep: Bools) -> Layout:
        by_pixel = keep.reshape(-1, self._per_pixel)
        if (by_pixel != by_pixel[:, :1]).any():
            return super().subset(keep)
        mask = np.zeros(self.shape, bool)
        np.place(mask, ~mask if self.mask is None else self.mask, by_pixel[:, 0])
        return Lattice(self.box, self.shape, mask, self.simplex)

    def to_arrays(self) -> dict[str, np.ndarray]:
        holes = {} if self.mask is None else {"mask": self.mask}
        return {"shape": np.array(self.shape), "simplex": np.array(self.simplex), **holes}

    def search(self, points: Floats, cells: Ints, xi: Floats) -> int:
        return search_lattice(points, cells, xi, *self._tables)

    def _unshared_sides(self) -> tuple[Ints, Ints]:
        holes = ~np.pad(np.ones(self.shape, bool) if self.mask is None else self.mask, 1)
        facets = corners(self.dim, False)[self._cut[:, :, side_vertices(self.dim, self.simplex)]]
        cells, sides = [], []
        for axis, end in np.ndindex(self.dim, 2):
            beyond = [slice(1, -1)] * self.dim
            beyond[axis] = slice(2, None) if end else slice(-2)
            pixels = np.flatnonzero(self._kept(holes[tuple(beyond)]))
            _, cell, side = np.nonzero((facets[..., axis] == end).all(axis=-1))
            parity, rows = self._parity[pixels], (len(self._cut), -1)
            cells.append((pixels[:, None] * self._per_pixel + cell.reshape(rows)[parity]).ravel())
            sides.append(side.reshape(rows)[parity].ravel())
        return np.concatenate(cells), np.concatenate(sides)

    @cached_property
    def _tables(self) -> tuple:
        slack = np.minimum(tolerance(self.box) / self.spacing, 0.25)
        # Each pixel's number among the kept ones, or -1. Empty without a mask.
        rank = np.full(0 if self.mask is None else self.mask.size, -1, np.int32)
        if self.mask is not None:
            rank[self.mask.ravel()] = np.arange(self.count // self._per_pixel, dtype=np.int32)
        origins, jacobians = self._unit_maps
        maps = np.concatenate([np.linalg.inv(jacobians), origins[:, None]], axis=1)
        return np.array([self.box.lower, self.spacing, self.shape, slack]), rank, maps

    @cached_property
    def _ticks(self) -> list[Floats]:
        return list(map(np.linspace, self.box.lower, self.box.upper, np.add(self.shape, 1)))

    @cached_property
    def _pixels(self) -> Ints:
        """The flat index of each kept pixel."""
        return self._kept(np.arange(math.prod(self.shape), dtype=np.uint32).reshape(self.shape))

    def _index(self, pixels: Ints | slice) -> tuple[Ints, ...]:
        return np.unravel_index(self._pixels[pixels], self.shape)

    def _kept(self, values: np.ndarray) -> np.ndarray:
        """From an array that broadcasts to `shape`, the entries of the kept pixels: (n_kept,)."""
        full = np.broadcast_to(values, self.shape)
        return full.ravel() if self.mask is None else full[self.mask]

    @cached_property
    def _parity(self) -> Ints:
        """Which row of `cube_cut` each kept pixel uses: (n_kept,)."""
        index = np.indices(self.shape, sparse=True)
        bits = axis_vertices(self.dim, False)
        odd = [(i % 2 * bit).astype(np.uint8) for i, bit in zip(index, bits, strict=True)]
        return self._kept(sum(odd[1:], odd[0]))

    @cached_property
    def _unit_maps(self) -> tuple[Floats, Floats]:
        """The origin (kinds, d) and Jacobian (kinds, d, d) of each kind of cell in a unit pixel."""
        vertices = corners(self.dim, False)[self._cut.reshape(-1, self._cut.shape[2])]
        edges = vertices[:, axis_vertices(self.dim, self.simplex)] - vertices[:, :1]
        return vertices[:, 0].astype(float), edges.transpose(0, 2, 1).astype(float, order="C")

    @cached_property
    def _kinds(self) -> Ints:
        """Each cell's row in `_unit_maps`: (nc,)."""
        local = np.arange(self._per_pixel, dtype=np.uint8)
        return (self._parity[:, None] * self._per_pixel + local).ravel()


def _patterns(mask: Bools) -> tuple[Ints, Ints]:
    """The kept pixels around each lattice vertex, as bits, and how many copies the vertex needs.

    It has one for each face-connected group, so that nothing flows through a point or an edge.
    """
    pattern = np.zeros(np.add(mask.shape, 1), dtype=np.uint8)
    for bit, corner in enumerate(corners(mask.ndim, False)):
        pattern[tuple(map(slice, corner, corner + mask.shape))] |= mask.astype(np.uint8) << bit
    return pattern.ravel(), (_groups(mask.ndim).max(axis=1) + 1)[pattern.ravel()]


@cache
def _groups(dim: int) -> Ints:
    """For each pattern of pixels around a vertex, each pixel's face-connected group, or -1."""
    slots = np.arange(2**dim)
    present = (np.arange(2 ** len(slots))[:, None] >> slots) & 1 == 1
    label = np.where(present, slots, len(slots))
    for _ in slots:
        for bit in axis_vertices(dim, False):
            label = np.where(present, np.minimum(label, label[:, slots ^ bit]), label)
    number = np.cumsum(label == slots, axis=1, dtype=np.int8) - 1
    return np.where(present, np.take_along_axis(number, label % len(slots), axis=1), -1)


def _as_shape(shape: object, dim: int) -> tuple[int, ...]:
    shape = shape.tolist() if isinstance(shape, np.ndarray) else shape
    counts = list(shape) if isinstance(shape, Sequence) else [shape] * dim
    whole = [int(n) for n in counts if is_real(n) and 1 <= n < math.inf and n == int(n)]
    if not len(whole) == len(counts) == dim:
        raise InputError(
            f"The number of cells along a side must be a positive whole number, or {dim} of them, "
            f"not {shape!r}."
        )
    return tuple(whole)


def as_mask(mask: ArrayLike, shape: tuple[int, ...]) -> Bools | None:
    """A read-only copy of a mask that keeps something, or None if it keeps everything."""
    keep = np.array(mask, dtype=bool, order="C")
    if keep.shape != shape:
        raise InputError(f"The mask has shape {keep.shape}, but the grid has shape {shape}.")
    if not keep.any():
        raise InputError("Every cell is a hole, so no domain is left. Keep at least one cell.")
    keep.flags.writeable = False
    return None if keep.all() else keep
