"""Evolution with no time step: each mode follows its own closed form.

A small space has all its modes at hand. In a large one they are those of a rational Krylov space
of the data, which grows until the states no longer change.
"""

from dataclasses import dataclass
from itertools import cycle

import numpy as np

from meshfree_pum.analyses.forcing import Forcing
from meshfree_pum.analyses.krylov import Krylov
from meshfree_pum.analyses.modes import Modes
from meshfree_pum.analyses.panels import Panels, moments, resolve
from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import warn_accuracy
from meshfree_pum.fine.galerkin import Solver

# By the order of the equation in time: the change at which to stop, and one to warn of.
_AIM, _LIMIT = {1: 1e-5, 2: 5e-4}, {1: 1e-3, 2: 1e-2}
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
    """The states and their highest time derivatives, (len(times), n) each."""
    causes = [Cause(start, forcing.steady, np.ones(len(times)))]
    for load, signal in zip(forcing.loads, forcing.signals, strict=True):
        panels = resolve(signal, times) if len(times) > 1 else None
        causes.append(Cause(np.zeros_like(start), load, signal(times), panels))
    causes = [c for c in causes if c.start.any() or c.load.any()]
    states, rates = np.zeros((2, len(times), pencil.size))
    solvers = [] if pencil.is_small or not causes else _solvers(pencil, times, causes)
    for cause in causes:
        modes = _modes_for(pencil, cause, times, solvers) if solvers else pencil.modes
        amplitudes, derivatives = _amplitudes(pencil, modes, cause, times)
        states += modes.combine(amplitudes)
        rates += modes.combine(derivatives)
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
        omega = np.maximum(np.sqrt(modes.values), 1e-9 / (elapsed[-1] or 1.0))
        z, w = 1j * omega, start[1] + 1j * omega * start[0]
    w = w * np.exp(elapsed * z)
    if cause.panels is not None:
        w += load * cause.panels.response(z, times)
    elif load.any():
        w += load * elapsed * moments(elapsed * z, 1)[0]
    a = w if len(start) == 1 else w.imag / omega
    return a, np.outer(cause.strength, load) - modes.values * a


def _solvers(pencil: Pencil, times: Floats, causes: list[Cause]) -> list[Solver]:
    """The steady solver, and those of M + τK for a few τ that cover the time scales."""
    span, order = times[-1] - times[0], len(causes[0].start)
    if not span:
        return [pencil.static]
    if order == 2:
        # Waves cannot be followed through many more radians than there are vectors.
        tau = max((span / 100) ** 2, 0.1 / pencil.fastest)
        return [pencil.static] + ([pencil.shifted(tau)] * 3 if tau * pencil.slowest < 0.1 else [])
    shortest = (times[1] - times[0]) / 10
    for cause in causes:
        if cause.panels is not None:
            shortest = min(shortest, np.median(np.diff(cause.panels.edges)))
    shortest = max(shortest, 0.1 / pencil.fastest)
    # One shift serves for about three decades, and the steady solver for the two slowest.
    longest = min(max(span, shortest), 0.01 / pencil.slowest)
    count = int(np.ceil(np.log10(longest / shortest) / 3 + 1e-6))
    return [pencil.static, *(pencil.shifted(shortest * 1e3**i) for i in range(count))]


def _modes_for(pencil: Pencil, cause: Cause, times: Floats, solvers: list[Solver]) -> Modes:
    """Modes that give the effect of `cause` at `times`."""
    order, turns = len(cause.start), cycle(solvers)
    most = int(np.clip(_MOST_ENTRIES // pencil.size, 120, 400 * order))
    krylov = Krylov(pencil, cause.start, cause.load, most)
    spread = np.append(np.geomspace(1, len(times), 12), np.linspace(1, len(times), 12))
    watched = np.unique(np.round(spread).astype(int) - 1)[1:]
    previous, wanted = None, 4 + 2 * len(solvers)
    while True:
        while krylov.count < wanted and not krylov.exhausted:
            krylov.grow(next(turns))
        modes = krylov.modes()
        if krylov.exhausted or not len(watched):
            return modes
        states = modes.combine(_amplitudes(pencil, modes, cause, times)[0][watched])
        change = np.inf if previous is None else _change(pencil, cause, states, previous)
        if change <= _AIM[order]:
            return modes
        if pencil.size <= _LARGEST_DENSE and 8 * krylov.count > pencil.size:
            return pencil.modes
        if wanted >= most:
            break
        previous, wanted = states, krylov.count * 3 // 2
        wanted = most if 1.2 * wanted > most else wanted
    if change > _LIMIT[order]:
        warn_accuracy(
            f"The states are uncertain by about {change:.1g} of their size in L²: the data excite "
            f"more than the {krylov.count} modes that are followed. Use smoother data that agree "
            "with the Dirichlet values, a shorter span of time, a multiscale space, or a small dt."
        )
    return modes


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
