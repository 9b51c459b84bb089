"""The choices that are made for the user."""

import math
from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors import Kind
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace
from meshfree_pum.operators import Cells, Operator
from meshfree_pum.partitions import Sampled, Shepard, sample, weighted_cloud
from meshfree_pum.patches import Nearest, Supports, Tiles, nearest_tiles

# By dimension. A default patch stays under this share of the domain unless the cloud is tiny.
LARGEST_SHARE = {1: 0.28, 2: 0.28, 3: 0.47}
_SHEPARD_CONTRAST, _SHEPARD_ANISOTROPY = 5e3, 5.0
_GRADED = 2.0  # the ratio of spacings within a patch
_THINNEST = 3  # fine cells across a lattice cell
_MOSTLY_BOUNDARY = 0.25  # with more Dirichlet nodes, a function may be left too few others
# A default patch reaches max(a, b + c log(points)) spacings. In 2D, 2.6 is two rings of a lattice.
_REACH = {
    "classical": {1: (0.0, 3.0, 1.0), 2: (0.0, 1.6, 0.36), 3: (0.0, 0.9, 0.2)},
    "superlocal": {1: (0.0, 3.0, 0.3), 2: (2.6, 1.55, 0.18), 3: (1.87, 1.1, 0.14)},
}
_BALL = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}


def suits_shepard(operator: Operator) -> bool:
    """Whether Shepard functions serve. Conducting clusters and strong anisotropy ruin them."""
    a = operator.material
    if a.ndim > 1:
        a = a[:: max(1, len(a) // 5000)]
        principal = a if a.ndim == 2 else np.linalg.eigvalsh(a)
        if (principal.max(axis=1) > _SHEPARD_ANISOTROPY * principal.min(axis=1)).mean() > 0.01:
            return False
    return operator.is_scalar and operator.contrast <= _SHEPARD_CONTRAST


def point_count(fine: FineSpace) -> int:
    """A few hundred points: fewer on a small mesh, more where tiles would grow too costly."""
    least_nodes, usual, most_nodes = {1: (16, 100, 10**5), 2: (25, 289, 4000), 3: (60, 512, 600)}[
        fine.operator.cells.dim
    ]
    if fine.operator.cells.dim == 3:  # small tiles are cheapest, until the coarse matrix is large
        usual = max(usual, min(fine.dim // 250, 2**15))
    return max(1, min(usual, fine.dim // least_nodes), fine.dim // most_nodes)


def lattice_shape(fine: FineSpace, count: int, stretch: Floats | float) -> Ints:
    """The points along each axis of an even lattice of about `count` in the bounding box."""
    cells = fine.operator.cells
    sides = cells.bounds.upper - cells.bounds.lower
    some = cells.nodes[cells.cell_nodes[:: max(1, len(cells) // 1000)]]
    extents = np.ptp(some, axis=1).mean(axis=0)
    most = np.maximum(sides / np.where(extents > 0, extents, np.inf) / _THINNEST + 1e-6, 1.0)
    lengths, low, high = sides * stretch / (sides * stretch).max(), 1.0, float(count)
    for _ in range(30):  # the density at which the lattice has `count` points
        density = math.sqrt(low * high)
        crowded = np.clip(density * lengths, 1, most).prod() > count
        low, high = (low, density) if crowded else (density, high)
    return np.clip(np.round(low * lengths + 1e-6), 1, np.floor(most)).astype(int)


def cloud(
    fine: FineSpace, count: int, stretch: Floats | float = 1.0, in_holes: bool = False
) -> Floats:
    """About `count` points in what the fine mesh covers, evenly spread once the axes are stretched.

    In a full box they form a lattice. Its cells meet in flat faces, which hold far fewer fine nodes
    than slanted ones: in 3D that makes the patches several times cheaper. A porous sample gets a
    lattice too, if points may lie `in_holes`.
    """
    cells = fine.operator.cells
    lower, sides = cells.bounds.lower, cells.bounds.upper - cells.bounds.lower
    lattice = cells.fills_its_box or (in_holes and _is_porous(cells))
    if _is_graded(fine) or not lattice:
        # With one weight for all cells, the points crowd where the cells do.
        weights = np.full(len(cells.volumes), cells.volumes.mean())
        return lower + weighted_cloud((cells.centroids - lower) * stretch, weights, count) / stretch
    shape = lattice_shape(fine, count, stretch)
    # Off centre by a hair, so that no fine cell's centroid lies midway between two points.
    return lower + sides * (np.indices(tuple(shape)).reshape(len(shape), -1).T + 0.5001) / shape


def _is_porous(cells: Cells) -> bool:
    """Whether cells of one size lie all over the bounding box."""
    lower, sides = cells.bounds.lower, cells.bounds.upper - cells.bounds.lower
    some = cells.centroids[:: max(1, len(cells) // 20000)]
    parts = np.minimum(4 * (some - lower) / sides, 3).astype(int) @ 4 ** np.arange(cells.dim)
    return (
        cells.volumes.max() < 2 * cells.volumes.min() and len(np.unique(parts)) > 0.8 * 4**cells.dim
    )


def _is_graded(fine: FineSpace) -> bool:
    volumes = fine.operator.cells.volumes
    return bool(volumes.max() > 10 * volumes.mean())


def partition(fine: FineSpace) -> Shepard:
    """Shepard functions on the default cloud, or on a smaller one if the mesh cannot hold that."""
    count = point_count(fine)
    doubtful = _is_graded(fine) or fine.operator.fixed.mean() > _MOSTLY_BOUNDARY
    while True:
        pu1 = Shepard.covering(fine.operator.cells.domain, cloud(fine, count))
        if count == 1 or not doubtful or _is_resolved(fine, pu1):
            return pu1
        count //= 2


def _is_resolved(fine: FineSpace, pu1: Shepard) -> bool:
    try:
        sample(fine, pu1)
    except InputError:
        return False
    return True


def points_within(reach: Any, dim: int) -> Any:
    """How many points of an even cloud lie within `reach` spacings."""
    return _BALL[dim] * reach**dim


def reach_of(points: Floats, dim: int) -> Floats:
    """The inverse of `points_within`."""
    return (points / _BALL[dim]) ** (1 / dim)


def patch_size(sampled: Sampled, kind: Kind) -> float:
    """How many of the cloud's points a default patch holds. Its reach grows like log(1/H)."""
    points, dim = len(np.unique(sampled.pu1_origin)), sampled.fine.operator.cells.dim
    least, first, growth = _REACH[kind.name][dim]
    size = points_within(max(least, first + growth * math.log(points)), dim)
    return min(size, max(LARGEST_SHARE[dim] * points, points_within(max(least, 2), dim)))


class NearestPoints(Nearest):
    """`Nearest`, counting the PU1's points in the tiles, whatever the PU2 is.

    `size` may differ from patch to patch, and `metric` stretches the axes.
    """

    def __init__(
        self, sampled: Sampled, size: float | Floats, metric: Floats | float = 1.0
    ) -> None:
        values, origin = sampled.pu1, sampled.pu1_origin
        self.n, self.metric = size, metric
        # A function's point is spread over its support like the function itself.
        sizes = abs(values)
        totals = np.bincount(origin, sizes.sum(axis=0))
        self._density = sizes @ (1 / totals[origin])

    def content(self, tiles: Tiles) -> Floats:
        """How many points each tile holds."""
        return tiles.tiling.nodes @ (self._density / tiles.tiling.sharing)

    def extend(self, tiles: Tiles, supports: Supports) -> csr_array:
        content, dim = self.content(tiles), tiles.centers.shape[1]
        nearest = nearest_tiles(tiles, supports, content, self.n, self.metric)
        # In a graded cloud the nearest points all lie on the dense side. So such a patch also takes
        # as many layers of tiles as it should reach.
        room = (tiles.touching @ tiles.volumes) / np.maximum(tiles.touching @ content, 1e-9)
        logs = np.log(room)[nearest.indices] / dim
        spread = [
            extreme.reduceat(logs, nearest.indptr[:-1]) for extreme in (np.maximum, np.minimum)
        ]
        layers = np.floor(reach_of(self.n, dim) + 0.45 * (dim < 3)) * (
            spread[0] - spread[1] > math.log(_GRADED)
        )
        grown = supports.tiles
        for layer in range(int(layers.max())):
            grown = diags_array(layers > layer, dtype=bool) @ grown @ tiles.touching
            nearest = nearest + grown
        return nearest
