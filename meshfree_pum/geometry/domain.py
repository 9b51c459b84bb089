"""What every kind of domain can answer: a `Box`, a shapely polygon, or a mesh."""

from typing import TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike
from shapely import MultiPolygon, Polygon

from meshfree_pum.arrays import Bools
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.box import Box, tolerance
from meshfree_pum.geometry.mesh import CellMesh
from meshfree_pum.geometry.nearest import find_cells
from meshfree_pum.geometry.points import as_points

Domain: TypeAlias = Box | Polygon | MultiPolygon | CellMesh


def as_domain(domain: object) -> Domain:
    """The domain itself, once it is known to be valid. A polygon loses a constant z."""
    if isinstance(domain, Box | CellMesh):
        return domain
    if not isinstance(domain, Polygon | MultiPolygon):
        raise InputError(
            "A domain must be a Box, a shapely Polygon or MultiPolygon, or a Mesh, not "
            f"{type(domain).__name__}. Examples are Box([0, 0], [1, 1]) and read_mesh(path)."
        )
    if domain.is_empty:
        raise InputError("The polygon is empty. Check the operations that made it.")
    if not domain.is_valid:
        raise InputError(
            f"The polygon is invalid: {shapely.is_valid_reason(domain)}. Its rings must not cross, "
            "and its holes must lie inside it; shapely.make_valid can repair it."
        )
    if domain.has_z:
        if np.ptp(shapely.get_coordinates(domain, include_z=True)[:, 2]) != 0:
            raise InputError(
                "The polygon's z coordinate varies, but a polygon is a plane domain. Project it "
                "with shapely.force_2d, or use a Mesh."
            )
        return shapely.force_2d(domain)
    return domain


def bounding_box(domain: Domain) -> Box:
    """The smallest box around the domain; for a mesh with holes, around it and its holes."""
    if isinstance(domain, Box):
        return domain
    if isinstance(domain, CellMesh):
        return domain.bounds
    return Box(domain.bounds[:2], domain.bounds[2:])


def measure(domain: Domain) -> float:
    """The domain's length, area or volume."""
    if isinstance(domain, Box):
        return float(np.prod(domain.upper - domain.lower))
    return float(domain.volumes.sum() if isinstance(domain, CellMesh) else domain.area)


def contains(domain: Domain, points: ArrayLike) -> Bools:
    """Which of `points` (n, d) lie in the domain or on its boundary: (n,)."""
    if isinstance(domain, CellMesh):
        return find_cells(domain, points)[0] >= 0
    box = bounding_box(domain)
    points, slack = as_points(points, box.dim), tolerance(box)
    inside: Bools = np.all((points >= box.lower - slack) & (points <= box.upper + slack), axis=1)
    if isinstance(domain, Box):
        return inside
    shapely.prepare(domain)
    doubtful = inside & ~shapely.intersects_xy(domain, points)
    inside[doubtful] = shapely.dwithin(domain, shapely.points(points[doubtful]), slack.max())
    return inside
