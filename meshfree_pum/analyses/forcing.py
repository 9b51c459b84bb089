"""Sources in time: each a load, times a function of time."""

import reprlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshfree_pum.analyses.pencil import Pencil
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSystem, FixedLoad
from meshfree_pum.fine.system import AnySource
from meshfree_pum.problem import Wells
from meshfree_pum.problem.values import real_array
from meshfree_pum.scalars import is_real


@dataclass(frozen=True)
class Signal:
    """A user's function of one time, called on arrays of times and checked."""

    function: Callable[[float], Any]
    name: str

    def __call__(self, times: Floats) -> Floats:
        instants = times.ravel().tolist()
        try:
            results = [self.function(t) for t in instants]
        except (TypeError, ValueError, IndexError, ArithmeticError) as error:
            raise InputError(
                f"{self.name} failed: {error}. It must take any one time from times[0] to "
                "times[-1], and return a number."
            ) from error
        values = real_array(results, f"{self.name}'s results")
        if values.size != len(instants):
            raise InputError(f"{self.name} returned {reprlib.repr(results[0])}. Return one number.")
        if not np.isfinite(values).all():
            i = int(np.argmin(np.isfinite(values)))
            raise InputError(f"{self.name} is {results[i]} at t = {instants[i]:g}. Make it finite.")
        return values.reshape(times.shape)

    def derivative(self, times: Floats, order: int) -> Floats:
        """The first or second one just before each of `times`, or just after the first."""
        if len(times) == 1:
            return np.zeros(1)
        gaps = np.append(times[0] - times[1], np.diff(times))
        step = max(1e-5 * (times[-1] - times[0]), 1e3 * np.spacing(abs(times).max()))
        steps = -np.sign(gaps) * np.minimum(step, abs(gaps) / 8)
        # A cubic through four values, of which none is at the time itself: a jump may be there.
        instants = times[:, None] + np.outer(steps, np.arange(1, 5))
        offsets = (instants - times[:, None]) / steps[:, None]
        values = self(instants)
        fits = np.linalg.pinv(offsets[..., None] ** np.arange(4))[:, order]
        return order * np.einsum("tj,tj->t", fits, values - values[:, :1]) / steps**order


@dataclass(frozen=True)
class Forcing:
    """The load on the free coordinates at time t is `steady` + Σ signals[j](t) · loads[j]."""

    steady: Floats
    """(n,): from the boundary data and a steady source."""
    loads: Floats
    signals: list[Signal]

    def strengths(self, times: Floats) -> Floats:
        """(len(times), len(signals))."""
        return np.array([signal(times) for signal in self.signals]).reshape(-1, len(times)).T


def read_sources(system: FineSystem, source: Any) -> tuple[list[AnySource], list[Signal]]:
    """Integrate a user's steady source, or list of (source, function of time) pairs."""
    if not isinstance(source, list | tuple) or (source and all(map(is_real, source))):
        return [_integrated(system, source, steady=True)], []
    for i, pair in enumerate(source):
        if not (isinstance(pair, list | tuple) and len(pair) == 2 and callable(pair[1])):
            raise InputError(
                f"source[{i}] is {reprlib.repr(pair)}. A source in time is a list of pairs, each a "
                "source and a function of time, such as [(1.0, math.sin)]."
            )
    signals = [Signal(f, f"source[{i}]'s function of time") for i, (_, f) in enumerate(source)]
    return [_integrated(system, pair[0], steady=False) for pair in source], signals


def make_forcing(
    pencil: Pencil, sources: list[AnySource], signals: list[Signal], boundary: Floats
) -> Forcing:
    """The loads in a space: of a steady source, or of one for each of the first `signals`.

    The rows of `boundary` are its steady load, and one for each of the last signals.
    """
    galerkin, system = pencil.galerkin, pencil.galerkin.system

    def load(kept: AnySource) -> Floats:
        if isinstance(kept, Wells):
            return galerkin.restrict_sparse(*system.well_load(kept))[pencil.free]
        if kept == 0:
            return np.zeros(pencil.size)
        return galerkin.restrict(system.source_load(kept))[pencil.free]

    loads = np.array([load(kept) for kept in sources]).reshape(len(sources), pencil.size)
    if len(signals) < len(boundary):
        return Forcing(boundary[0] + loads.sum(axis=0), boundary[1:], signals)
    return Forcing(boundary[0], np.vstack([loads, boundary[1:]]), signals)


def _integrated(system: FineSystem, source: Any, steady: bool) -> AnySource:
    """A source that will not be evaluated again. No balance is required of it."""
    given = system.source if source is None else system.checked(source)
    if isinstance(given, Wells | FixedLoad) or given == 0:
        return given
    if not callable(given):
        return None if source is None else FixedLoad(system.source_load(given))
    load = system.source_load(source)
    # As in a steady solve, quadrature errors must not feed a floating piece for ever. A source
    # that is plainly out of balance is spared the costly closer look.
    if steady and 0 < system.balance.share(load) < 0.05:
        with suppress(InputError):
            load = system.balanced_source(given, load)
    return FixedLoad(load)
