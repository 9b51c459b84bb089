"""What solutions and analyses ask of a space, fine or multiscale."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine.balance import wells_balance
from meshfree_pum.fine.fluxes import FluxMeter, FluxTest
from meshfree_pum.fine.system import AnySource, FineSystem
from meshfree_pum.problem import Wells

Solver = Callable[[Floats], Floats]
_MOST_FLUX_METERS = 16


class Galerkin(ABC):
    """A subspace of a fine `system`, in which a function is a vector of `size` coordinates.

    A subclass provides the attributes below, as plain ones or as properties.
    """

    system: FineSystem
    size: int
    free: Ints
    """The coordinates that are unknown."""
    lift: Floats
    """(size,): a function with the Dirichlet data. Outside `free`, every solution equals it."""
    stiffness: csr_array
    mass: csr_array
    constants: Floats
    """(size, n_floating): the function that is 1 on each piece with no Dirichlet part."""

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
    def factor(self, stiffness_weight: float, mass_weight: float) -> Solver:
        """A solver for that sum of the two matrices on `free`, for vectors or columns.

        With no mass it takes a balanced load, and its answer has mean zero on floating pieces.
        """

    @abstractmethod
    def flux_function(self, test: FluxTest) -> Floats:
        """(N,): nodal values that equal `test` on the Dirichlet nodes, and 0 on floating pieces."""

    @abstractmethod
    def estimate(self, values: Floats, load: Floats) -> float:
        """The relative energy error of nodal `values`, against the fine solution for `load`."""

    def load(self, source: AnySource = None, balanced: bool = True) -> Floats:
        """A new (size,) load of `source` and the Flux data. Wells stay off the fine mesh."""
        system = self.system
        if isinstance(source, Wells):
            nodes, weights = system.well_load(source)
            if not balanced or wells_balance(system, nodes, weights):
                load = self.restrict_sparse(nodes, weights)
                return load if self._flux_load is None else load + self._flux_load
        if not balanced:
            return self.restrict(system.source_load(source) + system.flux_load)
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
        return (x.T + self._start).T

    @cached_property
    def solver(self) -> Solver:
        """The factorised stiffness matrix."""
        return self.factor(1.0, 0.0)

    def apply_stiffness(self, x: Floats) -> Floats:
        """The stiffness matrix times (size,) coordinates."""
        return self.stiffness @ x

    def flux_meter(self, test: FluxTest) -> FluxMeter:
        """What measures the flux of `test` in this space; cached."""
        meters = self._flux_meters
        if test not in meters:
            if len(meters) >= _MOST_FLUX_METERS:
                del meters[next(iter(meters))]
            meters[test] = FluxMeter(self, self.flux_function(test))
        return meters[test]

    @cached_property
    def _flux_meters(self) -> dict[FluxTest, FluxMeter]:
        return {}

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
    def _flux_load(self) -> Floats | None:
        return self.restrict(self.system.flux_load) if self.system.flux_load.any() else None
