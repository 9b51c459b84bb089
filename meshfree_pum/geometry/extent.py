"""The corners of an axis-parallel box, and the tolerances that follow from them."""

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.validation import as_floats, format_point


class Extent:
    """A `Box` without its `mesh` method, for the code that meshes are built from."""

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

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"


def rounding(box: Extent) -> Floats:
    """How far rounding alone can move a coordinate in the box, along each axis: (d,)."""
    return 4 * np.finfo(float).eps * np.maximum(abs(box.lower), abs(box.upper))


def tolerance(box: Extent) -> Floats:
    """How far outside a point may lie, along each axis, and still be on the boundary: (d,)."""
    return 1e-9 * (box.upper - box.lower) + rounding(box)
