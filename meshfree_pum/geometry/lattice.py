"""The regular structure behind box meshes and grids, which spares them all sorting and searching.

Pixels (voxels in 3D) run in C order, as a raster's values do, and a pixel's cells are consecutive.
"""

import math
from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.box import Box, rounding
from meshfree_pum.geometry.points import check_cell_count
from meshfree_pum.geometry.reference import axis_vertices, corners, cube_cut, side_vertices


class Lattice:
    """A box cut into `shape` pixels, of which `mask` keeps some; each is one cell, or simplices."""

    def __init__(
        self, box: Box, shape: int | Sequence[int] | Ints, mask: ArrayLike | None, simplex: bool
    ) -> None:
        self.box, self.dim, self.simplex = box, box.dim, simplex
        self.shape = _as_shape(shape, box.dim)
        self.cut = cube_cut(box.dim, simplex)
        self.per_pixel: int = self.cut.shape[1]
        size = " × ".join(str(n) if n < 10**12 else f"1e{len(str(n)) - 1}" for n in self.shape)
        check_cell_count(math.prod(self.shape) * self.per_pixel, f"A grid of {size}")
        self.spacing: Floats = (box.upper - box.lower) / self.shape
        if (self.spacing < 16 * rounding(box)).any():
            raise InputError(
                f"A grid of {size} on {box} has cells as small as the rounding error of their "
                "coordinates. Move the box nearer to the origin."
            )
        self.mask = _as_mask(mask, self.shape)

    def kept(self, values: np.ndarray) -> np.ndarray:
        """From an array that broadcasts to `shape`, the entries of the kept pixels: (n_kept,)."""
        full = np.broadcast_to(values, self.shape)
        return full.ravel() if self.mask is None else full[self.mask]

    @cached_property
    def parity(self) -> Ints:
        """Which row of `cut` each kept pixel uses: (n_kept,)."""
        index = np.indices(self.shape, sparse=True)
        bits = axis_vertices(self.dim, False)
        odd = [(i % 2 * bit).astype(np.uint8) for i, bit in zip(index, bits, strict=True)]
        return self.kept(sum(odd[1:], odd[0]))

    @cached_property
    def rank(self) -> Ints:
        """Each pixel's number among the kept ones, or -1: (n_pixels,). Empty without a mask."""
        if self.mask is None:
            return np.empty(0, dtype=np.int64)
        return np.where(self.mask.ravel(), np.cumsum(self.mask, dtype=np.int64) - 1, -1)

    def points_and_cells(self) -> tuple[Floats, Ints]:
        """The vertices (nv, d), in C order, and the cells (nc, vertices)."""
        nodes = tuple(n + 1 for n in self.shape)
        points = np.empty((*nodes, self.dim))
        for a, index in enumerate(np.indices(nodes, sparse=True)):
            points[..., a] = np.linspace(self.box.lower[a], self.box.upper[a], nodes[a])[index]
        points = points.reshape(-1, self.dim)
        if self.mask is None:
            first = np.arange(len(points)).reshape(nodes)[(slice(-1),) * self.dim]
            offsets = np.ravel_multi_index(tuple(corners(self.dim, False).T), nodes)
            cells = offsets[self.cut].take(self.parity, axis=0)
            cells += first.reshape(-1, 1, 1)
        else:
            copies, pixels = self._split_vertices(self.mask)
            points = np.repeat(points, copies, axis=0)
            cells = np.empty((len(pixels), *self.cut.shape[1:]), dtype=np.int64)
            for parity, cut in enumerate(self.cut):
                rows = np.flatnonzero(self.parity == parity)
                cells[rows] = pixels.take(rows, axis=0)[:, cut]
        return points, cells.reshape(-1, self.cut.shape[2])

    def _split_vertices(self, mask: Bools) -> tuple[Ints, Ints]:
        """How many copies each lattice vertex needs, and the kept pixels' corners (n_kept, 2^d).

        A vertex has one copy for each face-connected group of the pixels around it, so that nothing
        flows through a point or an edge.
        """
        windows = [
            tuple(slice(c, c + n) for c, n in zip(corner, self.shape, strict=True))
            for corner in corners(self.dim, False)
        ]
        pattern = np.zeros([n + 1 for n in self.shape], dtype=np.uint8)
        for bit, window in enumerate(windows):
            pattern[window] |= mask.astype(np.uint8) << bit
        groups = _corner_groups(self.dim)
        copies = (groups.max(axis=1) + 1)[pattern.ravel()]
        first = (np.cumsum(copies) - copies).reshape(pattern.shape)
        columns = [first[w][mask] + groups[:, c][pattern[w][mask]] for c, w in enumerate(windows)]
        return copies, np.stack(columns, axis=1)

    def centroids(self) -> Floats:
        """The cells' centroids, (nc, d)."""
        local = corners(self.dim, False)[self.cut].mean(axis=2)
        result = local.take(self.parity, axis=0)
        for a, index in enumerate(np.indices(self.shape, sparse=True)):
            along = (result[..., a] + self.kept(index)[:, None]) * self.spacing[a]
            result[..., a] = self.box.lower[a] + along
        return result.reshape(-1, self.dim)

    @cached_property
    def unit_maps(self) -> tuple[Floats, Floats]:
        """The origin (kinds, d) and Jacobian (kinds, d, d) of each kind of cell in a unit pixel."""
        vertices = corners(self.dim, False)[self.cut.reshape(-1, self.cut.shape[2])].astype(float)
        edges = vertices[:, axis_vertices(self.dim, self.simplex)] - vertices[:, :1]
        return vertices[:, 0].copy(), edges.transpose(0, 2, 1).copy()

    @cached_property
    def kinds(self) -> Ints:
        """Each cell's row in `unit_maps`: (nc,)."""
        local = np.arange(self.per_pixel, dtype=np.uint8)
        return (self.parity[:, None] * self.per_pixel + local).ravel()

    def boundary(self) -> tuple[Ints, Ints]:
        """The cell and the local side of every boundary facet."""
        mask = np.ones(self.shape, dtype=bool) if self.mask is None else self.mask
        padded = np.pad(mask, 1)
        facets = corners(self.dim, False)[self.cut[:, :, side_vertices(self.dim, self.simplex)]]
        cells, sides = [], []
        for axis, end in np.ndindex(self.dim, 2):
            beyond = [slice(1, -1)] * self.dim
            beyond[axis] = slice(2, None) if end else slice(-2)
            pixels: Ints = np.flatnonzero(mask & ~padded[tuple(beyond)])
            if self.mask is not None:
                pixels = self.rank[pixels]
            _, cell, side = np.nonzero((facets[..., axis] == end).all(axis=-1))
            parity, rows = self.parity[pixels], (len(self.cut), -1)
            cells.append((pixels[:, None] * self.per_pixel + cell.reshape(rows)[parity]).ravel())
            sides.append(side.reshape(rows)[parity].ravel())
        return np.concatenate(cells), np.concatenate(sides)


@cache
def _corner_groups(dim: int) -> Ints:
    """For each pattern of pixels around a vertex, each pixel's face-connected group, or -1."""
    slots = np.arange(2**dim)
    present = (np.arange(2 ** len(slots))[:, None] >> slots) & 1 == 1
    label = np.where(present, slots, len(slots))
    for _ in slots:
        for bit in axis_vertices(dim, False):
            label = np.where(present, np.minimum(label, label[:, slots ^ bit]), label)
    number = np.cumsum(label == slots, axis=1) - 1
    return np.where(present, np.take_along_axis(number, label % len(slots), axis=1), -1)


def _as_shape(shape: object, dim: int) -> tuple[int, ...]:
    if isinstance(shape, np.ndarray):
        shape = shape.tolist()
    counts = list(shape) if isinstance(shape, Sequence) else [shape] * dim
    whole = [
        int(n)
        for n in counts
        if isinstance(n, int | float | np.integer | np.floating)
        and not isinstance(n, bool)
        and 1 <= n < math.inf
        and n == int(n)
    ]
    if not len(whole) == len(counts) == dim:
        raise InputError(
            f"The number of cells along a side must be a positive whole number, or {dim} of them, "
            f"not {shape!r}."
        )
    return tuple(whole)


def _as_mask(mask: ArrayLike | None, shape: tuple[int, ...]) -> Bools | None:
    if mask is None:
        return None
    keep = np.array(mask, dtype=bool, order="C")
    if keep.shape != shape:
        raise InputError(f"The mask has shape {keep.shape}, but the grid has shape {shape}.")
    if not keep.any():
        raise InputError("Every cell is a hole, so no domain is left. Keep at least one cell.")
    return None if keep.all() else keep
