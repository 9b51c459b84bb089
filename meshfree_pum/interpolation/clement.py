"""The paper's weighted Clément operator."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSystem
from meshfree_pum.interpolation.base import Interpolation
from meshfree_pum.partitions import Sampled
from meshfree_pum.partitions.kernels import uniform_kernel


class Clement(Interpolation):
    """I(v) = Σ_j v_j φ_j with v_j = (v, φ_j) / (1, φ_j).

    With `lumped`, the products use positive weights at the nodes. Then a constraint involves only
    nodes where its function is positive, which `split_clusters` needs.
    """

    def __init__(self, lumped: bool = False) -> None:
        if not isinstance(lumped, bool | np.bool_):
            raise InputError(f"lumped is {lumped!r}. Give True or False.")
        self.lumped = bool(lumped)

    def constraints(self, sampled: Sampled) -> csr_array:
        return clement_constraints(sampled.fine._system, sampled.pu1, self.lumped)

    def __repr__(self) -> str:
        return "Clement(lumped=True)" if self.lumped else "Clement()"


def clement_constraints(system: FineSystem, values: csr_array, lumped: bool) -> csr_array:
    """M φ_j / (1, φ_j) for nodal values (N × n), without assembling the mass matrix M."""
    lumps = system.lumped_volumes
    integrals = lumps @ values
    if lumped:
        result = values.copy()
        result.data *= np.repeat(lumps, np.diff(values.indptr))
    else:
        indptr, indices, data = _mass_times(
            system.cell_nodes, system.mesh.volumes, system.reference_mass,
            values.indptr, values.indices, values.data, values.shape[1],
        )  # fmt: skip
        size = indptr[-1]
        result = csr_array((data[:size], indices[:size], indptr), shape=values.shape)
        # Quadratic vertex functions have no positive integral, so a very narrow φ_j may have none.
        exact = system.node_volumes @ values
        integrals = np.where(exact > integrals / 2, exact, integrals)
    result.data /= integrals[result.indices]
    return result


@uniform_kernel
def _mass_times(
    cell_nodes: Ints,
    volumes: Floats,
    mass: Floats,
    indptr: Ints,
    indices: Ints,
    data: Floats,
    count: int,
) -> tuple[Ints, Ints, Floats]:
    """The mass matrix times a CSR matrix with `count` columns, row by row."""
    n, k = len(indptr) - 1, cell_nodes.shape[1]
    # The cells around each node, and the node's place in each, by a counting sort.
    first = np.zeros(n + 2, np.int64)
    for c in range(len(cell_nodes)):
        for a in range(k):
            first[cell_nodes[c, a] + 2] += 1
    for i in range(n):
        first[i + 2] += first[i + 1]
    around = np.empty(len(cell_nodes) * k, np.int64)
    for c in range(len(cell_nodes)):
        for a in range(k):
            around[first[cell_nodes[c, a] + 1]] = (c << 8) + a
            first[cell_nodes[c, a] + 1] += 1
    starts = np.zeros(n + 1, np.int64)
    columns, result = np.empty(2 * len(data) + count, np.int64), np.empty(2 * len(data) + count)
    entry, near, near_to = np.zeros(n), np.empty(n + 1, np.int64), np.zeros(n, np.int64)
    total, seen_in = np.zeros(count), np.zeros(count, np.int64)
    size = 0
    for i in range(n):
        if size + count >= len(result):
            old_columns, old = columns, result
            columns, result = np.empty(2 * len(old), np.int64), np.empty(2 * len(old))
            for e in range(size):
                columns[e], result[e] = old_columns[e], old[e]
        m = 0
        for e in range(first[i], first[i + 1]):
            c, a = around[e] >> 8, around[e] & 255
            for b in range(k):
                node = cell_nodes[c, b]
                # Written without branches, which would be mispredicted half the time.
                near[m] = node
                m += near_to[node] != i + 1
                near_to[node] = i + 1
                entry[node] += volumes[c] * mass[a, b]
        for p in range(m):
            weight, entry[near[p]] = entry[near[p]], 0.0
            for e in range(indptr[near[p]], indptr[near[p] + 1]):
                j = indices[e]
                columns[size] = j
                size += seen_in[j] != i + 1
                seen_in[j] = i + 1
                total[j] += weight * data[e]
        for e in range(starts[i], size):
            j, q = columns[e], e
            while q > starts[i] and columns[q - 1] > j:
                columns[q], result[q] = columns[q - 1], result[q - 1]
                q -= 1
            columns[q], result[q], total[j] = j, total[j], 0.0
        starts[i + 1] = size
    return starts, columns, result
