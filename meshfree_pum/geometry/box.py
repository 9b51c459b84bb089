"""Intervals, rectangles and cuboids."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.points import as_floats, format_point

if TYPE_CHECKING:
    from meshfree_pum.geometry.mesh import Mesh


class Box:
    """The axis-parallel box between the corners `lower` and `upper`, each of shape (d,).

    Its sides are named "xmin", "xmax", "ymin", "ymax", "zmin" and "zmax".
    """

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        low = np.atleast_1d(as_floats(lower, "A box's lower corner"))
        high = np.atleast_1d(as_floats(upper, "A box's upper corner"))
        if low.shape != high.shape or low.shape not in ((1,), (2,), (3,)):
            raise InputError(
                "A box needs two corners with 1, 2 or 3 coordinates each, as in "
                f"Box([0, 0], [2, 1]), but their shapes are {low.shape} and {high.shape}."
            )
        if not (np.isfinite([low, high]).all() and (low < high).all()):
            raise InputError(
                "A box needs finite corners with lower < upper along every axis, as in "
                f"Box([0, 0], [2, 1]), but lower is {format_point(low)} and upper is "
                f"{format_point(high)}."
            )
        low.flags.writeable = high.flags.writeable = False
        self.lower: Floats = low
        self.upper: Floats = high

    @property
    def dim(self) -> int:
        """The number of space dimensions, d."""
        return len(self.lower)

    def mesh(self, n: int | Sequence[int]) -> "Mesh":
        """A simplex mesh with `n` intervals along every axis, or `n[i]` along axis i.

        Square (i, j) is cut along `/` where i + j is even, and along `\\` elsewhere. A cube is cut
        into six tetrahedra and mirrors its neighbours. `mesh(k * n)` refines `mesh(n)`.
        """
        from meshfree_pum.geometry.mesh import box_mesh  # meshes have boxes as their bounds

        return box_mesh(self, n)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Box) and self._corners() == other._corners()

    def __hash__(self) -> int:
        return hash(self._corners())

    def __reduce__(self) -> tuple[Any, ...]:
        return Box, self._corners()

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"

    def _corners(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        return tuple(self.lower.tolist()), tuple(self.upper.tolist())


def rounding(box: Box) -> Floats:
    """How far rounding alone can move a coordinate in the box, along each axis: (d,)."""
    return 4 * np.finfo(float).eps * np.maximum(abs(box.lower), abs(box.upper))


def tolerance(box: Box) -> Floats:
    """How far outside a point may lie, along each axis, and still be on the boundary: (d,)."""
    return 1e-9 * (box.upper - box.lower) + rounding(box)
