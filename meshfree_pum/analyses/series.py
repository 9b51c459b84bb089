"""The states of a problem in time."""

from collections.abc import Sequence
from functools import partial
from os import PathLike
from typing import Any, overload

import numpy as np

from meshfree_pum.analyses.run import Result, Run
from meshfree_pum.arrays import Floats
from meshfree_pum.fine import Solution
from meshfree_pum.fine.driven import Driven


class Series(Sequence[Solution]):
    """A read-only sequence of `Solution`, one for each of `times`. A slice is a series again."""

    def __init__(self, run: Run, result: Result, rows: range) -> None:
        """For the analyses, not for users."""
        self._run, self._result, self._rows, self._space = run, result, rows, result.space
        self._times = run.times[list(rows)]
        self._times.flags.writeable = False

    @property
    def times(self) -> Floats:
        """The time of each state."""
        return self._times

    def write(self, path: str | PathLike[str]) -> None:
        """Write `name.pvd` for ParaView, and beside it one VTU file for each state."""
        from meshfree_pum.io.vtu import write_series

        write_series(self, self.times, path)

    def __len__(self) -> int:
        return len(self._times)

    @overload
    def __getitem__(self, i: int) -> Solution: ...
    @overload
    def __getitem__(self, i: slice) -> "Series": ...
    def __getitem__(self, i: Any) -> "Solution | Series":
        if isinstance(i, slice):
            return Series(self._run, self._result, self._rows[i])
        # A new object each time, so that fine values do not pile up in a loop over the states.
        run, result, i, galerkin = self._run, self._result, self._rows[i], self._space.galerkin
        carried, factors, rates = result.carried, run.lift_factors[i], run.lift_rates[i]
        x, rate = carried.start.copy(), np.zeros(galerkin.size)
        x[galerkin.free], rate[galerkin.free] = result.states[i], result.rates[i]
        terms = list(zip(run.sources, run.factors[i].tolist(), strict=True))
        if carried.drive.own:
            u = Solution(self._space, x, None, None, rate, terms, error=partial(run.error, i))
        else:
            x[galerkin.free] -= factors @ carried.shadows
            rate[galerkin.free] -= rates @ carried.shadows
            lifts = list(zip(factors.tolist(), carried.lifts, strict=True))
            u = Driven(self._space, x, None, lifts, rate, terms, partial(run.error, i), list(rates))
        return u if i or result.first is None else u.corrected(x, result.first - u.unknowns)

    def __repr__(self) -> str:
        span = f" from t = {self.times[0]:g} to {self.times[-1]:g}" if len(self) else ""
        return (
            f"Series({len(self):,} states{span}, in a {type(self._space).__name__} of dimension "
            f"{self._space.dim:,})"
        )
