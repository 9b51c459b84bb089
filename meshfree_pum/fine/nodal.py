"""The Galerkin method in the whole fine space."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints, sums
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.galerkin import Galerkin
from meshfree_pum.fine.lifts import Lifts
from meshfree_pum.fine.sides import BoundaryValues
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.operators import LooseModes, Solver
from meshfree_pum.solvers import FineSolver, has_high_contrast


class NodalGalerkin(Galerkin):
    """A function's coordinates are its nodal values."""

    nodal = True

    def __init__(self, system: FineSystem) -> None:
        super().__init__(system, np.flatnonzero(~system.operator.fixed), system.lift)
        self._fine_solver, self._has_solved = FineSolver(self.operator), False

    @property
    def stiffness(self) -> csr_array:
        return self.operator.matrix

    @property
    def capacity(self) -> csr_array:
        return self.operator.capacity_matrix

    @property
    def loose(self) -> LooseModes:
        return self.operator.loose

    @cached_property
    def _start(self) -> Floats:
        # Rounding is relative to what is solved for. So an offset in a piece's Dirichlet values is
        # taken out, and a piece with one value and no load comes out exactly constant.
        level = np.clip(0.0, *self.system.dirichlet_range)
        return np.where(self.operator.fixed, self.lift, level[self.operator.cells.piece])

    def expand(self, x: Floats) -> Floats:
        return x

    def restrict(self, f: Floats) -> Floats:
        return f

    def evaluate(self, x: Floats, nodes: Ints, weights: Floats) -> Floats:
        return np.einsum("nk,nk->n", x[nodes], weights)

    def restrict_sparse(self, nodes: Ints, weights: Floats) -> Floats:
        return sums(nodes, weights, self.size)

    def factor(self, stiffness_weight: float, capacity_weight: float) -> Solver:
        operator, free = self.operator, self.free
        if (stiffness_weight, capacity_weight) == (1, 0):
            solve, self._has_solved = self._fine_solver, True
        else:
            solve = FineSolver(operator.shifted(stiffness_weight, capacity_weight))
        solve.factor_for(np.inf)

        def solve_free(loads: Floats) -> Floats:
            f = np.zeros((operator.size, *loads.shape[1:]))
            f[free] = loads
            return solve(f)[free]

        return solve if len(free) == self.size else solve_free

    def solve(self, loads: Floats) -> Floats:
        solver, self._has_solved = self._fine_solver, True
        if solver.factor_for(loads.size // self.size):
            return super().solve(loads)
        return np.apply_along_axis(lambda load: solver.iterated(self._start, load), 0, loads)

    def lift_function(self, values: BoundaryValues) -> Floats:
        return values.lift

    def solve_lifted(self, load: Floats, lifts: Lifts) -> Floats:
        values, fixed, system = self.total(lifts), self.operator.fixed, self.system
        load, data = load + system.load_of(values), system.contact_values(values)
        held = np.append(values.lift[fixed], data if np.ndim(data) else [])
        level = np.clip(0.0, held.min(), held.max()) if len(held) else 0.0  # as in `_start`
        start, self._has_solved = np.where(fixed, values.lift, level), True
        if factor := self._fine_solver.factor_for(1):
            x = self.loose.centred(start + factor(load - self.apply_stiffness(start)))
        else:
            x = self._fine_solver.iterated(start, load, data)
        return x - values.lift

    def flux_function(self, test: FluxTest) -> Floats:
        psi = self.restrict_sparse(*test.held)
        if self._has_solved and has_high_contrast(self.operator):
            # In a good conductor the gradient of u drowns in rounding. A harmonic test function is
            # flat there too, and so measures the flux where u has its digits.
            drain = self.restrict_sparse(*test.drain)
            if not self._fine_solver.factor_for(0):
                return self._fine_solver.iterated(psi, drain, data=0.0)
            psi[self.free] = self.solver((drain - self.apply_stiffness(psi))[self.free])
        return psi

    def apply_stiffness(self, x: Floats) -> Floats:
        return self.operator.apply(x)

    def estimate(self, values: Floats, load: Floats, data: float | Floats = 1.0) -> float:
        return self._fine_solver.estimate(values, load, data)
