"""What solutions and analyses ask of a space, fine or multiscale."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.lifts import Lift, Lifts
from meshfree_pum.fine.sides import BoundaryValues
from meshfree_pum.fine.system import AnySource, FineSystem
from meshfree_pum.operators import LooseModes, Operator, Solver
from meshfree_pum.problem import Wells

_MOST_FLUX_METERS = 16


class Galerkin(ABC):
    """A subspace of a fine `system`, in which a function is a vector of `size` coordinates."""

    nodal = False
    """Whether the coordinates are the fine nodal values themselves."""
    carries_boundary = True
    """Whether `lift` serves the problem's own boundary data. If not, they need `lifted` too."""

    def __init__(self, system: FineSystem, free: Ints, lift: Floats) -> None:
        self.frame, self.size = system, len(lift)
        """`system`, or one that differs from it in the coefficient alone and is quicker to get."""
        self.free = free
        """The coordinates that are unknown."""
        self.lift = lift
        """(size,): a function with the Dirichlet data. Outside `free`, every solution equals it."""
        self._flux_meters: dict[FluxTest, FluxMeter] = {}
        self._derived: dict[Callable[..., Any], Any] = {}
        self._lifts: dict[BoundaryValues, Lift] = {}

    @cached_property
    def system(self) -> FineSystem:
        return self.frame

    @cached_property
    def operator(self) -> Operator:
        return self.system.operator

    @property
    @abstractmethod
    def stiffness(self) -> csr_array: ...

    @property
    @abstractmethod
    def capacity(self) -> csr_array:
        """The mass matrix, weighted by ρ."""

    @property
    @abstractmethod
    def loose(self) -> LooseModes:
        """The operator's loose modes, in these coordinates."""

    @abstractmethod
    def expand(self, x: Floats) -> Floats:
        """The fine nodal values of coordinates (size,) or (size, m)."""

    @abstractmethod
    def restrict(self, f: Floats) -> Floats:
        """The transpose of `expand`, for loads (N,) or (N, m)."""

    @abstractmethod
    def evaluate(self, x: Floats, nodes: Ints, weights: Floats) -> Floats:
        """Σ weights · expand(x)[nodes] along each row of (n, k), without expanding."""

    @abstractmethod
    def restrict_sparse(self, nodes: Ints, weights: Floats) -> Floats:
        """`restrict` of the load with `weights` at `nodes`, which may repeat: a new (size,)."""

    @abstractmethod
    def factor(self, stiffness_weight: float, capacity_weight: float) -> Solver:
        """A solver for that sum of the two matrices on `free`, for vectors or columns.

        With no capacity it takes a balanced load, and its answer has mean zero on floating pieces.
        """

    @abstractmethod
    def flux_function(self, test: FluxTest) -> Floats:
        """(N,): a ψ for `test`, which is 0 on floating pieces."""

    @abstractmethod
    def estimate(self, values: Floats, load: Floats, data: float | Floats = 1.0) -> float:
        """The relative energy error of nodal `values`, against the fine solution for `load`."""

    @abstractmethod
    def lift_function(self, values: BoundaryValues) -> Floats:
        """(N,): the function of their `Lift`."""

    def derived(self, make: Callable[["Galerkin"], Any]) -> Any:
        """`make(self)`, made once and kept with the space."""
        if make not in self._derived:
            self._derived[make] = make(self)
        return self._derived[make]

    def load(self, source: AnySource = None) -> Floats:
        """A new (size,) load of `source` and the boundary. Wells stay off the fine mesh."""
        system = self.system
        if isinstance(source, Wells):
            nodes, weights = system.well_load(source)
            if system.balance.holds_for(nodes, weights):
                load = self.restrict_sparse(nodes, weights)
                return load if self._boundary_load is None else load + self._boundary_load
        if source is None:
            return self._own_load.copy()
        return self.restrict(system.balanced_load(source))

    def solve(self, loads: Floats) -> Floats:
        """The coordinates of the solutions for `loads`, (size,) or (size, m)."""
        free, lifted = self._unknowns, self._lift_load
        x = np.zeros(loads.shape)
        if lifted is None:
            x[free] = self.solver(loads[free])
            return x
        x[free] = self.solver((loads[free].T - lifted).T)
        return self.loose.centred((x.T + self._start).T)

    def source_load(self, source: AnySource) -> Floats:
        """(size,): the load of a source alone, not to be changed. Wells stay off the fine mesh."""
        if isinstance(source, Wells):
            return self.restrict_sparse(*self.frame.well_load(source))
        if isinstance(source, float):
            return source * self._unit_load
        if source is None:
            return self._own_source_load
        return self.restrict(self.frame.source_load(source))

    def lifted(self, values: BoundaryValues) -> Lift:
        lift = self._lifts.get(values) or Lift(self, values, self.lift_function(values))
        return self._lifts.setdefault(values, lift) if values.kept else lift

    def source_lifts(self, source: AnySource, wanted: bool) -> Lifts:
        """A source's corrector as a lift of no values, if that is `wanted` or at hand."""
        return []

    def total(self, lifts: Lifts) -> BoundaryValues:
        return self.frame.no_values().plus([(factor, lift.values) for factor, lift in lifts])

    def solve_lifted(self, load: Floats, lifts: Lifts) -> Floats:
        """The coordinates to add to `lifts`, for a source's `load` (size,)."""
        load, x = sum((c * lift.load for c, lift in lifts), load), np.zeros(self.size)
        x[self._unknowns] = self.solver(load[self._unknowns])
        return x

    @cached_property
    def solver(self) -> Solver:
        """The factorised stiffness matrix."""
        return self.factor(1.0, 0.0)

    def apply_stiffness(self, x: Floats) -> Floats:
        """The stiffness matrix times (size,) coordinates."""
        return self.stiffness @ x

    def flux_meter(self, test: FluxTest) -> "FluxMeter":
        """What measures the flux of `test` in this space; cached."""
        meters = self._flux_meters
        if test not in meters:
            if len(meters) >= _MOST_FLUX_METERS:
                del meters[next(iter(meters))]
            meters[test] = FluxMeter(self, test)
        return meters[test]

    @cached_property
    def _unknowns(self) -> Ints | slice:
        """`free`, as a slice if it can be one: that is quicker."""
        count = len(self.free)
        return slice(count) if np.array_equal(self.free, np.arange(count)) else self.free

    @cached_property
    def _start(self) -> Floats:
        """(size,): the function with the Dirichlet data to which a solve adds its unknowns."""
        return self.lift

    @cached_property
    def _lift_load(self) -> Floats | None:
        return self.apply_stiffness(self._start)[self.free] if self.lift.any() else None

    @cached_property
    def _own_load(self) -> Floats:
        return self.restrict(self.system.balanced_load())

    @cached_property
    def _own_source_load(self) -> Floats:
        return self.restrict(self.frame.steady_source(None))

    @cached_property
    def _unit_load(self) -> Floats:
        return self.restrict(self.frame.source_load(1.0))

    @cached_property
    def _boundary_load(self) -> Floats | None:
        load = self.system.boundary_load
        return self.restrict(load) if load.any() else None


class FluxMeter:
    """The terms of a `FluxTest` in one space.

    Once made, those of coordinates, numbers, wells and the problem's own data need no work on the
    fine mesh.
    """

    def __init__(self, galerkin: Galerkin, test: FluxTest) -> None:
        self._galerkin, self._system = galerkin, galerkin.system
        self.psi = psi = galerkin.flux_function(test)
        self.stiff, self.boundary_load = self._system.flux_terms(test, psi)
        reduced = galerkin.restrict(self.stiff)
        self._reached = np.flatnonzero(reduced)
        self._reduced = reduced[self._reached]

    def stiffness(self, coordinates: Floats, remainder: Floats | None) -> float:
        """a(u, ψ) − drain · u."""
        value = float(self._reduced @ coordinates[self._reached])
        return value if remainder is None else value + float(self.stiff @ remainder)

    def capacity(self, coordinates: Floats) -> float:
        """∫ ρ v ψ."""
        return float(self._reduced_capacity @ coordinates)

    def load(self, source: AnySource) -> float:
        """∫ g ψ. Balancing does not matter, as ψ is zero on floating pieces."""
        if source is None:
            return self._own_load
        if isinstance(source, Wells):
            nodes, weights = self._system.well_load(source)
            return float(self.psi[nodes] @ weights)
        if isinstance(source, float | int):
            return source * self._integral
        return float(self.psi @ self._system.source_load(source))

    @cached_property
    def _reduced_capacity(self) -> Floats:
        return self._galerkin.restrict(self._galerkin.operator.capacity_matrix @ self.psi)

    @cached_property
    def _own_load(self) -> float:
        return float(self.psi @ self._system.source_load())

    @cached_property
    def _integral(self) -> float:
        return float(self.psi @ self._system.source_load(1.0))
