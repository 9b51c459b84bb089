"""The discrete problem: an operator with its loads and its boundary values."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints, sums
from meshfree_pum.errors import InputError
from meshfree_pum.fine.balance import Balance, Refinement
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.loads import FixedLoad
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.sides import BoundaryValues, Openings, Sides, Terms
from meshfree_pum.fine.split import ElementSplit, Sampler, Split
from meshfree_pum.operators import CellMatrices, Cells, Operator, Stored, kernel_forces
from meshfree_pum.operators.cells import refuse_without_shapes
from meshfree_pum.problem import Problem, Source, Wells, Where, as_source
from meshfree_pum.problem.values import real_array
from meshfree_pum.scalars import is_real

AnySource = Source | FixedLoad | None
Reader = Callable[[Ints], Floats]
"""A function's values at an array of unknowns."""
_USE_A_VECTOR = "Give the load as a vector (N,), such as fine.mass @ values"


class FineSystem:
    """K u = load, with u = `lift` on the fixed nodes. Nothing in it changes.

    This class is algebra alone, and refuses what needs more. A subclass knows its mesh. Wherever a
    source is None it is the system's own, whose loads are cached: do not change them.
    """

    left_out = 0
    """The number of cells that were dropped as idle islands."""
    value_shape: tuple[int, ...] = ()
    """The shape of u at a point. The unknowns of one place are consecutive."""
    openings = Openings()

    def __init__(self, operator: Operator, source: Source | FixedLoad) -> None:
        self.operator, self.source, self.size = operator, source, operator.size
        self.places: Cells = operator.cells
        """The cells with one node for each value of u, be that a number or a vector."""
        self.lift = np.zeros(self.size)
        self.boundary_load = np.zeros(self.size)
        """The load of the Flux and Robin data."""
        self.boundary_errors = np.zeros(operator.cells.piece_count)
        """On each piece, a bound on the quadrature error of that load's total."""

    # What needs a mesh

    @property
    def problem(self) -> Problem:
        refuse_without_shapes("`problem`", "Read `nodes`, `stiffness` and `mass`")

    @property
    def holes(self) -> Bools | None:
        """The pixels that a raster removes from the domain."""
        return None

    def probe(self, points: ArrayLike) -> tuple[Ints, Floats]:
        """Unknowns and weights, with a row for each component of u at each point."""
        return self.operator.cells.probe(points)

    def fields(
        self, read: Reader, cells: Ints, xi: Floats, data: float, more: BoundaryValues | None = None
    ) -> tuple[Floats, Floats]:
        """∇u and its `law` at the points ξ (n, d) of `cells`, for the u that `read` gives.

        u has `data` times the boundary data, and `more`.
        """
        fine, unknowns = self.on_mesh("A gradient"), self.operator.cell_nodes[cells]
        local = read(unknowns).reshape(len(cells), fine.cell_nodes.shape[1], *self.value_shape)
        slopes = fine.shapes.gradients(xi).swapaxes(1, 2) @ np.linalg.inv(
            fine.mesh.jacobians(cells)
        )
        gradient = np.einsum("nk...,nkj->n...j", local - local[:, :1], slopes)
        return gradient, self.law(cells, xi, gradient)

    def law(self, cells: Ints, xi: Floats, gradient: Floats) -> Floats:
        """A∇u (n, d) at those points; or the stress, which is (n, 3, 3) in 2D as well."""
        refuse_without_shapes("A flux density", "Use `values` with the code that made them")

    def on_mesh(self, purpose: str) -> MeshCells:
        """The cells with their mesh and shape functions, for the sake of `purpose`."""
        refuse_without_shapes(purpose, "Use `values` and `nodes` with the code that made them")

    def field_load(self, source: Any) -> Floats:
        """(N,): ∫ g φ_i for a number, a function or a raster."""
        if source != 0:
            refuse_without_shapes("A number or a function as a source", _USE_A_VECTOR)
        return np.zeros(self.size)

    def well_load(self, wells: Wells) -> tuple[Ints, Floats]:
        """The load of `wells` as (nodes, weights), in which a node may repeat."""
        refuse_without_shapes("Wells", _USE_A_VECTOR)

    def refinement(self, source: AnySource) -> Refinement | None:
        """How to integrate `source` better, unless its load is exact."""
        return None

    def flux_tests(self, where: Where) -> list[FluxTest]:
        """How to measure the flux of each component of u through `where`."""
        refuse_without_shapes("flux()", "Sum fine.stiffness @ u.values − load over fixed unknowns")

    def flux_terms(self, test: FluxTest, psi: Floats) -> tuple[Floats, float]:
        """K ψ − drain, and the work of the boundary's load on ψ."""
        stiff = self.operator.apply(psi) - sums(*test.drain, self.size)
        return stiff, float(psi @ self.boundary_load)

    def with_coefficient(self, coefficient: Any) -> tuple["FineSystem", Ints]:
        """This system for another coefficient, and the cells whose matrices differ."""
        refuse_without_shapes("updated()", "Call from_elements with the new matrices")

    def split(self, weights: csr_array, sample: Sampler) -> Split:
        """K as a sum over the functions of a partition, which has these `weights` on the cells."""
        operator = self.operator
        return ElementSplit(
            operator.cells, weights, operator.stiffness, operator.row_sums, None, self.rescaled
        )

    def rescaled(self, factors: Floats) -> "FineSystem":
        """This system, with the conduction of each cell multiplied by one of `factors`."""
        old, cells = self.operator, self.operator.cells
        matrices, forces = (
            old.stiffness.whole(len(cells)) * factors[:, None, None],
            old.kernel_forces,
        )
        if forces.any():
            local = (kernel_forces(matrices, z[cells.cell_nodes]) for z in old.near_kernel.T)
            forces = np.column_stack([cells.scatter(each) for each in local])
        operator = replace(
            old,
            stiffness=Stored(matrices),
            row_sums=old.row_sums * factors[: len(old.row_sums), None],
            kernel_forces=forces,
            material=old.material * factors,
        )
        return FineSystem(operator, self.source)

    @cached_property
    def sides(self) -> Sides:
        refuse_without_shapes("boundary=", "Move the values into the load vector")

    def lower_order_rules(self) -> Iterator[tuple[Ints, Floats, Floats]]:
        """Quadrature for the form's terms in u²: cells (n,), their points ξ, and weights (n, q)."""
        yield from ()

    def unit_stiffness(self) -> CellMatrices:
        """The matrices of the H¹ seminorm; with no mesh, each cell's own, scaled to A = 1."""
        operator = self.operator
        matrices = operator.stiffness.whole(len(operator.cells))
        return Stored(matrices / operator.conductivity[:, None, None])

    @cached_property
    def laplacian(self) -> csr_array:
        return self.operator.assembled(self.unit_stiffness())

    # Boundary values that need not be the problem's own

    def boundary_terms(self, boundary: Any) -> Terms:
        """A user's new values with the rest of the problem's own; for None, just those."""
        if boundary is None:
            return []
        terms, named = self.sides.read(boundary)
        return terms + self.sides.rest(named)

    def no_values(self) -> BoundaryValues:
        return BoundaryValues.zero(self.size, 0, 1, self.operator.cells.piece_count)

    def load_of(self, values: BoundaryValues) -> Floats:
        """(N,): the `boundary_load` that these values would have."""
        return values.load + self.openings.load(values)

    def contact_values(self, values: BoundaryValues) -> float | Floats:
        """The `data` by which `Operator.energy` knows of these values."""
        return 1.0

    # Loads

    @cached_property
    def balance(self) -> Balance:
        return Balance(self.operator, self.boundary_load, self.boundary_errors)

    def as_vector(self, value: Any, name: str) -> Floats | None:
        """A checked copy of `value` if it is an array of numbers, and otherwise None."""
        listed = isinstance(value, list | tuple) and len(value) and all(map(is_real, value))
        if not (listed or (isinstance(value, np.ndarray) and value.ndim)):
            return None
        vector = real_array(value, name)
        if vector.shape != (self.size,):
            raise InputError(
                f"{name} must be one number for each of the {self.size:,} fine nodes, but the "
                f"array has shape {vector.shape}. Give ({self.size},), in the order of fine.nodes; "
                "Raster(values, box) takes pixels, and solve_many a list of sources."
            )
        if not np.isfinite(vector).all():
            i = int(np.argmin(np.isfinite(vector)))
            raise InputError(f"{name} is {vector[i]} at node {i}. Make every entry finite.")
        return vector

    def as_state(self, value: Any, name: str) -> Floats | None:
        """The unknowns of a user's state in time, unless it is a scalar field."""
        return self.as_vector(value, name)

    def as_source(self, source: Any) -> Source:
        """A user's source that is not a load vector, checked."""
        return as_source(source, self.operator.cells.bounds)

    def checked(self, source: Any) -> AnySource:
        """A user's source. An array is a load vector."""
        if source is None or isinstance(source, FixedLoad):
            return source
        vector = self.as_vector(source, "The source")
        return self.as_source(source) if vector is None else FixedLoad(vector)

    def source_load(self, source: AnySource = None) -> Floats:
        """(N,): ∫ g φ_i, with no boundary load and no balancing."""
        source = self.checked(source)
        if source is None:
            return self._own_load
        if isinstance(source, FixedLoad):
            return source.values
        if isinstance(source, Wells):
            return sums(*self.well_load(source), self.size)
        return self.field_load(source)

    def balanced_source(self, source: AnySource = None, load: Floats | None = None) -> Floats:
        """`source_load`, if not given, less what quadrature errors leave out of balance."""
        load = self.source_load(source) if load is None else load
        floats = self.operator.floating.any()
        refine = self.refinement(self.source if source is None else source) if floats else None
        return self.balance.balanced(load, refine)

    def balanced_load(self, source: AnySource = None) -> Floats:
        """(N,): the load of source and boundary, which must cancel on each floating piece."""
        if source is None:
            return self._own_balanced_load
        return self.balanced_source(source) + self.boundary_load

    def steady_source(self, source: AnySource) -> Floats:
        """`source_load`; of the problem's own source, balanced if it can be."""
        return self._own_steady_source if source is None else self.source_load(source)

    def frozen(self, source: Any) -> AnySource:
        """A steady source to keep: a function is integrated once, now, as it may change later."""
        source = self.as_source(source) if isinstance(source, Wells) else self.checked(source)
        return FixedLoad(self.balanced_source(source)) if callable(source) else source

    def dirichlet_data(self) -> tuple[Ints, Floats]:
        """The Dirichlet values, after the nodes on which they act."""
        fixed = np.flatnonzero(self.operator.fixed)
        return fixed, self.lift[fixed]

    @cached_property
    def dirichlet_range(self) -> tuple[Floats, Floats]:
        """The least and the greatest fixed value (pieces,) of each piece; 0 if it has none."""
        fine, (nodes, values) = self.operator.cells, self.dirichlet_data()
        piece, low = fine.piece[nodes], np.zeros(fine.piece_count)
        low[piece] = values
        high = low.copy()
        np.minimum.at(low, piece, values)
        np.maximum.at(high, piece, values)
        return low, high

    @cached_property
    def _own_load(self) -> Floats:
        return self.source_load(self.source)

    @cached_property
    def _own_steady_source(self) -> Floats:
        try:
            return self.balanced_source()
        except InputError:  # other boundary values may balance it
            return self.source_load()

    @cached_property
    def _own_balanced_load(self) -> Floats:
        return self.balanced_source() + self.boundary_load
