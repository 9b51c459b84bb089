"""A problem's boundary conditions as arrays on the fine mesh."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine.adaptive import over_facets
from meshfree_pum.fine.shapes import Shapes
from meshfree_pum.geometry import SIDES, CellMesh, boundary_facets, facet_quadrature, select_facets
from meshfree_pum.problem import Dirichlet, Flux, Where, evaluate, label


@dataclass(frozen=True, eq=False)
class BoundaryData:
    """The Dirichlet and Flux data. Facets are numbered as `boundary_facets` numbers them."""

    dirichlet_facets: Ints
    dirichlet_nodes: Ints
    dirichlet_values: Floats
    dirichlet_entries: Ints  # for each of those nodes, the entry that it belongs to
    flux_facets: Ints
    flux_cells: Ints
    flux_loads: Floats  # (n, k): ∫ flux φ_i on each of those facets, for the nodes of its cell
    flux_errors: Floats  # (n,): a bound on the quadrature error of each facet's total


def boundary_data(
    boundary: Mapping[Where, Dirichlet | Flux],
    mesh: CellMesh,
    nodes: Floats,
    cell_nodes: Ints,
    shapes: Shapes,
) -> BoundaryData:
    """Evaluate the conditions. Where they overlap or meet the later holds, and "all" is first."""
    none = np.empty(0, dtype=np.int64)
    loads, errors = np.empty((0, cell_nodes.shape[1])), np.empty(0)
    if not boundary:
        return BoundaryData(none, none, errors, none, none, none, loads, errors)
    entries = sorted(boundary.items(), key=lambda entry: entry[0] != "all")
    facets = boundary_facets(mesh)
    entry_of_facet = np.full(len(facets.cells), -1)
    for number, (where, condition) in enumerate(entries):
        try:
            entry_of_facet[select_facets(mesh, where)] = number
        except InputError:
            # A side that is all holes is insulated already.
            if where not in SIDES or condition != Flux(0.0):
                raise

    on_side = nodes_on_sides(mesh, shapes)
    entry_of_node, values = np.full(len(nodes), -1), np.zeros(len(nodes))
    dirichlet_facets = flux_facets = none
    for number, (where, condition) in enumerate(entries):
        own = np.flatnonzero(entry_of_facet == number)
        name = f"The {type(condition).__name__} value on {label(where)}"
        function = partial(evaluate, condition.value, name=name)
        if not len(own) or condition == Flux(0.0):
            continue
        if isinstance(condition, Dirichlet):
            held = np.unique(cell_nodes[facets.cells[own]][on_side[facets.sides[own]]])
            entry_of_node[held], values[held] = number, function(nodes[held])
            dirichlet_facets = np.append(dirichlet_facets, own)
        else:
            integrals = over_facets(mesh, shapes, function, own)
            flux_facets = np.append(flux_facets, own)
            loads = np.vstack([loads, integrals.loads * on_side[facets.sides[own]]])
            errors = np.append(errors, integrals.errors)
    fixed = np.flatnonzero(entry_of_node >= 0)
    return BoundaryData(
        dirichlet_facets=dirichlet_facets,
        dirichlet_nodes=fixed,
        dirichlet_values=values[fixed],
        dirichlet_entries=entry_of_node[fixed],
        flux_facets=flux_facets,
        flux_cells=facets.cells[flux_facets],
        flux_loads=loads,
        flux_errors=errors,
    )


def nodes_on_sides(mesh: CellMesh, shapes: Shapes) -> Bools:
    """(n_sides, k): whether a cell's node lies on each of its sides."""
    xi, _ = facet_quadrature(mesh, 2 * int(shapes.powers.max()))
    values = shapes(xi.reshape(-1, mesh.dim)).reshape(*xi.shape[:2], -1)
    return abs(values).max(axis=1) > 1e-8
