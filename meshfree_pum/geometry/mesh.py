"""Meshes whose cells are affine images of one reference cell: simplices, or pixels and voxels."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.box import Box, tolerance
from meshfree_pum.geometry.lattice import Lattice
from meshfree_pum.geometry.points import as_floats, as_points, format_point
from meshfree_pum.geometry.reference import determinants
from meshfree_pum.geometry.search import LatticeLocator, TreeLocator
from meshfree_pum.geometry.validation import SIMPLICES, as_boundaries, as_cells, as_regions


class CellMesh:
    """What `Mesh` and `Grid` share. The reference cell is the unit simplex, or [0, 1]^d.

    Attributes:
        points: The vertices, (nv, d), read-only. Each belongs to a cell.
        cells: Each cell's vertices, (nc, d + 1) or (nc, 2^d).
        dim: The number of space dimensions, d.
        bounds: The bounding `Box`, whose sides are "xmin" … "zmax". Holes do not shrink it.
        regions: The cell indices of each named region.
        boundaries: The vertices of the facets of each named boundary, one facet in each row.
    """

    _simplex: ClassVar[bool]

    def _fill(
        self,
        points: Floats,
        cells: Ints,
        regions: dict[str, Ints] | None = None,
        boundaries: dict[str, Ints] | None = None,
        bounds: Box | None = None,
        lattice: Lattice | None = None,
    ) -> None:
        # Scaling the points in place would leave every cached quantity stale.
        points.flags.writeable = False
        self.points, self.cells = points, cells
        self.dim: int = points.shape[1]
        self.regions, self.boundaries = regions or {}, boundaries or {}
        self.bounds = bounds or Box([x.min() for x in points.T], [x.max() for x in points.T])
        self._lattice = lattice
        self._cache: dict[str, Any] = {}

    @cached_property
    def centroids(self) -> Floats:
        """The cells' centroids, (nc, d)."""
        if self._lattice is not None:
            return self._lattice.centroids()
        return self.points.take(self.cells.T, axis=0).mean(axis=0)

    @cached_property
    def volumes(self) -> Floats:
        """The cells' lengths, areas or volumes, (nc,)."""
        if self._lattice is not None:
            return np.full(len(self.cells), self._lattice.spacing.prod() / self._lattice.per_pixel)
        return abs(determinants(self.jacobians())) / math.factorial(self.dim)

    def jacobians(self, cells: Ints | slice = slice(None)) -> Floats:
        """The matrices J (n, d, d) of x = (a cell's first vertex) + J ξ; det J has either sign."""
        if self._lattice is not None:
            table = self._lattice.spacing[:, None] * self._lattice.unit_maps[1]
            return table.take(self._lattice.kinds[cells], axis=0)
        vertices = self.points.take(self.cells[cells], axis=0)
        return np.ascontiguousarray((vertices[:, 1:] - vertices[:, :1]).transpose(0, 2, 1))

    def locate(self, points: ArrayLike) -> tuple[Ints, Floats]:
        """The cell (n,) that holds each of `points` (n, d), and the reference coordinates ξ (n, d).

        Points on the boundary are inside. A point outside raises an `InputError`.
        """
        # A coarse query has only microseconds, so `as_points` is left to explain a failure: a point
        # that is not finite lies in no cell.
        points = as_floats(points, "points")
        if points.shape[1:] != self.points.shape[1:]:
            as_points(points, self.dim)
        cells, xi = np.empty(len(points), np.int64), np.empty(points.shape)
        if outside := self._locator(points, cells, xi):
            as_points(points, self.dim)
            row = int(np.argmin(cells))
            within = ((self.bounds.lower <= points[row]) & (points[row] <= self.bounds.upper)).all()
            place = "in a hole or beyond the mesh's boundary" if within else f"not in {self.bounds}"
            raise InputError(
                f"Point {row}, {format_point(points[row])}, lies outside the domain: it is {place} "
                f"({outside} of {len(points)} points are outside). Give points in the domain or on "
                "its boundary."
            )
        return cells, xi

    @cached_property
    def _locator(self) -> LatticeLocator | TreeLocator:
        if self._lattice is not None:
            return LatticeLocator(self._lattice)
        return TreeLocator(self.points, self.cells, float(tolerance(self.bounds).max()))


class Mesh(CellMesh):
    """A conforming mesh of intervals, triangles or tetrahedra.

    Args:
        points: The vertices, (nv, d). Those that no cell uses are dropped and the others keep their
            order, so number anything that belongs to vertices by `mesh.points`.
        cells: Indices into `points`, (nc, d + 1), in either orientation. Their order is kept.
        regions: For each name, cell indices or a boolean mask (nc,).
        boundaries: For each name, its facets as indices into `points`, (nf, d).
    """

    _simplex = True

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        regions: Mapping[str, ArrayLike] | None = None,
        boundaries: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        points = as_points(points)
        cells = as_cells(cells, points)
        used = np.bincount(cells.ravel(), minlength=len(points)) > 0
        number = np.where(used, np.cumsum(used) - 1, -1)
        self._fill(
            points[used],
            number[cells],
            as_regions(regions, len(cells)),
            as_boundaries(boundaries, points.shape[1], number),
        )

    def __repr__(self) -> str:
        parts = [f"{len(self.points)} points", f"{len(self.cells)} {SIMPLICES[self.dim]}"]
        parts += [f"regions={list(self.regions)}"] if self.regions else []
        parts += [f"boundaries={list(self.boundaries)}"] if self.boundaries else []
        return f"Mesh({', '.join(parts)})"


class Grid(CellMesh):
    """The pixels or voxels of `box`, `shape` along its axes, that the boolean `mask` keeps.

    Cells run in the C order of `mask`, and a cell's vertices in that of
    `itertools.product((0, 1), repeat=d)`. `spacing` (d,) holds a cell's sides.
    """

    _simplex = False

    def __init__(
        self, box: Box, shape: int | Sequence[int] | Ints, mask: ArrayLike | None = None
    ) -> None:
        lattice = Lattice(box, shape, mask, simplex=False)
        self.shape, self.spacing = lattice.shape, lattice.spacing
        self._fill(*lattice.points_and_cells(), bounds=box, lattice=lattice)

    def __repr__(self) -> str:
        return f"Grid({self.bounds}, shape={self.shape}, {len(self.cells)} cells)"


def trusted_mesh(
    points: Floats,
    cells: Ints,
    regions: dict[str, Ints] | None = None,
    boundaries: dict[str, Ints] | None = None,
    bounds: Box | None = None,
    lattice: Lattice | None = None,
) -> Mesh:
    """A `Mesh` that takes over arrays which are valid by construction, without checking them."""
    mesh = Mesh.__new__(Mesh)
    points, cells = np.ascontiguousarray(points, float), np.ascontiguousarray(cells, np.int64)
    mesh._fill(points, cells, regions, boundaries, bounds, lattice)
    return mesh


def box_mesh(box: Box, shape: int | Sequence[int] | Ints, mask: ArrayLike | None = None) -> Mesh:
    """`box.mesh(shape)` on the pixels that `mask` keeps.

    Cell c lies in the (c // d!)-th kept pixel, in C order. Pixels that touch only at a corner or
    along an edge do not share vertices there.
    """
    lattice = Lattice(box, shape, mask, simplex=True)
    return trusted_mesh(*lattice.points_and_cells(), bounds=box, lattice=lattice)
