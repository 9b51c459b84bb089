"""A raster from a text table: rows of cells, a plain list, a list of cells, GSLIB or ESRI."""

import math
import re
from dataclasses import replace

import numpy as np

from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.io.cell_lists import CellList, is_lattice
from meshfree_pum.io.esri import is_esri, read_esri
from meshfree_pum.io.gslib import Gslib, find_gslib
from meshfree_pum.io.inputs import Shape, Stored, times
from meshfree_pum.io.numerals import Row, to_list, to_numbers
from meshfree_pum.io.other_text import refuse_other_text
from meshfree_pum.io.tables import Table, counting, find_table, listed, rectangle
from meshfree_pum.io.text import to_number

_TABLE = "text table"
_MODFLOW = re.compile(r"\s*INTERNAL\s+(?:FACTOR\s+)?(\S+)", re.IGNORECASE)


def read_table(
    lines: list[str], shape: Shape | None, key: str | None, decimal: str | None, axes: str | None
) -> Stored:
    """Read a table in its own layout, or as a plain list for the caller to fold into `shape`."""
    refuse_other_text(lines)
    stored = _read(lines, shape, key, decimal, axes)
    for axis, width in stored.spacing.items():
        if width and not 1e-100 < width < 1e100:
            raise InputError(f"its cells are {width:g} wide along {axis}. Correct that.")
    return stored


def _read(
    lines: list[str], shape: Shape | None, key: str | None, decimal: str | None, axes: str | None
) -> Stored:
    if is_esri(lines):
        _refuse_key(key)
        return read_esri(lines, decimal)
    if gslib := find_gslib(lines, decimal):
        return _from_gslib(gslib, shape, key, decimal)
    _refuse_factor(lines)
    table = find_table(lines, decimal, shape[0] if shape and len(shape) == 2 else None)
    if shape and len({len(cells) for _, cells in table.rows}) > 1 and _fills(table.rows, shape):
        _refuse_key(key)
        return _wrapped(table.rows, shape, decimal, axes)
    table = rectangle(table, "" if shape else " If rows wrap, give shape= (--shape).")
    cells = CellList(table, decimal)
    row_to_a_cell = shape is not None and len(table.rows) == math.prod(shape)
    if table.names and (cells.recognised or key is not None or row_to_a_cell):
        stored = cells.stored(_TABLE, key, shape)
        return stored if shape is None or stored.axes != "x" else _folded(stored, shape, "-z")
    _refuse_key(key)
    return _from_rows(table, shape, decimal, axes)


def _refuse_key(key: str | None) -> None:
    if key is not None:
        raise InputError(
            f"the key {key!r} chooses a column by its name, and no header names this table's "
            "columns. Leave it out."
        )


def _refuse_factor(lines: list[str]) -> None:
    """MODFLOW's line above an array would pass for a title."""
    for number, line in enumerate(lines[:20], 1):
        if (match := _MODFLOW.match(line)) and to_number(match[1]) not in (None, 0, 1):
            raise InputError(
                f"line {number} gives MODFLOW a factor of {match[1]} for all values. Multiply "
                "them by it, and remove the line."
            )


def _from_gslib(file: Gslib, shape: Shape | None, key: str | None, decimal: str | None) -> Stored:
    count = len(file.table.rows)
    if file.shape and (shape is None or math.prod(file.shape) == count):
        shape = file.shape
    stored = CellList(file.table, decimal).stored("GSLIB", key, shape)
    if stored.axes != "x":
        return stored
    if shape is None:
        raise InputError(
            f"it is a GSLIB file of {count:,} values that does not state its grid. Give shape= "
            "(--shape), as nx, ny, nz."
        )
    copies, rest = divmod(count, max(1, math.prod(shape)))
    if copies > 1 and not rest:
        raise InputError(
            f"its {count:,} values are {copies} times as many as {times(shape)} cells need. If "
            "they are several realisations, keep one; otherwise check the shape."
        )
    return _folded(replace(stored, spacing=file.spacing | stored.spacing), shape, "z")


def _folded(stored: Stored, shape: Shape, z: str) -> Stored:
    """Fold one value to a cell into `shape`, with x fastest and layers running along `z`."""
    count = stored.arrays["x"].shape[0]
    if count != math.prod(shape):
        raise InputError(
            f"it has {count:,} rows, one for each cell, but {times(shape)} cells need "
            f"{math.prod(shape):,}. Check the shape, and that the file is not cut short."
        )
    return replace(
        stored,
        arrays={
            axis: np.asarray(array).reshape(shape[::-1]) for axis, array in stored.arrays.items()
        },
        axes=["x", "yx", z + "yx"][len(shape) - 1],
        active=None if stored.active is None else stored.active.reshape(shape[::-1]),
    )


def _from_rows(table: Table, shape: Shape | None, decimal: str | None, axes: str | None) -> Stored:
    """A table whose header, if it has one, says nothing about its columns."""
    _refuse_column_numbers(table)
    values = to_numbers(table.rows, decimal)
    height, width = values.shape
    long = [n for n in shape or () if n > 1]
    # A small or wide picture of few phases may have such columns by chance.
    may_be_list = long != [width, height] and width <= 12 and (height >= 6 or table.names)
    if may_be_list and is_lattice(table.rows, range(width - 1)):
        columns = f" ({listed(table.names)})" if table.names else ""
        raise InputError(
            f"its first columns{columns} look like the indices or coordinates of a grid. If they "
            "are, name them in a header, as in `x y z value` or `i j k value`. If each line is a "
            f"row of cells, give shape=({width}, {height}) (--shape {width},{height})."
        )
    if shape and width == 3 != shape[0] and height == math.prod(shape) and len(shape) == 3:
        warn_accuracy(
            "A table with three columns, a row for each cell and no header is read row by row, as "
            "all of kx, then ky, then kz. If each row is one cell's kx, ky and kz, that is wrong: "
            "put the header `kx ky kz` above them."
        )
    if shape and (1 in values.shape or len(long) == 3):
        return Stored(_TABLE, {"x": values.ravel()}, "x")
    if shape and len(long) == 2 and long != [width, height] and _fills(table.rows, shape):
        if long != [height, width] or (axes and str(axes).lower().endswith("x")):
            return _wrapped(table.rows, shape, decimal, axes)
        if not axes and height % width == 0:
            raise InputError(
                f"it has {height} lines of {width} values, but the shape was given as "
                f"{times(shape)}. If each row of cells is wrapped over {height // width} lines, "
                'also give axes="-yx" (--axes=-yx). If each line is a row, leave the shape out.'
            )
    elif shape and long != [width, height] and sorted(long) != sorted(values.shape):
        raise InputError(
            f"it has {height:,} lines of {width:,} values, {values.size:,} in all, but the shape "
            f"was given as {times(shape)}, which has {math.prod(shape):,} cells. Check the shape; "
            "leave it out only if each line is one row of cells."
        )
    return Stored(_TABLE, {"x": values}, "-yx")


def _fills(rows: list[Row], shape: Shape) -> bool:
    """Whether there is one value for each cell, or in 3D three."""
    count, cells = sum(len(cells) for _, cells in rows), math.prod(shape)
    return count == cells or (count == 3 * cells and len(shape) == 3)


def _wrapped(rows: list[Row], shape: Shape, decimal: str | None, axes: str | None) -> Stored:
    """Lines that are not rows of cells: Fortran programs break a row after a few values."""
    values = to_list(rows, decimal)
    long = [n for n in shape if n > 1]
    if len(long) != 2 or values.size != math.prod(shape):
        return Stored(_TABLE, {"x": values}, "x")
    width, height = long
    ends = np.cumsum([len(cells) for _, cells in rows])
    if axes is None and np.count_nonzero(ends % width == 0) != height:
        raise InputError(
            f"it has the {values.size:,} values of {times(shape)} cells, but its lines do not end "
            f"where rows of {width} cells do. If the values run on from line to line, say where "
            'the first row is: axes="-yx" (--axes=-yx) for the top, "yx" for the bottom. If each '
            "line is one row of cells, correct the shape or the lines."
        )
    layout = (width, height) if str(axes).lower().endswith("y") else (height, width)
    return Stored(f"{_TABLE} with wrapped rows", {"x": values.reshape(layout)}, "-yx")


def _refuse_column_numbers(table: Table) -> None:
    (line, first), rest = table.rows[0], table.rows[1:]
    if rest and table.names is None and len(first) > 2 and first == counting(len(first)):
        fractions = all(any(not cell.isdigit() for cell in cells) for _, cells in rest)
        if fractions or (
            len(first) > 16 and rest[0][1] not in (first, counting(len(first), len(first)))
        ):
            raise InputError(
                f"line {line} counts 0, 1, 2, …, so it may be data or a header that numbers the "
                "columns. Remove it if it is a header, or write 0.0 for its first value."
            )
