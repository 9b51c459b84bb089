"""Fitting a partition of unity to the conducting clusters of a high-contrast coefficient."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace
from meshfree_pum.linalg.connectivity import cell_pieces
from meshfree_pum.linalg.incidence import node_sets
from meshfree_pum.linalg.rows import dominant, indicator_matrix, relabel
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.operators import Operator
from meshfree_pum.partitions.base import PU1, PU2
from meshfree_pum.partitions.diameters import set_diameters
from meshfree_pum.partitions.discrete import CellPartition, NodalPartition
from meshfree_pum.partitions.sampling import require_partitions, sample_pu1
from meshfree_pum.partitions.splitting import CLEAR_SHARE, thin_out
from meshfree_pum.scalars import TIE

LARGE = 0.5  # a cluster is large if it spans this many spacings


def split_clusters(fine: FineSpace, pu1: PU1, thresholds: ArrayLike | None = None) -> PU1:
    """A PU1 that holds every function that is constant on each large conducting cluster.

    A cluster is a connected set of fine cells whose conductivity is above a threshold, and is large
    if it spans over half the spacing of `pu1`. Each φ_j is multiplied by the nodal indicator of
    each large cluster and of the rest; weak pieces are dropped, and the others divided by their
    sum. `thresholds` is a number or several, by default the geometric mean of the least and the
    greatest conductivity. Use the result with `Clement(lumped=True)`.
    """
    require_partitions(fine, pu1)
    operator = fine.operator
    levels = _as_thresholds(thresholds, operator.conductivity)
    values, origin, parents = sample_pu1(operator, pu1)
    spacings = _spacings(operator, values)
    region = np.zeros(operator.size, np.int64)
    for level in levels:  # upward, so that a better conductor claims the nodes that it shares
        cluster = _large_clusters(operator, level, spacings)
        region = np.where(cluster >= 0, region.max() + 1 + cluster, region)
    keys = values.indices * (region.max() + 1) + region[row_of_entry(values)]
    distinct, piece = np.unique(keys, return_inverse=True)
    pieces = relabel(values, piece, len(distinct))
    column = distinct // (region.max() + 1)
    was_cut = np.bincount(column)[column] > 1
    needed = CLEAR_SHARE * was_cut
    matrix, pieces_origin = thin_out(operator, pieces, origin[column], needed)
    cells = pu1.default_pu2() or _parent_cells(operator, values, origin, parents)
    return NodalPartition(operator.cells, matrix, pieces_origin, cells, parents)


def _as_thresholds(thresholds: ArrayLike | None, conductivity: Floats) -> Floats:
    if thresholds is None:
        return np.sqrt([conductivity.min()]) * np.sqrt(conductivity.max())
    try:
        levels = np.atleast_1d(np.asarray(thresholds, dtype=np.float64))
    except (TypeError, ValueError):
        levels = np.array([np.nan])
    if levels.ndim != 1 or not (np.isfinite(levels) & (levels > 0)).all():
        raise InputError(
            f"thresholds is {thresholds!r}. Give a positive conductivity or a list of them; this "
            f"coefficient runs from {conductivity.min():.6g} to {conductivity.max():.6g}."
        )
    return np.unique(levels)


def _spacings(operator: Operator, values: csr_array) -> Floats:
    """(N,) the spacing of the functions around each node."""
    return values @ abs(operator.cells.lumped_volumes @ values) ** (1 / operator.cells.dim)


def _large_clusters(operator: Operator, level: float, spacings: Floats) -> Ints:
    """(N,) the number of the large cluster above `level` that each node lies in, or −1."""
    result = np.full(operator.size, -1)
    cells = operator.cell_nodes[operator.conductivity > level * (1 + TIE)]
    # A cell may also list its neighbours' nodes, which are not part of it.
    inside = np.bincount(cells[:, operator.cells.lumped_shape > 0].ravel(), minlength=len(result))
    cells = np.where(inside[cells] > 0, cells, cells[:, :1])
    if len(cells):
        together = indicator_matrix(np.zeros(len(cells), np.int64), 1)
        cluster, firsts = cell_pieces(cells, len(result), together)
        members = node_sets(indicator_matrix(cluster, len(firsts)).T.tocsr(), cells, len(result))
        spacing = (members @ spacings) / np.diff(members.indptr)
        large = members[set_diameters(operator.nodes, members) > LARGE * (1 + TIE) * spacing]
        result[large.indices] = row_of_entry(large)
    return result


def _parent_cells(operator: Operator, values: csr_array, origin: Ints, parents: int) -> PU2:
    """One cell for each of the parent's functions: the pieces' own would be ragged and many."""
    labels = origin[dominant(values, operator.cell_nodes, operator.cells.lumped_shape)]
    return CellPartition(operator.cells, labels, parents)
