"""Partitions that are given on a fine space, by nodal values or by a label for each cell."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from meshfree_pum.arrays import Ints
from meshfree_pum.linalg.rows import indicator_matrix, row_matrix
from meshfree_pum.operators import Cells
from meshfree_pum.partitions.base import PU1, PU2
from meshfree_pum.partitions.values import already_checked, changes_sign, tidy
from meshfree_pum.partitions.voronoi import as_queries


class NodalPartition(PU1):
    """A PU1 given by its values (N × n) at the nodes of a fine space.

    On that space it is taken as it is, and not split. If its functions are pieces of another
    partition's, `origin` (n,) says of which, and `pu2` is a PU2 with one cell for each of those.
    """

    def __init__(
        self,
        cells: Cells,
        matrix: csr_array,
        origin: Ints | None = None,
        pu2: PU2 | None = None,
        parents: int | None = None,
    ) -> None:
        self._cells, self._matrix, self._pu2 = cells, csr_array(matrix), pu2
        self._matrix.sort_indices()
        self._origin = np.arange(matrix.shape[1]) if origin is None else origin
        self._parents = int(self._origin.max()) + 1 if parents is None else parents

    @already_checked
    def evaluate(self, points: ArrayLike) -> csr_array:
        queries = as_queries(points, self._cells.dim, "This partition")
        # Quadratic elements undershoot between their nodes; `tidy` clips that.
        return tidy(self._combine(*self._cells.probe(queries)), changes_sign(self._matrix))

    def is_given_on(self, cells: Cells) -> bool:
        return cells.has_nodes_of(self._cells)

    def sample_on_nodes(self, cells: Cells) -> csr_array:
        return self._matrix if self.is_given_on(cells) else super().sample_on_nodes(cells)

    def sample_on_cells(self, cells: Cells) -> csr_array:
        if not self.is_given_on(cells):
            return super().sample_on_cells(cells)
        return tidy(self._combine(cells.cell_nodes, cells.lumped_shape))

    def parent_functions(self, columns: Ints, count: int) -> tuple[Ints, int]:
        return self._origin[columns], self._parents

    def default_pu2(self) -> PU2 | None:
        return self._pu2

    def has_a_cell_each_in(self, pu2: PU2 | None) -> bool:
        return False

    def needs_lumping(self) -> bool:
        return True

    def _combine(self, nodes: Ints, weights: np.ndarray) -> csr_array:
        values = row_matrix(nodes, weights, self._matrix.shape[0]) @ self._matrix
        values.sort_indices()
        return values

    def __repr__(self) -> str:
        n_nodes, n = self._matrix.shape
        return f"NodalPartition({n} functions on {n_nodes} fine nodes)"


class CellPartition(PU2):
    """The indicators of groups of fine cells; `labels` (n_cells,) runs from 0 to `count` − 1."""

    def __init__(self, cells: Cells, labels: Ints, count: int | None = None) -> None:
        self._cells, self._labels = cells, np.array(labels, dtype=np.int64)
        self._count = int(self._labels.max()) + 1 if count is None else count

    @already_checked
    def evaluate(self, points: ArrayLike) -> csr_array:
        queries = as_queries(points, self._cells.dim, "This partition")
        return indicator_matrix(self._labels[self._cells.nearest(queries)], self._count)

    def sample_on_cells(self, cells: Cells) -> csr_array:
        if cells is self._cells or np.array_equal(cells.centroids, self._cells.centroids):
            return indicator_matrix(self._labels, self._count)
        return super().sample_on_cells(cells)

    def __repr__(self) -> str:
        return f"CellPartition({self._count} groups of {len(self._labels)} fine cells)"
