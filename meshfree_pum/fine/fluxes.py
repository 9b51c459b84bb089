"""The flux through part of the boundary, taken from the residual of the discrete equations."""

from dataclasses import dataclass, field

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine.boundary import BoundaryData, nodes_on_sides
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.geometry import boundary_facets

SparseVector = tuple[Ints, Floats]  # nodes, which may repeat, and their values


@dataclass(frozen=True, eq=False)
class FluxTest:
    """The flux is known − drain · u + ψ · (K u − load), for any ψ with the fixed values `held`.

    `known` is the prescribed flux through the selected facets that are not Dirichlet, and `drain`
    what u loses through those that are Robin.
    """

    held: SparseVector
    drain: SparseVector
    known: float
    facets: Ints = field(kw_only=True)
    axis: int = field(default=0, kw_only=True)  # the component of u

    @property
    def is_known(self) -> bool:
        """Whether the flux is prescribed on all of the facets."""
        return not (len(self.held[0]) or len(self.drain[0]))


def make_flux_test(fine: MeshCells, data: BoundaryData, selected: Ints) -> FluxTest:
    """The test for the given boundary facets.

    A node's residual is the flux through all the Dirichlet facets around it, so it is shared out
    by their areas. The fluxes through parts of the boundary then add up exactly.
    """
    facets, dirichlet = boundary_facets(fine.mesh), data.dirichlet_facets
    known = data.flux_loads[np.isin(data.flux_facets, selected)].sum()
    robin = np.isin(data.robin_facets, selected)
    drain = fine.cell_nodes[data.robin_cells[robin]], data.robin_matrices[robin].sum(axis=2)
    row, local = np.nonzero(nodes_on_sides(fine.mesh, fine.shapes)[facets.sides[dirichlet]])
    facet = dirichlet[row]
    nodes, node = np.unique(fine.cell_nodes[facets.cells[facet], local], return_inverse=True)
    areas = facets.areas[facet]
    shares = np.bincount(node, areas * np.isin(facet, selected)) / np.bincount(node, areas)
    held = nodes[shares > 0], shares[shares > 0]
    return FluxTest(held, (drain[0].ravel(), drain[1].ravel()), float(known), facets=selected)
