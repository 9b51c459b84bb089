"""The discrete problem as plain data: what every later room works from."""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine.assembly import assemble, element_matrices, sums
from meshfree_pum.fine.backend import Elements
from meshfree_pum.fine.balance import balanced_source
from meshfree_pum.fine.boundary import BoundaryData, boundary_data
from meshfree_pum.fine.fluxes import FluxTest, make_flux_test
from meshfree_pum.fine.loads import FixedLoad, field_load, well_load
from meshfree_pum.fine.meshing import warn_if_coarser
from meshfree_pum.fine.shapes import Shapes, tabulate
from meshfree_pum.geometry import cell_quadrature, pieces, select_facets
from meshfree_pum.problem import (
    Problem,
    Raster,
    Source,
    Wells,
    Where,
    as_coefficient,
    as_source,
    hole_pixels,
    sample_coefficient,
    widen,
)

AnySource = Source | FixedLoad | None


class FineSystem:
    """`problem` on `elements`: N nodes, and n_cells cells of k nodes each. Nothing in it changes.

    Whatever is costly is made on first use. The assembled matrices know no boundary conditions.
    """

    def __init__(self, problem: Problem, elements: Elements, left_out: int = 0) -> None:
        self.problem, self.elements, self.left_out = problem, elements, left_out
        self.mesh = elements.mesh
        # Writable and contiguous, so that compiled kernels meet one type.
        self.nodes: Floats = np.require(elements.nodes, np.float64, ["C", "W"])
        self.cell_nodes: Ints = np.require(elements.cell_nodes, np.int64, ["C", "W"])
        self._flux_tests: dict[str | bytes, FluxTest] = {}

    def has_nodes_of(self, other: "FineSystem") -> bool:
        """Whether nodal values mean the same function in both systems."""
        pairs = (self.nodes, other.nodes), (self.cell_nodes, other.cell_nodes)
        return all(a is b or np.array_equal(a, b) for a, b in pairs)

    # The coefficient and the matrices

    @cached_property
    def coefficient(self) -> Floats:
        """A at q points in each cell: (n_cells, q), (n_cells, q, d) or (n_cells, q, d, d)."""
        xi = np.asarray(self.elements.coefficient_points)
        return sample_coefficient(self.problem.coefficient, self.mesh, xi)

    @cached_property
    def holes(self) -> Bools | None:
        """The pixels that a raster coefficient removes from the domain."""
        return hole_pixels(self.problem.coefficient)

    @cached_property
    def conductivity(self) -> Floats:
        """(n_cells,): the mean eigenvalue of A in each cell."""
        a = self.coefficient
        diagonal = np.einsum("nqii->nqi", a) if a.ndim == 4 else a
        return diagonal.reshape(len(a), -1).mean(axis=1)

    @cached_property
    def element_stiffness(self) -> Floats:
        """(n_cells, k, k)."""
        return element_matrices(self.elements, np.arange(len(self.cell_nodes)), self.coefficient)

    @cached_property
    def stiffness(self) -> csr_array:
        return assemble(self.cell_nodes, len(self.nodes), self.element_stiffness)

    @cached_property
    def mass(self) -> csr_array:
        reference = self.reference_mass[None]
        return assemble(self.cell_nodes, len(self.nodes), reference, self.mesh.volumes)

    @cached_property
    def laplacian(self) -> csr_array:
        """The stiffness matrix for A = 1."""
        ones = np.ones(self.coefficient.shape[:2])
        matrices = element_matrices(self.elements, np.arange(len(ones)), ones)
        return assemble(self.cell_nodes, len(self.nodes), matrices)

    def with_coefficient(self, coefficient: Any) -> tuple["FineSystem", Ints]:
        """This system for another coefficient, and the cells whose matrices differ."""
        problem = copy(self.problem)
        problem.coefficient = given = as_coefficient(coefficient, problem.domain)
        new = copy(self)
        new.problem = problem
        for name in ("coefficient", "holes", "conductivity", "stiffness"):
            vars(new).pop(name, None)
        same_holes = np.array_equal(new.holes, self.holes)  # type: ignore[arg-type]
        if not (same_holes and new.conductivity.all()):
            raise InputError(
                "The new coefficient's holes (a Raster's zeros) differ from the old one's, which "
                "changes the mesh. Keep the same zero pixels, or discretize the new problem afresh."
            )
        if isinstance(given, Raster):
            warn_if_coarser(self.mesh, given)
        rank = max(self.coefficient.ndim, new.coefficient.ndim) - 2
        before, after = (widen(s.coefficient, rank, self.mesh.dim) for s in (self, new))
        changed = np.flatnonzero((before != after).reshape(len(after), -1).any(axis=1))
        matrices = element_matrices(self.elements, changed, new.coefficient[changed])
        new.element_stiffness = self.element_stiffness.copy()
        new.element_stiffness[changed] = matrices
        return new, changed

    # Shape functions

    @cached_property
    def shapes(self) -> Shapes:
        return tabulate(self.elements)

    @cached_property
    def reference_mass(self) -> Floats:
        """(k, k): a cell's mass matrix is its volume times this."""
        matrix = self.elements.mass(np.zeros(1, dtype=np.int64))[0] / self.mesh.volumes[0]
        return np.ascontiguousarray(matrix + matrix.T) / 2

    @cached_property
    def mean_shape(self) -> Floats:
        """(k,): each shape function's mean over a cell. For P2 some are zero or negative."""
        xi, weights = cell_quadrature(self.mesh, self.elements.degree)
        return weights @ self.shapes(xi)

    @cached_property
    def lumped_shape(self) -> Floats:
        """(k,): positive weights that sum to 1, from the diagonal of the mass matrix."""
        return np.diag(self.reference_mass) / np.trace(self.reference_mass)

    @cached_property
    def node_volumes(self) -> Floats:
        """(N,): ∫ φ_i."""
        return self.scatter(np.outer(self.mesh.volumes, self.mean_shape))

    @cached_property
    def lumped_volumes(self) -> Floats:
        """(N,): the lumped mass of each node, which is positive for any degree."""
        if np.allclose(self.lumped_shape, self.mean_shape):
            return self.node_volumes
        return self.scatter(np.outer(self.mesh.volumes, self.lumped_shape))

    def scatter(self, local: Floats) -> Floats:
        """Add up values (n_cells, k) at the cells' nodes: (N,)."""
        return sums(self.cell_nodes.ravel(), local.ravel(), len(self.nodes))

    def probe(self, points: ArrayLike) -> tuple[Ints, Floats]:
        """Nodes (n, k) and weights (n, k), with which u(points) = Σ weights · u[nodes]."""
        cells, xi = self.mesh.locate(points)
        return self.cell_nodes.take(cells, axis=0), self.shapes(xi)

    # The boundary and the pieces

    @cached_property
    def boundary(self) -> BoundaryData:
        return boundary_data(
            self.problem.boundary, self.mesh, self.nodes, self.cell_nodes, self.shapes
        )

    @cached_property
    def fixed(self) -> Bools:
        """(N,): the Dirichlet nodes."""
        return np.bincount(self.boundary.dirichlet_nodes, minlength=len(self.nodes)) > 0

    @cached_property
    def lift(self) -> Floats:
        """(N,): the Dirichlet values at their nodes, and 0 elsewhere."""
        lift = np.zeros(len(self.nodes))
        lift[self.boundary.dirichlet_nodes] = self.boundary.dirichlet_values
        return lift

    @cached_property
    def flux_load(self) -> Floats:
        """(N,): the load of the Flux data."""
        load = np.zeros(len(self.nodes))
        np.add.at(load, self.cell_nodes[self.boundary.flux_cells], self.boundary.flux_loads)
        return load

    @cached_property
    def piece_flux(self) -> Floats:
        """(n_pieces,): the total prescribed flux into each piece."""
        return sums(self.node_piece, self.flux_load, len(self.floating))

    @cached_property
    def node_piece(self) -> Ints:
        """(N,): the connected piece of the domain that each node is in."""
        count, cell_piece = pieces(self.mesh)
        piece = np.zeros(len(self.nodes), dtype=np.int64)
        if count > 1:
            piece[self.cell_nodes] = cell_piece[:, None]
        return piece

    @cached_property
    def floating(self) -> Bools:
        """(n_pieces,): whether the piece has no Dirichlet node."""
        return np.bincount(self.node_piece, self.fixed) == 0

    @cached_property
    def dirichlet_range(self) -> tuple[Floats, Floats]:
        """The least and the greatest Dirichlet value (n_pieces,) of each piece; 0 if it floats."""
        piece, values = self.node_piece[self.fixed], self.lift[self.fixed]
        low = np.zeros(len(self.floating))
        low[piece] = values
        high = low.copy()
        np.minimum.at(low, piece, values)
        np.maximum.at(high, piece, values)
        return low, high

    def flux_test(self, where: Where) -> FluxTest:
        """How to measure the flux through `where`."""
        if isinstance(where, str) and where in self._flux_tests:
            return self._flux_tests[where]
        selected = select_facets(self.mesh, where)
        key = where if isinstance(where, str) else selected.tobytes()
        if key not in self._flux_tests:
            self._flux_tests[key] = make_flux_test(self, selected)
        return self._flux_tests[key]

    # Loads. A source of None is the problem's own, whose loads are cached: do not change them.

    @cached_property
    def source(self) -> Source | FixedLoad:
        return self.problem.source

    def source_load(self, source: AnySource = None) -> Floats:
        """(N,): ∫ g φ_i, with no boundary flux and no balancing."""
        if source is None:
            return self._own_load
        if isinstance(source, FixedLoad):
            return source.values
        source = as_source(source, self.mesh.bounds)
        if isinstance(source, Wells):
            return sums(*self.well_load(source), len(self.nodes))
        return field_load(self, source)

    def balanced_load(self, source: AnySource = None) -> Floats:
        """(N,): the load of source and boundary flux, which must cancel on each floating piece."""
        if source is None:
            return self._own_balanced_load
        return balanced_source(self, source, self.source_load(source)) + self.flux_load

    def frozen(self, source: AnySource) -> AnySource:
        """A steady source to keep: a function is integrated once, now, as it may change later."""
        if not callable(source):
            return source
        return FixedLoad(balanced_source(self, source, self.source_load(source)))

    def well_load(self, wells: Wells) -> tuple[Ints, Floats]:
        """The load of `wells` as (nodes, weights), in which a node may repeat."""
        return well_load(self, wells)

    @cached_property
    def _own_load(self) -> Floats:
        return self.source_load(self.source)

    @cached_property
    def _own_balanced_load(self) -> Floats:
        return balanced_source(self, self.source, self._own_load) + self.flux_load
