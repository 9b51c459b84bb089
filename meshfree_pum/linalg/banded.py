"""A direct solver for coarse matrices, which are small or have wide, full rows."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from meshfree_pum.arrays import Floats
from meshfree_pum.runtime import require_memory


class BandedCholesky:
    """Cholesky in a bandwidth-reducing order. Raises `LinAlgError` if the matrix is indefinite."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        count = matrix.shape[0]
        self._order = np.arange(count)
        if not count:
            return
        self._order = reverse_cuthill_mckee(sparse.csr_matrix(matrix), symmetric_mode=True)
        place = np.empty(count, np.int32)
        place[self._order] = np.arange(count)
        columns = np.repeat(place, np.diff(matrix.indptr))
        below = place[matrix.indices] - columns
        lower = below >= 0
        width = int(below.max(initial=0)) + 1
        require_memory(
            8.0 * width * count,
            f"Factorising a coarse matrix of {count:,} functions",
            "Use fewer points or smaller patches.",
        )
        band = np.zeros((width, count), order="F")
        band[below[lower], columns[lower]] = matrix.data[lower]
        self._band, status = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
        if status:
            raise np.linalg.LinAlgError(f"function {self._order[status - 1]} depends on others")

    def solve(self, load: Floats) -> Floats:
        """The solution for a load (n,) or loads (n, m)."""
        result = np.zeros(load.shape)
        if load.size:
            result[self._order] = lapack.dpbtrs(self._band, load[self._order], lower=1)[0]
        return result
