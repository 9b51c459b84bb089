"""ρ u_t − div A∇u + c u = g on finite volumes: the operator and loads of a network of cells.

No node is fixed: a Dirichlet value lies on a face, and reaches the cell through its half.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints, sums
from meshfree_pum.fine.diffusion import weighted_mass
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.loads import FixedLoad
from meshfree_pum.fine.mesh_system import MeshSystem
from meshfree_pum.fine.sides import BoundaryValues, FaceSides, Openings, Sides
from meshfree_pum.fine.split import Sampler, Split, VolumeSplit
from meshfree_pum.fine.system import FineSystem, Reader
from meshfree_pum.fine.volume_boundary import Faces
from meshfree_pum.fine.volume_cells import Conduction, VolumeCells, star_matrices
from meshfree_pum.geometry import CellMesh, boundary_facets
from meshfree_pum.linalg.rows import indicator_matrix
from meshfree_pum.operators import Contacts, Operator, Scaled
from meshfree_pum.problem import Problem, Source, hole_pixels

Scheme = Callable[[CellMesh, Any], Conduction]
"""The conductances of a mesh's cells, for a problem's coefficient."""


@dataclass(frozen=True, eq=False)
class VolumeTerms:
    """The equation on the cells, as plain data. `reaction` and `capacity` are integrals, (n,)."""

    cells: VolumeCells
    conduction: Conduction
    reaction: Floats | None
    capacity: Floats | None
    faces: Faces
    holes: Bools | None

    @classmethod
    def of(cls, problem: Problem, mesh: CellMesh, scheme: Scheme) -> "VolumeTerms":
        conduction = scheme(mesh, problem.coefficient)
        cells = VolumeCells(mesh, conduction.stars)

        def integrals(field: Any, usual: float, name: str) -> Floats | None:
            if field == usual:
                return None
            return weighted_mass(cells, field, name, positive=usual > 0).weights[:, 0]

        return cls(
            cells,
            conduction,
            integrals(problem.reaction, 0, "The reaction"),
            integrals(problem.capacity, 1, "The capacity"),
            Faces.of(problem.boundary, cells),
            hole_pixels(problem.coefficient),
        )

    @cached_property
    def contacts(self) -> tuple[Ints, Floats]:
        """The cell behind each of the `faces`, and the conductance from it to the face's value."""
        behind = boundary_facets(self.cells.mesh).cells[self.faces.facets]
        return behind, self.faces.conductances(self.conduction.halves)

    def operator(self) -> Operator:
        cells, n, held = self.cells, len(self.cells), self.faces.held
        behind, conductances = self.contacts
        losses = sums(behind[~held], conductances[~held], n)
        if self.reaction is not None:
            losses += self.reaction
        ground = losses + sums(behind[held], conductances[held], n)
        weights = self.conduction.conductances
        weights[:, 0] = ground
        row_sums = np.zeros((n if ground.any() else 0, weights.shape[1]))
        row_sums[ground[: len(row_sums)] > 0, 0] = ground[ground > 0]
        links, a = weights[:, 1:], self.conduction.material
        spread = float(links.max()) / float(links.min(initial=np.inf, where=links > 0))
        capacity = cells.mass
        if self.capacity is not None:
            capacity = Scaled(self.capacity[:, None], capacity.table)
        return Operator(
            cells=cells,
            stiffness=star_matrices(weights),
            row_sums=row_sums,
            mass=cells.mass,
            capacity=capacity,
            fixed=np.zeros(n, bool),
            near_kernel=np.ones((n, 1)),
            kernel_forces=ground[:, None],
            kernel_moments=cells.volumes[:, None],
            material=a,
            contrast=max(spread, float(a.max()) / float(a.min())),
            contacts=Contacts(behind[held], conductances[held], self.faces.values[held], losses),
        )


class FiniteVolumes(MeshSystem):
    """`problem` as its `terms`. With the backend's `scheme`, it can take a new coefficient."""

    def __init__(
        self, problem: Problem, terms: VolumeTerms, source: Source | FixedLoad,
        scheme: Scheme | None = None,
    ) -> None:  # fmt: skip
        super().__init__(problem, terms.cells, terms.operator(), source)
        self.terms, self._scheme, faces = terms, scheme, terms.faces
        behind, conductances = terms.contacts
        self.openings = Openings(faces.facets, behind, conductances)
        np.add.at(self.boundary_load, behind, faces.inflows + conductances * faces.values)
        np.add.at(self.boundary_errors, self.cells.piece[behind], faces.errors)

    @property
    def holes(self) -> Bools | None:
        return self.terms.holes

    def fields(
        self, read: Reader, cells: Ints, xi: Floats, data: float, more: BoundaryValues | None = None
    ) -> tuple[Floats, Floats]:
        # Along each of its own axes, a cell carries the mean of the flows through its two ends.
        fine, faces, own = self.cells, self.terms.faces, read(cells)
        flows = np.zeros((len(cells), fine.dim))
        links = self.operator.matrix[cells].tocoo()
        steps = fine.corners[links.col] - fine.corners[cells[links.row]]
        axes = (abs(steps) > 0.5).argmax(axis=1)
        inward = links.data * (own[links.row] - read(links.col))
        np.add.at(flows, (links.row, axes), np.sign(steps[np.arange(len(axes)), axes]) * inward / 2)
        outer = self._faces_of_cell[cells].tocoo()
        row, facet, facets = outer.row, outer.col, boundary_facets(fine.mesh)
        axes, ends = np.divmod(facets.sides[facet], 2)
        conductances, levels, inflows = (
            sums(faces.facets, each, len(facets))[facet]
            for each in (self.openings.conductances, data * faces.values, data * faces.inflows)
        )
        if more is not None:
            levels, inflows = levels + more.levels[facet], inflows + more.inflows[facet, 0]
        inward = inflows + conductances * (levels - own[row])
        np.add.at(flows, (row, axes), (ends - 0.5) * inward)
        spans, a = fine.mesh.jacobians(cells), self.operator.material[cells]
        flows /= fine.volumes[cells, None]
        rises = flows * (spans**2).sum(axis=1) / (a if a.ndim == 2 else a[:, None])
        gradient = np.linalg.solve(spans.swapaxes(1, 2), rises[..., None])[..., 0]
        return gradient, np.einsum("nij,nj->ni", spans, flows)

    @cached_property
    def _faces_of_cell(self) -> csr_array:
        return indicator_matrix(boundary_facets(self.cells.mesh).cells, self.size).T.tocsr()

    def dirichlet_data(self) -> tuple[Ints, Floats]:
        behind, conductances = self.terms.contacts
        held = self.terms.faces.held & (conductances > 0)
        return behind[held], self.terms.faces.values[held]

    def tests_of_facets(self, selected: Ints) -> list[FluxTest]:
        faces, (behind, conductances) = self.terms.faces, self.terms.contacts
        chosen = np.isin(faces.facets, selected)
        open_ = chosen & (conductances > 0)
        held = np.empty(0, np.int64), np.empty(0)
        drain = behind[open_], conductances[open_]
        return [FluxTest(held, drain, float(faces.inflows[chosen].sum()), facets=selected)]

    def flux_terms(self, test: FluxTest, psi: Floats) -> tuple[Floats, float]:
        # Beside a good conductor's face both u − value and ψ − 1 are tiny. Their product keeps its
        # digits only if each difference is taken before the large conductance multiplies it.
        terms, behind = self.terms, self.openings.nodes
        stars = terms.conduction.stars
        flows = terms.conduction.conductances * (psi[:, None] - psi[stars])
        outward = self.openings.outward(test, psi)
        stiff = flows.sum(axis=1) - self.cells.scatter(flows) + sums(behind, outward, self.size)
        if terms.reaction is not None:
            stiff += terms.reaction * psi
        return stiff, float(outward @ terms.faces.values + psi[behind] @ terms.faces.inflows)

    @cached_property
    def sides(self) -> Sides:
        return FaceSides(self.cells, self.terms.faces, self.parts)

    def contact_values(self, values: BoundaryValues) -> float | Floats:
        return values.levels[self.terms.faces.facets[self.terms.faces.held]]

    def split(self, weights: csr_array, sample: Sampler) -> Split:
        terms = self.terms
        return VolumeSplit(
            self.cells, weights, sample, terms.conduction.conductances, self.openings,
            terms.faces.held, terms.reaction, self._rescaled,
        )  # fmt: skip

    def _rescaled(self, on_cells: Floats, on_links: Floats) -> FineSystem:
        old, held = self.terms.conduction, self.terms.faces.held
        halves = old.halves.copy()
        halves[self.openings.facets[held]] *= on_cells[self.openings.nodes[held]]
        material = np.ascontiguousarray((old.material.T * on_cells).T)
        conduction = Conduction(old.stars, old.conductances * on_links, halves, material)
        terms = replace(self.terms, conduction=conduction)
        return FiniteVolumes(self.problem, terms, self.kept_source(), self._scheme).in_place_of(
            self
        )

    def with_coefficient(self, coefficient: Any) -> tuple[FineSystem, Ints]:
        old, scheme = self.terms, self.require_backend(self._scheme)
        problem = self.problem_with(coefficient, old.holes)
        conduction = scheme(self.cells.mesh, problem.coefficient)
        terms = replace(old, conduction=replace(conduction, stars=old.conduction.stars))
        new = FiniteVolumes(problem, terms, self.kept_source(), scheme)
        new.left_out = self.left_out
        changed = (conduction.conductances != old.conduction.conductances).any(axis=1)
        changed |= new.operator.conductivity != self.operator.conductivity
        return new, np.flatnonzero(changed)
