"""Evolution with no time step: each mode follows its own closed form.

A small space has all its modes at hand. In a large one they are those of a shift-and-invert
Krylov space of the data, which grows until the states no longer change.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from meshfree_pum.analyses.forcing import Forcing
from meshfree_pum.analyses.krylov import Krylov
from meshfree_pum.analyses.modes import Modes
from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.analyses.signals import Panels, moments, resolve
from meshfree_pum.arrays import Floats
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


def evolve(pencil: Pencil, times: Floats, start: Floats, forcing: Forcing) -> tuple[Floats, Floats]:
    """The states, and after the first their highest time derivatives: (len(times), n) each."""
    causes = [Cause(start, forcing.steady, np.ones(len(times)))]
    for load, signal in zip(forcing.loads, forcing.signals, strict=True):
        causes.append(Cause(np.zeros_like(start), load, signal(times), resolve(signal, times)))
    causes = [c for c in causes if c.start.any() or c.load.any()]
    states, rates = np.zeros((2, len(times), pencil.size))
    worst = 0.0
    for rows, tau in _windows(pencil, times, causes) if causes else ():
        solve = pencil.static if tau is None else pencil.shifted(tau)
        chosen = np.r_[0, rows]
        for whole in causes:
            cause = replace(whole, strength=whole.strength[chosen])
            modes, change = _modes_for(pencil, cause, times[chosen], solve)
            amplitudes, derivatives = _amplitudes(pencil, modes, cause, times[chosen])
            states[rows] += modes.combine(amplitudes[1:])
            rates[rows] += modes.combine(derivatives[1:])
            worst = max(worst, change)
        del solve  # one factorisation at a time
    if worst > _LIMIT[len(start)]:
        warn_accuracy(
            f"The states are uncertain by about {worst:.1g} of their size in L²: the data excite "
            "more modes than can be followed. Use smoother data that agree with the Dirichlet "
            "values, a shorter span of time, a multiscale space, or a small dt."
        )
    states[0] = start[0]
    return states, rates


def _amplitudes(pencil: Pencil, modes: Modes, cause: Cause, times: Floats) -> tuple[Floats, Floats]:
    """Solve a' + λa = b f(t), or a'' + λa = b f(t), for each mode: a and that derivative."""
    *start, load = modes.project(np.vstack([cause.start @ pencil.mass, cause.load]))
    elapsed = (times - times[0])[:, None]
    if len(start) == 1:
        z, w = -modes.values, start[0]
    else:
        # w = a' + iωa obeys w' = iωw + b f. A constant gets an ω too small to tell from zero.
        omega = np.maximum(np.sqrt(modes.values), 1e-9 / elapsed[-1])
        z, w = 1j * omega, start[1] + 1j * omega * start[0]
    w = w * np.exp(elapsed * z)
    if cause.panels is not None:
        w += load * cause.panels.response(z, times)
    elif load.any():
        w += load * elapsed * moments(elapsed * z, 1)[0]
    a = w if len(start) == 1 else w.imag / omega
    return a, np.outer(cause.strength, load) - modes.values * a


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


def _modes_for(pencil: Pencil, cause: Cause, times: Floats, solve: Solver) -> tuple[Modes, float]:
    """Modes that give the effect of `cause` at `times`, and how much the last ones changed it."""
    if pencil.is_small:
        return pencil.modes, 0.0
    order = len(cause.start)
    most = int(np.clip(_MOST_ENTRIES // pencil.size, 120, 400 * order))
    krylov = Krylov(pencil, cause.start, cause.load, most)
    spread = np.append(np.geomspace(1, len(times) - 1, 12), np.linspace(1, len(times) - 1, 12))
    watched = np.unique(np.round(spread).astype(int))
    previous, wanted = None, 8
    while True:
        while krylov.count < wanted and not krylov.exhausted:
            krylov.grow(solve)
        modes = krylov.modes()
        if krylov.exhausted:
            return modes, 0.0
        states = modes.combine(_amplitudes(pencil, modes, cause, times)[0][watched])
        change = np.inf if previous is None else _change(pencil, cause, states, previous)
        # Go well under the limit while vectors are cheap. The last digits of a wave are not: they
        # are ripples on the scale of the mesh, and take as many vectors as it has nodes.
        if change <= _LIMIT[order] * np.clip((krylov.count / 250) ** 2, 0.01, 0.5):
            return modes, change
        if pencil.size <= _LARGEST_DENSE and 8 * krylov.count > pencil.size:
            return pencil.modes, 0.0
        if wanted >= most:
            return modes, change
        previous, wanted = states, krylov.count * 3 // 2
        wanted = most if 1.2 * wanted > most else wanted


def _change(pencil: Pencil, cause: Cause, states: Floats, previous: Floats) -> float:
    """The largest difference in L², relative to the state or to how far it has moved."""
    unit = max(abs(states).max(), abs(cause.start[0]).max()) or 1.0

    def norms(rows: Floats) -> Floats:
        return np.sqrt(np.einsum("tn,tn->t", (rows / unit) @ pencil.mass, rows / unit))

    sizes, moves = norms(states), norms(states - cause.start[0])
    # Heat is followed as it fades. Waves and driven states pass through zero, where that is vain.
    if len(cause.start) == 2:
        scale = min(sizes.max(), moves.max())
    else:
        scale = np.minimum(sizes, moves) + (cause.panels is not None) * 1e-3 * sizes.max()
    floor = 1e-7 * max(sizes.max(), moves.max()) + np.finfo(float).tiny
    return float((norms(states - previous) / (scale + floor)).max())
