"""Recognising a raster file by its content, and reading it in its own layout."""

import math
import re
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.io.decks import is_deck, read_deck_raster
from meshfree_pum.io.foreign import refuse_foreign
from meshfree_pum.io.gslib import is_gslib
from meshfree_pum.io.hdf5 import is_hdf5, read_hdf5
from meshfree_pum.io.inputs import Shape, Stored, check_cells, check_file, times
from meshfree_pum.io.lazy import folded
from meshfree_pum.io.matlab import is_matlab, read_matlab
from meshfree_pum.io.metaimage import is_metaimage, read_metaimage
from meshfree_pum.io.nrrd import is_nrrd, read_nrrd
from meshfree_pum.io.numpy_files import NPY_MAGIC, ZIP_MAGICS, read_npy, read_npz
from meshfree_pum.io.pictures import is_picture, read_picture
from meshfree_pum.io.raw import fills, is_raw, read_raw
from meshfree_pum.io.slices import read_slices
from meshfree_pum.io.table_rasters import read_table
from meshfree_pum.io.text import read_lines
from meshfree_pum.io.tiff import TIFF_MAGICS, read_tiff


@dataclass(frozen=True)
class Hints:
    """What the user says of a file, as in the arguments of `read_raster`."""

    shape: Shape | None
    dtype: np.dtype[Any] | None
    axes: str | None
    key: str | None
    decimal: str | None


def read_stored(file: Path, hints: Hints, files: ExitStack) -> Stored:
    """Read any raster format. Its arrays can be read for as long as `files` stays open."""
    if file.is_dir():
        _refuse_key(hints.key)
        return _described(read_slices(file), hints)
    check_file(file, "it")
    stream = files.enter_context(file.open("rb"))
    head = stream.read(4096)
    stream.seek(0)
    # Raw values may start like any format, but they alone fill the file to the byte.
    fitting = fills(file, hints.shape, hints.dtype)
    if hints.dtype is None or not fitting:
        if stored := _read_named(file, stream, head, hints.key, files):
            return _described(stored, hints)
        if stored := _read_single(file, stream, head, hints.axes, files):
            _refuse_key(hints.key)
            return _described(stored, hints)
    raw = hints.dtype is not None or is_raw(file, head, hints.shape)
    if not (raw and fitting):
        refuse_foreign(head)
    if raw:
        _refuse_key(hints.key)
        return read_raw(file, stream, hints.shape, hints.dtype, hints.axes)
    return _read_text(file, stream, hints)


def _read_named(
    file: Path, stream: BinaryIO, head: bytes, key: str | None, files: ExitStack
) -> Stored | None:
    """Read a format that holds arrays by name."""
    if head.startswith(ZIP_MAGICS):
        return read_npz(stream, key, files)
    if is_matlab(file, head):
        return read_matlab(file, stream, key, files)
    return read_hdf5(file, key, files) if is_hdf5(head) else None


def _read_single(
    file: Path, stream: BinaryIO, head: bytes, axes: str | None, files: ExitStack
) -> Stored | None:
    """Read a format that holds one array behind a header."""
    if is_picture(head):
        return read_picture(stream)
    if head.startswith(TIFF_MAGICS):
        return read_tiff(stream, axes, files)
    if head.startswith(NPY_MAGIC):
        return read_npy(stream)
    if is_nrrd(head):
        return read_nrrd(file, stream)
    return read_metaimage(file, stream) if is_metaimage(head) else None


def _read_text(file: Path, stream: BinaryIO, hints: Hints) -> Stored:
    lines, suffix, shape = read_lines(stream), file.suffix.lower(), hints.shape
    check_cells(shape or (), "the shape")
    # In a spreadsheet's file, PERMX is more likely the title of a table; in GSLIB's, a variable.
    tabular = suffix in (".csv", ".tsv") or is_gslib(lines)
    closed = not tabular or any(re.search(r"/\W*$", line) for line in lines)
    if suffix in (".inc", ".grdecl") or (is_deck(lines) and closed):
        _refuse_key(hints.key)
        return read_deck_raster(lines, file, shape)
    return _unflattened(read_table(lines, shape, hints.key, hints.decimal, hints.axes), shape)


def _refuse_key(key: str | None) -> None:
    if key is not None:
        raise InputError(
            f"the key {key!r} chooses an array of an .npz, HDF5 or MATLAB file or a table's "
            "column, and this is not one. Leave it out."
        )


def _described(stored: Stored, hints: Hints) -> Stored:
    """Apply the hints to a file whose header gives its type."""
    if hints.dtype is not None:
        raise InputError(
            f"a dtype is for raw files, and this {stored.format} states its own. Leave it out."
        )
    return _unflattened(stored, hints.shape)


def _unflattened(stored: Stored, shape: Shape | None) -> Stored:
    """Fold a list into `shape`, in a deck's order. Three lists in a row are kx, ky and kz."""
    if shape is None or stored.axes != "x":
        return stored
    count, cells = stored.arrays["x"].shape[0], math.prod(shape)
    arrays = stored.arrays
    if len(arrays) == 1 and len(shape) == 3 and count == 3 * cells:
        arrays = {axis: folded(arrays["x"], shape[::-1], i * cells) for i, axis in enumerate("xyz")}
    elif count == cells:
        arrays = {axis: folded(array, shape[::-1]) for axis, array in arrays.items()}
    else:
        raise InputError(
            f"it has {count:,} values, but {times(shape)} cells need {cells:,}. Check the shape."
        )
    return replace(stored, arrays=arrays, voxel=(), axes=["x", "yx", "-zyx"][len(shape) - 1])
