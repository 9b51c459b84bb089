"""The flux through part of the boundary, taken from the residual of the discrete equations."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine.boundary import nodes_on_sides
from meshfree_pum.geometry import boundary_facets

if TYPE_CHECKING:
    from meshfree_pum.fine.system import FineSystem


@dataclass(frozen=True, eq=False)
class FluxTest:
    """The flux is Σ values · (K u − load)[nodes] + known, where `nodes` are Dirichlet nodes.

    `known` is the prescribed flux through the selected facets that are not Dirichlet.
    """

    nodes: Ints
    values: Floats
    known: float

    @property
    def weights(self) -> tuple[Ints, Floats]:
        """The test function as a sparse vector: (nodes, values)."""
        return self.nodes, self.values


def make_flux_test(system: "FineSystem", selected: Ints) -> FluxTest:
    """The test for the given boundary facets.

    A node's residual is the flux through all the Dirichlet facets around it, so it is shared out
    by their areas. The fluxes through parts of the boundary then add up exactly.
    """
    data, facets = system.boundary, boundary_facets(system.mesh)
    known = data.flux_loads[np.isin(data.flux_facets, selected)].sum()
    dirichlet = data.dirichlet_facets
    row, local = np.nonzero(nodes_on_sides(system.mesh, system.shapes)[facets.sides[dirichlet]])
    facet = dirichlet[row]
    nodes, node = np.unique(system.cell_nodes[facets.cells[facet], local], return_inverse=True)
    areas = facets.areas[facet]
    shares = np.bincount(node, areas * np.isin(facet, selected)) / np.bincount(node, areas)
    return FluxTest(nodes[shares > 0], shares[shares > 0], float(known))
