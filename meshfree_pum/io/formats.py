"""Recognising a raster file by its content, and reading it in its own layout."""

import math
import re
from dataclasses import replace
from typing import BinaryIO

from meshfree_pum.errors import InputError
from meshfree_pum.io.eclipse import is_deck, read_deck
from meshfree_pum.io.inputs import Stored, times
from meshfree_pum.io.numerals import to_numbers
from meshfree_pum.io.numpy_files import NPY_MAGIC, ZIP_MAGICS, read_npy, read_npz
from meshfree_pum.io.pictures import PNG_MAGIC, TIFF_MAGICS, read_png, read_tiff
from meshfree_pum.io.tables import axis_columns, counting, find_table
from meshfree_pum.io.text import read_lines

Shape = tuple[int, ...]


def read_stored(
    stream: BinaryIO, suffix: str, shape: Shape | None, key: str | None, decimal: str | None
) -> Stored:
    """Read any raster format. A plain list of values is given `shape`."""
    head = stream.read(8)
    stream.seek(0)
    if head.startswith(ZIP_MAGICS):
        return _unflattened(read_npz(stream, key), shape)
    if key is not None:
        raise InputError(f"the key {key!r} chooses an array of an .npz file, and this is not one.")
    if head.startswith(PNG_MAGIC):
        return read_png(stream)
    if head.startswith(TIFF_MAGICS):
        return read_tiff(stream)
    if head.startswith(NPY_MAGIC):
        return _unflattened(read_npy(stream), shape)
    lines = read_lines(stream)
    # In a spreadsheet's file, PERMX is more likely the title of a table.
    closed = suffix not in (".csv", ".tsv") or any(re.search(r"/\W*$", line) for line in lines)
    if suffix in (".inc", ".grdecl") or (is_deck(lines) and closed):
        return read_deck(lines, shape)
    return _unflattened(_read_table(lines, shape, decimal), shape)


def _read_table(lines: list[str], shape: Shape | None, decimal: str | None) -> Stored:
    table = find_table(lines, decimal, shape[0] if shape and len(shape) == 2 else None)
    (line, first), rest = table.rows[0], table.rows[1:]
    if "x" in axis_columns(table.names) and len(first) > 1:
        raise InputError(
            f"its header ({', '.join((table.names or [])[:5])}) shows a list of coordinates. A "
            "raster's table has one row of values for each row of cells, and no coordinates."
        )
    if rest and table.names is None and len(first) > 2 and first == counting(len(first)):
        fractions = all(any(not cell.isdigit() for cell in cells) for _, cells in rest)
        if fractions or (
            len(first) > 16 and rest[0][1] not in (first, counting(len(first), len(first)))
        ):
            raise InputError(
                f"line {line} counts 0, 1, 2, …, so it may be data or a header that numbers the "
                "columns. Remove it if it is a header, or write 0.0 for its first value."
            )
    values = to_numbers(table.rows, decimal)
    if shape and (1 in values.shape or sum(n > 1 for n in shape) == 3):
        return Stored("text table", {"x": values.ravel()}, "x")
    return Stored("text table", {"x": values}, "-yx")


def _unflattened(stored: Stored, shape: Shape | None) -> Stored:
    """Fold a list into `shape`, in a deck's order. Three lists in a row are kx, ky and kz."""
    if shape is None or stored.axes != "x":
        return stored
    count, cells = stored.arrays["x"].size, math.prod(shape)
    arrays = stored.arrays
    if len(arrays) == 1 and len(shape) == 3 and count == 3 * cells:
        arrays = dict(zip("xyz", arrays["x"].reshape(3, -1), strict=True))
    elif count != cells:
        raise InputError(
            f"it has {count:,} values, but {times(shape)} cells need {cells:,}. Check the shape."
        )
    arrays = {axis: array.reshape(shape[::-1]) for axis, array in arrays.items()}
    return replace(stored, arrays=arrays, axes=["x", "yx", "-zyx"][len(shape) - 1])
