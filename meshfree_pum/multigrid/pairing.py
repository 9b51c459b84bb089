"""Coarsening a network by pairing nodes, again and again, under a limit on each pair's quality.

The measure is after Napov and Notay: for nodes with diagonals d_i and d_j, joined by the weight w,
μ = d_i d_j / (d_i + d_j) / w. It bounds how slowly the smoother removes a difference between the
two, which the coarse level cannot see. So no group bridges a weak edge between strong parts, at
any contrast or anisotropy.
"""

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.linalg.native import compiled
from meshfree_pum.multigrid.network import Network

_WORST_QUALITY = 8.0
_GROUNDED = 0.5  # the smoother alone settles a node with this share of its diagonal to ground
_SHRINKAGE = 3.3  # of nodes and edges from one level to the next, which pays for two visits
_ALONE, _LEFT_OUT = -2, -1


def coarsen(network: Network, held: Bools | None = None) -> tuple[Ints, Network]:
    """Each node's group, or −1 if it is `held` or needs none, and the network of the groups."""
    coarse, diagonal, limit = network, network.diagonal, _WORST_QUALITY
    group = None
    while size(coarse) * _SHRINKAGE > size(network):
        partner = np.full(len(coarse), _ALONE, np.int32)
        partner[coarse.ground >= _GROUNDED * diagonal] = _LEFT_OUT
        partner[coarse.diagonal == 0] = _LEFT_OUT  # a whole piece that floats
        if group is None and held is not None:
            partner[held] = _LEFT_OUT
        with np.errstate(divide="ignore"):
            _pair(*coarse.edges, 1 / diagonal, 1 / limit, partner, np.zeros(len(coarse)))
        pair, sums = np.empty_like(partner), np.zeros(len(coarse))
        count = _number(partner, diagonal, pair, sums)
        if count > 0.8 * len(coarse):  # nodes with many equal edges have no good partner
            limit *= 2
        coarse, diagonal = coarse.contracted(pair, count), sums[:count]
        group = pair if group is None else np.append(pair, np.int32(_LEFT_OUT))[group]
    assert group is not None
    return group, coarse


def size(network: Network) -> int:
    """The work of one sweep."""
    return 2 * len(network) + len(network.weights)


@compiled
def _pair(
    starts: Ints, earlier: Ints, weights: Floats, inverse: Floats, least: float,
    leader: Ints, best: Floats,
) -> None:  # fmt: skip
    """Give nodes that are alone a leader: one node of their pair, where 1 / μ ≥ `least`."""
    for i in range(len(leader) - 1, -1, -1):
        if leader[i] == _ALONE:
            choice, bar = -1, least
            for e in range(starts[i], starts[i + 1]):
                j = earlier[e]
                merit = weights[e] * (inverse[i] + inverse[j])
                if leader[j] == _ALONE and merit > bar:
                    # Near ties go to the first, which keeps groups regular on a regular grid.
                    choice, bar = j, 1.1 * merit
            if choice >= 0:
                leader[i] = leader[choice] = choice
                best[i] = best[choice] = np.inf
    # The rest join a pair that holds them firmly; a hub would else take one leaf in each pass.
    for i in range(len(leader)):
        for e in range(starts[i], starts[i + 1]):
            j = np.int64(earlier[e])
            single, paired = (i, j) if best[j] == np.inf else (j, i)
            if best[paired] == np.inf and leader[single] != _LEFT_OUT:
                merit = weights[e] * inverse[single]
                if merit > max(best[single], 2 * least):
                    leader[single], best[single] = leader[paired], merit


@compiled
def _number(leader: Ints, diagonal: Floats, group: Ints, sums: Floats) -> int:
    """Number the groups in the order of their leaders, and sum their diagonals."""
    count = 0
    for i in range(len(leader)):
        group[i] = _LEFT_OUT
        if leader[i] == i or leader[i] == _ALONE:
            group[i] = count
            count += 1
    for i in range(len(leader)):
        if leader[i] >= 0:
            group[i] = group[leader[i]]
        if group[i] >= 0:
            sums[group[i]] += diagonal[i]
    return count
