"""The flux through part of the boundary, taken from the residual of the discrete equations."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine.boundary import nodes_on_sides
from meshfree_pum.geometry import boundary_facets
from meshfree_pum.linalg import apply_differences
from meshfree_pum.problem import Wells

if TYPE_CHECKING:
    from meshfree_pum.fine.galerkin import Galerkin
    from meshfree_pum.fine.system import AnySource, FineSystem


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


class FluxMeter:
    """The terms of the residual, tested with the nodal values `psi` (ψ).

    Once made, those of coordinates, numbers, wells and the problem's own data need no work on the
    fine mesh.
    """

    def __init__(self, galerkin: "Galerkin", psi: Floats) -> None:
        self._galerkin, self._system, self._psi = galerkin, galerkin.system, psi
        self._stiff = apply_differences(self._system.stiffness, psi)
        reduced = galerkin.restrict(self._stiff)
        self._reached = np.flatnonzero(reduced)
        self._reduced = reduced[self._reached]
        self.boundary_load = float(psi @ self._system.flux_load)

    def stiffness(self, coordinates: Floats, remainder: Floats | None) -> float:
        """a(u, ψ)."""
        value = float(self._reduced @ coordinates[self._reached])
        return value if remainder is None else value + float(self._stiff @ remainder)

    def mass(self, coordinates: Floats) -> float:
        """∫ v ψ."""
        return float(self._reduced_mass @ coordinates)

    def load(self, source: "AnySource") -> float:
        """∫ g ψ. Balancing does not matter, as ψ is zero on floating pieces."""
        if source is None:
            return self._own_load
        if isinstance(source, Wells):
            nodes, weights = self._system.well_load(source)
            return float(self._psi[nodes] @ weights)
        if isinstance(source, float | int):
            return source * self._integral
        return float(self._psi @ self._system.source_load(source))

    @cached_property
    def _reduced_mass(self) -> Floats:
        return self._galerkin.restrict(self._system.mass @ self._psi)

    @cached_property
    def _own_load(self) -> float:
        return float(self._psi @ self._system.source_load())

    @cached_property
    def _integral(self) -> float:
        return float(self._psi @ self._system.node_volumes)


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
