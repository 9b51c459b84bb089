"""A function in a space, and what can be asked of it."""

from collections.abc import Sequence
from functools import cached_property, partial
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine.galerkin import Galerkin
from meshfree_pum.fine.norms import Errors, nodal_errors, quadrature_errors
from meshfree_pum.fine.system import AnySource
from meshfree_pum.geometry import find_cells
from meshfree_pum.problem import Function, Where, evaluate


class Solution:
    """A function u in a fine or multiscale `space`; `u(points)` gives its values.

    Point values and fluxes are taken from the space's own coordinates. The fine nodal `values` are
    made only when they are asked for.
    """

    def __init__(
        self,
        space: Any,
        coordinates: Floats,
        source: AnySource = None,
        remainder: Floats | None = None,
        rate: Floats | None = None,
        terms: Sequence[tuple[AnySource, float]] | None = None,
        homogeneous: bool = False,
    ) -> None:
        """For spaces and analyses, not for users.

        u is `expand(coordinates) + remainder`, the latter a fine nodal vector. Its fluxes come
        from the residual K u + M rate − load, where `rate` holds coordinates too: those of du/dt
        for heat, or of −λu for an eigenfunction. The load is that of the Flux data and `source`
        (None for the problem's own). `terms` replaces the source by Σ factor · source over its
        (source, factor) pairs; a `FixedLoad` among them saves integrating again. A `homogeneous`
        function has neither a source nor Flux data.
        """
        if np.count_nonzero(np.isfinite(coordinates)) < coordinates.size:  # quicker than `all`
            raise InputError(
                "The solution or its energy overflows double precision (about 1e308). Choose units "
                "that bring the source, the boundary data and the coefficient nearer to 1."
            )
        self.space = space
        self._galerkin: Galerkin = space._galerkin
        self._coordinates, self._remainder, self._rate = coordinates, remainder, rate
        self._source, self._terms, self._homogeneous = source, terms, homogeneous

    @cached_property
    def values(self) -> Floats:
        """(N,): the values at the fine space's `nodes`."""
        values = self._galerkin.expand(self._coordinates)
        return values if self._remainder is None else values + self._remainder

    def __call__(self, points: ArrayLike) -> Floats:
        """The values (n,) at `points` (n, d), which lie in the domain or on its boundary."""
        galerkin = self._galerkin
        nodes, weights = galerkin.system.probe(points)
        # For more points than there are nodes, expanding once is the cheaper way.
        if self._remainder is None and len(nodes) <= len(galerkin.system.nodes):
            return galerkin.evaluate(self._coordinates, nodes, weights)
        return np.einsum("nk,nk->n", self.values[nodes], weights)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.array(self.values, dtype=dtype, copy=copy)

    def errors(self, reference: "Solution | Function") -> Errors:
        """The errors `.l2`, `.h1` and `.energy`, relative to the same norms of `reference`.

        `reference` is a `Solution` on any mesh of the domain, or a function of points. Against a
        reference of norm zero an error is 0 if the two agree, and otherwise infinite.
        """
        system = self._galerkin.system
        if not isinstance(reference, Solution):
            if not callable(reference):
                raise InputError(
                    f"errors needs a Solution, such as fine.solve(), or a function of points, not "
                    f"an object of type {type(reference).__name__}."
                )
            function = partial(evaluate, reference, name="The reference")
            return quadrature_errors(system, self.values, function, exact=True)
        other = reference._galerkin.system
        if system.has_nodes_of(other):
            return nodal_errors(other, self.values, reference.values)
        sizes = [s.mesh.volumes.sum() for s in (system, other)]
        corners = [np.append(s.mesh.bounds.lower, s.mesh.bounds.upper) for s in (system, other)]
        if (
            system.mesh.dim != other.mesh.dim
            or abs(corners[0] - corners[1]).max() > 0.05 * sizes[0] ** (1 / system.mesh.dim)
            or abs(sizes[0] - sizes[1]) > 0.05 * sizes[0]
        ):
            raise InputError(
                f"The reference is on another domain: of size {sizes[1]:.4g} in "
                f"{other.mesh.bounds}, against {sizes[0]:.4g} in {system.mesh.bounds}. Compare "
                "solutions on one domain."
            )
        if len(other.cell_nodes) >= len(system.cell_nodes):
            return quadrature_errors(other, reference.values, self._extended, exact=False)
        return quadrature_errors(system, self.values, reference._extended, exact=True)

    def estimate(self) -> float:
        """The relative energy error against the fine solution, which has its own mesh error."""
        if self._rate is not None or self._terms is not None or self._homogeneous:
            raise InputError(
                "estimate() is for steady solutions, not for eigenfunctions, correctors or states "
                "in time. Run the same analysis on the fine space, and compare with errors()."
            )
        galerkin = self._galerkin
        return galerkin.estimate(self.values, galerkin.system.balanced_load(self._source))

    def flux(self, where: Where) -> float:
        """∫ A∇u·ν over part of the boundary, with ν outward: the rate at which it feeds the domain.

        `where` is "xmin" … "zmax", "all", a mesh's tag, or a predicate on points.
        """
        galerkin = self._galerkin
        test = galerkin.system.flux_test(where)
        flux = 0.0 if self._homogeneous else test.known
        if not len(test.nodes):
            return flux
        meter = galerkin.flux_meter(test)
        flux += meter.stiffness(self._coordinates, self._remainder)
        if self._rate is not None:
            flux += meter.mass(self._rate)
        if not self._homogeneous:
            terms = [(self._source, 1.0)] if self._terms is None else self._terms
            flux -= meter.boundary_load + sum(factor * meter.load(g) for g, factor in terms)
        return float(flux)

    def plot(self, ax: Any = None, **options: Any) -> Any:
        """Draw u (in 3D, a slice) on matplotlib axes, and return them."""
        from meshfree_pum.plot.fields import solution

        return solution(self, ax=ax, **options)

    def write(self, path: str | PathLike[str]) -> None:
        """Write u to a VTU file, for ParaView."""
        from meshfree_pum.io.vtu import write_solution

        write_solution(self, path)

    def __repr__(self) -> str:
        return (
            f"Solution(in a {type(self.space).__name__} of dimension {self.space.dim:,}, "
            f"on {len(self._galerkin.system.nodes):,} fine nodes)"
        )

    def _extended(self, points: Floats) -> Floats:
        """The values at points that may lie just outside, as those of another mesh may."""
        system = self._galerkin.system
        cells, xi = find_cells(system.mesh, points, nearest=True)
        return np.einsum("nk,nk->n", self.values[system.cell_nodes[cells]], system.shapes(xi))
