"""A meshfree partition of unity that is fitted to the coefficient."""

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace, FineSystem, Solution
from meshfree_pum.interpolation.modes import Modes
from meshfree_pum.interpolation.spectral import Spectral
from meshfree_pum.linalg.sparse import pattern
from meshfree_pum.partitions import CellPartition, NodalPartition, Sampled
from meshfree_pum.partitions.buckets import nearest
from meshfree_pum.partitions.matrices import indicator_matrix
from meshfree_pum.partitions.pieces import split_on_cells
from meshfree_pum.runtime import Runner
from meshfree_pum.space.defaults import cloud
from meshfree_pum.space.iteration import iterate
from meshfree_pum.space.schwarz import TwoLevel

_NODES_IN_A_TILE = 400
_MOST_STRETCH = 10.0


class FittedSpectral(Spectral):
    """`Spectral` with the plain means as well, on cells that are round in a stretched metric."""

    _with_mean = True

    def __init__(self, threshold: float, metric: Floats) -> None:
        super().__init__(threshold)
        self._metric = metric
        self._partition: NodalPartition | None = None

    def _fits(self, sampled: Sampled) -> bool:
        """Whether these are the partitions that this operator was made with."""
        own = self._partition
        return own is not None and sampled.pu1 is own._matrix and sampled._partition is own._cells

    def _find(self, sampled: Sampled, runner: Runner) -> Modes:
        if not self._fits(sampled):
            return super()._find(sampled, runner)
        # The cells keep their shares of the nodes, also when the coefficient has changed.
        groups = pattern(sampled.pu2[:, sampled.pu1_origin].T)
        return self._modes(sampled.fine._system, groups, runner, sampled.pu1)

    def _weight(self, system: FineSystem) -> Floats:
        return _axial(system) @ self._metric**2 / len(self._metric)

    def __repr__(self) -> str:
        return f"Spectral({self.threshold:g}), with plain means"


def _axial(system: FineSystem) -> Floats:
    """(cells, d): the diagonal of A."""
    a = system.coefficient.mean(axis=1)
    a = np.einsum("nii->ni", a) if a.ndim == 3 else a.reshape(len(a), -1)
    return np.broadcast_to(a, (len(a), system.mesh.dim))


def metric(system: FineSystem) -> Floats:
    """A factor for each axis, with product 1, that makes the coefficient isotropic on average."""
    if system.coefficient.ndim == 2:
        return np.ones(system.mesh.dim)
    logs = np.average(np.log(_axial(system)), axis=0, weights=system.mesh.volumes)
    stretch = np.minimum(np.exp((logs.max() - logs) / 2), _MOST_STRETCH)
    return stretch / stretch.prod() ** (1 / len(stretch))


def voronoi_labels(fine: FineSpace, count: int, stretch: Floats) -> Ints:
    """For each fine cell, its connected piece of a Voronoi cell of about `count` points."""
    points, origin = cloud(fine, count, stretch), fine.mesh.bounds.lower
    labels = nearest((points - origin) * stretch, (fine.mesh.centroids - origin) * stretch)
    cells = indicator_matrix(labels, len(points))
    return split_on_cells(fine._system, cells)[0].indices


def fit(
    fine: FineSpace, count: int, threshold: float, runner: Runner
) -> tuple[NodalPartition, FittedSpectral, Sampled]:
    """A PU1 of a cloud's Voronoi cells, and the operator that adds the cells' low modes.

    Each function is 1 inside its cell, and neighbours share a node in proportion to their
    conductivity there. With the modes, their span then holds a function of similar energy near any
    solution, whatever the contrast, so neither the correctors' size nor their decay depends on it.
    """
    system = fine._system
    operator = FittedSpectral(threshold, metric(system))
    labels = voronoi_labels(fine, count, operator._metric)
    count = int(labels.max()) + 1
    weights = indicator_matrix(labels, count)
    modes = operator._modes(system, pattern(weights.T), runner)
    origin, cells = modes.groups, CellPartition(system, labels)
    if not len(origin):
        raise InputError(
            f"The fine mesh is too coarse: all of its {fine.dim} nodes are Dirichlet nodes. Use a "
            "smaller h."
        )
    # Dirichlet nodes take no part, but a partition of unity must cover them too.
    values = modes.functions[:, : len(origin)]
    column = np.empty(fine.dim, np.int64)
    column[system.cell_nodes] = np.minimum(origin.searchsorted(labels), len(origin) - 1)[:, None]
    values = values + sparse.diags_array(1.0 * system.fixed) @ indicator_matrix(column, len(origin))
    operator._partition = pu1 = NodalPartition(system, values, origin, cells, count)
    sampled = Sampled(fine, pu1._matrix, weights, origin, np.arange(count), (count, count), cells)
    operator._remember(sampled, modes._replace(groups=np.arange(len(origin))))
    return pu1, operator, sampled


def solve_iteratively(fine: FineSpace, tol: float) -> Solution:
    """The fine solution to a relative energy error of `tol`, in memory linear in its size.

    For a single solve, the uncorrected low modes are a cheaper coarse level than a corrected space.
    """
    system = fine._system
    labels = voronoi_labels(fine, max(1, fine.dim // _NODES_IN_A_TILE), metric(system))
    tile_cells = pattern(indicator_matrix(labels, int(labels.max()) + 1).T)
    method = TwoLevel(system, tile_cells, Runner())
    values = system.lift + iterate(method, system.lift, system.balanced_load(), tol)[0]
    totals = [np.bincount(system.node_piece, system.node_volumes * f) for f in (values, 1.0)]
    return Solution(fine, values - (system.floating * totals[0] / totals[1])[system.node_piece])
