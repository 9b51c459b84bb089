"""The conductance between an inlet at u = 1 and an outlet at u = 0, bracketed from both sides.

It is the least energy that any u can have. So an iterate's energy is above it, by exactly the
energy of the iterate's error, and a spanning tree bounds that.
"""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.multigrid import Network, NetworkMultigrid, SpanningTree, steps

Watcher = Callable[[str], None]
_MOST_STEPS, _MOST_ROUNDS = 300, 12


class Scheme(Protocol):
    """A discrete problem, with the matrix A on the unknowns that are not held."""

    network: Network  # at most `excess` times A, and not far below A
    excess: float

    def product(self, x: Floats) -> Floats:
        """Ax."""

    def imbalance(self, u: Floats) -> tuple[Floats, float]:
        """The residual and the energy of u, with the inlet and the outlet at their values."""


class Bracket(NamedTuple):
    lower: float
    upper: float

    @property
    def gap(self) -> float:
        """The most by which either end can be off, relative to the value."""
        if self.upper <= self.lower:
            return 0.0
        return self.upper / self.lower - 1 if self.lower > 0 else np.inf

    def times(self, factor: float) -> "Bracket":
        return Bracket(float(self.lower * factor), float(self.upper * factor))


def conductance(scheme: Scheme, start: Floats, goal: float, watch: Watcher) -> Bracket:
    """From the guess `start`, narrow the bracket to the gap `goal`, or until rounding stops it."""
    watch("setting up")
    tree, multigrid = SpanningTree(scheme.network), NetworkMultigrid(scheme.network)
    best = Bracket(0.0, np.inf)

    def measure(u: Floats) -> tuple[Floats, float, float]:
        nonlocal best
        residual, energy = scheme.imbalance(u)
        error = scheme.excess * tree.energy(residual)
        best = Bracket(max(best.lower, energy - error), min(best.upper, energy))
        return residual, energy, error

    u, count = start, 0
    residual, energy, error = measure(u)
    # Each round starts from the true residual, of which the recurrence loses track by rounding.
    for _ in range(_MOST_ROUNDS):
        if best.gap <= goal:
            break
        first, slack = error, None
        for step in islice(steps(scheme.product, multigrid, residual), _MOST_STEPS):
            count += 1
            left = energy - step.found
            if not (left > 1e-10 * energy and step.size > 0):
                break
            watch(f"step {count}, error about {step.size / left:.0e}")
            # Measuring costs half a step, so wait until it is likely to succeed.
            slack = slack or error / step.size
            if slack * step.size <= goal * left:
                before, error = error, measure(u + step.x)[2]
                if best.gap <= goal or error > 100 * slack * step.size > before:
                    break
                slack = error / step.size
        if best.gap <= goal:
            break
        u = u + step.x
        residual, energy, error = measure(u)
        if not error < first / 2:
            break
    rounding = 2 * (len(u) + 20) * float(np.finfo(float).eps)  # of the energy's long sum
    return Bracket(min(best) * (1 - rounding), best.upper * (1 + rounding))
