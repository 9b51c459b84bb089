"""Values on a regular array of pixels or voxels."""

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box, as_points, format_point
from meshfree_pum.problem.values import real_array


class Raster:
    """A field that is constant on each pixel of `box`; `values[i, j, k]` runs along x, y, z.

    One more axis of length d makes it a diagonal tensor, and two more a full one. As a
    coefficient, a pixel that is exactly zero is a hole in the domain.
    """

    def __init__(self, values: ArrayLike, box: Box) -> None:
        if not isinstance(box, Box):
            raise InputError(f"A Raster's box must be a Box(lower, upper), not {box!r}.")
        array, d = real_array(values, "A Raster's values"), box.dim
        if array.ndim < d or array.shape[d:] not in [(), (d,), (d, d)] or array.size == 0:
            raise InputError(
                f"A Raster's values have shape {array.shape}, which does not fit a box in {d}D. "
                f"Give {d} non-empty axes of pixels, then one more of length {d} for a diagonal "
                "tensor, or two more for a full one."
            )
        if not np.isfinite(array).all():
            index = np.unravel_index(np.argmin(np.isfinite(array)), array.shape)
            raise InputError(
                f"A Raster's values{[int(i) for i in index]} is {array[index]}. Make every value "
                "finite; in a coefficient, 0 marks a hole."
            )
        array.flags.writeable = False
        self.values = array
        self.box = box

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of pixels along each of the d axes."""
        return self.values.shape[: self.box.dim]

    @property
    def spacing(self) -> Floats:
        """A pixel's sides, (d,)."""
        return (self.box.upper - self.box.lower) / self.shape

    def __call__(self, points: ArrayLike) -> Floats:
        """The values of the pixels that hold `points` (n, d): (n,), (n, d) or (n, d, d)."""
        x = as_points(points, self.box.dim)
        index = []
        for axis, (n, step) in enumerate(zip(self.shape, self.spacing, strict=True)):
            position = (x[:, axis] - self.box.lower[axis]) / step
            outside = np.abs(position - n / 2) > n * (0.5 + 1e-6)
            if outside.any():
                raise InputError(
                    f"The point {format_point(x[outside.argmax()])} is outside the Raster's "
                    f"{self.box}. Give the Raster a box that covers the domain."
                )
            index.append(np.clip(position.astype(np.int64), 0, n - 1))
        return self.values[tuple(index)]

    def __repr__(self) -> str:
        kind = ["", " diagonal tensors", " full tensors"][self.values.ndim - self.box.dim]
        return (
            f"Raster({' × '.join(map(str, self.shape))}{kind} from {self.values.min():.4g} to "
            f"{self.values.max():.4g}, on {self.box})"
        )


def require_cover(raster: Raster, bounds: Box, name: str) -> None:
    """Refuse a raster that does not reach over all of `bounds`."""
    box = raster.box
    if box.dim == bounds.dim:
        slack = 1e-6 * (box.upper - box.lower)
        if np.all(box.lower - slack <= bounds.lower) and np.all(box.upper + slack >= bounds.upper):
            return
    raise InputError(
        f"{name} is a Raster on {box}, which does not cover the domain's {bounds}. Give the "
        "Raster a box that covers the domain, or use raster.box as the domain."
    )
