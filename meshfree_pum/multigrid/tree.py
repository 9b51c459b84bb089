"""A guaranteed bound on the error in a network, from a spanning tree.

A residual r is a set of currents that have yet to reach the ground. The error's energy rᵀA⁻¹r is
the least that any way of carrying them there dissipates (Thomson's principle), so carrying them
along a tree dissipates at least as much. No eigenvalue is estimated.
"""

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import compiled
from meshfree_pum.multigrid.network import Network


class SpanningTree:
    """Grown from the ground: strong edges first, and breadth first among those of like strength."""

    def __init__(self, network: Network) -> None:
        n, m = len(network), len(network.weights)
        index = np.int32 if n + 2 * m < 2**31 else np.int64
        # Every edge from both of its ends, then the edges from the ground, which is node n.
        starts = np.zeros(n + 3, np.int64)
        grounded = np.flatnonzero(network.ground)
        starts[2:-1] = np.diff(network.starts) + np.bincount(network.earlier, minlength=n)
        starts[-1] = len(grounded)
        np.cumsum(starts, out=starts)
        heads, weights = np.empty(starts[-1], np.int32), np.empty(starts[-1])
        _both_ways(*network.edges, starts, heads, weights)
        heads[2 * m :], weights[2 * m :] = grounded, network.ground[grounded]
        starts[-2] = starts[-1]

        order, self._parent = np.empty(n + 1, np.int32), np.full(n + 1, n, np.int32)
        self._weight = np.zeros(n + 1)
        queues = np.full((2, 1024), -1, index)
        # A positive float's leading bits are its exponent: this is the logarithm to base 4.
        strength = (weights.view(np.int64) >> 53).astype(np.int16)
        count = _grow(
            starts, heads, weights, strength, queues, np.empty((n + m, 2), index),
            np.full(n + 1, -1, np.int16), order, self._parent, self._weight,
        )  # fmt: skip
        if count <= n:
            raise ValueError(f"{n + 1 - count} nodes of the network have no path to the ground.")
        self._order = order

    def energy(self, residual: Floats) -> float:
        """An upper bound on rᵀA⁻¹r."""
        if residual.shape != (len(self._order) - 1,):
            raise ValueError(f"A vector of shape {residual.shape} does not fit the network.")
        return _carry(self._order, self._parent, self._weight, np.append(residual, 0.0))


@compiled
def _both_ways(
    starts: Ints, earlier: Ints, weights: Floats, ends: Ints, heads: Ints, both_weights: Floats
) -> None:
    for i in range(len(starts) - 1):
        for e in range(starts[i], starts[i + 1]):
            j = np.int64(earlier[e])
            for tail, head in ((i, j), (j, i)):
                at = ends[tail + 1]
                heads[at], both_weights[at], ends[tail + 1] = head, weights[e], at + 1


_TAKEN = 1024


@compiled
def _grow(
    starts: Ints, heads: Ints, weights: Floats, strength: Ints, queues: Ints, entries: Ints,
    offered: Ints, order: Ints, parent: Ints, weight: Floats,
) -> int:  # fmt: skip
    """Prim's algorithm, with a linked queue of (node, next entry) for each strength."""
    first, last = queues[0], queues[1]
    node, count, used, top = len(order) - 1, 0, 0, -1
    while True:
        order[count], offered[node] = node, _TAKEN
        count += 1
        for e in range(starts[node], starts[node + 1]):
            head, level = heads[e], strength[e]
            if level > offered[head]:
                offered[head], parent[head], weight[head] = level, node, weights[e]
                entries[used, 0], entries[used, 1] = head, -1
                if first[level] < 0:
                    first[level] = used
                else:
                    entries[last[level], 1] = used
                last[level], top = used, max(top, level)
                used += 1
        while offered[node] == _TAKEN:
            while top >= 0 and first[top] < 0:
                top -= 1
            if top < 0:
                return count
            node, first[top] = entries[first[top], 0], entries[first[top], 1]


@compiled
def _carry(order: Ints, parent: Ints, weight: Floats, current: Floats) -> float:
    energy = 0.0
    for k in range(len(order) - 1, 0, -1):
        node = order[k]
        energy += current[node] * (current[node] / weight[node])
        current[parent[node]] += current[node]
    return energy
