"""Splitting functions whose supports fall apart across a slit or a hole."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.linalg.connectivity import cell_pieces, main_first, node_pieces
from meshfree_pum.linalg.incidence import cell_incidence
from meshfree_pum.linalg.rows import column_peaks, keep_entries, normalise_rows, relabel
from meshfree_pum.linalg.sparse import nonzero, row_of_entry
from meshfree_pum.operators import Operator
from meshfree_pum.partitions.independence import on_free_nodes
from meshfree_pum.partitions.necks import part_lobes
from meshfree_pum.partitions.neighbours import nearest
from meshfree_pum.scalars import TIE

# A minor piece stays only if it is this much of the sum somewhere. Functions that are each more
# than half of the sum somewhere are independent, and the margin keeps them well conditioned.
CLEAR_SHARE = 0.6


def split_on_cells(operator: Operator, weights: csr_array) -> tuple[csr_array, Ints]:
    """A PU2's weights with one column for each connected piece, and the function it came from."""
    piece, origin = cell_pieces(operator.cell_nodes, operator.size, weights)
    if len(origin) == len(np.unique(origin)) == weights.shape[1]:
        return weights, np.arange(len(origin))
    size = np.bincount(piece, weights.data * operator.cells.volumes[row_of_entry(weights)])
    order = main_first(origin, size)
    return relabel(weights, np.argsort(order)[piece], len(order)), origin[order]


def split_on_nodes(operator: Operator, values: csr_array, cut: Bools) -> tuple[csr_array, Ints]:
    """A PU1's nodal values with one column for each piece worth keeping, and each one's origin.

    `cut` marks the functions that may have lost their centre to a hole.
    """
    piece, origin = _nodal_pieces(operator, values)
    parts = np.bincount(origin, minlength=values.shape[1])
    if (parts == 1).all() and not cut.any():
        return values, np.arange(len(parts))
    if (
        parts.max() > 1 and operator.cells.dim > 1
    ):  # some slit or hole is narrower than the supports
        piece, origin = part_lobes(operator, values, piece, origin, CLEAR_SHARE)
        parts = np.bincount(origin, minlength=values.shape[1])
    size = np.bincount(piece, abs(values.data))
    order = main_first(origin, size)
    values = relabel(values, np.argsort(order)[piece], len(order))
    origin = origin[order]
    minor = np.arange(len(origin)) >= np.count_nonzero(parts)
    # Where supports overlap much, even sound functions peak low: judge main pieces by their peers.
    peers = np.quantile(column_peaks(values)[~minor], 0.75)
    needed = CLEAR_SHARE * np.where(minor, 1.0, peers * (cut | (parts > 1))[origin])
    return thin_out(operator, values, origin, needed)


def thin_out(
    operator: Operator, pieces: csr_array, origin: Ints, needed: Floats
) -> tuple[csr_array, Ints]:
    """The partition of unity of those pieces that are, somewhere, their `needed` share of the sum.

    Returns it, with the main pieces first, and the origins in that order.
    """
    kept = np.flatnonzero(_clear_pieces(on_free_nodes(operator, pieces), needed))
    kept = kept[main_first(origin[kept], np.bincount(pieces.indices, abs(pieces.data))[kept])]
    column = np.full(pieces.shape[1], -1)
    column[kept] = np.arange(len(kept))
    values = relabel(pieces, column[pieces.indices], len(kept))
    bare = np.diff(values.indptr) == 0
    if bare.any():
        # Only Dirichlet nodes can lose all their pieces. The basis is zero there in any case.
        source, covered = np.arange(len(bare)), np.flatnonzero(~bare)
        source[bare] = covered[nearest(operator.nodes[covered], operator.nodes[bare])]
        values = values[source]
    return normalise_rows(values), origin[kept]


def _clear_pieces(values: csr_array, needed: Floats) -> Bools:
    """Which columns to keep, so that each has its needed share of those kept in some row.

    The weakest goes first, and the others' shares grow. The last one in a row has all of it, so
    every row stays covered.
    """
    peaks = column_peaks(values)
    weak = np.flatnonzero(peaks < needed * (1 - TIE))
    keep = np.ones(values.shape[1], dtype=bool)
    if len(weak) == 0 or values.nnz == 0:
        return keep
    weak = weak[np.argsort(np.round(peaks[weak], 7), kind="stable")]
    columns = values[:, weak].tocsc()
    total = np.ones(values.shape[0])
    for i, j in enumerate(weak):
        span = slice(columns.indptr[i], columns.indptr[i + 1])
        nodes, own = columns.indices[span], columns.data[span]
        if not (own >= needed[j] * (1 - TIE) * total[nodes]).any():
            keep[j] = False
            total[nodes] -= own
    return keep


def _nodal_pieces(operator: Operator, values: csr_array) -> tuple[Ints, Ints]:
    """The piece of each stored value, and the column of each piece."""
    piece, origin = node_pieces(operator.cell_nodes, values)
    broken = np.bincount(origin, minlength=values.shape[1]) > 1
    if not broken.any():
        return piece, origin
    # Nodes that share no cell may still lie in cells that touch, as at the tip of a hat on a mesh
    # that is not nested. Such a support is whole, so look again at the broken ones, by cells.
    incidence = cell_incidence(operator.cell_nodes, operator.size)
    doubtful = broken[values.indices]
    touched = nonzero(keep_entries(values, doubtful))
    on_cells = incidence @ touched
    on_cells.sort_indices()
    cell_piece, cell_origin = cell_pieces(operator.cell_nodes, operator.size, on_cells)
    a_cell = np.empty(operator.size, np.int64)
    a_cell[incidence.indices] = row_of_entry(incidence)
    keys = row_of_entry(on_cells) * values.shape[1] + on_cells.indices
    wanted = a_cell[row_of_entry(touched)] * values.shape[1] + touched.indices
    piece[doubtful] = len(origin) + cell_piece[np.searchsorted(keys, wanted)]
    used = np.concatenate([~broken[origin], np.ones(len(cell_origin), dtype=bool)])
    return (np.cumsum(used) - 1)[piece], np.concatenate([origin, cell_origin])[used]
