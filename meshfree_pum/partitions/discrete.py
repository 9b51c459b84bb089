"""Partitions that are given on a fine space, by nodal values or by a label for each cell."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from meshfree_pum.arrays import Ints
from meshfree_pum.fine import FineSystem
from meshfree_pum.geometry import find_cells
from meshfree_pum.partitions.base import PU1, PU2
from meshfree_pum.partitions.matrices import indicator_matrix, row_matrix
from meshfree_pum.partitions.values import tidy
from meshfree_pum.partitions.voronoi import as_queries


class NodalPartition(PU1):
    """A PU1 given by its values (N × n) at the nodes of a fine space.

    On that space it is taken as it is, and not split. If its functions are pieces of another
    partition's, `origin` (n,) says of which, and `cells` is a PU2 with one cell for each of those.
    """

    _trusted = True

    def __init__(
        self,
        system: FineSystem,
        matrix: csr_array,
        origin: Ints | None = None,
        cells: PU2 | None = None,
        parents: int | None = None,
    ) -> None:
        self._system, self._matrix, self._cells = system, csr_array(matrix), cells
        self._matrix.sort_indices()
        self._origin = np.arange(matrix.shape[1]) if origin is None else origin
        self._parents = int(self._origin.max()) + 1 if parents is None else parents

    def evaluate(self, points: ArrayLike) -> csr_array:
        system = self._system
        queries = as_queries(points, system.mesh.dim, "This partition")
        # Quadratic elements undershoot between their nodes; `tidy` clips that.
        return tidy(self._combine(*system.probe(queries)))

    def _lives_on(self, system: FineSystem) -> bool:
        return system.has_nodes_of(self._system)

    def _on_nodes(self, system: FineSystem) -> csr_array:
        return self._matrix if self._lives_on(system) else super()._on_nodes(system)

    def _on_cells(self, system: FineSystem) -> csr_array:
        if not self._lives_on(system):
            return super()._on_cells(system)
        return self._combine(system.cell_nodes, system.lumped_shape)

    def _combine(self, nodes: Ints, weights: np.ndarray) -> csr_array:
        values = row_matrix(nodes, weights, self._matrix.shape[0]) @ self._matrix
        values.sort_indices()
        return values

    def __repr__(self) -> str:
        n_nodes, n = self._matrix.shape
        return f"NodalPartition({n} functions on {n_nodes} fine nodes)"


class CellPartition(PU2):
    """The indicators of groups of fine cells; `labels` (n_cells,) runs from 0 to `count` − 1."""

    _trusted = True

    def __init__(self, system: FineSystem, labels: Ints, count: int | None = None) -> None:
        self._mesh, self._labels = system.mesh, np.array(labels, dtype=np.int64)
        self._count = int(self._labels.max()) + 1 if count is None else count

    def evaluate(self, points: ArrayLike) -> csr_array:
        queries = as_queries(points, self._mesh.dim, "This partition")
        cells = find_cells(self._mesh, queries, nearest=True)[0]
        return indicator_matrix(self._labels[cells], self._count)

    def _on_cells(self, system: FineSystem) -> csr_array:
        if system.mesh is self._mesh or np.array_equal(system.mesh.centroids, self._mesh.centroids):
            return indicator_matrix(self._labels, self._count)
        return super()._on_cells(system)

    def __repr__(self) -> str:
        return f"CellPartition({self._count} groups of {len(self._labels)} fine cells)"
