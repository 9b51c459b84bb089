"""The cheap test of a run in a multiscale space: how far it drifts from the fine one."""

from collections.abc import Sequence

import numpy as np

from meshfree_pum.analyses.complement import ALARM, complement_of
from meshfree_pum.analyses.drive import Carried
from meshfree_pum.analyses.exact import Cause, Part, follow, project, watched
from meshfree_pum.analyses.initial import Initial
from meshfree_pum.analyses.pencil import Pencil, norms
from meshfree_pum.arrays import Floats
from meshfree_pum.errors import warn_accuracy
from meshfree_pum.fine.system import AnySource
from meshfree_pum.space import MultiscaleSpace

_MOST_WATCHED = 12


class Drift:
    """Follows the parts of a run at a few of its times, in the space enlarged by its complement."""

    def __init__(
        self,
        space: MultiscaleSpace,
        times: Floats,
        causes: list[Cause],
        start: Sequence[Initial],
        sources: Sequence[AnySource],
        carried: Carried,
        dt: float | None,
    ) -> None:
        self._galerkin, self._times, self._causes = space.galerkin, times, causes
        self._pencil: Pencil = space.galerkin.derived(Pencil)
        self._complement = complement = complement_of(space)
        self._step = min(dt or 0.0, np.diff(times).max())
        loads, inertia = complement.beyond(carried)
        self._lift, moving = carried.start, len(causes) - len(carried.drive.signals)
        self._data = np.zeros((len(causes), len(start) + 1, loads.shape[1]))
        self._data[0] = [*map(complement.moments, start), loads[0]]
        self._data[0, 0] -= inertia[0]
        self._data[moving:, -1] = loads[1:]
        self._inertia = dict(enumerate(inertia[1:], moving))
        for i, source in enumerate(sources, moving - len(sources)):
            self._data[i, -1] += complement.load(source)
        self._rows = watched(len(times), _MOST_WATCHED)
        self._probed: dict[int, Floats] = {}
        self._lags: dict[int, Floats] = {}

    def add(self, part: Part) -> None:
        cause, modes, beyond = self._causes[part.cause], part.modes, self._data[part.cause]
        rows = self._rows[(self._rows >= part.rows.start) & (self._rows < part.rows.stop)]
        if not (len(rows) and (beyond.any() or cause.start.any() or cause.load.any())):
            return
        complement, nullity = self._complement, modes.constants.shape[1]
        enlarged = (
            complement.with_all_modes if self._pencil.is_small else complement.enlarged(modes)
        )
        values, data = modes.values[nullity:], project(self._pencil, modes, cause)[:, nullity:]
        coupled, is_wave = slice(enlarged.count), len(cause.start) == 2
        wider = np.hstack([data[:, coupled], beyond]) @ enlarged.vectors
        shadow = np.zeros(len(enlarged.values))
        if part.cause in self._inertia:  # the lift is made orthogonal to the enlarged space too
            shadow = self._inertia[part.cause] @ enlarged.vectors[enlarged.count :]
        wider[-1] += enlarged.values * shadow
        runs = [(values, data), (enlarged.values, wider)]
        if is_wave:
            # The slow functions are too few to give each mode its true frequency. Long steps
            # flatten the difference.
            excess = complement.excess(values, modes.vectors)
            softer = 1 / (1 + excess / (1 + values * self._step**2 / 4))
            runs.append((values * softer, np.vstack([data[:2], data[2] * softer])))
        rates, columns = (np.concatenate(each, axis=-1) for each in zip(*runs, strict=True))
        times = self._times[np.append(0, rows)]
        amplitudes = follow(rates, columns, cause.panels and cause.panels.coarsened(times), times)[
            0
        ][1:]
        ours, theirs, late = np.split(amplitudes, np.cumsum([len(values), len(wider.T)]), axis=1)
        theirs = theirs - np.outer(cause.strength[rows], shadow)
        probed = theirs @ (enlarged.vectors.T @ enlarged.probed)
        probed -= ours[:, coupled] @ enlarged.probed[coupled]
        for row, each in zip(rows, probed, strict=True):
            self._probed[row] = self._probed.get(row, 0.0) + each
        if is_wave:
            for row, each in zip(rows, (late - ours) @ modes.vectors.T, strict=True):
                self._lags[row] = self._lags.get(row, 0.0) + each

    def warn_if_far(self, states: Floats) -> None:
        error, time = self.worst(states)
        if error > ALARM:
            warn_accuracy(
                f"The space cannot carry this run: at t = {time:g} it differs from the fine space "
                f"by roughly {error:.0%} of the largest state, in L². Give tol=, or build a space "
                "with more points."
            )

    def worst(self, states: Floats) -> tuple[float, float]:
        """The greatest error in L² over the largest of `states`, and its time."""
        if not self._probed:
            return 0.0, self._times[0]
        rows, probed = list(self._probed), np.array(list(self._probed.values()))
        errors = np.hypot.reduce(probed, axis=1) / np.sqrt(probed.shape[1])
        whole = self._pencil.embed(np.vstack([states[[0, *rows]], *self._lags.values()]).T).T
        whole[: len(rows) + 1] += self._lift
        sizes, lags = np.split(norms(self._galerkin.mass, whole), [len(rows) + 1])
        if len(lags):
            errors = np.hypot(errors, lags)
        largest = max(sizes.max(), errors.max(), np.finfo(float).tiny)
        return float(errors.max() / largest), self._times[rows[errors.argmax()]]
