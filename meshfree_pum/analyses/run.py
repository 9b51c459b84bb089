"""One run of `heat` or `wave`: its data, in the user's space or on the fine mesh."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from meshfree_pum.analyses.complement import ALARM
from meshfree_pum.analyses.drift import Drift
from meshfree_pum.analyses.drive import Carried, Drive
from meshfree_pum.analyses.exact import Cause, Motion, find_parts, make_causes
from meshfree_pum.analyses.forcing import Forcing, Signal, make_forcing
from meshfree_pum.analyses.initial import Initial
from meshfree_pum.analyses.pencil import Pencil, Space, fine_pencil, norms
from meshfree_pum.analyses.signals import SIGNAL_TOL, Panels, resolve
from meshfree_pum.analyses.stepping import march
from meshfree_pum.analyses.tolerance import FINEST, evolve_within
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import warn_accuracy
from meshfree_pum.fine.system import AnySource
from meshfree_pum.runtime import require_memory
from meshfree_pum.runtime.memory import MemoryRefusal
from meshfree_pum.space import MultiscaleSpace

_ENTRIES_AT_ONCE = 2**24


class Result(NamedTuple):
    """The arrays hold free coordinates in `space`, with a row for each time."""

    space: Space
    carried: Carried
    states: Floats
    rates: Floats
    """u_t for heat, and u_tt for waves."""
    first: Floats | None = None
    """(N,): the given state, where it stands in for its projection."""


class _Reference(NamedTuple):
    """A fine run to `tol`, at some `rows` of the times."""

    rows: list[int]
    states: Floats
    tol: float
    reached: float
    largest: float


class Run:
    """The data of a run. It keeps no result, so that one state does not hold all the others."""

    def __init__(
        self,
        space: Space,
        times: Floats,
        start: list[Initial],
        sources: list[AnySource],
        signals: list[Signal],
        drive: Drive,
        dt: float | None,
    ) -> None:
        self.times, self.sources = times, sources
        self._space, self._start, self._drive, self._dt = space, start, drive, dt
        self._signals = signals + drive.signals
        self._strengths = np.reshape([f(times) for f in self._signals], (-1, len(times))).T
        self.factors = np.ones((len(times), len(sources)))
        """The strength of each of `sources`."""
        if signals:
            self.factors = self._strengths[:, : len(signals)]
        self.lift_factors, self.lift_rates = drive.factors(times), drive.rates(times, len(start))
        self._carried: dict[Pencil, Carried] = {}
        self._panels: list[Panels] = []
        self._reference: _Reference | None = None

    def solve(self) -> Result:
        """Run in the user's space, and warn if that cannot carry the run."""
        space, times, dt = self._space, self.times, self._dt
        pencil: Pencil = space.galerkin.derived(Pencil)
        start, forcing = self._data(pencil, len(times))
        if not pencil.size or len(times) == 1:
            return self._result(space, pencil, forcing, *np.tile(start[0], (2, len(times), 1)))
        if dt is not None:
            states, rates = march(pencil, times, start, forcing, dt)
            if pencil.nodal:
                return self._result(space, pencil, forcing, states, rates)
        causes, drift = self._causes(start, forcing, SIGNAL_TOL if dt is None else ALARM), None
        if isinstance(space, MultiscaleSpace):
            try:
                drift = Drift(
                    space, times, causes, self._start, self.sources, self._carried[pencil], dt
                )
            except MemoryRefusal as refusal:
                warn_accuracy(f"The states were not tested against the fine space. {refusal}")
        motion = Motion(pencil, times, causes) if dt is None else None
        for part in find_parts(pencil, times, causes, None if motion else ALARM):
            if motion:
                motion.add(part)
            if drift:
                drift.add(part)
        if motion:
            states, rates = motion.states, motion.rates
            motion.warn_if_unsettled()
        if drift:
            drift.warn_if_far(states)
        return self._result(space, pencil, forcing, states, rates)

    def solve_within(self, tol: float) -> Result:
        """Run on the fine mesh, to `tol` of the largest state."""
        try:
            pencil = fine_pencil(self._space)
            forcing, states, rates, doubt = self._on_fine_mesh(pencil, range(len(self.times)), tol)
        except MemoryRefusal as refusal:
            if not isinstance(self._space, MultiscaleSpace):
                raise
            warn_accuracy(f"tol={tol:g} may be missed, as the run stays in the space. {refusal}")
            return self.solve()
        if (error := max(doubt, FINEST)) > tol:
            warn_accuracy(
                f"The states are uncertain by about {error:.1g} of the largest, above tol={tol:g}: "
                "rounding, or the number of modes that the data excite, limits them. Ask for a "
                "larger tol or a shorter span of time, or use smoother data."
            )
        return self._result(self._space.fine, pencil, forcing, states, rates)

    def error(self, row: int, values: Floats) -> float:
        """The relative L² error of a state's fine `values`, by a fine run that is much closer."""
        mass, run = self._space.galerkin.operator.mass_matrix, self._reference
        if run is None or row not in run.rows:
            run = self._refer(row, 0.02)
        while True:
            exact = run.states[run.rows.index(row)]
            size, error = norms(mass, np.array([exact, values - exact]))
            doubt = run.reached * run.largest * bool(row)
            if doubt <= error / 3 or run.tol < 100 * FINEST:
                break
            if run.reached > run.tol:
                if run.reached > 1e-6:
                    warn_accuracy(
                        f"This estimate is uncertain by {run.reached:.1g} of the largest state: "
                        "the data excite too many fine modes. Ask it of a shorter run."
                    )
                break
            run = self._refer(row, run.reached * float(np.clip(error / doubt / 3, 1e-3, 0.5)))
        return float(error / size) if size else np.inf if error else 0.0

    def _refer(self, row: int, tol: float) -> _Reference:
        """Run on the fine mesh, and keep the states around `row` for the next question."""
        pencil, count = fine_pencil(self._space), len(self.times)
        width = count if self._dt else max(1, _ENTRIES_AT_ONCE // pencil.galerkin.size)
        first = 1 + (row - 1) // width * width
        rows = [0, *range(first, min(first + width, count))] if row else [0]
        _, states, _, reached = self._on_fine_mesh(pencil, rows, tol)
        states = self._carried[pencil].nodal_values(states, self.lift_factors[rows])
        largest = norms(pencil.galerkin.operator.mass_matrix, states).max()
        self._reference = _Reference(rows, states, tol, reached, largest)
        return self._reference

    def _on_fine_mesh(
        self, pencil: Pencil, rows: Sequence[int], tol: float
    ) -> tuple[Forcing, Floats, Floats, float]:
        """The states and rates at `rows` of the times, from 0 on, and their uncertainty."""
        start, forcing = self._data(pencil, len(rows))
        if not pencil.size or len(rows) == 1:
            states, rates = np.tile(start[0], (2, len(rows), 1))
            return forcing, states, rates, 0.0
        if self._dt is not None:
            return forcing, *march(pencil, self.times, start, forcing, self._dt), 0.0
        causes = self._causes(start, forcing, float(np.clip(tol / 10, FINEST, SIGNAL_TOL)))
        causes = [cause.over(self.times, np.array(rows)) for cause in causes]
        nodal = partial(self._carried[pencil].nodal_values, factors=self.lift_factors[rows])
        return forcing, *evolve_within(pencil, self.times[rows], causes, tol, nodal)

    def _data(self, pencil: Pencil, count: int) -> tuple[Floats, Forcing]:
        require_memory(
            32.0 * count * pencil.size,
            f"Keeping {count:,} states of {pencil.size:,} unknowns",
            "Ask for fewer times, which costs no accuracy, or use a multiscale space with no tol.",
        )
        if pencil not in self._carried:
            self._carried[pencil] = Carried(pencil, self._drive)
        own = self._carried[pencil]
        start = [own.coordinates(u.values) if pencil.nodal else u.coordinates for u in self._start]
        return np.array(start), make_forcing(pencil, self.sources, self._signals, own.loads)

    def _causes(self, start: Floats, forcing: Forcing, tol: float) -> list[Cause]:
        # Kept, as a user's function may have changed by the time that `estimate` runs again.
        self._panels = self._panels or [resolve(f, self.times, tol) for f in self._signals]
        return make_causes(start, forcing, self._strengths, self._panels)

    def _result(
        self, space: Space, pencil: Pencil, forcing: Forcing, states: Floats, rates: Floats
    ) -> Result:
        load = forcing.steady + self._strengths[0] @ forcing.loads
        rates[0] = pencil.solve_mass(load - pencil.apply_stiffness(states[0]))
        # Heat soon loses what the projection leaves out. A wave does not, and keeps its energy.
        stands_in = not pencil.nodal and 1 in (len(self._start), len(states))
        first = self._start[0].given if stands_in else None
        return Result(space, self._carried[pencil], states, rates, first)
