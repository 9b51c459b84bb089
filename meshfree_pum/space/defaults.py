"""The choices that are made for the user."""

import math

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from meshfree_pum.arrays import Floats
from meshfree_pum.fine import FineSpace
from meshfree_pum.geometry import contains, measure
from meshfree_pum.linalg.sparse import pattern_of
from meshfree_pum.partitions import Sampled, Shepard, point_cloud, weighted_cloud
from meshfree_pum.patches import PatchRule, Supports, Tiles

# By dimension. A default patch stays under this share of the domain unless the cloud is tiny.
LARGEST_SHARE = {1: 0.28, 2: 0.28, 3: 0.47}
_BALL = {1: 2.0, 2: math.pi, 3: 4 * math.pi / 3}


def point_count(fine: FineSpace) -> int:
    """A few hundred points: fewer on a small mesh, more where tiles would grow too costly."""
    least_nodes, usual, most_nodes = {1: (16, 100, 10**5), 2: (25, 289, 4000), 3: (60, 512, 600)}[
        fine.mesh.dim
    ]
    return max(1, min(usual, fine.dim // least_nodes), fine.dim // most_nodes)


def cloud(fine: FineSpace, count: int) -> Floats:
    """Well-spread points in what the fine mesh covers."""
    domain, mesh = fine.problem.domain, fine.mesh
    if mesh.volumes.sum() > 0.999 * measure(domain):
        points = point_cloud(domain, count)
        if contains(mesh, points).all():
            return points
    return weighted_cloud(mesh.centroids, mesh.volumes, count)


def partition(fine: FineSpace, count: int | None = None) -> Shepard:
    return Shepard.covering(fine.mesh, cloud(fine, count or point_count(fine)))


def points_within(reach: float, dim: int) -> float:
    """How many points of an even cloud lie within `reach` spacings."""
    return float(_BALL[dim] * reach**dim)


def patch_size(points: int, dim: int) -> float:
    """How many of the cloud's points a default patch holds. Its reach grows like log(1/H)."""
    reach = {1: 3.0, 2: 1.6, 3: 0.9}[dim] + {1: 1.0, 2: 0.36, 3: 0.2}[dim] * math.log(points)
    return min(points_within(reach, dim), max(LARGEST_SHARE[dim] * points, points_within(2, dim)))


class Nearest(PatchRule):
    """Each patch takes the tiles nearest to its support, until they hold `size` of the PU1's points.

    Counting points rather than measuring lengths follows the density of a graded cloud, and makes
    all patches cost about the same. `size` may differ from patch to patch.
    """

    def __init__(self, sampled: Sampled, size: float | Floats | None = None) -> None:
        self.points = len(np.unique(sampled.pu1_origin))
        self.size = patch_size(self.points, sampled.fine.mesh.dim) if size is None else size
        self.metric = np.ones(sampled.fine.mesh.dim)
        # A function's point is spread over its support like the function itself.
        values, origin = sampled.pu1, sampled.pu1_origin
        totals = np.bincount(origin, np.bincount(values.indices, values.data, len(origin)))
        self._density = values @ (1 / totals[origin])

    def extend(self, tiles: Tiles, supports: Supports) -> sparse.csr_array:
        nodes = tiles._node_sets
        content = nodes @ (self._density / np.bincount(nodes.indices))
        places = (tiles.centers - tiles.centers[0]) * self.metric
        volumes = supports.tiles @ tiles.volumes
        centres = supports.tiles @ (places * tiles.volumes[:, None]) / volumes[:, None]
        # A wide support's patch reaches as far beyond it as a single cell's does.
        dim = places.shape[1]
        own = np.maximum(supports.tiles @ content, 1.0)
        wanted = (np.asarray(self.size) ** (1 / dim) + (own ** (1 / dim) - 1) / 2) ** dim
        count = min(tiles.count, math.ceil(1.5 * wanted.max() * tiles.count / self.points) + 8)
        gaps, near = KDTree(places).query(centres, np.arange(1, count + 1))
        # Tiles at the same distance are taken in the same order in any units.
        rounded = np.round(gaps / max(gaps.max(), np.finfo(float).tiny), 6)
        near = np.take_along_axis(near, np.lexsort((near, rounded)), axis=1)
        taken = np.cumsum(content[near], axis=1) - content[near] / 2 <= wanted[:, None] * (1 + 1e-6)
        first = np.concatenate([[0], np.cumsum(taken.sum(axis=1))])
        return pattern_of(first, near[taken], tiles.count) + supports.tiles @ tiles.touching
