"""Multigrid for an operator, through a network of conductances that has about its energy."""

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, chunks
from meshfree_pum.multigrid import Network, NetworkMultigrid, network_of_cells, preconditioner
from meshfree_pum.operators import Operator, Solver

_ROUNDING = 1e-9  # of a cell's side
_MOST_SKEW = 0.5  # A_xy over the root of A_xx A_yy


def network_multigrid(operator: Operator) -> Solver | None:
    """A stand-in for K⁻¹ that no contrast can deceive, if a network is close to K.

    One is for two-point schemes, for linear elements with no very obtuse angle, and for multilinear
    boxes of any proportions, unless the coefficient is anisotropic across their axes.
    """
    if not operator.is_scalar:
        return None
    guide = operator.network.without_negatives()
    if guide is None:
        guide = _along_box_edges(operator)
    return None if guide is None else NetworkMultigrid(guide, operator.fixed, operator.network)


def classical_multigrid(operator: Operator) -> Solver:
    """A stand-in for K⁻¹ for any scalar operator. It is heavier, and may have a few slow modes."""
    unknown = ~operator.fixed
    unknown[operator.loose.anchors] = False
    cycle = preconditioner(sparse.csr_array(operator.matrix[unknown][:, unknown]))

    def anchored(loads: Floats) -> Floats:
        x = np.zeros(loads.shape)
        x[unknown] = np.apply_along_axis(cycle, 0, loads[unknown])
        return x

    return operator.loose.solver(anchored, operator.cells.piece)


def _along_box_edges(operator: Operator) -> Network | None:
    """If the cells are boxes, the network in which their edges carry their conductance.

    It has the energy of K for linear functions, and at most 3^(d − 1) times that for any other.
    """
    nodes, cell_nodes, dim = operator.nodes, operator.cell_nodes, operator.cells.dim
    if cell_nodes.shape[1] != 2**dim:
        return None
    first = nodes[cell_nodes[0]]
    sides = np.sign(first - first.mean(axis=0))  # (k, d): ±1
    # (k, k, d): whether two corners differ along that axis alone.
    edges = (sides[:, None] != sides) & (sides @ sides.T == dim - 2)[:, :, None]
    if not (edges.sum(axis=1) == 1).all():
        return None
    conductances = np.empty((len(cell_nodes), dim))
    for part in chunks(len(cell_nodes), 2**13):
        corners = nodes[cell_nodes[part]]
        corners -= corners[:, :1]
        halves = sides.T @ corners / 2**dim
        halves = np.einsum("naa->na", halves)[:, None]
        if (abs(corners - (sides - sides[0]) * halves) > _ROUNDING * abs(halves)).any():
            return None
        tensors = sides.T @ operator.stiffness(np.arange(part.start, part.stop)) @ sides
        axial = np.einsum("naa->na", tensors)
        skew = abs(tensors) / np.sqrt(axial)[:, None] / np.sqrt(axial)[:, :, None]
        if not (skew.sum(axis=2) <= 1 + _MOST_SKEW).all():
            return None
        conductances[part] = axial / 2 ** (dim + 1)
    ground = np.maximum(operator.network.ground, 0.0)
    return network_of_cells(cell_nodes, lambda c: -np.inner(conductances[c], edges), ground)
