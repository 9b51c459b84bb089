"""Recognising a raster file by its content, and reading it in its own layout."""

import math
import re
from dataclasses import replace
from typing import BinaryIO

from meshfree_pum.errors import InputError
from meshfree_pum.io.eclipse import is_deck, read_deck
from meshfree_pum.io.inputs import Stored, times
from meshfree_pum.io.numpy_files import NPY_MAGIC, ZIP_MAGICS, read_npy, read_npz
from meshfree_pum.io.pictures import PNG_MAGIC, TIFF_MAGICS, read_png, read_tiff
from meshfree_pum.io.table_rasters import read_table
from meshfree_pum.io.text import read_lines

Shape = tuple[int, ...]


def read_stored(
    stream: BinaryIO,
    suffix: str,
    shape: Shape | None,
    key: str | None,
    decimal: str | None,
    axes: str | None,
) -> Stored:
    """Read any raster format. A plain list of values is given `shape`."""
    head = stream.read(8)
    stream.seek(0)
    if head.startswith(ZIP_MAGICS):
        return _unflattened(read_npz(stream, key), shape)
    if head.startswith((PNG_MAGIC, *TIFF_MAGICS, NPY_MAGIC)):
        _refuse_key(key)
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
        _refuse_key(key)
        return read_deck(lines, shape)
    return _unflattened(read_table(lines, shape, key, decimal, axes), shape)


def _refuse_key(key: str | None) -> None:
    if key is not None:
        raise InputError(
            f"the key {key!r} chooses an array of an .npz file or a table's column, and this is "
            "not one. Leave it out."
        )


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
