"""Checks of the plain numbers that geometry starts from: points, lengths and cell counts."""

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.scalars import is_positive

MAX_CELLS = 200_000_000


def as_floats(values: ArrayLike, name: str) -> Floats:
    """A C-contiguous float64 copy of real numbers."""
    try:
        array = np.asarray(values)
        if array.dtype.kind in "fiuO":
            return array.astype(np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a regular array of real numbers: {error}") from None
    raise InputError(f"{name} must be real numbers, but their type is {array.dtype}.")


def as_points(points: ArrayLike, dim: int | None = None, name: str = "points") -> Floats:
    """A finite float64 copy of `points`, of shape (n, d)."""
    array = as_floats(points, name)
    if array.ndim != 2 or (array.shape[1] != dim if dim else not 1 <= array.shape[1] <= 3):
        raise InputError(_wrong_shape(array.shape, dim, name))
    finite = np.isfinite(array)
    if np.count_nonzero(finite) != array.size:  # a third of the fixed cost of `all`
        row = int(np.argmin(finite.all(axis=1)))
        raise InputError(f"{name} must be finite, but row {row} is {format_point(array[row])}.")
    return array


def _wrong_shape(shape: tuple[int, ...], dim: int | None, name: str) -> str:
    wanted = f"(n, {dim})" if dim else "(n, d) with d = 1, 2 or 3"
    remedy = "Give one row for each point."
    if len(shape) == 2 and shape[0] in ((dim,) if dim else (1, 2, 3)) and shape[1] > 3:
        remedy = "Transpose the array, so that each point is a row."
    elif len(shape) == 1 and dim in (1, None):
        remedy = "Write x[:, None] for points on a line, or [point] for a single point."
    elif len(shape) == 1 and shape[0] == dim:
        remedy = "Write [point] for a single point."
    return f"{name} must have shape {wanted}, not {shape}. {remedy}"


def format_point(point: Floats) -> str:
    """A point for a message, with digits enough for map coordinates."""
    return "(" + ", ".join(f"{x:.12g}" for x in point) + ")"


def as_length(value: object, name: str = "h") -> float:
    """A positive, finite number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not is_positive(value):
        raise InputError(f"{name} must be a positive length in the domain's units, not {value!r}.")
    return float(value)


def check_cell_count(count: float, cause: str) -> None:
    """Refuse, before anything is allocated, a mesh that no workstation can hold."""
    if count > MAX_CELLS:
        raise InputError(
            f"{cause} would give about {min(count, 1e300):.2g} cells, and the limit is "
            f"{MAX_CELLS:.0e}. Choose larger cells; h is a length in the domain's units."
        )
