"""Telling whether sampled functions are linearly independent."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import format_point
from meshfree_pum.linalg.rows import column_peaks, keep_entries
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.operators import Operator

SINGULAR = 1e-12  # the smallest singular value of a scaled matrix that still counts as regular


def weakest_direction(matrix: csr_array) -> tuple[float, Floats]:
    """About the smallest singular value of a square matrix of norm near 1, and its left vector."""
    n = matrix.shape[0]
    rng = np.random.default_rng(0)
    # The shift lets an exactly singular matrix be factorised, so that its null vector is found.
    shift = diags_array(1e-14 * (1 + rng.random(n)))
    factor = splu((matrix + shift).tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.1)
    x, growth = rng.standard_normal(n), 1.0
    for transposed in "NTNTNT":
        x = factor.solve(x / np.linalg.norm(x), transposed)
        growth = float(np.linalg.norm(x))
    return 1 / growth, x / growth


def on_free_nodes(operator: Operator, values: csr_array) -> csr_array:
    """The values without those at Dirichlet nodes."""
    if not operator.fixed.any():
        return values
    return keep_entries(values, ~operator.fixed[row_of_entry(values)])


def peak_place(operator: Operator, values: csr_array, column: int) -> str:
    """Where a column of nodal values is largest."""
    return format_point(operator.nodes[np.argmax(abs(values[:, [column]]).toarray())])


def require_independent(
    operator: Operator, values: csr_array, origin: np.ndarray, name: str
) -> None:
    """Refuse a PU1 whose nodal values (N × n) are dependent away from the Dirichlet nodes."""
    free = on_free_nodes(operator, values)
    peaks = column_peaks(abs(free))
    if peaks.min() > 0.51 and free.data.min() > 0:  # the rows at the peaks are diagonally dominant
        return
    if peaks.min() == 0:
        j = int(np.argmin(peaks))
        raise InputError(
            f"The fine mesh is too coarse for {name}: function {origin[j]}, near "
            f"{peak_place(operator, values, j)}, is zero at every node off the Dirichlet boundary. "
            "Use a smaller h, or fewer and wider functions."
        )
    free = free @ diags_array(1 / peaks)
    gram = free.T @ free
    scale = diags_array(gram.diagonal() ** -0.5)
    smallest, direction = weakest_direction(scale @ gram @ scale)
    if smallest > SINGULAR:
        return
    worst = np.argsort(-abs(direction))[:4]
    worst = worst[abs(direction[worst]) > 1e-3 * abs(direction[worst[0]])]
    raise InputError(
        f"The functions of {name} are linearly dependent on the fine mesh, among them "
        f"{', '.join(map(str, np.sort(origin[worst])))}, near "
        f"{peak_place(operator, values, worst[0])}. Remove functions that repeat others, or reduce "
        "their overlap; if the fine mesh is too coarse to tell them apart, use a smaller h."
    )
