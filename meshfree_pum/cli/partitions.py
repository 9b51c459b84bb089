"""The partitions that `--pu` and `--points` ask for."""

from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSpace
from meshfree_pum.io import read_points
from meshfree_pum.partitions import Hats, Shepard, weighted_cloud
from meshfree_pum.space import defaults


def cloud(fine: FineSpace, points: int | Path, decimal: str | None = None) -> Floats:
    """Read the file of points, or spread that many over the domain."""
    if isinstance(points, Path):
        return read_points(points, dim=fine.mesh.dim, decimal=decimal)
    return weighted_cloud(fine.mesh.centroids, fine.mesh.volumes, _checked(points, fine))


def shepard(fine: FineSpace, points: Floats) -> Shepard:
    """Shepard functions on `points`, with radii that cover the domain."""
    return Shepard.covering(fine.mesh, points)


def _divisions(fine: FineSpace, count: int) -> list[int]:
    """Cells along each axis of a nearly square grid with about `count` vertices in the domain."""
    box = fine.mesh.bounds
    sides = box.upper - box.lower
    shares = sides / sides.max()
    wanted = max(_checked(count, fine) * sides.prod() / fine.mesh.volumes.sum(), 2)
    along = brentq(lambda n: np.prod(n * shares + 1) - wanted, 0, wanted)
    return [max(1, round(along * share)) for share in shares]


def hats(fine: FineSpace, count: int) -> Hats:
    """About `count` hat functions, on a regular mesh of the domain's bounding box."""
    return Hats(fine.mesh.bounds.mesh(_divisions(fine, count)))


def _checked(count: int, fine: FineSpace) -> int:
    if count > fine.dim:
        raise InputError(
            f"--points {count} is more than the {fine.dim:,} fine nodes. Give far fewer, such as "
            f"{defaults.point_count(fine)}."
        )
    return count
