"""Evolution with no time step: each mode follows its own closed form.

A small space has all its modes at hand. In a large one they are those of a shift-and-invert
Krylov space of the data, which grows until the states no longer change.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from meshfree_pum.analyses.forcing import Forcing
from meshfree_pum.analyses.krylov import Krylov
from meshfree_pum.analyses.modes import Modes
from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.analyses.signals import Panels, moments
from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import warn_accuracy
from meshfree_pum.operators import Solver

# By the order of the equation in time: the change in the states that is reported.
_LIMIT = {1: 1e-3, 2: 1e-2}
# The ratio of times that one factorisation serves.
_WINDOW = 1e3
_LARGEST_DENSE, _MOST_ENTRIES = 2500, 2**25


@dataclass(frozen=True)
class Cause:
    """Data whose effect is found on its own: the initial values, and one load in time."""

    start: Floats
    """(order, n): the state, and for a wave its velocity."""
    load: Floats
    strength: Floats
    """The load's factor at each of the times."""
    panels: Panels | None = None
    """The factor in between, unless it is always 1."""

    def over(self, times: Floats, rows: Ints) -> "Cause":
        """The same cause at some of its `times`, from the first of these on."""
        panels = self.panels and self.panels.over(times[rows])
        return replace(self, strength=self.strength[rows], panels=panels)


class Part(NamedTuple):
    """The `modes` that carry the effect of cause number `cause` at the times of `rows`."""

    cause: int
    rows: slice
    modes: Modes
    change: float
    """How much the last modes changed it, as a share of its size."""
    doubt: float
    """The same in L²."""


def make_causes(
    start: Floats, forcing: Forcing, strengths: Floats, panels: Sequence[Panels]
) -> list[Cause]:
    """The initial values with the steady load, and then each load in time."""
    varying = zip(forcing.loads, strengths.T[: len(panels)], panels, strict=True)
    first = Cause(start, forcing.steady, np.ones(len(strengths)))
    return [first, *(Cause(np.zeros_like(start), *each) for each in varying)]


def find_parts(
    pencil: Pencil, times: Floats, causes: list[Cause], limit: float | None = None, most: int = 0
) -> Iterator[Part]:
    """Modes for all causes and later times, that change by `limit` within `most` vectors."""
    most = int(np.clip(_MOST_ENTRIES // pencil.size, 120, most or 400 * len(causes[0].start)))
    for rows, tau in _windows(pencil, times, causes):
        solve = pencil.static if tau is None else pencil.shifted(tau)
        chosen = np.r_[0, rows]
        for i, whole in enumerate(causes):
            cause = replace(whole, strength=whole.strength[chosen])
            yield Part(i, rows, *_modes_for(pencil, cause, times[chosen], solve, limit, most))
        del solve  # one factorisation at a time


class Motion:
    """The sum of parts: `states` and, after the first, their highest time derivatives `rates`."""

    def __init__(self, pencil: Pencil, times: Floats, causes: list[Cause]) -> None:
        self._pencil, self._times, self._causes = pencil, times, causes
        self.states, self.rates = np.zeros((2, len(times), pencil.size))
        self.states[0] = causes[0].start[0]
        self.velocity = np.zeros(pencil.size)
        """Of a wave, at the last time."""
        self.change, self.doubts = 0.0, np.zeros(len(times))

    def add(self, part: Part) -> None:
        whole, rows, modes = self._causes[part.cause], part.rows, part.modes
        if not (whole.start.any() or whole.load.any()):
            return
        chosen = np.r_[0, rows]
        data = project(self._pencil, modes, whole)
        a, speed = follow(modes.values, data, whole.panels, self._times[chosen])
        self.states[rows] += modes.combine(a[1:])
        derivatives = np.outer(whole.strength[rows], data[-1]) - modes.values * a[1:]
        self.rates[rows] += modes.combine(derivatives)
        if len(whole.start) == 2:
            self.velocity += modes.combine(speed[-1:])[0]
        self.change = max(self.change, part.change)
        self.doubts[rows] += part.doubt

    def warn_if_unsettled(self) -> None:
        if self.change > _LIMIT[len(self._causes[0].start)]:
            warn_accuracy(
                f"The states are uncertain by about {self.change:.1g} of their size in L²: the "
                "data excite more modes than can be followed at once. Give tol=, or use smoother "
                "data that agree with the Dirichlet values, or a shorter span of time."
            )


def project(pencil: Pencil, modes: Modes, cause: Cause) -> Floats:
    """(order + 1, m): the amplitudes of the initial values, and the load on each mode."""
    inertia = cause.start @ pencil.mass if cause.start.any() else cause.start
    return modes.project(np.vstack([inertia, cause.load]))


def follow(
    values: Floats, data: Floats, panels: Panels | None, times: Floats
) -> tuple[Floats, Floats]:
    """Solve a' + λa = b f(t), or a'' + λa = b f(t), for each mode: a, and for a wave a'."""
    *start, load = data
    elapsed = (times - times[0])[:, None]
    if len(start) == 1:
        z, w = -values, start[0]
    else:
        # w = a' + iωa obeys w' = iωw + b f. A constant gets an ω too small to tell from zero.
        omega = np.maximum(np.sqrt(values), 1e-9 / elapsed[-1])
        z, w = 1j * omega, start[1] + 1j * omega * start[0]
    w = w * np.exp(elapsed * z)
    if panels is not None:
        w += load * panels.response(z, times)
    elif load.any():
        w += load * elapsed * moments(elapsed * z, 1)[0]
    return (w if len(start) == 1 else w.imag / omega), w.real


def watched(count: int, most: int) -> Ints:
    """At most `most` of the rows 1 … `count` − 1, which favour the early ones."""
    if count <= most + 1:
        return np.arange(1, count)
    shares = np.arange(most // 2) / (most // 2 - 1)
    return np.unique(np.round([(count - 1) ** shares, 1 + (count - 2) * shares]).astype(int))


def _windows(
    pencil: Pencil, times: Floats, causes: list[Cause]
) -> Iterator[tuple[slice, float | None]]:
    """Runs of the later times, each with the τ whose M + τK suits it, or None for K alone."""
    elapsed, first = times - times[0], 1
    if pencil.is_small:
        yield slice(1, len(times)), None
    elif len(causes[0].start) == 2:
        # Waves cannot be followed through many more radians than there are vectors.
        tau = max((elapsed[-1] / 100) ** 2, 0.1 / pencil.fastest)
        yield slice(1, len(times)), tau if tau * pencil.slowest < 0.1 else None
    else:
        driven = any(cause.panels is not None for cause in causes)
        while first < len(times):
            earliest = max(elapsed[first], 0.1 / pencil.fastest)
            if earliest * pencil.slowest > 0.01 and not driven:
                yield slice(first, len(times)), None
                return
            stop = int(np.searchsorted(elapsed, _WINDOW * earliest, "right"))
            if earliest * pencil.slowest > 1e-3 and driven:
                # Late in a driven run, the source sets the time scale.
                yield slice(first, len(times)), 1e-3 / pencil.slowest
                return
            yield slice(first, stop), np.sqrt(earliest * max(earliest, elapsed[stop - 1])) / 10
            first = stop


def _modes_for(
    pencil: Pencil, cause: Cause, times: Floats, solve: Solver, limit: float | None, most: int
) -> tuple[Modes, float, float]:
    """Modes that give the effect of `cause` at `times`, and how much the last ones changed it."""
    if pencil.is_small:
        return pencil.modes, 0.0, 0.0
    krylov, rows = Krylov(pencil, cause.start, cause.load, most), watched(len(times), 24)
    previous, wanted, change, doubt = None, 8, np.inf, np.inf
    while True:
        while krylov.count < wanted and not krylov.exhausted:
            krylov.grow(solve)
        modes = krylov.modes()
        if krylov.exhausted:
            return modes, 0.0, 0.0
        amplitudes = follow(modes.values, project(pencil, modes, cause), cause.panels, times)[0]
        states = modes.combine(amplitudes[rows])
        if previous is not None:
            change, doubt = _change(pencil, cause, states, previous)
        # Go well under the limit while vectors are cheap. The last digits of a wave are not: they
        # are ripples on the scale of the mesh, and take as many vectors as it has nodes.
        usual = _LIMIT[len(cause.start)] * np.clip((krylov.count / 250) ** 2, 0.01, 0.5)
        if change <= (limit or usual):
            return modes, change, doubt
        if pencil.size <= _LARGEST_DENSE and (8 * krylov.count > pencil.size or wanted >= most):
            return pencil.modes, 0.0, 0.0
        if wanted >= most:
            return modes, change, doubt
        previous, wanted = states, krylov.count * 3 // 2
        wanted = most if 1.2 * wanted > most else wanted


def _change(pencil: Pencil, cause: Cause, states: Floats, previous: Floats) -> tuple[float, float]:
    """The largest difference in L²: relative to the state or to how far it has moved, and as is."""
    sizes, moves = pencil.norms(states), pencil.norms(states - cause.start[0])
    # Heat is followed as it fades. Waves and driven states pass through zero, where that is vain.
    if len(cause.start) == 2:
        scale = min(sizes.max(), moves.max())
    else:
        scale = np.minimum(sizes, moves) + (cause.panels is not None) * 1e-3 * sizes.max()
    floor = 1e-7 * max(sizes.max(), moves.max()) + np.finfo(float).tiny
    differences = pencil.norms(states - previous)
    return float((differences / (scale + floor)).max()), float(differences.max())
