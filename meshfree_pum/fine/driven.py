"""Solutions whose boundary values are carried by lifts, and so need not be the problem's own."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine.balance import ROUNDING, Balance
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.galerkin import Galerkin
from meshfree_pum.fine.lifts import Lifts
from meshfree_pum.fine.loads import FixedLoad
from meshfree_pum.fine.sides import BoundaryValues
from meshfree_pum.fine.solution import Solution
from meshfree_pum.fine.system import AnySource


class Driven(Solution):
    """A `Solution` with no boundary data, plus Σ factor · lift over `lifts`.

    `lift_rates` are to those factors what `rate` is to the coordinates.
    """

    def __init__(
        self,
        space: Any,
        coordinates: Floats,
        source: AnySource,
        lifts: Lifts,
        rate: Floats | None = None,
        terms: Sequence[tuple[AnySource, float]] | None = None,
        error: Callable[[Floats], float] | None = None,
        lift_rates: Sequence[float] = (),
    ) -> None:
        super().__init__(space, coordinates, source, None, rate, terms, error=error)
        self.lifts, self._lift_rates, self._own_data = lifts, lift_rates, 0.0

    @property
    def in_span(self) -> bool:
        return super().in_span and not self.lifts

    @cached_property
    def unknowns(self) -> Floats:
        values = self.galerkin.expand(self.coordinates) + sum(
            factor * lift.amplitude * lift.function for factor, lift in self.lifts
        )
        return values if self.remainder is None else values + self.remainder

    @cached_property
    def boundary_values(self) -> BoundaryValues:  # type: ignore[override]
        return self.galerkin.total(self.lifts)

    @property
    def data(self) -> float | Floats:
        return self.galerkin.frame.contact_values(self.boundary_values)

    def _sums_in_space(self, nodes: Ints, weights: Floats) -> Floats:
        total = super()._sums_in_space(nodes, weights)
        for factor, lift in self.lifts:
            total += factor * lift.amplitude * np.einsum("nk,nk->n", lift.function[nodes], weights)
        return total

    def _flux(self, test: FluxTest) -> float:
        rates = zip(self._lift_rates, self.lifts, strict=False)
        flux = super()._flux(test) + sum(factor * lift.flux(test) for factor, lift in self.lifts)
        return float(flux + sum(rate * lift.content(test) for rate, (_, lift) in rates))

    def _steady_load(self) -> Floats:
        system = self.galerkin.system
        return self.galerkin.frame.steady_source(self.source) + system.load_of(self.boundary_values)


def solve_driven(space: Any, source: Any, boundary: Any, corrected: bool = False) -> Driven:
    """The solution for a user's source and boundary values, with source correctors if asked."""
    galerkin: Galerkin = space.galerkin
    lifts = [(c, galerkin.lifted(values)) for c, values in galerkin.frame.boundary_terms(boundary)]
    kept, load = _balanced(galerkin, source, lifts)
    lifts += galerkin.source_lifts(kept, corrected)
    return Driven(space, galerkin.solve_lifted(load, lifts), kept, lifts)


def _balanced(galerkin: Galerkin, source: Any, lifts: Lifts) -> tuple[AnySource, Floats]:
    """A source to keep, which balances the lifts' fluxes on floating pieces, and its load."""
    frame = galerkin.frame
    given = frame.checked(source)
    kept = FixedLoad(frame.source_load(given)) if callable(given) else given
    load, modes = galerkin.source_load(kept), galerkin.loose.free
    if not len(modes):
        return kept, load
    loads = np.array([load, *(factor * lift.load for factor, lift in lifts)])
    if abs(modes.vectors.T @ loads.sum(axis=0)).max() <= ROUNDING * abs(loads).sum():
        return kept, load
    values, refine = (
        galerkin.total(lifts),
        frame.refinement(frame.source if given is None else given),
    )
    balance = Balance(frame.operator, values.load, values.errors)
    kept = FixedLoad(balance.balanced(frame.source_load(kept), refine))
    return kept, galerkin.source_load(kept)
