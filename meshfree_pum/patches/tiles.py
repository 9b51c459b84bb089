"""Tiles: the connected groups of fine cells that patches are made of."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSystem
from meshfree_pum.partitions.incidence import node_sets
from meshfree_pum.partitions.kernels import TIE
from meshfree_pum.partitions.matrices import dominant, indicator_matrix, nonzero
from meshfree_pum.partitions.pieces import split_on_cells
from meshfree_pum.patches.hulls import Hulls
from meshfree_pum.scalars import is_real

_LEAST_CELLS = 16  # smaller tiles are nearly all interface, and save the engine nothing


class Tiles:
    """A cut of the fine cells into `count` connected tiles; `of_cell` (n_cells,) is each one's."""

    def __init__(self, system: FineSystem, of_cell: Ints) -> None:
        self._mesh, self._nodes, self._cell_nodes = system.mesh, system.nodes, system.cell_nodes
        self.of_cell = np.asarray(of_cell, dtype=np.int64)
        self.count = int(self.of_cell.max()) + 1

    @cached_property
    def volumes(self) -> Floats:
        """(count,) the measure of each tile."""
        return np.bincount(self.of_cell, self._mesh.volumes).astype(np.float64, copy=False)

    @cached_property
    def centers(self) -> Floats:
        """(count, d) the centroid of each tile."""
        moments = [
            np.bincount(self.of_cell, self._mesh.volumes * x) for x in self._mesh.centroids.T
        ]
        return np.column_stack(moments) / self.volumes[:, None]

    @cached_property
    def touching(self) -> csr_array:
        """Boolean (count × count): which tiles share a fine node. Each touches itself."""
        return sharing_a_column(self._node_sets)

    def within(self, distance: float) -> csr_array:
        """Boolean (count × count): which tiles come within `distance` of each other.

        It measures in a straight line between convex hulls, and so may round outward.
        """
        return self._hulls.within(self._hulls, as_distance(distance, "distance"))

    @cached_property
    def _cell_sets(self) -> csr_array:
        return nonzero(indicator_matrix(self.of_cell, self.count)).T.tocsr()

    @cached_property
    def _node_sets(self) -> csr_array:
        return self._nodes_of(self._cell_sets)

    @cached_property
    def _hulls(self) -> Hulls:
        return Hulls(self._nodes, self._node_sets)

    def _nodes_of(self, cell_sets: csr_array) -> csr_array:
        return node_sets(cell_sets, self._cell_nodes, len(self._nodes))

    def __repr__(self) -> str:
        return f"Tiles({self.count} tiles of {len(self.of_cell)} fine cells)"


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


def make_tiles(system: FineSystem, pu2_weights: csr_array) -> Tiles:
    """An indicator PU2's own cells, or a compact cut for an overlapping one (n_cells × n2)."""
    n_cells, n = pu2_weights.shape
    if pu2_weights.nnz == n_cells:
        labels = pu2_weights.indices
    else:
        # Cells with the same functions need no rounding. For hats they are the coarse cells.
        marks = np.random.default_rng(0).integers(2**63, size=n, dtype=np.uint64)
        signatures = np.add.reduceat(marks[pu2_weights.indices], pu2_weights.indptr[:-1])
        labels = np.unique(signatures, return_inverse=True)[1]
        if labels.max() >= 3 * math.factorial(system.mesh.dim) * n:
            labels = _quartered(system, dominant(pu2_weights))
    connected, _ = split_on_cells(system, indicator_matrix(labels, int(labels.max()) + 1))
    return Tiles(system, connected.indices)


def _quartered(system: FineSystem, labels: Ints) -> Ints:
    """Cut each group of cells that is large enough through its middle, across every axis."""
    sizes = np.maximum(np.bincount(labels), 1)
    large = (sizes >= _LEAST_CELLS * 2**system.mesh.dim)[labels]
    parts = labels.astype(np.int64)
    for x in (system.mesh.centroids - system.mesh.centroids[0]).T:
        offsets = x - (np.bincount(labels, x) / sizes)[labels]
        parts = 2 * parts + (large & (offsets > TIE * offsets.max()))
    return parts
