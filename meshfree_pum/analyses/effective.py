"""The effective conductivity of a raster."""

import numpy as np
from scipy import ndimage

from meshfree_pum.arrays import Bools, Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import discretize, energy
from meshfree_pum.problem import Dirichlet, Problem, Raster, hole_pixels
from meshfree_pum.space import solve_iteratively
from meshfree_pum.space.iteration import as_tolerance

# A direct solve is the quicker up to a cube of about this many voxels a side.
_DIRECT_SIDE = 40


def effective_conductivity(raster: Raster, tol: float = 0.01) -> Floats:
    """(d,): along each axis, the uniform conductivity that would carry the same flux.

    For each, u is 1 and 0 on that axis's two faces, and the others are insulated. Zero pixels are
    holes, and with no path across the answer is 0. The relative error is at most `tol`, against
    the finite element solution with one multilinear cell for each pixel.
    """
    if not isinstance(raster, Raster):
        raise InputError(
            f"effective_conductivity needs a Raster, not a {type(raster).__name__}. Pass "
            "Raster(values, box), or the result of read_raster(path)."
        )
    tol = as_tolerance(tol)
    if not raster.values.any():
        return np.zeros(raster.box.dim)
    Problem(raster.box, raster)  # refuses a bad pixel, by its index in the user's own array
    raster = _without_repeats(raster)
    return np.array([_along(raster, axis, tol) for axis in range(raster.box.dim)])


def _without_repeats(raster: Raster) -> Raster:
    """One pixel along each axis on which nothing depends: u is constant or linear along it."""
    values, d = raster.values, raster.box.dim
    if values.ndim == d + 2:  # a full tensor turns the flow
        return raster
    for axis in range(d):
        first = values.take([0], axis)
        if (values == first).all():
            values = first
    return Raster(values, raster.box)


def _along(raster: Raster, axis: int, tol: float) -> float:
    box, values = raster.box, raster.values
    carrying = _carrying(raster, axis)
    if not carrying.any():
        return 0.0
    values = values * carrying.reshape(carrying.shape + (1,) * (values.ndim - box.dim))
    name = "xyz"[axis]
    boundary = {f"{name}min": Dirichlet(1.0), f"{name}max": Dirichlet(0.0)}
    fine = discretize(Problem(box, Raster(values, box), 0.0, boundary), backend="grid")
    # The energy is too large by the square of u's relative error. Half of that is a margin.
    u = fine.solve() if _direct_is_cheaper(carrying) else solve_iteratively(fine, tol**0.5 / 2)
    sides = box.upper - box.lower
    conductivity = energy(fine.stiffness, u.values) * sides[axis] ** 2 / sides.prod()
    # The linear function's energy is an upper bound too, and for a nearly even field a closer one.
    while values.ndim > box.dim:
        values = values[..., axis]
    return float(min(conductivity, values.mean()))


def _carrying(raster: Raster, axis: int) -> Bools:
    """The pixels that are connected to both faces."""
    holes = hole_pixels(raster)
    if holes is None:
        return np.ones(raster.shape, bool)
    labels = ndimage.label(~holes)[0]
    return np.isin(labels, np.intersect1d(labels.take(0, axis), labels.take(-1, axis))) & ~holes


def _direct_is_cheaper(carrying: Bools) -> bool:
    """For each of a × b × c voxels, a ≤ b ≤ c, dissection costs a²b and iteration a constant."""
    if carrying.ndim < 3:
        return True
    a, b, _ = sorted(carrying.shape)
    return bool(a * a * b * carrying.mean() ** 2 <= _DIRECT_SIDE**3)
