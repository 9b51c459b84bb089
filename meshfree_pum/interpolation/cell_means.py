"""Interpolation by the mean over each PU2 cell."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.interpolation.base import Interpolation, PairingError, ignores_coefficient
from meshfree_pum.interpolation.clement import clement_constraints
from meshfree_pum.linalg.native import uniform_kernel
from meshfree_pum.linalg.rows import column_peaks, relabel, row_matrix, row_sums
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.partitions import Sampled
from meshfree_pum.partitions.independence import on_free_nodes
from meshfree_pum.scalars import TIE

_LEAST_MEAN = 0.51  # over one half, a row of the pairing CᵀΦ is diagonally dominant


class CellMeans(Interpolation):
    """I(v) = Σ_j v_j φ_j, where v_j is the mean of v over cell j of the PU2.

    The PU2 needs one function for each of the PU1's, as `Voronoi` has for `Shepard`. A piece of a
    split function takes the part of the cell that lies in it; with none, or only a fringe, its
    lumped Clément mean.
    """

    @ignores_coefficient
    def constraints(self, sampled: Sampled) -> csr_array:
        operator = sampled.fine.operator
        cells = own_cells(sampled)
        integrals = np.where(abs(operator.cells.mean_shape) < 1e-12, 0.0, operator.cells.mean_shape)
        rows = cells.T.tocsr()
        rows.data *= operator.cells.volumes[rows.indices]
        sizes = row_sums(rows)
        rows.data /= np.repeat(sizes, np.diff(rows.indptr))
        means = (rows @ row_matrix(operator.cell_nodes, integrals, operator.size)).T.tocsr()
        if sizes.all():
            return means
        clement = clement_constraints(operator, sampled.pu1, lumped=True)
        return means + clement @ diags_array((sizes == 0).astype(np.float64))

    def __repr__(self) -> str:
        return "CellMeans()"


def own_cells(sampled: Sampled) -> csr_array:
    """Weights (n_cells × dim) of the cell that belongs to each PU1 column; some may be empty."""
    origin1, origin2, weights = sampled.pu1_origin, sampled.pu2_origin, sampled.pu2
    count1, count2 = sampled.pu1_count, sampled.pu2_count
    if count1 != count2:
        raise PairingError(
            f"CellMeans needs one PU2 cell for each PU1 function, but there are {count2} cells for "
            f"{count1} functions, so its constraints do not pair with the basis. Use Clement(), or "
            "the Voronoi cells of the functions' own points as pu2."
        )
    whole = np.arange(count1)
    if np.array_equal(origin1, whole) and np.array_equal(origin2, whole):
        return weights
    operator = sampled.fine.operator
    values = on_free_nodes(operator, sampled.pu1)
    cells = row_of_entry(weights)
    columns, heights = _largest_piece(
        operator.cell_nodes[cells], operator.cells.mean_shape, origin2[weights.indices],
        values.indptr, values.indices, values.data, origin1,
    )  # fmt: skip
    # A scrap of a cell, on which its piece is low, might repeat a neighbour's constraint.
    sizes = (weights.data * operator.cells.volumes[cells])[columns >= 0]
    integrals = np.bincount(columns[columns >= 0], sizes * heights[columns >= 0], len(origin1))
    totals = np.bincount(columns[columns >= 0], sizes, len(origin1))
    at_risk = (np.bincount(origin1)[origin1] > 1) | (weights.nnz > weights.shape[0])
    sound = integrals > _LEAST_MEAN * np.where(at_risk, 1.0, column_peaks(values)) * totals
    return relabel(weights, np.where(sound[columns], columns, -1), len(origin1))


@uniform_kernel
def _largest_piece(
    nodes: Ints,
    shares: Floats,
    wanted: Ints,
    indptr: Ints,
    indices: Ints,
    data: Floats,
    origin: Ints,
) -> tuple[Ints, Floats]:
    """In each row of `nodes`, the largest column of the `wanted` origin or −1, and its mean."""
    best, mean = np.empty(len(nodes), np.int64), np.zeros(len(nodes))
    total = np.zeros(len(origin))
    for c in range(len(nodes)):
        best[c] = -1
        for a in range(len(shares)):
            for e in range(indptr[nodes[c, a]], indptr[nodes[c, a] + 1]):
                total[indices[e]] += shares[a] * data[e]
        for a in range(len(shares)):
            for e in range(indptr[nodes[c, a]], indptr[nodes[c, a] + 1]):
                j = indices[e]
                if origin[j] == wanted[c] and total[j] > mean[c] * (1 + TIE):
                    best[c], mean[c] = j, total[j]
                total[j] = 0.0
    return best, mean
