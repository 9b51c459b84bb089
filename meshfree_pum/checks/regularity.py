"""How steep a PU1 is, and whether it jumps."""

import itertools

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats
from meshfree_pum.fine import MeshCells
from meshfree_pum.geometry import (
    format_point,
    reference_centroid,
)
from meshfree_pum.linalg.rows import column_peaks, row_matrix, row_sums
from meshfree_pum.partitions import PU1
from meshfree_pum.partitions.values import raw_values

_SUSPECTS = 200  # cells whose edges are searched for a jump
_HALVINGS = 20


def steepest_slopes(cells: MeshCells, values: csr_array) -> Floats:
    """(n,) the largest |∇φ_j| at the fine cells' centroids, for nodal values (N × n)."""
    parts = [
        row_matrix(cells.cell_nodes, weights, len(cells.nodes)) @ values
        for weights in cells.slope_weights()
    ]
    return np.sqrt(column_peaks(csr_array(sum(part * part for part in parts))))


def find_jump(
    cells: MeshCells, pu1: PU1, at_nodes: csr_array, at_centroids: csr_array
) -> str | None:
    """A sentence on a discontinuity of the PU1, if one is found.

    Nodal values cannot tell a jump from a steep slope. So take the cells where they fit worst, and
    halve their edges again and again: a slope's step shrinks with the edge, and a jump stays.
    """
    mesh = cells.mesh
    shape = cells.shapes(reference_centroid(mesh))
    if cells.centred:  # the centroid is a node, so compare it with its neighbours
        shape = np.full(shape.shape, 1 / shape.size)
    interpolated = row_matrix(cells.cell_nodes, shape, len(cells.nodes)) @ at_nodes
    misfit = row_sums(abs(interpolated - at_centroids))
    corners = mesh.points[mesh.cells[np.argsort(-misfit, kind="stable")[:_SUSPECTS]]]
    first, second = np.array(list(itertools.combinations(range(corners.shape[1]), 2))).T
    a, b = corners[:, first].reshape(-1, mesh.dim), corners[:, second].reshape(-1, mesh.dim)

    def steps(start: Floats, end: Floats) -> csr_array:
        return abs(raw_values(pu1, end) - raw_values(pu1, start))

    whole = row_sums(steps(a, b))
    for _ in range(_HALVINGS):
        middle = (a + b) / 2
        left = (row_sums(steps(a, middle)) >= row_sums(steps(middle, b)))[:, None]
        a, b = np.where(left, a, middle), np.where(left, middle, b)
    last = steps(a, b)
    left_over = row_sums(last) - 3e-4 * whole
    edge = int(np.argmax(left_over))
    if not left_over[edge] > 1e-5:
        return None
    jumps = last[[edge]].toarray()[0]
    return (
        f"Function {np.argmax(jumps)} of {type(pu1).__name__} jumps by {jumps.max():.3g} at "
        f"{format_point(a[edge])}, so it is not Lipschitz continuous. Let each weight fall to zero "
        "at the edge of its support, or use this partition as pu2, which may be discontinuous."
    )
