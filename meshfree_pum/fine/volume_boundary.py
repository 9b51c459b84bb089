"""A problem's boundary conditions on the faces of finite volumes."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.fine.boundary import claimed_facets, robin_transfer
from meshfree_pum.fine.integration import over_facets
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.geometry import boundary_facets
from meshfree_pum.problem import Condition, Dirichlet, Robin, Where, evaluate, label


@dataclass(frozen=True, eq=False)
class Faces:
    """The f boundary facets that are not insulated. Every array is (f,).

    Through each, inflow + conductance · (value − u) enters its cell.
    """

    facets: Ints
    held: Bools  # whether the condition is Dirichlet
    transfers: Floats  # a Robin condition's, times the area
    values: Floats
    inflows: Floats
    errors: Floats  # a bound on the quadrature error of each inflow

    @classmethod
    def of(cls, boundary: Mapping[Where, Condition], cells: MeshCells) -> "Faces":
        claims = claimed_facets(boundary, cells.mesh)
        chosen = np.concatenate([np.empty(0, np.int64), *(own for *_, own in claims)])
        held, (transfers, values, inflows, errors) = (
            np.zeros(len(chosen), bool),
            np.zeros((4, len(chosen))),
        )
        facets, stop = boundary_facets(cells.mesh), 0
        for _, where, condition, own in claims:
            part, stop = slice(stop, stop + len(own)), stop + len(own)
            name = f"The {type(condition).__name__} value on {label(where)}"
            function, centres = partial(evaluate, condition.value, name=name), facets.centroids[own]
            if isinstance(condition, Dirichlet):
                held[part], values[part] = True, function(centres)
            elif isinstance(condition, Robin):
                transfers[part] = robin_transfer(condition, where, centres) * facets.areas[own]
                values[part] = function(centres)
            elif callable(condition.value):
                integrals = over_facets(cells.mesh, cells.shapes, function, own)
                inflows[part], errors[part] = integrals.loads[:, 0], integrals.errors
            else:
                inflows[part] = function(centres) * facets.areas[own]
        return cls(chosen, held, transfers, values, inflows, errors)

    def conductances(self, halves: Floats) -> Floats:
        """From each cell's centre to its value: the half cell, in series with any transfer."""
        half = halves[self.facets]
        total = half + self.transfers
        return half * np.where(self.held, 1.0, self.transfers / np.where(total > 0, total, 1.0))
