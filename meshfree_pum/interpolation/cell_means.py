"""Interpolation by the mean over each PU2 cell."""

import numpy as np
from scipy.sparse import csr_array, diags_array

from meshfree_pum.interpolation.base import Interpolation, PairingError
from meshfree_pum.interpolation.clement import clement_constraints
from meshfree_pum.partitions import Sampled
from meshfree_pum.partitions.kernels import entry_rows, kernel, relabel, row_sums, spread_to_nodes


class CellMeans(Interpolation):
    """I(v) = Σ_j v_j φ_j, where v_j is the mean of v over cell j of the PU2.

    The PU2 needs one function for each of the PU1's, as `Voronoi` has for `Shepard`. A piece of a
    split function takes the part of the cell that lies in it, or else its Clément mean.
    """

    def constraints(self, sampled: Sampled) -> csr_array:
        system = sampled.fine._system
        cells = own_cells(sampled)
        integrals = system.reference_mass.sum(axis=1)
        integrals[abs(integrals) < 1e-12] = 0.0
        rows = cells.T.tocsr()
        rows.data *= system.mesh.volumes[rows.indices]
        sizes = row_sums(rows)
        rows.data /= np.repeat(sizes, np.diff(rows.indptr))
        means = spread_to_nodes(rows, system.cell_nodes, len(system.nodes), integrals).T.tocsr()
        means.eliminate_zeros()
        if sizes.all():
            return means
        clement = clement_constraints(system, sampled.pu1, lumped=True)
        return means + clement @ diags_array((sizes == 0).astype(np.float64))

    def __repr__(self) -> str:
        return "CellMeans()"


def own_cells(sampled: Sampled) -> csr_array:
    """Weights (n_cells × dim) of the cell that belongs to each PU1 column; some may be empty."""
    origin1, origin2, weights = sampled.pu1_origin, sampled.pu2_origin, sampled.pu2
    count1, count2 = sampled._counts or (origin1.max() + 1, origin2.max() + 1)
    if count1 != count2:
        raise PairingError(
            f"CellMeans needs one PU2 cell for each PU1 function, but there are {count2} cells for "
            f"{count1} functions, so its constraints do not pair with the basis. Use Clement(), or "
            "the Voronoi cells of the functions' own points as pu2."
        )
    whole = np.arange(count1)
    if np.array_equal(origin1, whole) and np.array_equal(origin2, whole):
        return weights
    system, values = sampled.fine._system, sampled.pu1
    columns = _largest_piece(
        system.cell_nodes[entry_rows(weights)], origin2[weights.indices],
        values.indptr, values.indices, values.data, origin1,
    )  # fmt: skip
    return relabel(weights, columns, len(origin1))


@kernel
def _largest_piece(
    nodes: np.ndarray,
    wanted: np.ndarray,
    indptr: np.ndarray,
    indices: np.ndarray,
    data: np.ndarray,
    origin: np.ndarray,
) -> np.ndarray:
    """For each row of `nodes`, the largest column there with the `wanted` origin, or −1."""
    best = np.empty(len(nodes), np.int64)
    for c in range(len(nodes)):
        best[c], top = -1, 0.0
        for a in range(nodes.shape[1]):
            for e in range(indptr[nodes[c, a]], indptr[nodes[c, a] + 1]):
                if origin[indices[e]] == wanted[c] and data[e] > top * (1 + 1e-7):
                    best[c], top = indices[e], data[e]
    return best
