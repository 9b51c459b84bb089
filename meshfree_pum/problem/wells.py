"""Sources concentrated at a few points."""

from math import isfinite

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.problem.values import real_array


class Wells:
    """A source of total strength `rates[i]` at each of `points` (n, d); a negative rate is a sink.

    Each rate is spread evenly over the part of the ball of `radius` (a number, or one for each
    well) that lies in the domain. By default it is spread over the fine cell that holds the point.
    In elasticity `rates` (n, d) are forces, which by default act at the points themselves.
    """

    __slots__ = ("points", "radius", "rates")

    def __init__(
        self, points: ArrayLike, rates: ArrayLike, radius: ArrayLike | None = None
    ) -> None:
        self.points = x = real_array(points, "Wells' points")
        if x.ndim != 2 or not x.size or x.shape[1] > 3:
            raise InputError(
                f"Wells' points have shape {x.shape}. Give at least one, as an (n, d) array with "
                "d = 1, 2 or 3: [[x, y]] is one well in 2D."
            )
        rates = real_array(rates, "Wells' rates")
        are_forces = rates.shape == x.shape and x.shape[1] > 1
        self.rates = rates if are_forces else _for_each(rates, len(x), "rates")
        # Wells are made once for each query, and for a few numbers Python's sum beats numpy's.
        if not isfinite(sum(x.ravel().tolist(), sum(self.rates.ravel().tolist()))):
            i = np.argmin(np.isfinite(np.column_stack([x, self.rates])).all(axis=1))
            raise InputError(f"Well {i} is at {x[i]} with rate {self.rates[i]}. Make both finite.")
        self.radius: float | Floats | None = None
        if radius is not None:
            radii = real_array(radius, "Wells' radius")
            if not np.all(np.isfinite(radii) & (radii > 0)):
                raise InputError(
                    f"Wells' radius is {radius}. Give a positive length, or None for one fine cell."
                )
            self.radius = _for_each(radii, len(x), "radii") if radii.ndim else float(radii)

    def __repr__(self) -> str:
        radius = "" if self.radius is None else f", radius {self.radius}"
        count, dim = self.points.shape
        net = ", ".join(f"{total:.4g}" for total in np.ravel(self.rates.sum(axis=0)))
        return f"Wells({count} in {dim}D, net rate {net}{radius})"


def _for_each(values: Floats, count: int, name: str) -> Floats:
    if values.shape == (count,):
        return values
    if values.ndim == 0:
        return np.full(count, values)
    raise InputError(
        f"Wells has {count} points but {name} of shape {values.shape}. Give one for each point"
        + (f"; forces are ({count}, d)." if name == "rates" else ".")
    )
