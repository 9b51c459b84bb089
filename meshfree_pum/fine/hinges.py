"""Parts of an elastic body that turn freely about a shared vertex or edge."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from meshfree_pum.errors import InputError
from meshfree_pum.geometry import CellMesh, format_point
from meshfree_pum.geometry.topology import all_facets, components, label_rows
from meshfree_pum.linalg.rows import row_matrix
from meshfree_pum.operators import Operator

_PLAY = 1e-7  # the gap at the joints that a free motion of size 1 may leave


def refuse_hinges(mesh: CellMesh, operator: Operator) -> None:
    """Refuse a body that can move without strain, other than as its whole pieces do.

    Cells that share facets move as one rigid part. So this looks for motions of the parts that
    agree at their joints, and vanish where the body is held and at its pieces' anchors.
    """
    label, first = label_rows(all_facets(mesh.cells))
    sides = mesh.dim + 1
    count, part = components(len(mesh.cells), np.arange(len(label)) // sides, first[label] // sides)
    if count == operator.cells.piece_count:
        return
    node, part = np.divmod(np.unique(operator.cell_nodes * count + part[:, None]), count)
    r = operator.near_kernel.shape[1]
    motions = row_matrix(r * part[:, None] + np.arange(r), operator.near_kernel[node], r * count)
    joints = np.flatnonzero(node[1:] == node[:-1])
    held = operator.fixed[node] | np.isin(node, operator.loose.anchors)
    gaps = sparse.vstack([motions[joints] - motions[joints + 1], motions[np.flatnonzero(held)]])
    gram = sparse.csc_array(gaps.T @ gaps)
    solve = splu(gram + sparse.diags_array(1e-14 * (1 + gram.diagonal()), format="csc")).solve
    x = np.random.default_rng(0).standard_normal(r * count)
    for _ in range(4):
        x = solve(x / np.linalg.norm(x))
    if abs(gaps @ x).max() > _PLAY * abs(x).max():
        return
    own = x.reshape(count, r)
    turning = np.linalg.norm(own[part[joints]] - own[part[joints + 1]], axis=1)
    raise InputError(
        f"Parts of the body share no more than a vertex{' or an edge' * (mesh.dim == 3)} at "
        f"{format_point(operator.nodes[node[joints[turning.argmax()]]])}, and can turn freely "
        "about it. Join them along a facet, hold each with a Dirichlet condition, or give them "
        "vertices of their own."
    )
