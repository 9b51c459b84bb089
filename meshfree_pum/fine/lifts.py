"""Boundary values in a space: each set is carried by one function that lies outside its basis."""

from functools import cached_property
from typing import Any

from meshfree_pum.arrays import Floats
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.sides import BoundaryValues


class Lift:
    """`amplitude` · `function` (N,) has the Dirichlet `values`, and the fine scales of their load.

    It belongs to the space of one `Galerkin`. Once asked, its load and its fluxes need no work on
    the fine mesh.
    """

    amplitude = 1.0

    def __init__(self, galerkin: Any, values: BoundaryValues, function: Floats) -> None:
        self.galerkin, self.values, self.function = galerkin, values, function
        self._fluxes: dict[FluxTest, float] = {}
        self._contents: dict[FluxTest, float] = {}

    def residual(self) -> Floats:
        """(N,): the load of the values, less the forces of this function."""
        forces = self.amplitude * self.galerkin.operator.apply(self.function)
        return self.galerkin.system.load_of(self.values) - forces

    @cached_property
    def load(self) -> Floats:
        """(size,): the `residual` in the space."""
        return self.galerkin.restrict(self.residual())

    @cached_property
    def moments(self) -> Floats:
        """(size,): ∫ ρ v φ for this function v, and each function φ of the space."""
        return self.galerkin.restrict(self.inertia())

    def inertia(self) -> Floats:
        """(N,): the same on the fine mesh."""
        return self.amplitude * (self.galerkin.frame.operator.capacity_matrix @ self.function)

    def flux(self, test: FluxTest) -> float:
        """What this function and its values add to the flux of `test`."""
        if test not in self._fluxes:
            flux = self.values.known(test)
            if not test.is_known:
                meter, openings = self.galerkin.flux_meter(test), self.galerkin.system.openings
                flux += float(meter.stiff @ self.function - meter.psi @ self.values.load)
                flux -= openings.work(test, meter.psi, self.values)
            self._fluxes[test] = float(flux)
        return self._fluxes[test]

    def content(self, test: FluxTest) -> float:
        """∫ ρ v ψ for this function v, and the ψ of `test`."""
        if test not in self._contents and not test.is_known:
            self._contents[test] = float(self.galerkin.flux_meter(test).psi @ self.inertia())
        return self._contents.get(test, 0.0)


Lifts = list[tuple[float, Lift]]
