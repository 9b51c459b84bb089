"""Radii with which a cloud's balls cover a domain.

The reach of a point is the distance to the farthest spot of its Voronoi cell in the domain. Branch
and bound on ever smaller boxes brackets it, which needs no triangulation and so works for any
cloud: scattered, clustered or collinear.
"""

import itertools
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.geometry import (
    Box,
    CellMesh,
    bounding_box,
    contains,
    measure,
    sample_boundary,
)
from meshfree_pum.linalg.native import uniform_kernel
from meshfree_pum.partitions.neighbours import Boxes, nearest
from meshfree_pum.scalars import TIE

_FACTOR = 1.35  # the radius over the reach found
_LEAST_FACTOR = 1.21  # the radius over the true reach is at least this


def covering_radii(domain: Any, cloud: Floats) -> Floats:
    """For each point (n, d), 1.2 to 1.35 times its reach. The open balls cover the domain."""
    n, dim = cloud.shape
    box = bounding_box(domain)
    boxes = Boxes(cloud, box.lower, box.upper)
    reach = np.zeros(n)
    outline = None if fills_its_box(domain) else _Outline(domain, n, dim)
    if outline is not None:
        owner = nearest(cloud, outline.points)
        np.maximum.at(reach, owner, np.linalg.norm(outline.points - cloud[owner], axis=1))
    at_least = np.zeros(n)
    while len(boxes.centers):
        spread = float(np.linalg.norm(boxes.half))
        inside, relevant = np.ones((2, len(boxes.centers)), dtype=bool)
        if outline is not None:
            inside = contains(domain, boxes.centers)
            relevant[~inside] = outline.near(boxes.centers[~inside], spread)
        reach, farthest = _bracket(
            boxes.centers, boxes.half, inside, boxes.indptr, boxes.items, cloud, reach
        )
        of_box = np.repeat(np.arange(len(inside)), np.diff(boxes.indptr))
        open_ = np.zeros(len(inside), dtype=bool)
        open_[of_box[_LEAST_FACTOR * farthest > _FACTOR * reach[boxes.items]]] = True
        open_ &= relevant
        # Two kinds of box never close: those just outside the boundary, and those in cells that are
        # thinner than we can afford to resolve. Their points get radii that surely cover them.
        given_up = open_ & (len(boxes.items) > 4000 * n + 2**19 or spread < TIE * TIE * _size(box))
        if outline is not None and spread < outline.spacing / 2:
            given_up |= open_ & ~inside
        margin = np.where(inside[of_box], _LEAST_FACTOR, 1.1)
        left = given_up[of_box]
        np.maximum.at(at_least, boxes.items[left], (margin * farthest)[left])
        boxes.halve(np.flatnonzero(open_ & ~given_up), long_list=dim + 1)
    radii = np.maximum(_FACTOR * reach, at_least)
    # A point whose cell misses the domain gets a ball within that cell, and so no function.
    if not radii.all():
        radii[radii == 0] = KDTree(cloud).query(cloud[radii == 0], k=2)[0][:, 1] / 2
    return radii


def fills_its_box(domain: Any) -> bool:
    """Whether the domain is its bounding box, but for slits without width."""
    return measure(domain) > (1 - TIE) * measure(bounding_box(domain))


def _size(box: Box) -> float:
    return float(np.linalg.norm(np.subtract(box.upper, box.lower)))


class _Outline:
    """Samples of a domain's boundary, such that each boundary point has one within `spacing`."""

    def __init__(self, domain: Any, n: int, dim: int) -> None:
        self.spacing = (measure(domain) / n) ** (1 / dim) / (8 if dim == 3 else 40)
        corners = _dense_corners(domain, self.spacing) if isinstance(domain, CellMesh) else None
        self.points = sample_boundary(domain, self.spacing) if corners is None else corners
        self._tree = KDTree(self.points, balanced_tree=False)

    def near(self, points: Floats, distance: float) -> np.ndarray:
        """Whether the boundary may pass within `distance` of each point."""
        bound = distance + self.spacing
        return np.isfinite(self._tree.query(points, distance_upper_bound=bound)[0])


def _dense_corners(mesh: CellMesh, spacing: float) -> Floats | None:
    """The boundary's vertices, if they are close enough to serve as they are, as in an image."""
    facets = mesh.layout.facet_vertices
    for a, b in itertools.combinations(facets.T, 2):
        # Every point of a facet lies within its diameter / √3 of one of its corners.
        if np.square(mesh.points[a] - mesh.points[b]).sum(axis=1).max() > 3 * spacing**2:
            return None
    return mesh.points[np.flatnonzero(np.bincount(facets.ravel()))]


@uniform_kernel
def _bracket(
    centers: Floats,
    half: Floats,
    inside: Ints,
    indptr: Ints,
    items: Ints,
    cloud: Floats,
    old: Floats,
) -> tuple[Floats, Floats]:
    """The reaches with the boxes' centres counted, and each candidate's farthest corner."""
    reach, farthest = np.empty(len(old)), np.empty(len(items))
    for j in range(len(old)):
        reach[j] = old[j]
    squares = np.empty(len(old))
    for b in range(len(centers)):
        least = np.inf
        for e in range(indptr[b], indptr[b + 1]):
            j, square, corner = items[e], 0.0, 0.0
            for a in range(len(half)):
                square += (centers[b, a] - cloud[j, a]) ** 2
                corner += (abs(centers[b, a] - cloud[j, a]) + half[a]) ** 2
            squares[j], farthest[e], least = square, np.sqrt(corner), min(least, square)
        if inside[b]:
            for e in range(indptr[b], indptr[b + 1]):
                if squares[items[e]] <= least * (1 + TIE):
                    reach[items[e]] = max(reach[items[e]], np.sqrt(least))
    return reach, farthest
