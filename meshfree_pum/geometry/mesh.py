"""Boxes and meshes. They share a file because a box makes meshes, and a mesh's bounds are a box."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import validation
from meshfree_pum.geometry.extent import Extent
from meshfree_pum.geometry.lattice import Lattice
from meshfree_pum.geometry.layout import Facets, Layout
from meshfree_pum.geometry.validation import SIMPLICES, as_floats, as_points, format_point

Named = dict[str, Ints]


class Box(Extent):
    """The axis-parallel box between the corners `lower` and `upper`, each of shape (d,).

    Its sides are named "xmin", "xmax", "ymin", "ymax", "zmin" and "zmax".
    """

    def mesh(self, n: int | Sequence[int]) -> "Mesh":
        """A simplex mesh with `n` intervals along every axis, or `n[i]` along axis i.

        Square (i, j) is cut along `/` where i + j is even, and along `\\` elsewhere. A cube is cut
        into six tetrahedra and mirrors its neighbours. `mesh(k * n)` refines `mesh(n)`.
        """
        return box_mesh(self, n)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Box) and Box.__reduce__(self) == Box.__reduce__(other)

    def __hash__(self) -> int:
        return hash((*self.lower.tolist(), *self.upper.tolist()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Box, (self.lower.tolist(), self.upper.tolist())


class CellMesh:
    """What `Mesh` and `Grid` share. The reference cell is the unit simplex, or [0, 1]^d.

    Attributes:
        points: The vertices, (nv, d), read-only. Each belongs to a cell.
        cells: Each cell's vertices, (nc, d + 1) or (nc, 2^d).
        dim: The number of space dimensions, d.
        bounds: The bounding `Box`, whose sides are "xmin" … "zmax". Holes do not shrink it.
        regions: The cell indices of each named region.
        boundaries: The vertices of the facets of each named boundary, one facet in each row.
        layout: What computes and keeps all that follows from the cells. It is internal.
    """

    def __init__(self, layout: Layout, regions: Named, boundaries: Named) -> None:
        self.layout, self.dim, self.bounds = layout, layout.dim, cast(Box, layout.box)
        self.regions, self.boundaries = regions, boundaries
        if not isinstance(self, Grid):  # a Grid makes them when asked
            self.points, self.cells = layout.points, layout.cells

    @cached_property
    def centroids(self) -> Floats:
        """The cells' centroids, (nc, d)."""
        return self.layout.centroids()

    @cached_property
    def volumes(self) -> Floats:
        """The cells' lengths, areas or volumes, (nc,)."""
        return self.layout.volumes()

    def jacobians(self, cells: Ints | slice = slice(None)) -> Floats:
        """The matrices J (n, d, d) of x = (a cell's first vertex) + J ξ; det J has either sign."""
        return self.layout.jacobians(cells)

    def locate(self, points: ArrayLike) -> tuple[Ints, Floats]:
        """The cell (n,) that holds each of `points` (n, d), and the reference coordinates ξ (n, d).

        Points on the boundary are inside. A point outside raises an `InputError`.
        """
        # A coarse query has only microseconds, so `as_points` is left to explain a failure: a point
        # that is not finite lies in no cell.
        points = as_floats(points, "points")
        if points.shape[1:] != (self.dim,):
            as_points(points, self.dim)
        cells, xi = np.empty(len(points), np.int64), np.empty(points.shape)
        if outside := self.layout.search(points, cells, xi):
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


class Mesh(CellMesh):
    """A conforming mesh of intervals, triangles or tetrahedra.

    Args:
        points: The vertices, (nv, d). Those that no cell uses are dropped and the others keep their
            order, so number anything that belongs to vertices by `mesh.points`.
        cells: Indices into `points`, (nc, d + 1), in either orientation. Their order is kept.
        regions: For each name, cell indices or a boolean mask (nc,).
        boundaries: For each name, its facets as indices into `points`, (nf, d).
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: ArrayLike,
        *,
        regions: Mapping[str, ArrayLike] | None = None,
        boundaries: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        points = as_points(points)
        cells = validation.as_cells(cells, points)
        used = np.bincount(cells.ravel(), minlength=len(points)) > 0
        number = np.where(used, np.cumsum(used) - 1, -1)
        super().__init__(
            simplex_layout(points[used], number[cells]),
            validation.as_regions(regions, len(cells)),
            validation.as_boundaries(boundaries, points.shape[1], number),
        )

    def __repr__(self) -> str:
        parts = [f"{len(self.points)} points", f"{len(self.cells)} {SIMPLICES[self.dim]}"]
        parts += [f"regions={list(self.regions)}"] if self.regions else []
        parts += [f"boundaries={list(self.boundaries)}"] if self.boundaries else []
        return f"Mesh({', '.join(parts)})"


class Grid(CellMesh):
    """The pixels or voxels of `box`, `shape` along its axes, that the boolean `mask` keeps.

    Cells run in the C order of `mask`, and a cell's vertices in that of
    `itertools.product((0, 1), repeat=d)`. `spacing` (d,) holds a cell's sides. `points` and
    `cells`, 88 bytes a voxel, are made on first use; `layout.count` and `layout.mask` need neither.
    """

    layout: Lattice

    def __init__(
        self, box: Box, shape: int | Sequence[int] | Ints, mask: ArrayLike | None = None
    ) -> None:
        super().__init__(Lattice(box, shape, mask, simplex=False), {}, {})

    points = property(lambda self: self.layout.points)
    cells = property(lambda self: self.layout.cells)
    shape = property(lambda self: self.layout.shape)
    spacing = property(lambda self: self.layout.spacing)

    def __repr__(self) -> str:
        return f"Grid({self.bounds}, shape={self.shape}, {self.layout.count} cells)"


def simplex_layout(points: Floats, cells: Ints) -> Layout:
    """The simplices in the smallest box around them."""
    return Layout(points, cells, Box([x.min() for x in points.T], [x.max() for x in points.T]))


def mesh_of(layout: Layout, regions: Named | None = None, tags: Named | None = None) -> Any:
    """The mesh of arrays that are valid by construction, without checking them."""
    mesh = object.__new__(
        Mesh if layout.simplex else Grid if isinstance(layout, Lattice) else CellMesh
    )
    CellMesh.__init__(mesh, layout, regions or {}, tags or {})
    return mesh


def box_mesh(box: Box, shape: int | Sequence[int] | Ints, mask: ArrayLike | None = None) -> Mesh:
    """`box.mesh(shape)` on the pixels that `mask` keeps.

    Cell c lies in the (c // d!)-th kept pixel, in C order. Pixels that touch only at a corner or
    along an edge do not share vertices there.
    """
    return mesh_of(Lattice(box, shape, mask, simplex=True))


def boundary_facets(mesh: CellMesh) -> Facets:
    """The facets that belong to one cell only, those around holes included."""
    return mesh.layout.facets


def pieces(mesh: CellMesh) -> tuple[int, Ints]:
    """The number of pieces that share no vertex with each other, and each cell's piece (nc,)."""
    return mesh.layout.pieces()


def find_cells(mesh: CellMesh, points: ArrayLike, nearest: bool = False) -> tuple[Ints, Floats]:
    """As `mesh.locate`, but a point outside gets the cell -1, and ξ = 0.

    With `nearest`, it gets the cell and the ξ of the closest point of the mesh instead.
    """
    points = as_points(points, mesh.dim)
    cells, xi = np.empty(len(points), np.int64), np.zeros(points.shape)
    if mesh.layout.search(points, cells, xi) and nearest:
        mesh.layout.snap(points, cells, xi)
    return cells, xi
