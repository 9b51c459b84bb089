"""The heat and wave equations, in either kind of space."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.analyses.drive import Drive
from meshfree_pum.analyses.forcing import read_sources
from meshfree_pum.analyses.initial import Initial, initial_state
from meshfree_pum.analyses.pencil import Space, pencil_of
from meshfree_pum.analyses.run import Run
from meshfree_pum.analyses.series import Series
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import Solution
from meshfree_pum.problem import Function, Raster, Source
from meshfree_pum.problem.values import real_array
from meshfree_pum.scalars import is_positive
from meshfree_pum.solvers import as_tolerance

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
    tol: float | None = None,
    boundary: Mapping[Any, Any] | None = None,
) -> Series:
    """Solve ρ u_t − div A∇u + c u = g with the boundary data: a `Solution` for each of `times`.

    `initial` holds at `times[0]`: a number, a function of points, a `Raster`, a `Solution` or
    nodal values (N,).
    `source` is steady (by default the problem's own), or a list of (source, function of time)
    pairs whose products add up. It need not balance. `boundary` is `{where: value}`, with new
    values for some of the problem's conditions. Each is steady, or a list of (value, function of
    time) pairs.

    By default the error in time is kept under about 1e-5, however far apart `times` are. With `dt`,
    each gap is cut into equal steps no longer than that, of an L-stable method of second order.

    An `AccuracyWarning` says if a multiscale space cannot carry the run. `tol` is the L² error
    allowed against the fine space, over the largest state; the run is then made on the fine mesh.
    """
    pencil, instants = pencil_of(space, "heat"), _as_times(times, dt)
    drive = Drive.read(space.galerkin, boundary)
    start = [initial_state(pencil, initial, "The initial state", drive, instants[0])]
    return _run(space, instants, start, source, drive, dt, tol)


def wave(
    space: Space,
    times: ArrayLike,
    initial: State = 0.0,
    velocity: State = 0.0,
    source: SourceInTime = None,
    *,
    dt: float | None = None,
    tol: float | None = None,
    boundary: Mapping[Any, Any] | None = None,
) -> Series:
    """Solve ρ u_tt − div A∇u + c u = g with the boundary data: a `Solution` for each of `times`.

    `initial` and `velocity` hold at `times[0]`. They, `source`, `boundary` and `tol` are given as
    for `heat`.

    By default the modes that the data excite are followed exactly, and an `AccuracyWarning` says if
    there are too many. With `dt`, each gap is cut into equal steps no longer than that, of the
    implicit midpoint rule. Both ways conserve energy.
    """
    pencil, instants = pencil_of(space, "wave"), _as_times(times, dt)
    drive = Drive.read(space.galerkin, boundary)
    start = [
        initial_state(pencil, initial, "The initial state", drive, instants[0]),
        initial_state(pencil, velocity, "The initial velocity", drive, None),
    ]
    return _run(space, instants, start, source, drive, dt, tol)


def _run(
    space: Space,
    times: Floats,
    start: list[Initial],
    source: Any,
    drive: Drive,
    dt: float | None,
    tol: float | None,
) -> Series:
    sources, signals = read_sources(space.galerkin.system, source)
    run = Run(space, times, start, sources, signals, drive, dt and float(dt))
    result = run.solve() if tol is None else run.solve_within(as_tolerance(tol))
    return Series(run, result, range(len(times)))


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
