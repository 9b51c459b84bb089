"""The heat and wave equations, in either kind of space."""

import reprlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.analyses.exact import evolve
from meshfree_pum.analyses.forcing import make_forcing
from meshfree_pum.analyses.initial import initial_state
from meshfree_pum.analyses.pencil import Pencil, Space, pencil_of
from meshfree_pum.analyses.series import Series
from meshfree_pum.analyses.stepping import march
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import Solution
from meshfree_pum.problem import Function, Raster, Source
from meshfree_pum.problem.values import real_array
from meshfree_pum.runtime import require_memory
from meshfree_pum.scalars import is_positive

State = float | Function | Raster | Solution | Floats
SourceInTime = (
    Source | Floats | Sequence[tuple[Source | Floats | None, Callable[[float], float]]] | None
)


def heat(
    space: Space,
    times: ArrayLike,
    initial: State = 0.0,
    source: SourceInTime = None,
    *,
    dt: float | None = None,
) -> Series:
    """Solve ρ u_t − div A∇u + c u = g with the boundary data: a `Solution` for each of `times`.

    `initial` holds at `times[0]`: a number, a function of points, a `Raster`, a `Solution` or
    nodal values (N,).
    `source` is steady (by default the problem's own), or a list of (source, function of time)
    pairs whose products add up. It need not balance.

    By default the error in time is kept under about 1e-5, however far apart `times` are. With `dt`,
    each gap is cut into equal steps no longer than that, of an L-stable method of second order.
    """
    pencil, instants = pencil_of(space, "heat"), _as_times(times, dt)
    start = [initial_state(pencil, initial, "The initial state", lifted=True)]
    return _run(space, pencil, instants, np.array(start), source, dt)


def wave(
    space: Space,
    times: ArrayLike,
    initial: State = 0.0,
    velocity: State = 0.0,
    source: SourceInTime = None,
    *,
    dt: float | None = None,
) -> Series:
    """Solve ρ u_tt − div A∇u + c u = g with the boundary data: a `Solution` for each of `times`.

    `initial` and `velocity` hold at `times[0]`. They and `source` are given as for `heat`.

    By default the modes that the data excite are followed exactly, and an `AccuracyWarning` says if
    there are too many. With `dt`, each gap is cut into equal steps no longer than that, of the
    implicit midpoint rule. Both ways conserve energy.
    """
    pencil, instants = pencil_of(space, "wave"), _as_times(times, dt)
    start = [
        initial_state(pencil, initial, "The initial state", lifted=True),
        initial_state(pencil, velocity, "The initial velocity", lifted=False),
    ]
    return _run(space, pencil, instants, np.array(start), source, dt)


def _run(
    space: Space, pencil: Pencil, times: Floats, start: Floats, source: Any, dt: float | None
) -> Series:
    require_memory(
        32.0 * len(times) * pencil.size,
        f"Keeping {len(times):,} states of {pencil.size:,} unknowns",
        "Ask for fewer times, which costs no accuracy, or use a multiscale space.",
    )
    forcing = make_forcing(pencil, source)
    factors = np.ones((len(times), len(forcing.sources)))
    if forcing.signals:
        factors = forcing.strengths(times)
    if not pencil.size or len(times) == 1:
        states, rates = np.tile(start[0], (2, len(times), 1))
    elif dt is None:
        states, rates = evolve(pencil, times, start, forcing)
    else:
        states, rates = march(pencil, times, start, forcing, float(dt))
    load = forcing.steady + forcing.strengths(times[:1])[0] @ forcing.loads
    rates[0] = pencil.solve_mass(load - pencil.apply_stiffness(start[0]))
    return Series(space, times, states, rates, forcing.sources, factors)


def _as_times(times: ArrayLike, dt: Any) -> Floats:
    if dt is not None and not is_positive(dt):
        raise InputError(f"dt is {dt!r}. Give a positive time step, or leave it out.")
    instants = real_array(times, "times")
    if instants.ndim != 1 or not instants.size or not np.isfinite(instants).all():
        raise InputError(
            f"times is {reprlib.repr(times)}. Give a list of finite times that starts with that of "
            "the initial state, such as [0, 0.1, 0.2]."
        )
    if (np.diff(instants) <= 0).any():
        i = int(np.argmax(np.diff(instants) <= 0))
        raise InputError(
            f"times must increase, but times[{i + 1}] = {instants[i + 1]:g} follows "
            f"{instants[i]:g}. Sort them and drop repeats."
        )
    return instants
