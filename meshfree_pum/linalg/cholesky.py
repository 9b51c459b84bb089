"""The Cholesky factor of a sum of dense element matrices."""

import ctypes
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.frontal import backward, factorise, forward
from meshfree_pum.linalg.symbolic import PIVOTS, RESTS, plan
from meshfree_pum.runtime import require_memory

_INDEFINITE = (
    "The stiffness matrix is not positive definite to working precision: the coefficient's "
    "contrast, or the cells' aspect ratio, is too large, or a part of the body can move freely. "
    "Limit the contrast to about 1e12, or 1e8 in elasticity; in a raster, give a phase that does "
    "not conduct the exact value 0."
)
_FLOPS_BETWEEN_INTERRUPTS = 5e9


def address_of(array: Any) -> int:
    try:  # a quarter of the time of `array.ctypes.data`, which counts once for each small tile
        return ctypes.addressof(ctypes.c_char.from_buffer(array))
    except (TypeError, ValueError):  # it is empty, or read-only
        return int(array.ctypes.data)


class Pinned:
    """A contiguous array with its address, which is how a compiled loop takes a list of arrays."""

    __slots__ = ("address", "array")

    def __init__(self, array: Any) -> None:
        self.array = array
        self.address: int = address_of(array)

    def __reduce__(self) -> tuple[Any, ...]:
        return Pinned, (self.array,)


def addresses(arrays: Sequence[Pinned]) -> Ints:
    return np.array([pinned.address for pinned in arrays], np.int64)


class Elimination:
    """Eliminates the unknowns of a sum of element matrices, but for those that are `kept`.

    Element e holds `unknowns[first[e]:first[e + 1]]`, with −1 for a row to leave out. Unknown u
    becomes row `rank[u]`: the first `eliminated` rows are in the order of elimination, and the kept
    ones follow, those marked 1 before those marked 2. `rows` is `unknowns` in that numbering.
    """

    def __init__(
        self, first: Ints, unknowns: Ints, matrices: Ints, kept: Ints, places: Floats, leaf: int,
        large: bool,
    ) -> None:  # fmt: skip
        self.rows = unknowns
        order, self.rank, self.table, self._rest, size, depth, self.eliminated = plan(
            first, unknowns, kept, places, leaf, large
        )
        stops = [0, len(self.table)]
        if size + depth > _FLOPS_BETWEEN_INTERRUPTS / 1e3:
            require_memory(
                8.0 * (size + depth),
                f"A direct solve with {len(kept):,} unknowns",
                "Use a coarser h, or a multiscale space and its solve(tol=...).",
            )
            pivots, rests = self.table[:, PIVOTS], self.table[:, RESTS]
            slices = np.cumsum(pivots * (pivots + rests) ** 2.0) // _FLOPS_BETWEEN_INTERRUPTS
            stops[1:1] = (np.flatnonzero(np.diff(slices)) + 1).tolist()
        self._values, stack = np.empty(size), np.empty(depth)
        for start, stop in pairwise(stops):
            if not factorise(
                first, unknowns, matrices, large, order, self.table, self._rest, self._values,
                stack, start, stop,
            ):  # fmt: skip
                raise InputError(_INDEFINITE)
        count = len(kept) - self.eliminated
        self._schur = stack[: count * count].reshape(count, count)
        if not count:  # a view would keep the whole stack
            self._schur = np.empty((0, 0))

    @classmethod
    def of_cells(
        cls, unknowns: Ints, matrices: Floats, corners: Floats, leaf: int, kept: Any = None
    ) -> "Elimination":
        """For `matrices` (n, k, k) on `unknowns` (n, k), `leaf` of which make one front."""
        (n, k), matrices = unknowns.shape, np.ascontiguousarray(matrices, np.float64)
        kept = np.zeros(unknowns.max() + 1, np.int64) if kept is None else kept.astype(np.int64)
        first = np.arange(0, n * k + 1, k)
        where = np.arange(start := address_of(matrices), start + 8 * n * k * k, 8 * k * k)
        return cls(first, unknowns.astype(np.int64).ravel(), where, kept, corners, leaf, False)

    @classmethod
    def of_tiles(
        cls, first: Ints, unknowns: Ints, matrices: Sequence[Pinned], places: Floats, kept: Ints
    ) -> "Elimination":
        """For a few large matrices, which are merged so that the fewest unknowns are cut."""
        return cls(first, unknowns, addresses(matrices), kept, places, 3, True)

    def take_schur(self) -> Floats:
        """The upper triangle of the Schur complement on the kept rows. It is handed out once."""
        schur, self._schur = self._schur, np.empty((0, 0))
        return schur

    def forward(self, x: Floats) -> None:
        """In the C-contiguous X (rows, m), eliminated rows become U⁻ᵀX, kept ones their load."""
        forward(self.table, self._rest, self._values, x)

    def backward(self, x: Floats) -> None:
        """Finish a solve: kept rows hold their solution, and the others what `forward` left."""
        backward(self.table, self._rest, self._values, x)

    def solve(self, x: Floats) -> None:
        """Overwrite X with the solution, if nothing is kept."""
        self.forward(x)
        self.backward(x)
