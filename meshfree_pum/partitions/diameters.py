"""Diameters of sets of fine nodes."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import uniform_kernel


def set_diameters(nodes: Floats, sets: csr_array) -> Floats:
    """The diameter of each row's nodes; `sets` is boolean (n_sets × n_nodes)."""
    return _diameters(nodes, sets.indptr, sets.indices, False)


def largest_diameter(nodes: Floats, sets: csr_array) -> float:
    """The largest of `set_diameters`, found faster."""
    return float(_diameters(nodes, sets.indptr, sets.indices, True).max())


@uniform_kernel
def _diameters(nodes: Floats, indptr: Ints, indices: Ints, largest_only: bool) -> Floats:
    dim, most = nodes.shape[1], 0
    for s in range(len(indptr) - 1):
        most = max(most, indptr[s + 1] - indptr[s])
    result, center = np.zeros(len(indptr) - 1), np.zeros(dim)
    radius, outer = np.empty(most), np.empty(most, np.int64)
    best = 0.0
    for s in range(len(indptr) - 1):
        first, n = indptr[s], indptr[s + 1] - indptr[s]
        best = best if largest_only else 0.0
        for a in range(dim):
            low, high = np.inf, -np.inf
            for i in range(n):
                low = min(low, nodes[indices[first + i], a])
                high = max(high, nodes[indices[first + i], a])
            center[a] = (low + high) / 2
        far = 0
        for i in range(n):
            square = 0.0
            for a in range(dim):
                square += (nodes[indices[first + i], a] - center[a]) ** 2
            radius[i] = np.sqrt(square)
            if radius[i] > radius[far]:
                far = i
        # A pair is no farther apart than the sum of its radii. The node farthest from the centre
        # gives a good first pair; then only the outer nodes can still beat it.
        outer[0], count = far, 1
        for i in range(n):
            if radius[i] + radius[far] > best and i != far:
                outer[count] = i
                count += 1
        for p in range(count):
            if n == 0 or radius[outer[p]] + radius[far] <= best:
                continue
            for q in range(p + 1, count):
                if radius[outer[p]] + radius[outer[q]] > best:
                    u, v, square = indices[first + outer[p]], indices[first + outer[q]], 0.0
                    for a in range(dim):
                        square += (nodes[u, a] - nodes[v, a]) ** 2
                    best = max(best, np.sqrt(square))
        result[s] = best
    return result
