"""The boundary data of a run, which may vary in time: u = B z + Σ c_k(t) L̃_k.

L̃ is a `Lift` less its ρ-weighted L² projection onto the space B. Being orthogonal to the space, it
has no inertia there. So z obeys the usual equations, with the load c(t) (b − K L̃): no derivative
of c is needed, and c may jump. Only a state's fluxes ask how fast c changes.
"""

import reprlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshfree_pum.analyses.forcing import Signal
from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.arrays import Bools, Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import Galerkin
from meshfree_pum.fine.sides import BoundaryValues
from meshfree_pum.problem import label


@dataclass(frozen=True, eq=False)
class Drive:
    """The factors of the k `values` are (1, signals(t)) @ `weights`."""

    own: bool
    """Whether the data are the problem's own, and the space's `lift` has them. Then k is 0."""
    values: list[BoundaryValues]
    weights: Floats
    signals: list[Signal]

    @classmethod
    def read(cls, galerkin: Galerkin, boundary: Any) -> "Drive":
        """From a user's {where: a value, or a list of (value, function of time) pairs}."""
        if boundary is None and galerkin.carries_boundary:
            return cls(True, [], np.zeros((1, 0)), [])
        frame, moving = galerkin.frame, {}
        if isinstance(boundary, Mapping):
            vectors = bool(frame.value_shape)
            moving = {at: v for at, v in boundary.items() if _is_in_time(at, v, vectors)}
            boundary = {**boundary, **dict.fromkeys(moving, 0.0)}
        groups, signals = [frame.boundary_terms(boundary)], []
        for where, pairs in moving.items():
            for i, (value, function) in enumerate(pairs):
                groups.append(frame.sides.read({where: value})[0])
                name = f"boundary[{label(where)}][{i}]'s function of time"
                signals.append(Signal(function, name))
        values = list(dict.fromkeys(each for terms in groups for _, each in terms))
        weights = np.zeros((len(groups), len(values)))
        for row, terms in zip(weights, groups, strict=True):
            for factor, each in terms:
                row[values.index(each)] += factor
        return cls(False, values, weights, signals)

    def factors(self, times: Floats) -> Floats:
        """c: (len(times), k)."""
        strengths = [signal(times) for signal in self.signals]
        return np.column_stack([np.ones(len(times)), *strengths]) @ self.weights

    def rates(self, times: Floats, order: int) -> Floats:
        """That derivative of c."""
        slopes = [signal.derivative(times, order) for signal in self.signals]
        return np.column_stack([np.zeros(len(times)), *slopes]) @ self.weights

    def held(self, values: Floats, fixed: Bools, time: float | None) -> Floats:
        """A state (N,) with the Dirichlet values of `time` on the `fixed` nodes.

        With no time it is a velocity, which is zero there unless the values move.
        """
        lifts = np.array([each.lift for each in self.values]).reshape(-1, len(values))
        if time is None:
            moves = lifts[self.weights[1:].any(axis=0)].any(axis=0)
            return np.where(fixed & ~moves, 0.0, values)
        return np.where(fixed, self.factors(np.array([time]))[0] @ lifts, values)


class Carried:
    """A `Drive` in the space of `pencil`."""

    def __init__(self, pencil: Pencil, drive: Drive) -> None:
        galerkin, free, shape = pencil.galerkin, pencil.free, (len(drive.values), pencil.size)
        self.pencil, self.drive = pencil, drive
        self.start: Floats = galerkin.lift * drive.own
        """(size,): the coordinates to which a state adds its free ones."""
        self.lifts = [galerkin.lifted(values) for values in drive.values]
        shadows = [pencil.solve_mass(lift.moments[free]) for lift in self.lifts]
        self.shadows: Floats = np.array(shadows).reshape(shape)
        """(k, n): the lifts' projections."""
        pairs = zip(self.lifts, shadows, strict=True)
        loads = [lift.load[free] + pencil.apply_stiffness(shadow) for lift, shadow in pairs]
        self.loads: Floats = drive.weights @ np.array(loads).reshape(shape)
        """The steady load on z, and then one for each signal."""
        if drive.own:
            self.loads[0] -= galerkin.apply_stiffness(self.start)[free]
            if galerkin.system.boundary_load.any():
                self.loads[0] += galerkin.restrict(galerkin.system.boundary_load)[free]

    def coordinates(self, values: Floats) -> Floats:
        """z for nodal `values`, in a fine space."""
        pencil, operator = self.pencil, self.pencil.galerkin.operator
        if self.drive.own:
            return values[pencil.free]
        moments = operator.capacity_matrix @ (values * operator.fixed)
        return values[pencil.free] + pencil.solve_mass(moments[pencil.free])

    def nodal_values(self, states: Floats, factors: Floats) -> Floats:
        """The inverse of `coordinates`, for rows of z and of c."""
        whole = self.pencil.embed((states - factors @ self.shadows).T).T + self.start
        for column, lift in zip(factors.T, self.lifts, strict=True):
            whole += np.outer(column, lift.function)
        return whole


def _is_in_time(where: Any, value: Any, vectors: bool) -> bool:
    """Whether `value` is a list of pairs, and not a steady value."""
    if not isinstance(value, list | tuple):
        return False
    if vectors and value and not any(isinstance(part, list | tuple) for part in value):
        return False
    if all(isinstance(p, list | tuple) and len(p) == 2 and callable(p[1]) for p in value):
        return True
    example = (1, 0) if vectors else 1.0
    raise InputError(
        f"boundary[{label(where)}] is {reprlib.repr(value)}. A value in time is a list of pairs, "
        f"each a value and a function of time, such as [({example}, math.sin)]."
    )
