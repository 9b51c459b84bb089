"""Checks of what users give: points, lengths, cell counts, and the arrays of a simplex mesh."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.reference_cells import determinants
from meshfree_pum.geometry.topology import all_facets, label_rows
from meshfree_pum.scalars import is_positive

MAX_CELLS = 200_000_000
SIMPLICES = {1: "intervals", 2: "triangles", 3: "tetrahedra"}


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
        shape, remedy = array.shape, "Give one row for each point."
        if len(shape) == 2 and shape[0] in ((dim,) if dim else (1, 2, 3)) and shape[1] > 3:
            remedy = "Transpose the array, so that each point is a row."
        elif len(shape) == 1 and dim in (1, None):
            remedy = "Write x[:, None] for points on a line, or [point] for a single point."
        elif len(shape) == 1 and shape[0] == dim:
            remedy = "Write [point] for a single point."
        wanted = f"(n, {dim})" if dim else "(n, d) with d = 1, 2 or 3"
        raise InputError(f"{name} must have shape {wanted}, not {shape}. {remedy}")
    finite = np.isfinite(array)
    if np.count_nonzero(finite) != array.size:  # a third of the fixed cost of `all`
        row = int(np.argmin(finite.all(axis=1)))
        raise InputError(f"{name} must be finite, but row {row} is {format_point(array[row])}.")
    return array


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


def as_array(values: ArrayLike, name: str) -> np.ndarray:
    try:
        return np.asarray(values)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths.") from None


def as_indices(values: ArrayLike, count: int, name: str, things: str) -> Ints:
    """An int64 copy of indices into `count` things. Whole floats, as from `loadtxt`, will do."""
    array = as_array(values, name)
    if array.dtype.kind not in "iu" and (array.dtype.kind != "f" or (array != array.round()).any()):
        raise InputError(f"{name} must hold whole numbers, the indices of {things}.")
    if array.size and (array.min() < 0 or array.max() >= count):
        bad = array.min() if array.min() < 0 else array.max()
        raise InputError(
            f"{name} holds the index {bad}, but there are {count} {things}, counted from 0."
        )
    return array.astype(np.int64, order="C")


def as_cells(cells: ArrayLike, points: Floats) -> Ints:
    """Simplices (nc, d + 1) that have volume and do not overlap their neighbours."""
    result = as_indices(cells, len(points), "cells", "points")
    dim = points.shape[1]
    if result.ndim != 2 or result.shape[1] != dim + 1 or len(result) == 0:
        remedy = "Give one row for each cell, and cut other shapes into simplices."
        if result.ndim == 2 and 2 <= result.shape[1] <= dim:
            remedy = "Curves and surfaces are not supported; if a coordinate is constant, drop it."
        raise InputError(
            f"A mesh of {dim}D points needs {SIMPLICES[dim]}: cells of shape (n, {dim + 1}) with "
            f"n ≥ 1, not {result.shape}. {remedy}"
        )
    ascending = np.sort(result, axis=1)
    signs = orientations(points, ascending)
    if len(flat := np.flatnonzero(signs == 0)):
        corners = ", ".join(format_point(point) for point in points[result[flat[0]]])
        raise InputError(
            f"Cell {flat[0]} is degenerate: its vertices {corners} span no volume ({len(flat)} "
            "such in all). Remove such cells, or mesh again."
        )
    # A facet has at most one cell on each of its two sides.
    label, _ = label_rows(all_facets(ascending))
    side = 2 * label + (signs[:, None] * (-1) ** np.arange(dim + 1) > 0).ravel()
    crowded = np.bincount(side)[side] > 1
    if crowded.any():
        first, second = np.flatnonzero(side == side[np.argmax(crowded)])[:2] // (dim + 1)
        place = format_point(points[ascending[first]].mean(axis=0))
        if (ascending[first] == ascending[second]).all():
            raise InputError(
                f"Cells {first} and {second}, at {place}, are duplicates. List each cell once."
            )
        raise InputError(
            f"Cells {first} and {second} overlap near {place}: they lie on the same side of a "
            "facet that they share. Check the numbering of the points, or mesh again."
        )
    return result


def orientations(points: Floats, cells: Ints) -> Floats:
    """The sign of each simplex's volume, or 0 where that volume is only rounding error."""
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    # Axis by axis, so that the thin cells of a layered model pass.
    extent = np.maximum.reduce([abs(edge) for edge in edges.transpose(1, 0, 2)])
    extent[extent == 0] = 1
    volume = determinants(edges / extent[:, None])
    noise = np.finfo(float).eps * (abs(points[cells[:, 0]]) / extent).sum(axis=1)
    return np.sign(volume) * (abs(volume) > 1e-14 + 2 * noise)


def as_regions(regions: Mapping[str, ArrayLike] | None, count: int) -> dict[str, Ints]:
    """Ascending cell indices for each name, from indices or a mask."""
    result: dict[str, Ints] = {}
    for name, cells in _named(regions, "regions").items():
        array = as_array(cells, f"Region {name!r}")
        if array.ndim != 1 or (array.dtype == bool and len(array) != count):
            raise InputError(
                f"Region {name!r} has shape {array.shape}. Give a list of cell indices, or a "
                f"boolean mask of shape ({count},)."
            )
        if array.dtype == bool:
            array = np.flatnonzero(array)
        indices = as_indices(array, count, f"Region {name!r}", "cells")
        result[name] = np.flatnonzero(np.bincount(indices))
    return result


def as_boundaries(
    boundaries: Mapping[str, ArrayLike] | None, dim: int, number: Ints
) -> dict[str, Ints]:
    """Facets (nf, d) for each name, with the given point i renumbered as `number[i]`."""
    result = {}
    for name, facets in _named(boundaries, "boundaries").items():
        array = as_indices(facets, len(number), f"Boundary {name!r}", "points")
        if array.size == 0 or (dim == 1 and array.ndim < 2):
            array = array.reshape(-1, dim)
        if array.ndim != 2 or array.shape[1] != dim:
            raise InputError(
                f"Boundary {name!r} has shape {array.shape}. Give the vertex indices of its "
                f"facets, one facet in each row: shape (n, {dim})."
            )
        if (number[array] < 0).any():
            raise InputError(
                f"Boundary {name!r} uses point {array[number[array] < 0][0]}, which belongs to no "
                "cell. Tag only facets of the cells."
            )
        result[name] = number[array]
    return result


def _named(groups: Mapping[str, ArrayLike] | None, what: str) -> Mapping[str, ArrayLike]:
    groups = {} if groups is None else groups
    if not isinstance(groups, Mapping):
        raise InputError(
            f"{what} must be a dict from names to arrays, not {type(groups).__name__}."
        )
    for name in groups:
        if not isinstance(name, str):
            raise InputError(f"The names of {what} must be strings: write '{name}', not {name!r}.")
    return groups
