"""An operator's loose modes in the coordinates of a corrected space."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from meshfree_pum.arrays import Floats
from meshfree_pum.correctors import AnyBasis
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.operators import LooseModes, Operator
from meshfree_pum.operators.loose import choose_anchors, unstacked


def coarse_modes(
    operator: Operator, functions: sparse.csr_array, count: int, basis: AnyBasis, diagonal: Floats
) -> LooseModes:
    """The modes V = Φ X have the coordinates X, because what strains no cell needs no corrector.

    `functions` are the uncorrected columns, of which the first `count` are the PU1's, and
    `diagonal` is that of the Galerkin matrix.
    """
    fine, node_piece = operator.loose, operator.cells.piece
    if not len(fine):
        return LooseModes.none(basis.size)
    stacked = fine.vectors @ np.eye(fine.slot.max() + 1)[fine.slot]
    piece, x = np.zeros(basis.size, np.int64), np.zeros((basis.size, stacked.shape[1]))
    piece[functions.indices] = node_piece[row_of_entry(functions)]
    if operator.is_scalar:
        x[:count] = 1.0
    else:
        x[:-2] = _coordinates(functions[:, :-2], stacked)

    def restricted(loads: sparse.csc_array) -> sparse.csc_array:
        ends, nodes = loads.indptr[1:-1], loads.indices.astype(np.int64)
        columns = map(basis.restrict_sparse, np.split(nodes, ends), np.split(loads.data, ends))
        return sparse.vstack([sparse.csr_array(column[None]) for column in columns]).T.tocsc()

    vectors, forces = unstacked(x, piece, fine.piece, fine.slot), fine.forces
    if not fine.floating.all():
        forces = unstacked(operator.apply(basis.expand(x)), node_piece, fine.piece, fine.slot)
        forces = sparse.csc_array(forces @ sparse.diags_array(1.0 * ~fine.floating))
    anchors = choose_anchors(vectors, fine.slot, diagonal)
    return LooseModes(
        vectors, restricted(forces), restricted(fine.means), fine.floating, anchors, fine.piece
    )


def _coordinates(functions: sparse.csr_array, values: Floats) -> Floats:
    gram = sparse.csc_array(functions.T @ functions)
    solve = splu(gram, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve
    x = np.zeros((functions.shape[1], values.shape[1]))
    for _ in range(3):
        x += solve(functions.T @ (values - functions @ x))
    if abs(values - functions @ x).max() > 1e-7:
        raise InputError(
            "The coarse functions do not span the motions of the near-kernel on a floating piece: "
            "their supports hold too few fine nodes. Use fewer functions, or a finer mesh."
        )
    return x
