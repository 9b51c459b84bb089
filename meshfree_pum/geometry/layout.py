"""What a mesh is made of, and all that is computed from that and kept."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints, chunks
from meshfree_pum.geometry.extent import Extent, tolerance
from meshfree_pum.geometry.point_search import FacetTree, search_tree, tree_tables
from meshfree_pum.geometry.reference_cells import determinants, side_vertices
from meshfree_pum.geometry.topology import all_facets, components, label_rows, split_pinches


@dataclass(frozen=True, eq=False)
class Facets:
    """Facet i is side `sides[i]` of cell `cells[i]`; `centroids` is (nf, d).

    Side s of a simplex is opposite its vertex s; side 2a + e of a pixel is ξ_a = e. In 1D a facet
    is a point, and its area is 1.
    """

    cells: Ints
    sides: Ints
    centroids: Floats
    areas: Floats

    def __len__(self) -> int:
        return len(self.cells)


class Layout:
    """`count` simplices in `box`. It takes over its arrays, unchecked. `Lattice` has shortcuts."""

    simplex = True

    def __init__(self, points: Floats, cells: Ints, box: Extent) -> None:
        self.points = np.ascontiguousarray(points, float)
        self.cells: Ints = np.ascontiguousarray(cells, np.int64)
        self.box, self.dim, self.count = box, box.dim, len(cells)
        # Scaling the points in place would leave every cached quantity stale.
        self.points.flags.writeable = False

    def centroids(self) -> Floats:
        return self.points.take(self.cells.T, axis=0).mean(axis=0)

    def volumes(self) -> Floats:
        return abs(determinants(self.jacobians(slice(None)))) / math.factorial(self.dim)

    def origins(self, cells: Ints | slice) -> Floats:
        """(n, d): the points ξ = 0."""
        return self.points.take(self.cells[cells, 0], axis=0)

    def extents(self, cells: Ints) -> Floats:
        """(n, d): the sides of the boxes around `cells`."""
        return np.ptp(self.points[self.cells[cells]], axis=1)

    def places(self) -> Floats:
        """(count, d): where the cells lie in a logical grid of unit cells, if there is one."""
        raise NotImplementedError

    def on_side(self, axis: int, end: int) -> Bools:
        """Which of the `facets` lie on one side of the box."""
        level = (self.box.lower, self.box.upper)[end][axis]
        gaps = abs(self.points[self.facet_vertices.T, axis] - level)
        return (gaps <= tolerance(self.box)[axis]).all(axis=0)

    def jacobians(self, cells: Ints | slice) -> Floats:
        vertices = self.points.take(self.cells[cells], axis=0)
        return np.ascontiguousarray((vertices[:, 1:] - vertices[:, :1]).transpose(0, 2, 1))

    def pieces(self) -> tuple[int, Ints]:
        first, rest = np.broadcast_arrays(self.cells[:, :1], self.cells[:, 1:])
        count, label = components(len(self.points), first, rest)
        return count, label[self.cells[:, 0]]

    def subset(self, keep: Bools) -> "Layout":
        cells, origin = split_pinches(self.cells[keep])
        return Layout(self.points[origin], cells, self.box)

    def to_arrays(self) -> dict[str, np.ndarray]:
        return {"points": self.points, "cells": self.cells}

    def search(self, points: Floats, cells: Ints, xi: Floats) -> int:
        """Fill `cells` (n,), with -1 outside, and `xi` (n, d) inside; count the points outside."""
        return search_tree(points, cells, xi, *self._tables)

    def snap(self, points: Floats, cells: Ints, xi: Floats) -> None:
        """Give the points that `search` left outside the cell and the ξ of the closest point."""
        outside = np.flatnonzero(cells < 0)
        for rows in (outside[part] for part in chunks(len(outside), 4096)):
            facets, feet = self._facet_tree.closest(points[rows])
            cells[rows] = found = self.facets.cells[facets]
            offsets = feet - self.origins(found)
            local = np.linalg.solve(self.jacobians(found), offsets[..., None])[..., 0].clip(0, 1)
            xi[rows] = local / np.maximum(local.sum(axis=1)[:, None], 1) if self.simplex else local

    @cached_property
    def facets(self) -> Facets:
        cells, sides = self._unshared_sides()
        vertices = self._vertices_of(cells, sides)
        origins = self.points[vertices[:, 0]]
        edges = self.points[vertices.T] - origins
        if self.dim == 3:
            areas = np.linalg.norm(np.cross(edges[1], edges[2]), axis=1) / (1 + self.simplex)
        else:
            areas = np.linalg.norm(edges[1], axis=1) if self.dim == 2 else np.ones(len(cells))
        # Averaging differences keeps a constant coordinate exact, for predicates such as x == 0.1.
        return Facets(cells, sides, origins + edges.mean(axis=0), areas)

    @cached_property
    def facet_vertices(self) -> Ints:
        """(nf, m): the vertices of the `facets`."""
        return self._vertices_of(self.facets.cells, self.facets.sides)

    def _vertices_of(self, cells: Ints, sides: Ints) -> Ints:
        return self.cells[cells[:, None], side_vertices(self.dim, self.simplex)[sides]]

    def _unshared_sides(self) -> tuple[Ints, Ints]:
        label, _ = label_rows(all_facets(self.cells))
        return np.divmod(np.flatnonzero(np.bincount(label)[label] == 1), self.dim + 1)

    @cached_property
    def _tables(self) -> tuple:
        return tree_tables(self.points[self.cells.T], float(tolerance(self.box).max()))

    @cached_property
    def _facet_tree(self) -> FacetTree:
        return FacetTree(self.points[self.facet_vertices.T], self.facets.centroids, self.simplex)
