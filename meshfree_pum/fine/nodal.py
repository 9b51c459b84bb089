"""The Galerkin method in the whole fine space."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints, sums
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.galerkin import Galerkin
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.operators import LooseModes, Solver
from meshfree_pum.solvers import direct_solver, has_high_contrast, relative_energy


class NodalGalerkin(Galerkin):
    """A function's coordinates are its nodal values."""

    nodal = True

    def __init__(self, system: FineSystem) -> None:
        super().__init__(system, np.flatnonzero(~system.operator.fixed), system.lift)
        self._is_factorised = False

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
        if (stiffness_weight, capacity_weight) != (1, 0):
            operator = operator.shifted(stiffness_weight, capacity_weight)
        solve = direct_solver(operator)
        self._is_factorised |= operator is self.operator

        def solve_free(loads: Floats) -> Floats:
            f = np.zeros((operator.size, *loads.shape[1:]))
            f[free] = loads
            return solve(f)[free]

        return solve if len(free) == self.size else solve_free

    def flux_function(self, test: FluxTest) -> Floats:
        psi = self.restrict_sparse(*test.held)
        if self._is_factorised and has_high_contrast(self.operator):
            # In a good conductor the gradient of u drowns in rounding. A harmonic test function is
            # flat there too, and so measures the flux where u has its digits.
            load = self.restrict_sparse(*test.drain) - self.apply_stiffness(psi)
            psi[self.free] = self.solver(load[self.free])
        return psi

    def apply_stiffness(self, x: Floats) -> Floats:
        return self.operator.apply(x)

    def estimate(self, values: Floats, load: Floats) -> float:
        error = np.zeros(self.size)
        error[self.free] = self.solver((load - self.apply_stiffness(values))[self.free])
        return relative_energy(self.operator, error, values + error)
