"""A problem's boundary conditions as arrays on the fine mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine.integration import over_facets
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.shapes import Shapes
from meshfree_pum.geometry import (
    SIDES,
    CellMesh,
    boundary_facets,
    facet_quadrature,
    format_point,
    select_facets,
    to_physical,
)
from meshfree_pum.problem import Condition, Dirichlet, Flux, Robin, Where, evaluate, label


@dataclass(frozen=True, eq=False)
class BoundaryData:
    """The conditions' data. Facets are numbered as `boundary_facets` numbers them.

    A Robin facet is also a flux facet, whose flux is transfer · value.
    """

    dirichlet_facets: Ints
    dirichlet_nodes: Ints
    dirichlet_values: Floats
    dirichlet_entries: Ints  # for each of those nodes, the entry that it belongs to
    flux_facets: Ints
    flux_cells: Ints
    flux_loads: Floats  # (n, k): ∫ flux φ_i on each of those facets, for the nodes of its cell
    flux_errors: Floats  # (n,): a bound on the quadrature error of each facet's total
    robin_facets: Ints
    robin_cells: Ints
    robin_matrices: Floats  # (n, k, k): ∫ transfer φ_i φ_j on each of those facets


def entries_of_facets(
    boundary: Mapping[Where, Condition], mesh: CellMesh
) -> tuple[list[Where], Ints]:
    """The entries in their order, and the number of the last that selects each facet, or −1."""
    entries = sorted(boundary.items(), key=lambda entry: entry[0] != "all")
    entry_of_facet = np.full(len(boundary_facets(mesh)), -1)
    for number, (where, condition) in enumerate(entries):
        try:
            entry_of_facet[select_facets(mesh, where)] = number
        except InputError:
            # A side that is all holes is insulated already.
            if where not in SIDES or condition != Flux(0.0):
                raise
    return [where for where, _ in entries], entry_of_facet


def claimed_facets(
    boundary: Mapping[Where, Condition], mesh: CellMesh
) -> list[tuple[int, Where, Condition, Ints]]:
    """The entries that do something, each with its number and its facets."""
    names, entry = entries_of_facets(boundary, mesh)
    claims = [(n, at, boundary[at], np.flatnonzero(entry == n)) for n, at in enumerate(names)]
    return [claim for claim in claims if len(claim[3]) and claim[2] != Flux(0.0)]


def robin_transfer(robin: Robin, where: Where, points: Floats) -> Floats:
    transfer = evaluate(robin.transfer, points, f"The Robin transfer on {label(where)}")
    if transfer.min() < 0:
        raise InputError(
            f"The Robin transfer on {label(where)} is {transfer.min():g} at "
            f"{format_point(points[transfer.argmin()])}. Make it zero or positive everywhere."
        )
    return transfer


def boundary_data(boundary: Mapping[Where, Condition], fine: MeshCells) -> BoundaryData:
    """Evaluate the conditions. Where they overlap or meet the later holds, and "all" is first."""
    mesh, nodes, shapes, k = fine.mesh, fine.nodes, fine.shapes, fine.cell_nodes.shape[1]
    none = np.empty(0, dtype=np.int64)
    loads, errors, matrices = np.empty((0, k)), np.empty(0), np.empty((0, k, k))
    if not boundary:
        return BoundaryData(
            none, none, errors, none, none, none, loads, errors, none, none, matrices
        )
    facets = boundary_facets(mesh)
    on_side = nodes_on_sides(mesh, shapes)
    entry_of_node, values = np.full(len(nodes), -1), np.zeros(len(nodes))
    dirichlet_facets = flux_facets = robin_facets = none
    for number, where, condition, own in claimed_facets(boundary, mesh):
        name = f"The {type(condition).__name__} value on {label(where)}"
        function = partial(evaluate, condition.value, name=name)
        if isinstance(condition, Dirichlet):
            held = np.unique(fine.cell_nodes[facets.cells[own]][on_side[facets.sides[own]]])
            entry_of_node[held], values[held] = number, function(nodes[held])
            dirichlet_facets = np.append(dirichlet_facets, own)
            continue
        if isinstance(condition, Robin):
            exchange, load = robin_terms(fine, own, condition, where)
            robin_facets, matrices = np.append(robin_facets, own), np.vstack([matrices, exchange])
            error = np.zeros(len(own))
        else:
            integrals = over_facets(mesh, shapes, function, own)
            load, error = integrals.loads * on_side[facets.sides[own]], integrals.errors
        flux_facets = np.append(flux_facets, own)
        loads, errors = np.vstack([loads, load]), np.append(errors, error)
    fixed = np.flatnonzero(entry_of_node >= 0)
    return BoundaryData(
        *(dirichlet_facets, fixed, values[fixed], entry_of_node[fixed]),
        *(flux_facets, facets.cells[flux_facets], loads, errors),
        *(robin_facets, facets.cells[robin_facets], matrices),
    )


def robin_terms(fine: MeshCells, own: Ints, robin: Robin, where: Where) -> tuple[Floats, Floats]:
    """Each facet's matrix and load. One rule makes both, so that u = value exchanges nothing."""
    mesh, facets = fine.mesh, boundary_facets(fine.mesh)
    xi, weights = facet_quadrature(mesh, 2 * fine.degree + 2)
    shapes = fine.shapes(xi.reshape(-1, mesh.dim)).reshape(*xi.shape[:2], -1)
    shapes = (shapes * nodes_on_sides(mesh, fine.shapes)[:, None])[facets.sides[own]]
    points = to_physical(mesh, facets.cells[own], xi[facets.sides[own]]).reshape(-1, mesh.dim)
    transfer = robin_transfer(robin, where, points)
    value = evaluate(robin.value, points, f"The Robin value on {label(where)}")
    scaled = transfer.reshape(len(own), -1) * np.outer(facets.areas[own], weights)
    weighted = scaled[:, :, None] * shapes
    load = np.einsum("nq,nqi->ni", value.reshape(len(own), -1), weighted)
    return shapes.swapaxes(1, 2) @ weighted, load


def nodes_on_sides(mesh: CellMesh, shapes: Shapes) -> Bools:
    """(n_sides, k): whether a cell's node lies on each of its sides."""
    xi, _ = facet_quadrature(mesh, 2 * int(shapes.powers.max()))
    values = shapes(xi.reshape(-1, mesh.dim)).reshape(*xi.shape[:2], -1)
    return abs(values).max(axis=1) > 1e-8
