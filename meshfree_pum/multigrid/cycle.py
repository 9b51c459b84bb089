"""Aggregation multigrid for a network. Every level is a network again, so no sum cancels."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.linalg.native import compiled
from meshfree_pum.multigrid.network import Network
from meshfree_pum.multigrid.pairing import coarsen

_DENSE = 200  # nodes, at which a level is factorised
# Constants on groups are too stiff, so their correction falls short. Two visits, each stretched by
# less than 2, make up for that and keep the preconditioned spectrum within (0, 1].
_STRETCH = 1.7


class _Level(NamedTuple):
    network: Network
    inverse: Floats  # of the diagonal
    group: Ints
    coarse: Network


class NetworkMultigrid:
    """A W-cycle with Gauss–Seidel sweeps: a fixed, symmetric and positive stand-in for A⁻¹."""

    def __init__(
        self, network: Network, held: Bools | None = None, exact: Network | None = None
    ) -> None:
        """The `held` nodes stay at zero. If `network` is a stiffer stand-in for a matrix with
        negative terms, give that as `exact`: the finest level then sweeps with it."""
        if not np.isfinite(network.diagonal).all():  # no coarsening would ever shrink it
            raise ValueError("The network has a conductance that is not finite.")
        self._count = len(network)
        self._levels: list[_Level] = []
        while len(network) > _DENSE or held is not None:
            group, coarse = coarsen(network, held)
            swept = network if exact is None else exact
            inverse = _inverse(swept.diagonal)
            if held is not None:
                inverse[held] = 0.0
            self._levels.append(_Level(swept, inverse, group, coarse))
            network, held, exact = coarse, None, None
        self._factor, self._inverse_pivots = _eliminate(network)

    def __call__(self, residual: Floats) -> Floats:
        if residual.shape != (self._count,):
            raise ValueError(
                f"A vector of shape {residual.shape} does not fit {self._count} nodes."
            )
        return self._cycle(0, residual)

    def _cycle(self, depth: int, b: Floats) -> Floats:
        if depth == len(self._levels):
            if not len(b):
                return b.copy()
            y = self._inverse_pivots * dtrsv(self._factor, b, lower=1, diag=1)
            return dtrsv(self._factor, y, lower=1, trans=1, diag=1)
        network, inverse, group, coarse = self._levels[depth]
        x, work, coarse_b = np.empty(len(b)), np.empty(len(b)), np.zeros(len(coarse))
        _sweep_and_restrict(*network.edges, inverse, group, b, x, work, coarse_b)
        y = self._cycle(depth + 1, coarse_b)
        if depth + 1 < len(self._levels):
            y *= _STRETCH
            coarse_b -= coarse.product(y)
            y += _STRETCH * self._cycle(depth + 1, coarse_b)
        _prolong_and_sweep(*network.edges, inverse, group, b, x, work, y)
        return x


def _inverse(pivots: Floats) -> Floats:
    """A zero pivot is the last node of a piece that floats, and is held at zero."""
    return np.divide(1, pivots, out=np.zeros(len(pivots)), where=pivots > 0)


def _eliminate(network: Network) -> tuple[Floats, Floats]:
    """L below its diagonal and 1 / D, of A = LDLᵀ. Each pivot is a sum of conductances."""
    n = len(network)
    weights, ground, pivots = np.zeros((n, n), order="F"), network.ground.copy(), np.zeros(n)
    later = np.repeat(np.arange(n), np.diff(network.starts))
    np.add.at(weights, (later, network.earlier), network.weights)
    for k in range(n):
        column = weights[k + 1 :, k]
        pivots[k] = ground[k] + column.sum()
        shares = column / (pivots[k] or 1.0)
        weights[k + 1 :, k + 1 :] += np.outer(column, shares).T
        ground[k + 1 :] += shares * ground[k]
        column[:] = -shares
    return weights, _inverse(pivots)


@compiled
def _sweep_and_restrict(
    starts: Ints, earlier: Ints, weights: Floats, inverse: Floats, group: Ints,
    b: Floats, x: Floats, residual: Floats, coarse_b: Floats,
) -> None:  # fmt: skip
    """A forward sweep from zero. What is then left at a node comes from its later neighbours."""
    for i in range(len(b)):
        total = b[i]
        for e in range(starts[i], starts[i + 1]):
            total += weights[e] * x[earlier[e]]
        own = total * inverse[i]
        x[i], residual[i] = own, 0.0
        for e in range(starts[i], starts[i + 1]):
            residual[earlier[e]] += weights[e] * own
    for i in range(len(b)):
        if group[i] >= 0:
            coarse_b[group[i]] += residual[i]


@compiled
def _prolong_and_sweep(
    starts: Ints, earlier: Ints, weights: Floats, inverse: Floats, group: Ints,
    b: Floats, x: Floats, pull: Floats, coarse_x: Floats,
) -> None:  # fmt: skip
    for i in range(len(b)):
        pull[i] = b[i]
        if group[i] >= 0:
            x[i] += coarse_x[group[i]]
    for i in range(len(b) - 1, -1, -1):
        total = 0.0
        for e in range(starts[i], starts[i + 1]):
            total += weights[e] * x[earlier[e]]
        own = (total + pull[i]) * inverse[i]
        x[i] = own
        for e in range(starts[i], starts[i + 1]):
            pull[earlier[e]] += weights[e] * own
