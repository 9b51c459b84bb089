"""Signs that a mesh file with no mark at its end has been cut short."""

import numpy as np

from meshfree_pum.arrays import Ints
from meshfree_pum.geometry import Mesh, label_rows
from meshfree_pum.geometry.topology import all_facets, components
from meshfree_pum.io.mesh_blocks import Content, shape_of


def outer_facets(cells: Ints) -> Ints:
    """The facets (n, d) that belong to one simplex only."""
    facets = all_facets(cells)
    label, _ = label_rows(facets)
    return facets[np.bincount(label)[label] == 1]


def sign_of_a_cut(content: Content, mesh: Mesh) -> str | None:
    """What suggests that cells are missing from the end of the file, which gave `mesh`."""
    if not content.open_ended:
        return None
    uses = np.zeros(len(content.points), dtype=bool)
    for nodes in [*(block.cells for block in content.blocks), *content.node_sets.values()]:
        uses[nodes] = True
    if idle := int((~uses[content.spare_nodes :]).sum()):
        return f"{idle:,} of its nodes belong to no cell"
    if content.unterminated and _last_node_is_astray(content):
        return "the last number in it names a node far from its cell"
    # Voxels often touch along an edge or leave out one of their number; a mesher's cells do not.
    shapes = {shape_of(block.kind) for block in content.blocks if block.dim == mesh.dim}
    if shapes <= {"triangle", "tetra"} and (
        _has_gaps(outer_facets(mesh.cells), len(mesh.points)) or _is_dented_box(mesh)
    ):
        return "single cells are missing amid the others"
    return None


def _last_node_is_astray(content: Content) -> bool:
    """Whether other cells use that node, and none of them touches the rest of the last cell."""
    *rest, node = content.blocks[-1].cells[-1]
    sharing = [block.cells[(block.cells == node).any(axis=1)] for block in content.blocks]
    touching = sum(int(np.isin(cells, rest).any(axis=1).sum()) for cells in sharing)
    return len(rest) > 1 and sum(map(len, sharing)) > 1 and touching == 1


def _is_dented_box(mesh: Mesh) -> bool:
    """Whether the mesh has its bounding box's corners, and fills it but for a cell or two."""
    lower, upper = mesh.bounds.lower, mesh.bounds.upper
    corners = ((mesh.points == lower) | (mesh.points == upper)).all(axis=1)
    missing = np.prod(upper - lower) - mesh.volumes.sum()
    is_a_cell = 0.1 * mesh.volumes.min() < missing <= 2.5 * mesh.volumes.max()
    return bool(corners.sum() == 2**mesh.dim and is_a_cell)


def _has_gaps(facets: Ints, nodes: int) -> bool:
    """Whether the boundary touches itself, or has a loop or shell as small as one cell's."""
    ridges, _ = label_rows(all_facets(facets))
    if np.bincount(ridges).max() > 2:
        return True
    _, shell = components(nodes, facets[:, :-1], facets[:, 1:])
    sizes = np.bincount(shell[facets[:, 0]])
    return bool(np.count_nonzero(sizes) > 1 and (sizes == facets.shape[1] + 1).any())
