"""A load must do no work on a floating mode: on an insulated body, sources and fluxes cancel."""

from collections.abc import Callable

import numpy as np

from meshfree_pum.arrays import Floats, Ints, sums
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import format_point
from meshfree_pum.operators import Operator

# What counts as balanced, relative to ∫ |g| + ∫ |flux|. Data that are integrated exactly may have
# passed through single precision; functions are allowed their estimated quadrature error too, up
# to a limit that a 1% mismatch of inflow and outflow exceeds.
_EXACT, _SAMPLED, _LIMIT = 1e-6, 1e-4, 2e-3
ROUNDING = 1e-12

Refinement = Callable[[], tuple[Floats, Floats, Floats]]
"""A better integral of a source: its load (N,), and on each piece ∫ |g| and an error bound."""


class Balance:
    """The floating modes of `operator`, and the work that the `boundary_load` does on them.

    `boundary_errors` bounds that load's quadrature error on each piece.
    """

    def __init__(self, operator: Operator, boundary_load: Floats, boundary_errors: Floats) -> None:
        self._operator, self._modes = operator, operator.loose.free
        self._by_node = self._modes.vectors.tocsr()
        self._net = boundary_load @ self._modes.vectors
        self._size = self._sizes(boundary_load)
        self._error = boundary_errors[self._modes.piece]
        self._is_one_sum = (
            operator.is_scalar and operator.cells.piece_count == len(self._modes) == 1
        )

    def _sizes(self, load: Floats) -> Floats:
        """For each mode, the size of the load on its piece, in whatever direction that acts."""
        cells = self._operator.cells
        return sums(cells.piece, abs(load), cells.piece_count)[self._modes.piece]

    def share(self, load: Floats) -> float:
        """How much of a source's load, with the boundary's, is out of balance."""
        net = abs(load @ self._modes.vectors + self._net).sum()
        return float(net / abs(load).sum()) if load.any() else np.inf

    def balanced(self, load: Floats, refine: Refinement | None = None) -> Floats:
        """A source's `load` (N,), less any imbalance that is only quadrature error."""
        modes, error = self._modes, self._error
        if not len(modes):
            return load
        floor = _SAMPLED if error.sum() > ROUNDING * self._size.sum() else _EXACT
        net, size = load @ modes.vectors + self._net, self._sizes(load) + self._size
        if refine is not None and (abs(net) > floor * size).any():
            floor = _SAMPLED
            if (abs(net) > floor * size).any():
                # Only a better integral can tell. It makes a better load, too.
                better, sizes, errors = refine()
                load = np.where(self._operator.floating[self._operator.cells.piece], better, load)
                net, size = load @ modes.vectors + self._net, sizes[modes.piece] + self._size
                error = error + errors[modes.piece]
        allowed = np.minimum(floor * size + 2 * error, _LIMIT * size) + ROUNDING * size.sum()
        unbalanced = np.flatnonzero(abs(net) > allowed)
        if len(unbalanced):
            raise InputError(self._refusal(unbalanced, net, size))
        return load - modes.means @ net

    def holds_for(self, nodes: Ints, weights: Floats) -> bool:
        """Whether a sparse load is balanced to rounding, at a cost independent of N."""
        if self._is_one_sum:
            # For a handful of numbers, plain Python is several times as fast as numpy.
            values = weights.tolist()
            return abs(sum(values, self._net.item())) <= ROUNDING * sum(map(abs, values))
        if not len(self._net):
            return True
        rows, count = self._by_node[nodes], len(self._net)
        work = rows.data * np.repeat(weights, np.diff(rows.indptr))
        net, size = sums(rows.indices, work, count), abs(weights).sum() + self._size
        return bool((abs(net + self._net) <= ROUNDING * size).all())

    def _refusal(self, unbalanced: Ints, net: Floats, size: Floats) -> str:
        fine, pieces, first = self._operator.cells, self._modes.piece[unbalanced], unbalanced[0]
        region, others = "the domain", len(set(pieces.tolist())) - 1
        if fine.piece_count > 1:
            nodes = fine.nodes[fine.piece == pieces[0]]
            region = (
                f"piece {pieces[0] + 1} of the domain's {fine.piece_count}, between "
                f"{format_point(nodes.min(axis=0))} and {format_point(nodes.max(axis=0))}"
            )
        total, hold = "source and boundary flux add up to", "hold it"
        if not self._operator.is_scalar:
            total, hold = "the loads leave a net force or moment of", "stop each rigid motion"
        more = f" The same holds on {others} more pieces." if others else ""
        return (
            f"The source does not balance on {region}, which has no Dirichlet boundary to {hold}: "
            f"{total} {net[first]:.4g}, or {abs(net[first]) / size[first]:.2%} of their size, so "
            f"there is no steady state.{more} Make them add up to 0 there, or add a Dirichlet "
            "condition."
        )
