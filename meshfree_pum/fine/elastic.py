"""ρ u_tt − div σ(u) = g on a mesh. Unknown a d + i is component i of the displacement at node a.

Each component takes its loads, its boundary data and its reactions as a scalar problem does.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.fine import loads
from meshfree_pum.fine.backend import Backend, make_elements
from meshfree_pum.fine.balance import Refinement
from meshfree_pum.fine.boundary import BoundaryData, boundary_data
from meshfree_pum.fine.diffusion import weighted_mass
from meshfree_pum.fine.fluxes import FluxTest, make_flux_test
from meshfree_pum.fine.hinges import refuse_hinges
from meshfree_pum.fine.hooke import Hooke, stiffness_rule
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.mesh_system import MeshSystem
from meshfree_pum.fine.meshing import warn_if_coarser
from meshfree_pum.fine.shapes import Shapes
from meshfree_pum.fine.sides import ElementSides, Sides
from meshfree_pum.fine.system import AnySource, FineSystem
from meshfree_pum.geometry import Box, CellMesh, format_point, reference_centroid
from meshfree_pum.operators import CellMatrices, Operator, Scaled
from meshfree_pum.problem import Elasticity, Field, Raster, Wells, hole_pixels, sample_field
from meshfree_pum.problem.elasticity import DENSITY, POISSON, YOUNG, as_force, require_poisson
from meshfree_pum.problem.scalar_fields import as_field, varies_in_a_cell
from meshfree_pum.problem.values import real_array
from meshfree_pum.problem.vectors import VectorField, as_vector_field, is_listed

_LOCKING = 0.45  # beyond this ratio, λ is ten times μ


@dataclass(frozen=True, eq=False)
class Body:
    """The equation on the fine cells, as plain data. `boundaries` has one for each axis."""

    hooke: Hooke
    density: Scaled | None
    boundaries: list[BoundaryData]
    holes: Bools | None

    @classmethod
    def of(cls, problem: Elasticity, cells: MeshCells) -> "Body":
        mesh, rho = cells.mesh, problem.density
        poisson = _sampled(problem.poisson, cells, POISSON, None)
        if isinstance(problem.poisson, Raster):
            warn_if_coarser(mesh, problem.poisson, POISSON)
        require_poisson(
            poisson, lambda i: f" at {format_point(mesh.centroids[i // poisson.shape[1]])}"
        )
        young = _sampled(problem.young, cells, YOUNG, True)
        return cls(
            Hooke(cells, young, poisson, problem.plane == "stress"),
            None if rho == 1 else weighted_mass(cells, rho, DENSITY, positive=True),
            [boundary_data(conditions, cells) for conditions in problem.conditions_by_axis()],
            hole_pixels(problem.young),
        )

    def operator(self) -> Operator:
        cells, young, d = self.hooke.cells, self.hooke.young, self.hooke.cells.dim
        # For a scalar, such as a partition's function, a node's d unknowns stand for their mean.
        unknowns = MeshCells(
            cells.mesh,
            cells.nodes.repeat(d, axis=0),
            (d * cells.cell_nodes[:, :, None] + np.arange(d)).reshape(len(cells), -1),
            Shapes(cells.shapes.powers, cells.shapes.coefficients.repeat(d, axis=1) / d),
            _on_each_axis(cells.mass, d).table[0],
        )
        fixed = np.zeros(cells.nodes.shape, bool)
        for axis, data in enumerate(self.boundaries):
            fixed[data.dirichlet_nodes, axis] = True
        motions = rigid_motions(cells)

        def moments(values: Floats) -> Floats:
            local = values[cells.cell_nodes] @ cells.reference_mass
            return cells.scatter(local * cells.volumes[:, None])

        return Operator(
            cells=unknowns,
            stiffness=self.hooke.matrices(),
            row_sums=np.empty((0, unknowns.cell_nodes.shape[1])),
            mass=unknowns.mass,
            capacity=_on_each_axis(self.density, d) if self.density else unknowns.mass,
            fixed=fixed.ravel(),
            near_kernel=motions.reshape(fixed.size, -1),
            kernel_forces=np.zeros((fixed.size, motions.shape[2])),
            kernel_moments=np.apply_along_axis(moments, 0, motions).reshape(fixed.size, -1),
            material=young.mean(axis=1),
            contrast=float(young.max()) / float(young.min()),
        )


def rigid_motions(cells: MeshCells) -> Floats:
    """(nodes, d, r): the translations, and then each piece's rotations about its own centre."""
    d, piece, weights = cells.dim, cells.piece, cells.lumped_volumes
    centres = np.column_stack([np.bincount(piece, weights * x) for x in cells.nodes.T])
    arms = cells.nodes - (centres / np.bincount(piece, weights)[:, None])[piece]
    reach = np.zeros(cells.piece_count)
    np.maximum.at(reach, piece, abs(arms).max(axis=1))
    arms /= reach[piece, None]
    motions = np.zeros((len(arms), d, d * (d + 1) // 2))
    motions[:, :, :d] = np.eye(d)
    for column, (i, j) in enumerate(zip(*np.triu_indices(d, 1), strict=True), d):
        motions[:, i, column], motions[:, j, column] = -arms[:, j], arms[:, i]
    return motions


def _sampled(field: Field, cells: MeshCells, name: str, positive: bool | None) -> Floats:
    varies = cells.degree > 1 and varies_in_a_cell(field)
    xi = stiffness_rule(cells)[0] if varies else reference_centroid(cells.mesh)
    return sample_field(field, cells.mesh, xi, name, positive)


def _on_each_axis(matrices: Scaled, dim: int) -> Scaled:
    return Scaled(matrices.weights, np.kron(matrices.table, np.eye(dim)[None]).astype(float))


class Elastic(MeshSystem):
    """`problem` as its `body`."""

    def __init__(self, problem: Any, body: Body, source: Any, left_out: int = 0) -> None:
        cells = body.hooke.cells
        super().__init__(problem, cells, body.operator(), source)
        self.body, self.left_out = body, left_out
        self.places, self.value_shape = cells, (cells.dim,)
        for axis, data in enumerate(body.boundaries):
            self.lift[cells.dim * data.dirichlet_nodes + axis] = data.dirichlet_values
            nodes = cells.cell_nodes[data.flux_cells]
            np.add.at(self.boundary_load, cells.dim * nodes + axis, data.flux_loads)
            np.add.at(self.boundary_errors, cells.piece[nodes[:, 0]], data.flux_errors)

    @classmethod
    def on(cls, problem: Elasticity, backend: Backend, mesh: CellMesh) -> "Elastic":
        cells = MeshCells.of(make_elements(backend, mesh))
        system = cls(problem, Body.of(problem, cells), problem.source)
        if not isinstance(problem.domain, Box):  # where pixels touch, they share no vertex
            refuse_hinges(mesh, system.operator)
        ratio = system.body.hooke.poisson.max()
        if ratio > _LOCKING and cells.degree == 1 and problem.plane != "stress":
            warn_accuracy(
                f"Poisson's ratio reaches {ratio:g}, where linear elements suffer from locking: "
                "the body comes out too stiff, and its stresses oscillate. Use backend='skfem-p2'."
            )
        return system

    @property
    def holes(self) -> Bools | None:
        return self.body.holes

    def probe(self, points: ArrayLike) -> tuple[Ints, Floats]:
        (nodes, weights), d = self.cells.probe(points), self.cells.dim
        unknowns = d * nodes[:, None] + np.arange(d)[:, None]
        return unknowns.reshape(-1, nodes.shape[1]), weights.repeat(d, axis=0)

    def law(self, cells: Ints, xi: Floats, gradient: Floats) -> Floats:
        return self.body.hooke.stress(cells, xi, gradient)

    def unit_stiffness(self) -> CellMatrices:
        return _on_each_axis(self.cells.laplacian(), self.cells.dim)

    # Loads

    def as_vector(self, value: Any, name: str) -> Floats | None:
        if not is_listed(value) or len(value) <= self.cells.dim:
            return None
        array = real_array(value, name)
        shapes = self.cells.nodes.shape, (self.size,)
        if array.shape not in shapes:
            raise InputError(
                f"{name} is an array of shape {array.shape}. Give one vector ({self.cells.dim},), "
                f"or one for each of fine.nodes: {shapes[0]}, or flat {shapes[1]}."
            )
        return super().as_vector(array.ravel(), name)

    def as_state(self, value: Any, name: str) -> Floats | None:
        vector = self.as_vector(value, name)
        if vector is not None:
            return vector
        field = VectorField(tuple(as_vector_field(value, self.cells.bounds, name)))
        return field(self.cells.nodes).ravel()

    def as_source(self, source: Any) -> Any:
        return as_force(source, self.cells.bounds)

    def field_load(self, source: Any) -> Floats:
        return np.column_stack([loads.field_load(self.cells, part) for part in source]).ravel()

    def well_load(self, wells: Wells) -> tuple[Ints, Floats]:
        if wells.radius is None:
            # At the point itself: spread over its cell, a force would gain a moment.
            nodes, shares = loads.placed(self.probe, wells)
            return nodes.ravel(), (shares * wells.rates.reshape(-1, 1)).ravel()
        parts = [loads.well_load(self.cells, Wells(wells.points, rates, wells.radius))
                 for rates in wells.rates.T]  # fmt: skip
        unknowns = [len(parts) * nodes + axis for axis, (nodes, _) in enumerate(parts)]
        return np.concatenate(unknowns), np.concatenate([weights for _, weights in parts])

    def refinement(self, source: AnySource) -> Refinement | None:
        if not isinstance(source, VectorField):
            return None

        def refine() -> tuple[Floats, Floats, Floats]:
            parts, sizes, errors = zip(
                *map(partial(loads.refined, self.cells), source), strict=True
            )
            return np.column_stack(parts).ravel(), np.sum(sizes, 0), np.sum(errors, 0)

        return refine

    def tests_of_facets(self, selected: Ints) -> list[FluxTest]:
        tests = [make_flux_test(self.cells, data, selected) for data in self.body.boundaries]
        return [
            replace(test, held=(len(tests) * test.held[0] + axis, test.held[1]), axis=axis)
            for axis, test in enumerate(tests)
        ]

    @cached_property
    def sides(self) -> Sides:
        return ElementSides(self.cells, self.body.boundaries, self.parts)

    def rescaled(self, factors: Floats) -> FineSystem:
        hooke = replace(self.body.hooke, young=self.body.hooke.young * factors[:, None])
        body = replace(self.body, hooke=hooke)
        return Elastic(self.problem, body, self.kept_source()).in_place_of(self)

    def with_coefficient(self, coefficient: Any) -> tuple[FineSystem, Ints]:
        problem, old = copy(self.problem), self.body.hooke
        problem.coefficient = given = as_field(coefficient, problem.domain, YOUNG, positive=True)
        if not np.array_equal(hole_pixels(given), self.holes):  # type: ignore[arg-type]
            raise self.other_holes()
        if isinstance(given, Raster):
            warn_if_coarser(self.cells.mesh, given)
        hooke = replace(old, young=_sampled(given, self.cells, YOUNG, True))
        changed = np.flatnonzero((hooke.young != old.young).any(axis=1))
        body = replace(self.body, hooke=hooke)
        return Elastic(problem, body, self.kept_source(), self.left_out), changed
