"""The indicator functions of a cloud's Voronoi cells."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import as_points, format_point
from meshfree_pum.linalg.rows import indicator_matrix
from meshfree_pum.partitions.base import PU2
from meshfree_pum.partitions.neighbours import nearest
from meshfree_pum.partitions.values import already_checked


class Voronoi(PU2):
    """φ̂_i is 1 where `points[i]` is the nearest point, the first such in a tie, and else 0."""

    def __init__(self, points: ArrayLike) -> None:
        self.points = as_cloud(points)

    @already_checked
    def evaluate(self, points: ArrayLike) -> csr_array:
        queries = as_queries(points, self.points.shape[1], "Voronoi")
        return indicator_matrix(nearest(self.points, queries), len(self.points))

    def __repr__(self) -> str:
        return f"Voronoi({len(self.points)} points in {self.points.shape[1]}D)"


def as_cloud(points: ArrayLike, dim: int | None = None) -> Floats:
    """A read-only copy of at least one point, (n, d), none of them given twice."""
    cloud = np.array(as_points(points, dim))
    if len(cloud) == 0:
        raise InputError("The cloud has no points. Give at least one, as from `point_cloud`.")
    order = np.lexsort(cloud.T)
    same = np.flatnonzero((np.diff(cloud[order], axis=0) == 0).all(axis=1))
    if len(same):
        i, j = order[same[0]], order[same[0] + 1]
        raise InputError(
            f"Points {i} and {j} are duplicates, both at {format_point(cloud[i])}. Remove "
            "duplicate points, for example with numpy.unique(points, axis=0)."
        )
    cloud.flags.writeable = False
    return cloud


def as_queries(points: ArrayLike, dim: int, name: str) -> Floats:
    """Points (n, dim) at which the partition called `name` is evaluated."""
    if isinstance(points, np.ndarray) and points.ndim == 2 and points.shape[1] != dim:
        raise InputError(
            f"{name} is a partition in {dim}D, but is evaluated at points of shape {points.shape}. "
            "Build it in the dimension of the domain; points are arrays of shape (n, d)."
        )
    return as_points(points, dim)
