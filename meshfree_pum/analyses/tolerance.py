"""Evolution on the fine mesh to a given accuracy.

The data may excite more modes than one Krylov space can hold. They are then followed over shorter
spans, each from the state and the velocity at which the last one ended.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from meshfree_pum.analyses.exact import Cause, Motion, find_parts
from meshfree_pum.analyses.pencil import Pencil, norms
from meshfree_pum.arrays import Floats

FINEST = 1e-10
"""The relative error that rounding leaves."""
# By the order of the equation in time. For a wave, short spans are cheaper than many vectors.
_MOST_VECTORS, _MOST_SPANS = {1: 400, 2: 180}, {1: 32, 2: 1024}


def evolve_within(
    pencil: Pencil,
    times: Floats,
    causes: list[Cause],
    tol: float,
    nodal: Callable[[Floats], Floats],
) -> tuple[Floats, Floats, float]:
    """The states, their highest derivatives, and their uncertainty in L² over the largest state.

    `nodal` turns the states into nodal values.
    """
    tol = max(tol, FINEST)
    limit, spans, most = tol / 4, 1, _MOST_SPANS[len(causes[0].start)]
    best: tuple[Floats, Floats, float] | None = None
    while True:
        found = _in_spans(pencil, times, causes, limit, spans)
        if found is not None:
            states, rates, doubt, change = found
            doubt /= norms(pencil.galerkin.operator.mass_matrix, nodal(states)).max() or 1.0
            if best is None or doubt < best[2]:
                best = states, rates, doubt
            if doubt <= tol / 2 or limit < FINEST / 10:
                return best
            if change <= limit:  # the causes cancel, so each needs more digits
                limit = min(limit, change) * tol / doubt / 4
                continue
        assert best is not None
        if spans == most:
            return best
        spans *= 2


def _in_spans(
    pencil: Pencil, times: Floats, causes: list[Cause], limit: float, spans: int
) -> tuple[Floats, Floats, float, float] | None:
    """States, rates, their uncertainty and the largest change; None if the spans are too long."""
    cuts = np.linspace(times[0], times[-1], spans + 1)
    instants, limit = np.union1d(times, cuts), limit / np.sqrt(spans)
    asked, ends = instants.searchsorted(times), instants.searchsorted(cuts)
    causes = [replace(c, strength=np.interp(instants, times, c.strength)) for c in causes]
    states, rates = np.zeros((2, len(times), pencil.size))
    states[0], doubts, change = causes[0].start[0], [], 0.0
    for first, last in pairwise(ends):
        rows = np.arange(first, last + 1)
        own = [cause.over(instants, rows) for cause in causes]
        motion = Motion(pencil, instants[rows], own)
        for part in find_parts(
            pencil, instants[rows], own, limit, _MOST_VECTORS[len(own[0].start)]
        ):
            motion.add(part)
        if spans > 1 and motion.change > limit * (4 if first else 1):
            return None
        inside = (asked > first) & (asked <= last)
        states[inside] = motion.states[asked[inside] - first]
        rates[inside] = motion.rates[asked[inside] - first]
        end = np.array([motion.states[-1], motion.velocity])
        causes[0] = replace(causes[0], start=end[: len(causes[0].start)])
        doubts.append(motion.doubts.max())
        change = max(change, motion.change)
    return states, rates, float(np.hypot.reduce(doubts)), change if spans == 1 else limit
