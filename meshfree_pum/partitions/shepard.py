"""Shepard's partition of unity: radial weights on a point cloud, divided by their sum."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import as_domain, bounding_box, format_point
from meshfree_pum.linalg.rows import normalise_rows
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.partitions.base import PU1, PU2
from meshfree_pum.partitions.covering import covering_radii
from meshfree_pum.partitions.neighbours import ball_distances
from meshfree_pum.partitions.values import already_checked
from meshfree_pum.partitions.voronoi import Voronoi, as_cloud, as_queries


def wendland(q: Floats) -> Floats:
    """Wendland's C² weight (1 − q)⁴(4q + 1) for 0 ≤ q ≤ 1."""
    return np.square(np.square(1 - q)) * (4 * q + 1)


class Shepard(PU1):
    """φ_j = w_j / Σ_i w_i, where w_j(x) = weight(|x − x_j| / r_j) inside the ball of radius r_j.

    `points` is (n, d) and `radii` a number or (n,). `weight` maps an array of q in [0, 1) to values
    ≥ 0, and should fall to zero at q = 1. The balls must cover the domain; `covering` sees to that.
    """

    def __init__(
        self, points: ArrayLike, radii: ArrayLike, weight: Callable[[Floats], Any] = wendland
    ) -> None:
        self.points = as_cloud(points)
        self.radii = _as_radii(radii, len(self.points))
        if not callable(weight):
            raise InputError(
                f"weight is {weight!r}, but must be a function of q, such as lambda q: (1 - q)**2."
            )
        self.radial_weight = weight

    @classmethod
    def covering(
        cls, domain: Any, points: ArrayLike, weight: Callable[[Floats], Any] = wendland
    ) -> Self:
        """Shepard functions that cover the domain with little overlap.

        Each radius is 1.2 to 1.5 times the farthest reach of its Voronoi cell in the domain.
        """
        domain = as_domain(domain)
        cloud = as_cloud(points, bounding_box(domain).dim)
        return cls(cloud, covering_radii(domain, cloud), weight)

    @already_checked
    def evaluate(self, points: ArrayLike) -> csr_array:
        queries = as_queries(points, self.points.shape[1], "Shepard")
        values = ball_distances(self.points, self.radii, queries)
        if self.radial_weight is wendland:
            values.data = wendland(values.data)
        else:
            values.data = self._own_weights(values.data, row_of_entry(values), queries)
            values.eliminate_zeros()
        uncovered = np.flatnonzero(np.diff(values.indptr) == 0)
        if len(uncovered):
            x = queries[uncovered[0]]
            distances = np.linalg.norm(self.points - x, axis=1)
            j = np.argmin(distances)
            raise InputError(
                f"The cloud leaves the point {format_point(x)} uncovered, and "
                f"{len(uncovered) - 1} more of the {len(queries)} sampled: the nearest cloud "
                f"point, number {j}, is {distances[j]:.6g} away and has radius "
                f"{self.radii[j]:.6g}. Enlarge the radii, add points, or use "
                "Shepard.covering(domain, points)."
            )
        return normalise_rows(values)

    def _own_weights(self, q: Floats, rows: np.ndarray, queries: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            result = np.asarray(self.radial_weight(q.copy()))
        if result.shape != q.shape or result.dtype.kind not in "biuf":
            raise InputError(
                f"weight returned shape {result.shape} and type {result.dtype} for q of shape "
                f"{q.shape}. Return one real number for each q."
            )
        weights = result.astype(np.float64)
        # An interpolating weight such as 1/q is infinite at its own point, where φ_j tends to 1.
        poles = (q == 0) & (weights == np.inf)
        bad = np.flatnonzero(~((np.isfinite(weights) & (weights >= -1e-13)) | poles))
        if len(bad):
            raise InputError(
                f"weight is {weights[bad[0]]:.6g} at q = {q[bad[0]]:.6g}, for the point "
                f"{format_point(queries[rows[bad[0]]])}. It must be finite and not negative "
                "for 0 < q < 1."
            )
        return np.where(np.isin(rows, rows[poles]), poles, np.maximum(weights, 0.0))

    def peak_points(self) -> Floats:
        return self.points

    def default_pu2(self) -> PU2:
        return Voronoi(self.points)

    def has_a_cell_each_in(self, pu2: PU2 | None) -> bool:
        return pu2 is None or np.array_equal(getattr(pu2, "points", ()), self.points)

    def __repr__(self) -> str:
        n, dim = self.points.shape
        return (
            f"Shepard({n} points in {dim}D, radii {self.radii.min():.3g} to {self.radii.max():.3g})"
        )


def _as_radii(radii: ArrayLike, count: int) -> Floats:
    try:
        given = np.asarray(radii, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"radii is {radii!r}. Give a number, or one for each point.") from error
    if given.shape not in ((), (count,)):
        raise InputError(
            f"radii has shape {given.shape} for {count} points. Give one number, or one for each."
        )
    result = np.full(count, given)
    bad = np.flatnonzero(~(np.isfinite(result) & (result > 0)))
    if len(bad):
        raise InputError(
            f"The radius of point {bad[0]} is {result[bad[0]]}. Radii must be positive and finite; "
            "Shepard.covering(domain, points) picks them."
        )
    result.flags.writeable = False
    return result
