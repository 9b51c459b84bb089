"""A meshfree partition of unity that is fitted to the coefficient."""

import math

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace
from meshfree_pum.interpolation import Spectral
from meshfree_pum.interpolation.spectral import own_labels
from meshfree_pum.linalg.rows import dominant, indicator_matrix
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.operators import Operator, Tiling
from meshfree_pum.partitions import CellPartition, NodalPartition, Sampled, Split
from meshfree_pum.partitions.neighbours import nearest
from meshfree_pum.partitions.splitting import split_on_cells
from meshfree_pum.runtime import Runner
from meshfree_pum.solvers import Modes, find_modes
from meshfree_pum.space.defaults import cloud

_MOST_STRETCH = 10.0
_SCRAP = 0.2  # of a Voronoi cell's usual size


class FittedSpectral(Spectral):
    """`Spectral` with the plain means as well, for the partition `pu1` that `fit` made with it."""

    def __init__(self, threshold: float, metric: Floats, pu1: NodalPartition) -> None:
        super().__init__(threshold)
        self.metric, self._pu1 = metric, pu1

    def pairs_by_design(self, sampled: Sampled) -> bool:
        # A fitted partition is made of the modes that constrain it.
        own, operator = self._pu1, sampled.fine.operator
        given = sampled.given_pu1 is own and sampled.given_pu2 is own.default_pu2()
        return given and own.is_given_on(operator.cells)

    def _modes(self, sampled: Sampled) -> Modes:
        operator, own = sampled.fine.operator, self.pairs_by_design(sampled)
        tiling = Tiling(operator, sampled.pu2.indices if own else own_labels(sampled))
        # The cells keep their shares of the nodes, also when the coefficient has changed.
        shares = sampled.pu1 @ indicator_matrix(sampled.pu1_origin, tiling.count) if own else None
        weight = _weight(operator, self.metric)
        modes = find_modes(operator, tiling, weight, self.threshold, sampled.runner, True, shares)
        return (
            modes._replace(groups=sampled.pu1_origin.searchsorted(modes.groups)) if own else modes
        )

    def __repr__(self) -> str:
        return f"Spectral({self.threshold:g}), with plain means"


def _axial(operator: Operator) -> Floats:
    """(cells, d): the diagonal of A."""
    a = operator.material
    a = np.einsum("nii->ni", a) if a.ndim == 3 else a.reshape(len(a), -1)
    return np.broadcast_to(a, (len(a), operator.cells.dim))


def _weight(operator: Operator, metric: Floats) -> Floats:
    """The conductivity once the axes are stretched."""
    return _axial(operator) @ metric**2 / len(metric)


def metric(operator: Operator) -> Floats:
    """A factor for each axis, with product 1, that makes the coefficient isotropic on average."""
    if operator.material.ndim == 1:
        return np.ones(operator.cells.dim)
    logs = np.average(np.log(_axial(operator)), axis=0, weights=operator.cells.volumes)
    # Stretching shears a domain that does not follow the axes, such as a dipping layer.
    most = _MOST_STRETCH if operator.cells.fills_its_box else math.sqrt(_MOST_STRETCH)
    stretch = np.minimum(np.exp((logs.max() - logs) / 2), most)
    return stretch / stretch.prod() ** (1 / len(stretch))


def voronoi_tiling(fine: FineSpace, count: int, stretch: Floats) -> Tiling:
    """The connected pieces of the Voronoi cells of about `count` points, without small scraps."""
    points, cells = cloud(fine, count, stretch, in_holes=True), fine.operator.cells
    origin = cells.bounds.lower
    labels = nearest((points - origin) * stretch, (cells.centroids - origin) * stretch)
    pieces = split_on_cells(fine.operator, indicator_matrix(labels, len(points)))[0]
    tiling = Tiling(fine.operator, pieces.indices)
    # Each tile costs a patch and a function. So a scrap joins the larger tile that it touches most.
    for _ in range(2):
        sizes = np.diff(tiling.cells.indptr)
        scraps = np.flatnonzero(sizes < _SCRAP * len(cells) / len(points))
        shared = tiling.skeleton[scraps].astype(float) @ tiling.skeleton.T.astype(float)
        shared.data *= sizes[shared.indices] > sizes[scraps[row_of_entry(shared)]]
        shared.eliminate_zeros()
        if not shared.nnz:
            break
        target, joins = np.arange(tiling.count), np.diff(shared.indptr) > 0
        target[scraps[joins]] = dominant(shared[joins])
        while (target[target] != target).any():
            target = target[target]
        tiling = Tiling(fine.operator, np.unique(target, return_inverse=True)[1][tiling.of_cell])
    return tiling


def fit(
    fine: FineSpace, count: int, threshold: float, runner: Runner
) -> tuple[Sampled, FittedSpectral]:
    """A PU1 of a cloud's Voronoi cells, and the operator that adds the cells' low modes.

    Each function is 1 inside its cell, and neighbours share a node in proportion to their
    conductivity there. With the modes, their span then holds a function of similar energy near any
    solution, whatever the contrast, so neither the correctors' size nor their decay depends on it.
    """
    operator, stretch = fine.operator, metric(fine.operator)
    tiling = voronoi_tiling(fine, count, stretch)
    labels, count = tiling.of_cell, tiling.count
    modes = find_modes(operator, tiling, _weight(operator, stretch), threshold, runner, True)
    origin, pu2 = modes.groups, CellPartition(operator.cells, labels)
    if not len(origin):
        raise InputError(
            f"The fine mesh is too coarse: all of its {fine.dim} nodes are Dirichlet nodes. Use a "
            "smaller h."
        )
    # Dirichlet nodes take no part, but a partition of unity must cover them too.
    nearby = indicator_matrix(
        np.minimum(origin.searchsorted(tiling.owner), len(origin) - 1), len(origin)
    )
    values = modes.functions[:, : len(origin)] + sparse.diags_array(1.0 * operator.fixed) @ nearby
    pu1 = NodalPartition(operator.cells, values, origin, pu2, count)
    first = Split(pu1.sample_on_nodes(operator.cells), origin, count)
    second = Split(indicator_matrix(labels, count), np.arange(count), count)
    sampled = Sampled(fine, (pu1, pu2), first, second, runner)
    interpolation = FittedSpectral(threshold, stretch, pu1)
    sampled.found[interpolation] = modes._replace(groups=np.arange(len(origin)))
    return sampled, interpolation
