"""Two-point finite volumes: one unknown in each cell, and a conductance across each face."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from meshfree_pum.analyses.effective.conductance import Bracket, Watcher, conductance
from meshfree_pum.analyses.effective.voxels import Voxels
from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import compiled
from meshfree_pum.multigrid import Network

BYTES_PER_CELL = 300


class Side(NamedTuple):
    """The faces of an inlet or an outlet: the cell behind each, and its half cell's conductance."""

    cells: Ints
    conductances: Floats

    def by_cell(self, count: int) -> Floats:
        return np.bincount(self.cells, self.conductances, count).astype(float, copy=False)


class _TwoPoint:
    """The `Scheme` of a network whose ground is its two sides."""

    excess = 1.0

    def __init__(self, network: Network, inlet: Side, outlet: Side) -> None:
        self.network, self.product = network, network.product
        self._sides = ((inlet, 1.0), (outlet, 0.0))

    def imbalance(self, u: Floats) -> tuple[Floats, float]:
        outflow, energy = self.network.outflow(u, np.zeros(len(u)))
        for (cells, conductances), value in self._sides:
            drop = u[cells] - value
            np.add.at(outflow, cells, conductances * drop)
            energy += float(np.sum(conductances * drop**2))
        return np.negative(outflow, out=outflow), energy


def through_network(
    count: int, pairs: Ints, conductances: Floats, inlet: Side, outlet: Side,
    goal: float, watch: Watcher,
) -> Bracket:  # fmt: skip
    """The conductance of any `count` cells, joined in `pairs` (m, 2). Zeros conduct nothing."""
    ground = inlet.by_cell(count), outlet.by_cell(count)
    pairs, conductances = pairs[conductances > 0], conductances[conductances > 0]
    graph = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    piece = connected_components(graph, directed=False)[1]
    carrying = np.isin(piece, np.intersect1d(piece[ground[0] > 0], piece[ground[1] > 0]))
    if not carrying.any():
        return Bracket(0.0, 0.0)
    unit = max(ground[0].max(), ground[1].max())
    entering, leaving = (side[carrying] / unit for side in ground)
    kept, number = carrying[pairs[:, 0]], np.cumsum(carrying) - 1
    network = Network.from_pairs(number[pairs[kept]], conductances[kept] / unit, entering + leaving)
    sides = (Side(np.flatnonzero(side), side[side > 0]) for side in (entering, leaving))
    scheme = _TwoPoint(network, *sides)
    return conductance(scheme, np.zeros(len(network)), goal, watch).times(unit)


def through_voxels(voxels: Voxels, goal: float, watch: Watcher) -> Bracket:
    """The conductance of voxels, whose network is written straight from their array."""
    number, n = voxels.numbers(), voxels.count
    starts = np.zeros(n + 1, np.int64)
    earlier, weights = np.empty(voxels.dim * n, np.uint32), np.empty(voxels.dim * n)
    _join(number, voxels.values, voxels.columns, voxels.factors, starts, earlier, weights)
    sides = []
    for end in (0, -1):
        cells = np.ravel(number.take(end, voxels.axis))
        cells = cells[cells >= 0]
        sides.append(Side(cells, 2 * voxels.along(voxels.axis, cells)))
    del number
    ground = sides[0].by_cell(n) + sides[1].by_cell(n)
    network = Network(starts, earlier[: starts[-1]], weights[: starts[-1]], ground)
    length = voxels.carrying.shape[voxels.axis]
    linear = voxels.spread(1 - (np.arange(length) + 0.5) / length, voxels.carrying.shape)
    return conductance(_TwoPoint(network, *sides), linear[voxels.carrying], goal, watch)


@compiled
def _join(
    number: Ints, values: Floats, columns: Ints, factors: Floats,
    starts: Ints, earlier: Ints, weights: Floats,
) -> None:  # fmt: skip
    """A face conducts as its two half cells in series."""
    size = 0
    for i in range(number.shape[0]):
        for j in range(number.shape[1]):
            for k in range(number.shape[2]):
                cell = number[i, j, k]
                if cell < 0:
                    continue
                for axis in range(2, -1, -1):
                    a, b, c = i - (axis == 0), j - (axis == 1), k - (axis == 2)
                    if min(a, b, c) >= 0 and number[a, b, c] >= 0:
                        other, column = number[a, b, c], columns[axis]
                        resistance = 1 / values[cell, column] + 1 / values[other, column]
                        earlier[size], weights[size] = other, 2 * factors[axis] / resistance
                        size += 1
                starts[cell + 1] = size
