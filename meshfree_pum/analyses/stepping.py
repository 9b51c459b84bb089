"""Evolution by steps of a given length, of second order."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import repeat
from math import sqrt

import numpy as np

from meshfree_pum.analyses.forcing import Forcing
from meshfree_pum.analyses.modes import Modes
from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.operators import Solver

_GAMMA = 1 - sqrt(0.5)
_MOST_STEPS, _STEPS_AT_ONCE = 10**8, 256


def march(
    pencil: Pencil, times: Floats, start: Floats, forcing: Forcing, dt: float
) -> tuple[Floats, Floats]:
    """The states, and after the first their highest time derivatives: (len(times), n) each.

    A small space takes the same steps in its modes, where a solve is one multiplication.
    """
    span, gaps = float(times[-1] - times[0]), np.diff(times)
    if span > _MOST_STEPS * dt:
        raise InputError(
            f"dt={dt:g} needs over {_MOST_STEPS:.0e} steps for a span of {span:g}. Give a longer "
            "step, in the units of times, or leave dt out."
        )
    # Even gaps differ by the rounding of the times. That must cost no step and no factorisation.
    slack = min(1e-9 + 4 * np.spacing(abs(times).max()) / gaps.min(), 1e-4)
    counts = np.maximum(np.ceil(gaps / dt * (1 - slack)), 1).astype(int).tolist()
    scheme = _heat if len(start) == 1 else _wave
    if not pencil.is_small:
        return scheme(_Stepper(pencil, forcing, times, slack), counts, *start)
    modes = pencil.modes
    loads = modes.project(np.vstack([forcing.steady, forcing.loads]))
    stepper = _Stepper(modes, replace(forcing, steady=loads[0], loads=loads[1:]), times, slack)
    states, rates = map(modes.combine, scheme(stepper, counts, *modes.project(start @ pencil.mass)))
    states[0] = start[0]
    return states, rates


class _Stepper:
    """What both schemes need: loads at given times, and the latest factorisation."""

    def __init__(
        self, matrices: Pencil | Modes, forcing: Forcing, times: Floats, slack: float
    ) -> None:
        self.matrices, self.times = matrices, times.tolist()
        self._forcing, self._slack = forcing, slack
        self._h = 0.0
        self._solver: list[Solver] = []

    def prepare(self, h: float, weight: float, power: int) -> tuple[float, Solver]:
        """A step that is `h` but for rounding, and the solver of M + (weight · step)^power K."""
        if abs(h - self._h) > self._slack * h:
            self._solver.clear()  # to free its memory first
            self._h, self._solver = h, [self.matrices.shifted((weight * h) ** power)]
        return self._h, self._solver[0]

    def loads(self, first: float, h: float, count: int, scale: float) -> Iterator[Floats]:
        """`scale` times the loads at `first`, `first + h`, …"""
        if not self._forcing.signals:
            return repeat(scale * self._forcing.steady, count)
        return self._varying_loads(first, h, count, scale)

    def _varying_loads(self, first: float, h: float, count: int, scale: float) -> Iterator[Floats]:
        forcing = self._forcing
        steady = scale * forcing.steady
        for done in range(0, count, _STEPS_AT_ONCE):
            instants = first + h * np.arange(done, min(count, done + _STEPS_AT_ONCE))
            for strengths in scale * forcing.strengths(np.minimum(instants, self.times[-1])):
                yield steady + strengths.dot(forcing.loads)

    def residual(self, y: Floats, t: float) -> Floats:
        return next(self.loads(t, 0.0, 1, 1.0)) - self.matrices.apply_stiffness(y)


def _heat(stepper: _Stepper, counts: list[int], y: Floats) -> tuple[Floats, Floats]:
    """The L-stable two-stage SDIRK method. Both stages solve with M + γhK."""
    times, mass = stepper.times, stepper.matrices.apply_mass
    states, rates = np.zeros((2, len(times), len(y)))
    states[0] = y
    runs = [(i + 1, times[i], (times[i + 1] - times[i]) / n, n) for i, n in enumerate(counts)]
    # A step can turn a fast mode into −0.21 of itself. Four quarter steps first leave at most
    # +0.002 of it, so that rough initial data do not ring.
    _, t, h, n = runs[0]
    runs[:1] = [(1, t, h / 4, 4)] + [(1, t + h, h, n - 1)] * (n > 1)
    for i, t, h, n in runs:
        h, solve = stepper.prepare(h, _GAMMA, 1)
        tau = _GAMMA * h
        stages = stepper.loads(t + tau, h, n, tau), stepper.loads(t + h, h, n, tau)
        for early, late in zip(*stages, strict=True):
            guess = y + (1 / _GAMMA - 1) * (solve(mass(y) + early) - y)
            y = solve(mass(guess) + late)
        states[i], rates[i] = y, (y - guess) / tau
    return states, rates


def _wave(stepper: _Stepper, counts: list[int], y: Floats, v: Floats) -> tuple[Floats, Floats]:
    """The implicit midpoint rule, which keeps the energy exactly. It solves with M + h²K/4."""
    times, matrices = stepper.times, stepper.matrices
    states, rates = np.zeros((2, len(times), len(y)))
    states[0] = y
    for i, n in enumerate(counts):
        h, solve = stepper.prepare((times[i + 1] - times[i]) / n, 0.5, 2)
        for load in stepper.loads(times[i] + h / 2, h, n, 1.0):
            coasting = y + h / 2 * v
            kick = h * solve(load - matrices.apply_stiffness(coasting))
            v = v + kick
            y = coasting + h / 2 * v
        # This solver inverts M to second order, which spares a factorisation.
        states[i + 1], rates[i + 1] = y, solve(stepper.residual(y, times[i + 1]))
    return states, rates
