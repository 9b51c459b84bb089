"""Tiles: the connected groups of fine cells that patches are made of."""

import math
from functools import cached_property

import numpy as np
from rtree import index
from scipy.sparse import csr_array, eye_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.rows import dominant, indicator_matrix
from meshfree_pum.linalg.sparse import pattern_of
from meshfree_pum.operators import Operator, Tiling
from meshfree_pum.partitions.splitting import split_on_cells
from meshfree_pum.patches.hulls import Hulls
from meshfree_pum.scalars import TIE, is_real

_LEAST_CELLS = 16  # smaller tiles are nearly all interface, and save the engine nothing


class Tiles:
    """A cut of the fine cells into `count` connected tiles; `of_cell` (n_cells,) is each one's."""

    def __init__(self, operator: Operator, of_cell: Ints) -> None:
        self.tiling = Tiling(operator, of_cell)
        self.of_cell, self.count = self.tiling.of_cell, self.tiling.count
        # Any origin near the mesh keeps a map offset out of the sums.
        self.origin = operator.nodes[0]

    @property
    def volumes(self) -> Floats:
        """(count,) the measure of each tile."""
        return self.tiling.volumes

    @property
    def centers(self) -> Floats:
        """(count, d) the centroid of each tile."""
        return self.tiling.centers

    @cached_property
    def touching(self) -> csr_array:
        """Boolean (count × count): which tiles share a fine node. Each touches itself."""
        return sharing_a_column(self.tiling.skeleton) + eye_array(
            self.count, dtype=bool, format="csr"
        )

    def within(self, distance: float) -> csr_array:
        """Boolean (count × count): which tiles come within `distance` of each other.

        It measures in a straight line between convex hulls, and so may round outward.
        """
        return self.near(self.hulls, as_distance(distance, "distance"))

    def near(self, hulls: Hulls, distance: float) -> csr_array:
        """Internal: the tiles within `distance` of each of `hulls`."""
        lower, upper = hulls.boxes
        span = float(np.linalg.norm(self.tiling.fine.bounds.upper - self.tiling.fine.bounds.lower))
        reach = min(distance, 2 * span) + TIE * (min(distance, span) + float((upper - lower).max()))
        return hulls.within(self.hulls, self.meeting(lower - reach, upper + reach), reach)

    def meeting(self, lower: Floats, upper: Floats) -> csr_array:
        """Internal: the tiles whose bounding boxes meet each box, measured from `origin`."""
        found, counts = self._tree.intersection_v(_planar(lower), _planar(upper))
        return pattern_of(np.append(0, np.cumsum(counts.astype(np.int64))), found, self.count)

    @cached_property
    def hulls(self) -> Hulls:
        """Internal: the tiles' convex hulls."""
        return Hulls(self.tiling.fine.nodes - self.origin, self.tiling.nodes)

    @cached_property
    def _tree(self) -> index.Index:
        nodes = self.tiling.nodes
        places = self.tiling.fine.nodes.take(nodes.indices, axis=0)
        lower, upper = (
            _planar(extreme.reduceat(places, nodes.indptr[:-1]) - self.origin)
            for extreme in (np.minimum, np.maximum)
        )
        properties = index.Property(dimension=lower.shape[1])
        return index.Index((np.arange(self.count), lower, upper), properties=properties)

    def __repr__(self) -> str:
        return f"Tiles({self.count} tiles of {len(self.of_cell)} fine cells)"


def _planar(points: Floats) -> Floats:
    """The R-tree needs two axes at least."""
    return np.ascontiguousarray(points.repeat(2, axis=1) if points.shape[1] == 1 else points)


def as_distance(value: float, name: str) -> float:
    """A real number ≥ 0, which may be infinite."""
    if not (is_real(value) and float(value) >= 0):
        raise InputError(f"{name} is {value!r}. Give a number of at least 0, or math.inf.")
    return float(value)


def sharing_a_column(sets: csr_array) -> csr_array:
    """Which rows of a boolean matrix meet."""
    meeting = sets @ sets.T
    meeting.sort_indices()
    return meeting


def make_tiles(operator: Operator, pu2_weights: csr_array) -> Tiles:
    """An indicator PU2's own cells, or a compact cut for an overlapping one (n_cells × n2)."""
    n_cells, n = pu2_weights.shape
    if pu2_weights.nnz == n_cells:
        labels = pu2_weights.indices
    else:
        # Cells with the same functions need no rounding. For hats they are the coarse cells.
        marks = np.random.default_rng(0).integers(2**63, size=n, dtype=np.uint64)
        signatures = np.add.reduceat(marks[pu2_weights.indices], pu2_weights.indptr[:-1])
        labels = np.unique(signatures, return_inverse=True)[1]
        if labels.max() >= 3 * math.factorial(operator.cells.dim) * n:
            labels = _quartered(operator, dominant(pu2_weights))
    connected, _ = split_on_cells(operator, indicator_matrix(labels, int(labels.max()) + 1))
    return Tiles(operator, connected.indices)


def _quartered(operator: Operator, labels: Ints) -> Ints:
    """Cut each group of cells that is large enough through its middle, across every axis."""
    sizes = np.maximum(np.bincount(labels), 1)
    large = (sizes >= _LEAST_CELLS * 2**operator.cells.dim)[labels]
    parts = labels.astype(np.int64)
    for x in (operator.cells.centroids - operator.cells.centroids[0]).T:
        offsets = x - (np.bincount(labels, x) / sizes)[labels]
        parts = 2 * parts + (large & (offsets > TIE * offsets.max()))
    return parts
