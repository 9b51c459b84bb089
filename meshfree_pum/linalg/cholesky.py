"""A direct solver for a finite element matrix, from its element matrices."""

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.dissection import cell_corners
from meshfree_pum.linalg.frontal import backward, factorise, forward
from meshfree_pum.linalg.symbolic import PIVOTS, RESTS, plan_cells
from meshfree_pum.runtime import require_memory

INDEFINITE = (
    "The stiffness matrix is not positive definite to working precision: the coefficient's "
    "contrast, or the cells' aspect ratio, is too large. Limit the contrast to about 1e12; in a "
    "raster, give a phase that does not conduct the exact value 0."
)
_FLOPS_BETWEEN_INTERRUPTS = 5e9


def leaf_size(n_cells: int, n_nodes: int, dim: int) -> int:
    """How many cells to assemble into one leaf front."""
    return max(2, round((12, 20, 40)[dim - 1] * n_cells / n_nodes))


class CellFactor:
    """The Cholesky factor of Σ matrices[cells[e]] on the unknowns `unknowns[e]` (−1: left out).

    `corners` (n, ·) place the elements for the dissection. Unknown u is row `rank[u]` of the
    arrays that `solve_ranked` takes.
    """

    def __init__(
        self, unknowns: Ints, matrices: Floats, cells: Ints, corners: Floats, leaf: int
    ) -> None:
        matrices = np.ascontiguousarray(matrices, np.float64)
        flat = np.array(unknowns, np.int64).ravel()
        kept = np.zeros(flat.max() + 1, np.int64)
        first, order, self.rank, self._table, self._rest, size, stack_size = plan_cells(
            flat, kept, corners, leaf
        )
        require_memory(
            8.0 * (size + stack_size),
            f"A direct solve with {len(kept):,} unknowns",
            "Use a coarser h, or a multiscale space and its solve(tol=...).",
        )
        self._values, stack = np.empty(size), np.empty(stack_size)
        addresses = matrices.ctypes.data + matrices[0].nbytes * np.asarray(cells, np.int64)
        pivots, rests = self._table[:, PIVOTS], self._table[:, RESTS]
        slices = np.cumsum(pivots * (pivots + rests) ** 2.0) // _FLOPS_BETWEEN_INTERRUPTS
        stops = [*(np.flatnonzero(np.diff(slices)) + 1).tolist(), len(self._table)]
        for start, stop in zip([0, *stops], stops, strict=False):
            if not factorise(
                first, flat, addresses, order, self._table, self._rest, self._values, stack,
                start, stop,
            ):  # fmt: skip
                raise InputError(INDEFINITE)

    def solve_ranked(self, x: Floats) -> None:
        """Overwrite the C-contiguous X (unknowns, r) with the solution."""
        forward(self._table, self._rest, self._values, x)
        backward(self._table, self._rest, self._values, x)


class ElementCholesky:
    """Solves with the assembled `matrices` (n_cells, k, k) on the `free` nodes; the rest are 0."""

    def __init__(self, cell_nodes: Ints, matrices: Floats, nodes: Floats, free: Bools) -> None:
        self._nodes = np.flatnonzero(free)
        if not len(self._nodes):
            return
        cell_nodes = np.array(cell_nodes, np.int64, order="C")
        self._factor = CellFactor(
            np.where(free, np.cumsum(free) - 1, -1)[cell_nodes],
            matrices,
            np.arange(len(cell_nodes)),
            cell_corners(np.array(nodes, np.float64, order="C"), cell_nodes),
            leaf_size(len(cell_nodes), *nodes.shape),
        )
        self._nodes[self._factor.rank] = self._nodes.copy()

    def solve(self, load: Floats) -> Floats:
        """The solution for a load (N,) or loads (N, m)."""
        result = np.zeros(load.shape)
        if len(self._nodes) and load.size:
            x = np.ascontiguousarray(load[self._nodes], np.float64)
            self._factor.solve_ranked(x.reshape(len(x), -1))
            result[self._nodes] = x
        return result
