"""The states of a problem in time."""

from collections.abc import Sequence
from os import PathLike
from typing import Any, overload

import numpy as np

from meshfree_pum.analyses.pencil import Space
from meshfree_pum.arrays import Floats
from meshfree_pum.fine import Solution
from meshfree_pum.fine.system import AnySource


class Series(Sequence[Solution]):
    """A read-only sequence of `Solution`, one for each of `times`. A slice is a series again."""

    def __init__(
        self,
        space: Space,
        times: Floats,
        states: Floats,
        rates: Floats,
        sources: Sequence[AnySource],
        factors: Floats,
    ) -> None:
        """For the analyses, not for users. The arrays have a row for each time.

        `states` and `rates` (u_t for heat, u_tt for waves) hold the free coordinates, and
        `factors` the strength of each of `sources`.
        """
        self._space, self._times, self._states, self._rates = space, times, states, rates
        self._sources, self._factors = sources, factors
        times.flags.writeable = False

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
            rows = self._times[i], self._states[i], self._rates[i]
            return Series(self._space, *rows, self._sources, self._factors[i])
        # A new object each time, so that fine values do not pile up in a loop over the states.
        i, galerkin = range(len(self))[i], self._space.galerkin
        x, rate = galerkin.lift.copy(), np.zeros(galerkin.size)
        x[galerkin.free], rate[galerkin.free] = self._states[i], self._rates[i]
        terms = list(zip(self._sources, self._factors[i].tolist(), strict=True))
        return Solution(self._space, x, rate=rate, terms=terms)

    def __repr__(self) -> str:
        span = f" from t = {self.times[0]:g} to {self.times[-1]:g}" if len(self) else ""
        return (
            f"Series({len(self):,} states{span}, in a {type(self._space).__name__} of dimension "
            f"{self._space.dim:,})"
        )
