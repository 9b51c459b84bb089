"""A function in a space, and what can be asked of it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from copy import copy
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.galerkin import Galerkin
from meshfree_pum.fine.hooke import von_mises
from meshfree_pum.fine.norms import Errors, cell_means, nodal_errors, quadrature_errors
from meshfree_pum.fine.sides import BoundaryValues
from meshfree_pum.fine.system import AnySource
from meshfree_pum.geometry import find_cells
from meshfree_pum.problem import Function, Where, evaluate
from meshfree_pum.scalars import is_real


class Solution:
    """A function u in a fine or multiscale `space`; `u(points)` gives its values.

    Point values and fluxes are taken from the space's own coordinates. The fine nodal `values` are
    made only when they are asked for. Solutions of one fine space add, subtract and scale.
    """

    __array_priority__ = -1.0  # above numpy's numbers, which scale a solution, and below its arrays

    def __init__(
        self,
        space: Any,
        coordinates: Floats,
        source: AnySource = None,
        remainder: Floats | None = None,
        rate: Floats | None = None,
        terms: Sequence[tuple[AnySource, float]] | None = None,
        homogeneous: bool = False,
        error: Callable[[Floats], float] | None = None,
    ) -> None:
        """For spaces and analyses, not for users.

        u is `expand(coordinates) + remainder`, the latter a fine nodal vector. Its fluxes come
        from the residual K u + M rate − load, where `rate` holds coordinates too: those of du/dt
        for heat, or of −λu for an eigenfunction. The load is that of the Flux data and `source`
        (None for the problem's own). `terms` replaces the source by Σ factor · source over its
        (source, factor) pairs; a `FixedLoad` among them saves integrating again. A `homogeneous`
        function has neither a source nor Flux data. `error` gives the `estimate` of a function
        that solves no steady problem, from its values.
        """
        if np.count_nonzero(np.isfinite(coordinates)) < coordinates.size:  # quicker than `all`
            raise InputError(
                "The solution or its energy overflows double precision (about 1e308). Choose units "
                "that bring the source, the boundary data and the coefficient nearer to 1."
            )
        self.space = space
        self.galerkin: Galerkin = space.galerkin
        self.coordinates, self.remainder, self._rate = coordinates, remainder, rate
        self.source, self._terms, self._homogeneous = source, terms, homogeneous
        self._error, self._own_data = error, 0.0 if homogeneous else 1.0

    @property
    def in_span(self) -> bool:
        """Internal: whether the coordinates alone give this function."""
        return self.remainder is None

    @property
    def boundary_values(self) -> BoundaryValues | None:
        """Internal: those that this function has in place of the problem's own."""
        return None

    def corrected(self, coordinates: Floats, remainder: Floats) -> "Solution":
        """Internal: the solution of the same problem with other coordinates and remainder."""
        new = copy(self)
        new.coordinates, new.remainder = coordinates, remainder
        for cached in ("unknowns", "values"):
            with suppress(AttributeError):
                delattr(new, cached)
        return new

    @cached_property
    def values(self) -> Floats:
        """The values at the fine space's `nodes`: (n_nodes,), or in elasticity (n_nodes, d)."""
        return self.unknowns.reshape(-1, *self.galerkin.frame.value_shape)

    @cached_property
    def unknowns(self) -> Floats:
        """Internal: the `values` as one vector (N,)."""
        values = self.galerkin.expand(self.coordinates)
        return values if self.remainder is None else values + self.remainder

    def __call__(self, points: ArrayLike) -> Floats:
        """The values (n,) or displacements (n, d) at `points` (n, d) in the closed domain."""
        system = self.galerkin.frame
        values = self._sums(*system.probe(points))
        return values.reshape(-1, *system.value_shape) if system.value_shape else values

    def gradient(self, points: ArrayLike) -> Floats:
        """∇u (n, d) at `points`; in elasticity (n, d, d), where [i, j] is ∂u_i/∂x_j.

        It jumps from one fine cell to the next, and a point between cells takes one of them.
        """
        return self._fields_at(points, "gradient()")[0]

    def flux_density(self, points: ArrayLike) -> Floats:
        """A∇u (n, d) at `points`, which is minus the flow; in elasticity the stress (n, d, d)."""
        gradient, flux = self._fields_at(points, "flux_density()")
        return flux[tuple(map(slice, gradient.shape))]

    def von_mises(self, points: ArrayLike) -> Floats:
        """The von Mises stress (n,) of an elastic body at `points`. It includes σ_zz."""
        if not self.galerkin.system.value_shape:
            raise InputError("von_mises() is for Elasticity. Use flux_density(points) for A∇u.")
        return von_mises(self._fields_at(points, "von_mises()")[1])

    def fields(self, cells: Ints, xi: Floats) -> tuple[Floats, Floats]:
        """Internal: `FineSystem.fields` of u."""
        system, few = self.galerkin.system, len(cells) <= len(self.galerkin.operator.cells) // 16

        def read(nodes: Ints) -> Floats:
            if not few:
                return self.unknowns[nodes]
            return self._sums(nodes.reshape(-1, 1), np.ones((nodes.size, 1))).reshape(nodes.shape)

        parts = [
            system.fields(read, cells[p], xi[p], self._own_data, self.boundary_values)
            for p in chunks(max(len(cells), 1))
        ]
        gradients, fluxes = zip(*parts, strict=True)
        return np.concatenate(gradients), np.concatenate(fluxes)

    def _fields_at(self, points: ArrayLike, purpose: str) -> tuple[Floats, Floats]:
        return self.fields(*self.galerkin.system.on_mesh(purpose).mesh.locate(points))

    def _sums(self, nodes: Ints, weights: Floats) -> Floats:
        # For more points than there are nodes, expanding once is the cheaper way.
        if self.remainder is None and len(nodes) <= self.galerkin.frame.size:
            return self._sums_in_space(nodes, weights)
        return np.einsum("nk,nk->n", self.unknowns[nodes], weights)

    def _sums_in_space(self, nodes: Ints, weights: Floats) -> Floats:
        return self.galerkin.evaluate(self.coordinates, nodes, weights)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def errors(self, reference: "Solution | Function") -> Errors:
        """The errors `.l2`, `.h1` and `.energy`, relative to the same norms of `reference`.

        `reference` is a `Solution` on any mesh of the domain, or a function of points. Against a
        reference of norm zero an error is 0 if the two agree, and otherwise infinite.
        """
        system = self.galerkin.system
        if not isinstance(reference, Solution):
            if not callable(reference):
                raise InputError(
                    f"errors needs a Solution, such as fine.solve(), or a function of points, not "
                    f"an object of type {type(reference).__name__}."
                )
            function = partial(evaluate, reference, name="The reference", shape=system.value_shape)
            if system.operator.cells.centred:
                return nodal_errors(system, self.values, function(system.operator.nodes), self.data)
            return quadrature_errors(system, self.values, function, exact=True)
        other = reference.galerkin.system
        if other.value_shape != system.value_shape:
            raise InputError("A displacement cannot be compared with a scalar solution.")
        if system.operator.cells.has_nodes_of(other.operator.cells):
            return nodal_errors(other, self.unknowns, reference.unknowns, reference.data)
        ours, theirs = (s.on_mesh("An error against another space") for s in (system, other))
        sizes = [cells.volumes.sum() for cells in (ours, theirs)]
        corners = [np.append(cells.bounds.lower, cells.bounds.upper) for cells in (ours, theirs)]
        if (
            ours.dim != theirs.dim
            or abs(corners[0] - corners[1]).max() > 0.05 * sizes[0] ** (1 / ours.dim)
            or abs(sizes[0] - sizes[1]) > 0.05 * sizes[0]
        ):
            raise InputError(
                f"The reference is on another domain: of size {sizes[1]:.4g} in "
                f"{theirs.bounds}, against {sizes[0]:.4g} in {ours.bounds}. Compare "
                "solutions on one domain."
            )
        # Finite volumes have no gradient inside a cell, so they are compared on the coarser cells.
        if theirs.centred and not (ours.centred and len(ours) < len(theirs)):
            means = cell_means(theirs, self.extended)
            return nodal_errors(other, means, reference.values, reference.data)
        if ours.centred:
            means = cell_means(ours, reference.extended)
            own = np.ndim(self.data) or np.ndim(reference.data)  # values fit their own mesh only
            return nodal_errors(system, self.values, means, (self if own else reference).data)
        if len(theirs) >= len(ours):
            return quadrature_errors(other, reference.values, self.extended, exact=False)
        return quadrature_errors(system, self.values, reference.extended, exact=True)

    @property
    def data(self) -> float | Floats:
        """Internal: this function's Dirichlet values, as `Operator.energy` takes them."""
        return self._own_data

    def estimate(self) -> float:
        """The relative error against the fine space, which has its own mesh error.

        It is in energy for a steady solution, in L² for a state of `heat` or `wave`, and that of
        the eigenvalue for an eigenfunction.
        """
        if self._error is not None:
            return self._error(self.unknowns)
        return self.galerkin.estimate(self.unknowns, self.steady_load(), self.data)

    def steady_load(self) -> Floats:
        """Internal: the fine load of which this is the solution."""
        if self._rate is not None or self._terms is not None or self._homogeneous:
            raise InputError(
                "estimate() is not for correctors, nor for sums and multiples of eigenfunctions or "
                "of states in time. Ask each of those for its own estimate."
            )
        return self._steady_load()

    def _steady_load(self) -> Floats:
        return self.galerkin.system.balanced_load(self.source)

    def flux(self, where: Where) -> Any:
        """∫ A∇u·ν over part of the boundary, with ν outward: the rate at which it feeds the domain.

        `where` is "xmin" … "zmax", "all", a mesh's tag, or a predicate on points. In elasticity
        this is ∫ σν (d,): the force that the supports and tractions there exert on the body.
        """
        system = self.galerkin.frame
        fluxes = [self._flux(test) for test in system.flux_tests(where)]
        return np.array(fluxes) if system.value_shape else fluxes[0]

    def _flux(self, test: FluxTest) -> float:
        galerkin = self.galerkin
        flux = self._own_data * test.known
        if test.is_known:
            return flux
        meter = galerkin.flux_meter(test)
        flux += meter.stiffness(self.coordinates, self.remainder)
        if self._rate is not None:
            flux += meter.capacity(self._rate)
        if not self._homogeneous:
            terms = [(self.source, 1.0)] if self._terms is None else self._terms
            flux -= self._own_data * meter.boundary_load
            flux -= sum(factor * meter.load(g) for g, factor in terms)
        return float(flux)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw u (in 3D, a slice) on matplotlib axes, and return them."""
        from meshfree_pum.plot.fields import solution

        return solution(self, ax=ax, **options)

    def write(self, path: str | PathLike[str]) -> None:
        """Write u to a VTU file, for ParaView."""
        from meshfree_pum.io.vtu import write_solution

        write_solution(self, path)

    def parts(self) -> list[tuple[float, "Solution"]]:
        """Internal: the factors and the solutions of which this is the sum."""
        return [(1.0, self)]

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Solution):
            return Combination(self.parts() + other.parts())
        return self if is_real(other) and other == 0 else NotImplemented  # `sum` starts from 0

    def __mul__(self, factor: Any) -> Any:
        if not is_real(factor):
            return NotImplemented
        if not np.isfinite(factor):
            raise InputError(f"A solution cannot be scaled by {factor}. Give a finite number.")
        return Combination([(float(factor) * own, u) for own, u in self.parts()])

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self) -> "Solution":
        return -1 * self

    def __sub__(self, other: Any) -> Any:
        return self + -other if isinstance(other, Solution) else NotImplemented

    def __truediv__(self, divisor: Any) -> Any:
        return self * (1 / float(divisor)) if is_real(divisor) else NotImplemented

    def __repr__(self) -> str:
        return (
            f"Solution(in a {type(self.space).__name__} of dimension {self.space.dim:,}, "
            f"on {self.galerkin.frame.size:,} fine nodes)"
        )

    def extended(self, points: Floats) -> Floats:
        """Internal: the values at points that may lie just outside, as another mesh's may."""
        fine = self.galerkin.system.on_mesh("A value at a point")
        cells, xi = find_cells(fine.mesh, points, nearest=True)
        return np.einsum("nk...,nk->n...", self.values[fine.cell_nodes[cells]], fine.shapes(xi))


class Combination(Solution):
    """Σ factor · solution. Its fluxes and its load are the same sum of theirs."""

    def __init__(self, parts: list[tuple[float, Solution]]) -> None:
        spaces = {id(u.space): u.space for _, u in parts}
        first, *others = spaces.values()
        for other in others:
            ours, theirs = (space.galerkin.frame.operator.cells for space in (first, other))
            if not ours.has_nodes_of(theirs):
                raise InputError(
                    f"Solutions on different fine spaces, of {first.fine.dim:,} and "
                    f"{other.fine.dim:,} nodes, do not add. Compare them with u.errors(v)."
                )
        self._parts = parts
        if others or not all(u.in_span for _, u in parts):
            zero = np.zeros(first.galerkin.size)
            super().__init__(
                first, zero, remainder=np.sum([f * u.unknowns for f, u in parts], axis=0)
            )
        else:
            super().__init__(first, np.sum([f * u.coordinates for f, u in parts], axis=0))

    def parts(self) -> list[tuple[float, Solution]]:
        return self._parts

    @property
    def data(self) -> float | Floats:
        each = [factor * u.data for factor, u in self._parts]
        contacts = self.galerkin.frame.operator.contacts
        if contacts is not None and any(map(np.ndim, each)):
            each = [data if np.ndim(data) else data * contacts.values for data in each]
        return sum(each, 0.0)

    def flux(self, where: Where) -> Any:
        return sum(factor * u.flux(where) for factor, u in self._parts)

    def fields(self, cells: Ints, xi: Floats) -> tuple[Floats, Floats]:
        parts = [[factor * field for field in u.fields(cells, xi)] for factor, u in self._parts]
        gradients, fluxes = zip(*parts, strict=True)
        return np.sum(gradients, axis=0), np.sum(fluxes, axis=0)

    def steady_load(self) -> Floats:
        if any(u.galerkin.operator is not self.galerkin.operator for _, u in self._parts):
            raise InputError(
                "estimate() needs one problem, but this is a sum of solutions of several. Ask each "
                "of them for its estimate."
            )
        return np.sum([factor * u.steady_load() for factor, u in self._parts], axis=0)
