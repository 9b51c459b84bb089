"""The preconditioner of the fine system: multigrid or Schwarz, and perhaps a coarse space."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats
from meshfree_pum.multigrid import Step, steps
from meshfree_pum.operators import Operator, Solver, Tiling
from meshfree_pum.operators.loose import orthonormalising
from meshfree_pum.runtime import Runner
from meshfree_pum.solvers.networks import network_multigrid
from meshfree_pum.solvers.schwarz import schwarz

# With the low modes, the smallest preconditioned eigenvalue is 0.1 to 0.5 at any contrast.
_SCHWARZ_SMALLEST = 0.02


@dataclass(frozen=True, eq=False)
class TwoLevel:
    """A `smoother`, balanced by a Galerkin solve in a coarse space, on the nodes that are free."""

    operator: Operator
    smoother: Solver
    suffices: bool = True
    """Whether the smoother sees smooth errors too, so that a coarse space adds little but cost."""
    coarse: Solver | None = None
    """From a fine residual to the fine values of its solution in the coarse space."""

    @classmethod
    def on(
        cls, operator: Operator, tiling: Tiling, runner: Runner, with_low_modes: bool = True
    ) -> "TwoLevel":
        """The method with no coarse space yet. One that holds the low modes needs none here."""
        if cycle := network_multigrid(operator):
            return cls(operator, cycle)
        return cls(operator, schwarz(operator, tiling, runner, with_low_modes), suffices=False)

    def around(self, coarse: Solver) -> "TwoLevel":
        return replace(self, coarse=coarse)

    @cached_property
    def _sinks(self) -> sparse.csc_array:
        """Loads that do unit work on one floating mode each, and lie where K rounds most."""
        vectors = self.operator.loose.free.vectors
        loads = sparse.csc_array(sparse.diags_array(self.operator.diagonal) @ vectors)
        turn = orthonormalising(vectors.T @ loads, self.operator.loose.free.slot)
        return sparse.csc_array(loads @ (turn @ turn.T))

    def balanced(self, residual: Floats) -> Floats:
        """The residual without its fixed rows, and without the imbalance that rounding left."""
        residual, free = np.where(self.operator.fixed, 0.0, residual), self.operator.loose.free
        return residual - self._sinks @ (residual @ free.vectors) if len(free) else residual

    def product(self, values: Floats) -> Floats:
        return self.balanced(self.operator.apply(values))

    def step(self, residual: Floats) -> Floats:
        """The quickest symmetric preconditioner that is safe. It is zero on the fixed nodes."""
        return self._cycle(residual, None if self.suffices else self.coarse)

    def steps(self, residual: Floats) -> Iterator[Step]:
        """Conjugate gradients for a balanced `residual`."""
        coarse = self.coarse
        if self.suffices or coarse is None:
            yield from steps(self.product, self.step, residual)
            return

        # After one coarse solve no residual has a coarse part, which saves half of the others.
        def finish(residual: Floats) -> Floats:
            local = self.smoother(residual)
            return local + coarse(residual - self.product(local))

        first = coarse(residual)
        found = max(float(first @ residual), 0.0)
        for step in steps(self.product, finish, residual - self.product(first), _SCHWARZ_SMALLEST):
            yield step._replace(x=first + step.x, found=found + step.found)

    def apply(self, residual: Floats) -> Floats:
        """The symmetric preconditioner with its coarse space; the identity on the fixed nodes."""
        return np.where(self.operator.fixed, residual, self._cycle(residual, self.coarse))

    def _cycle(self, residual: Floats, coarse: Solver | None) -> Floats:
        residual, free = self.balanced(residual), self.operator.loose.free
        if coarse is None:
            result = self.smoother(residual)
        else:
            result = coarse(residual)
            result += self.smoother(residual - self.product(result))
            result += coarse(residual - self.product(result))
        if len(free):  # the transpose of `balanced`
            result -= free.vectors @ (result @ self._sinks)
        return result
