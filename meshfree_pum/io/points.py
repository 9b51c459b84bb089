"""Reading a user's cloud of points."""

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.atomic import PathLike
from meshfree_pum.io.column_names import role_of
from meshfree_pum.io.esri import is_esri
from meshfree_pum.io.gslib import find_gslib
from meshfree_pum.io.inputs import open_input
from meshfree_pum.io.numerals import check_decimal, to_numbers
from meshfree_pum.io.numpy_files import NPY_MAGIC, read_array
from meshfree_pum.io.other_text import refuse_other_text
from meshfree_pum.io.tables import Table, axis_columns, find_table, rectangle
from meshfree_pum.io.text import read_lines


def read_points(path: PathLike, *, dim: int | None = None, decimal: str | None = None) -> Floats:
    """Read points of shape (n, d) from a text table or a `.npy` file, one point to a row.

    If a header names columns x, y and z, those are taken, in whatever order they stand, and other
    columns are left out. Otherwise the table must have one, two or three columns.

    Args:
        path: The file.
        dim: The number of coordinates to expect; a file with another number is refused.
        decimal: "." or ",", needed only where a table leaves its decimal mark ambiguous.
    """
    check_decimal(decimal)
    if dim not in (None, 1, 2, 3):
        raise InputError(f"dim must be 1, 2 or 3, not {dim!r}.")
    with open_input(path) as stream:
        if stream.read(len(NPY_MAGIC)) == NPY_MAGIC:
            points = read_array(stream).astype(np.float64)
            points = points[:, None] if points.ndim == 1 else points
        else:
            points = _coordinates(_table(read_lines(stream), decimal, dim), decimal)
        if points.ndim != 2 or points.shape[1] not in ((dim,) if dim else (1, 2, 3)):
            raise InputError(
                f"its shape is {points.shape}, but points need one row each, of "
                f"{dim or '1, 2 or 3'} coordinates. In a table with further columns, name the "
                "coordinates x, y and z in a header."
            )
        bad = np.flatnonzero(~np.isfinite(points).all(axis=1))
        if bad.size:
            raise InputError(f"point {bad[0]} is {points[bad[0]]}, not finite. Remove it.")
    return np.ascontiguousarray(points)


def _table(lines: list[str], decimal: str | None, dim: int | None) -> Table:
    refuse_other_text(lines)
    if is_esri(lines):
        raise InputError(
            "it is an ESRI ASCII grid, not a list of points. Read it with read_raster."
        )
    if gslib := find_gslib(lines, decimal):
        return gslib.table
    return rectangle(find_table(lines, decimal, dim))


def _by_other_names(names: list[str]) -> dict[str, int]:
    """The columns of coordinates with names such as easting and northing."""
    roles = [(role_of(name), column) for column, name in enumerate(names)]
    found = [
        (role.axis[-1], column) for role, column in roles if role and role.kind == "coordinate"
    ]
    return (
        dict(found) if {"x", "y"} <= dict(found).keys() and len(dict(found)) == len(found) else {}
    )


def _coordinates(table: Table, decimal: str | None) -> Floats:
    named = axis_columns(table.names)
    if "x" not in named:
        named = _by_other_names(table.names or []) or named
    if not named or (len(named) == 1 and "x" not in named):
        return to_numbers(table.rows, decimal)
    line, last = table.rows[-1]
    if last[0].lower().rstrip(":") in ("total", "totals", "sum", "mean", "average"):
        raise InputError(f"line {line} is a row of totals ({last[0]!r}), not a point. Remove it.")
    return to_numbers(table.rows, decimal, [named[axis] for axis in sorted(named)])
