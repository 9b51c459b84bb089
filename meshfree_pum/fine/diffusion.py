"""ρ u_t − div A∇u + c u = g on a mesh: its terms, and the operator and loads that they make."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints, chunks
from meshfree_pum.fine import loads
from meshfree_pum.fine.backend import Elements, alike_matrices, element_matrices
from meshfree_pum.fine.boundary import BoundaryData, boundary_data
from meshfree_pum.fine.fluxes import FluxTest, make_flux_test
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.mesh_system import MeshSystem
from meshfree_pum.fine.meshing import warn_if_coarser
from meshfree_pum.fine.samples import at_points
from meshfree_pum.fine.sides import ElementSides, Sides
from meshfree_pum.fine.split import ElementSplit, Sampler, Split
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import (
    boundary_facets,
    cell_quadrature,
    facet_quadrature,
    reference_centroid,
)
from meshfree_pum.operators import (
    CellMatrices,
    Operator,
    Scaled,
    Scattered,
    Stored,
    Sum,
)
from meshfree_pum.problem import (
    Field,
    Problem,
    Raster,
    Source,
    hole_pixels,
    sample_coefficient,
    sample_field,
    widen,
)
from meshfree_pum.problem.scalar_fields import varies_in_a_cell

_BACKEND_ROUNDING = 1e-11  # in a row sum, relative to the matrix


@dataclass(frozen=True, eq=False)
class Terms:
    """The equation on the fine cells, as plain data."""

    cells: MeshCells
    coefficient_points: Floats
    coefficient: Floats
    """A at those q points of each cell: (n, q), (n, q, d) or (n, q, d, d)."""
    conduction: Stored | Scaled
    """The backend's matrices for A."""
    reaction: Scaled | None
    capacity: Scaled | None
    boundary: BoundaryData
    holes: Bools | None
    """The pixels that a raster coefficient removes from the domain."""

    @classmethod
    def of(cls, problem: Problem, elements: Elements) -> "Terms":
        cells, xi = MeshCells.of(elements), np.asarray(elements.coefficient_points)
        boundary = boundary_data(problem.boundary, cells)
        a = sample_coefficient(problem.coefficient, cells.mesh, xi)
        c, rho = problem.reaction, problem.capacity
        return cls(
            cells,
            xi,
            a,
            alike_matrices(elements, a)
            or Stored(element_matrices(elements, np.arange(len(cells)), a)),
            None if c == 0 else weighted_mass(cells, c, "The reaction", positive=False),
            None if rho == 1 else weighted_mass(cells, rho, "The capacity", positive=True),
            boundary,
            hole_pixels(problem.coefficient),
        )

    def lower_order(self) -> list[CellMatrices]:
        """The reaction and Robin terms."""
        data, order = self.boundary, np.argsort(self.boundary.robin_cells)
        robin = Scattered(data.robin_cells[order], data.robin_matrices[order])
        return [term for term in (self.reaction, robin if len(order) else None) if term]

    def operator(self) -> Operator:
        cells, data, a = self.cells, self.boundary, self.coefficient
        terms = [self.conduction, *self.lower_order()]
        # A backend may have a reaction of its own.
        row_sums = self.conduction.row_sums(_BACKEND_ROUNDING)
        if self.reaction is not None:
            row_sums += self.reaction.weights @ self.reaction.table.sum(axis=2)
        if len(data.robin_cells):
            np.add.at(row_sums, data.robin_cells, data.robin_matrices.sum(axis=2))
        grounded, size = row_sums.any(), len(cells.nodes)
        diagonal = np.einsum("nqii->nqi", a) if a.ndim == 4 else a
        return Operator(
            cells=cells,
            stiffness=Sum(tuple((1.0, term) for term in terms)) if terms[1:] else terms[0],
            row_sums=row_sums if grounded else np.empty((0, row_sums.shape[1])),
            mass=cells.mass,
            capacity=self.capacity or cells.mass,
            fixed=np.bincount(data.dirichlet_nodes, minlength=size) > 0,
            near_kernel=np.ones((size, 1)),
            kernel_forces=(cells.scatter(row_sums) if grounded else np.zeros(size))[:, None],
            kernel_moments=cells.node_volumes[:, None],
            material=a[:, 0] if a.shape[1] == 1 else a.mean(axis=1),
            contrast=float(diagonal.max()) / float(diagonal.min()),
        )


def weighted_mass(cells: MeshCells, field: Field, name: str, positive: bool) -> Scaled:
    """∫ field φ_i φ_j. Like A, the field is taken at the centroid of a linear cell."""
    mesh = cells.mesh
    xi, weights, table = reference_centroid(mesh), np.ones(1), cells.reference_mass[None]
    if cells.degree > 1 and varies_in_a_cell(field):
        xi, weights = cell_quadrature(mesh, 2 * cells.degree)
        table = np.einsum("qi,qj->qij", *[cells.shapes(xi)] * 2)
    if isinstance(field, Raster):
        warn_if_coarser(mesh, field, name)
    samples = sample_field(field, mesh, xi, name, positive)
    return Scaled(samples * np.outer(cells.volumes, weights), table)


class Diffusion(MeshSystem):
    """`problem` as its `terms`. With the backend's `elements`, it can take a new coefficient."""

    def __init__(
        self,
        problem: Problem,
        terms: Terms,
        source: Source | loads.FixedLoad,
        elements: Elements | None = None,
        left_out: int = 0,
    ) -> None:
        super().__init__(problem, terms.cells, terms.operator(), source)
        self._elements, self.left_out = elements, left_out
        self.terms, data = terms, terms.boundary
        self.lift[data.dirichlet_nodes] = data.dirichlet_values
        nodes = self.cells.cell_nodes[data.flux_cells]
        np.add.at(self.boundary_load, nodes, data.flux_loads)
        np.add.at(self.boundary_errors, self.cells.piece[nodes[:, 0]], data.flux_errors)

    @property
    def holes(self) -> Bools | None:
        return self.terms.holes

    def tests_of_facets(self, selected: Ints) -> list[FluxTest]:
        return [make_flux_test(self.cells, self.terms.boundary, selected)]

    def lower_order_rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        mesh, degree = self.cells.mesh, 2 * self.cells.degree + 2
        reaction, data = self.terms.reaction, self.terms.boundary
        if reaction is not None:
            xi, weights = cell_quadrature(mesh, degree)
            totals = reaction.weights @ reaction.table.sum(axis=(1, 2))
            for part in chunks(len(totals)):
                yield np.arange(part.start, part.stop), xi, np.outer(totals[part], weights)
        if len(data.robin_cells):
            xi, weights = facet_quadrature(mesh, degree)
            sides = boundary_facets(mesh).sides[data.robin_facets]
            yield (
                data.robin_cells,
                xi[sides],
                np.outer(data.robin_matrices.sum(axis=(1, 2)), weights),
            )

    def law(self, cells: Ints, xi: Floats, gradient: Floats) -> Floats:
        a = at_points(self.terms.coefficient[cells], self.terms.coefficient_points, xi)
        if a.ndim == 3:
            return np.einsum("nij,nj->ni", a, gradient)
        return (a if a.ndim == 2 else a[:, None]) * gradient

    @cached_property
    def sides(self) -> Sides:
        return ElementSides(self.cells, [self.terms.boundary], self.parts)

    def split(self, weights: csr_array, sample: Sampler) -> Split:
        conduction, lower = self.terms.conduction, self.terms.lower_order()
        rest = Sum(tuple((1.0, term) for term in lower)) if lower else None
        row_sums = conduction.row_sums(_BACKEND_ROUNDING)
        return ElementSplit(self.cells, weights, conduction, row_sums, rest, self.rescaled)

    def rescaled(self, factors: Floats) -> FineSystem:
        old = self.terms
        a, conduction = (old.coefficient.T * factors).T, old.conduction.times(factors)
        terms = replace(old, coefficient=np.ascontiguousarray(a), conduction=conduction)
        return Diffusion(self.problem, terms, self.kept_source(), self._elements).in_place_of(self)

    def with_coefficient(self, coefficient: Any) -> tuple[FineSystem, Ints]:
        old, mesh, elements = self.terms, self.cells.mesh, self.require_backend(self._elements)
        problem = self.problem_with(coefficient, old.holes)
        a = sample_coefficient(problem.coefficient, mesh, old.coefficient_points)
        if not (a.all() or a.reshape(len(a), -1).any(axis=1).all()):
            raise self.other_holes()
        rank = max(old.coefficient.ndim, a.ndim) - 2
        before, after = (widen(samples, rank, mesh.dim) for samples in (old.coefficient, a))
        changed = np.flatnonzero((before != after).reshape(len(after), -1).any(axis=1))
        conduction: Stored | Scaled | None = alike_matrices(elements, a)
        if conduction is None:
            matrices = old.conduction(np.arange(len(a)))
            matrices[changed] = element_matrices(elements, changed, a[changed])
            conduction = Stored(matrices)
        terms = replace(old, coefficient=a, conduction=conduction)
        return Diffusion(problem, terms, self.kept_source(), elements, self.left_out), changed
