"""One page of a TIFF file: its strips or tiles, and what its samples mean."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import LazyArray, Stored, Window, check_unpacked, decoding, times
from meshfree_pum.io.lazy import binary, lengths, with_axes
from meshfree_pum.io.phases import pack
from meshfree_pum.io.pictures import ORIENTATIONS

_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE, _YCBCR = 0, 1, 2, 3, 6
_JPEG = (6, 7, 33007, 34892)


def read_page(page: Any, first: Any, name: str, run: int = 1, split: bool = False) -> Stored:
    """Describe a page as an array (depth, row, column).

    Args:
        page: The page, which takes the tags that it lacks from the file's `first`.
        name: What messages call it.
        run: The number of pages whose pixels follow one another from this one's on.
        split: Give the page's samples as slices, where they would be the channels of a colour.
    """
    _check_decodable(page, name)
    samples = _samples(page, name, run)
    planes, depth, rows, columns, channels = samples.shape
    tag = page.tags.valueof("Orientation", first.tags.valueof("Orientation", 1))
    axes = "-z" + ORIENTATIONS.get(int(tag), "-yx")
    unsigned = samples.dtype.kind in "bu"
    white = 2 ** int(np.min(page.bitspersample)) - 1 if unsigned else 255
    shades = (white, 0) if page.photometric == _WHITE_IS_ZERO else (0, white)
    labels, count = samples.dtype.kind != "f", planes * channels
    if count == 1:
        colormap = page.colormap if page.photometric == _PALETTE else None
        array = with_axes(samples, [1, 2, 3])
        return Stored(
            "", {"x": array}, axes, labels, palette=_palette(colormap), black_white=shades
        )
    # A second sample is alpha only if the file says so.
    colour = count in (3, 4) or (count == 2 and tuple(page.extrasamples) in ((1,), (2,)))
    if split or not (colour and samples.dtype.kind == "u" and samples.dtype.itemsize <= 2):
        if depth > 1:
            raise InputError(f"it has {count} channels of {samples.dtype}. Save one channel.")
        array = with_axes(samples, [0 if planes > 1 else 4, 2, 3])
        cause = f"it has {count} channels of {samples.dtype}"
        return Stored("", {"x": array}, axes, labels, black_white=shades, not_spatial=cause)

    def read(window: Window) -> NDArray[Any]:
        part = samples[(slice(0, planes), *window, slice(0, channels))]
        return pack(np.moveaxis(part, 0, -1).reshape(*lengths(window), count))

    size = samples.dtype.itemsize
    array = LazyArray((depth, rows, columns), np.dtype(f"u{4 * size}"), read)
    # tifffile scales the channels of unequal depth, as in RGB 565, to 8 bits.
    shades = shades if np.ndim(page.bitspersample) == 0 else (0, 255)
    advice = f"If its {count} colour planes are really slices, give --axes {axes}." * (planes > 1)
    return Stored("", {"x": array}, axes, True, colours=True, black_white=shades, advice=advice)


def _palette(colormap: Any) -> NDArray[Any] | None:
    if colormap is None:
        return None
    return pack((colormap.T >> (8 if colormap.max() > 255 else 0)).astype(np.uint8))


def _check_decodable(page: Any, name: str) -> None:
    import tifffile

    if 0 in page.shaped:
        raise InputError(f"{name} has no pixels. Save or copy the file again.")
    if page.dtype is None or page.dtype.kind not in "biuf":
        kind = page.dtype or f"{page.bitspersample} bits in sample format {int(page.sampleformat)}"
        raise InputError(f"{name} holds values of {kind}. Save integers or real numbers.")
    known = page.photometric in (_WHITE_IS_ZERO, _BLACK_IS_ZERO, _RGB, _PALETTE)
    if not (known or (page.photometric == _YCBCR and page.compression in _JPEG)):
        raise InputError(
            f"its colours are {getattr(page.photometric, 'name', page.photometric)}, which is "
            "neither grey, RGB nor indexed. Convert it to one of these."
        )
    if page.compression not in tifffile.TIFF.DECOMPRESSORS:
        raise InputError(
            f"its compression, {getattr(page.compression, 'name', page.compression)}, is not read "
            "here. Save it with LZW, Deflate or none."
        )


@contextmanager
def _opened(page: Any) -> Iterator[Any]:
    """The page's file. The further files of an OME dataset are open only while they are read."""
    file = page.parent.filehandle
    closed = file.closed
    file.open()
    try:
        yield file
    finally:
        if closed:
            file.close()


def _samples(page: Any, name: str, run: int) -> LazyArray:
    """The samples, of shape (plane, depth, row, column, channel)."""
    planes, depth, rows, columns, channels = (int(n) for n in page.shaped)
    shape = (planes, depth * run, rows, columns, channels)
    if page.is_final and page.dataoffsets[0] > 0:
        if run > 1 and planes > 1:
            raise InputError("it is a stack of colour planes under one header. Save one channel.")
        dtype = page.dtype.newbyteorder(page.parent.byteorder)
        return binary(lambda: _opened(page), page.dataoffsets[0], shape, dtype, "TIFF file")
    tile = (1, page.rowsperstrip, columns)
    if page.is_tiled:
        tile = (page.tiledepth, page.tilelength, page.tilewidth)
    counts = (planes, *(math.ceil(n / side) for n, side in zip(shape[1:4], tile, strict=True)))

    def read(window: Window) -> NDArray[Any]:
        check_unpacked((*tile, channels), page.dtype.itemsize, "Save it in strips or tiles.")
        part = np.empty(lengths(window), page.dtype)
        sides = (1, *tile)
        touched = [
            range(w.start // side, (w.stop - 1) // side + 1)
            for w, side in zip(window, sides, strict=False)
        ]
        with decoding("TIFF file"), _opened(page) as file:
            for place in product(*touched):
                segment = _decode(page, file, int(np.ravel_multi_index(place, counts)), name)
                source, target = [], []
                for w, index, side in zip(window, place, sides, strict=False):
                    start, stop = max(w.start, index * side), min(w.stop, (index + 1) * side)
                    source.append(slice(start - index * side, stop - index * side))
                    target.append(slice(start - w.start, stop - w.start))
                if segment is None:
                    part[tuple(target)] = page.nodata
                    continue
                values = segment[None][(*source, window[4])]
                if values.shape != part[tuple(target)].shape:
                    raise ValueError(f"{name} has a strip of only {times(segment.shape[1:3])}")
                part[tuple(target)] = values
        return part

    return LazyArray(shape, page.dtype, read)


def _decode(page: Any, file: Any, index: int, name: str) -> NDArray[Any] | None:
    """A strip or tile (depth, row, column, channel), or None where a map has no data."""
    offset, size = page.dataoffsets[index], page.databytecounts[index]
    if offset == 0 or size == 0:
        if page.is_geotiff or "GDAL_NODATA" in page.tags:
            return None
        raise InputError(f"the pixels of {name} are missing, in whole or in part. Save it again.")
    if offset + size > file.size:
        raise EOFError(f"it ends within {name}")
    file.seek(offset)
    data = file.read(size)  # At once: the page's properties read the file too, and move its place.
    options = {}
    if page.compression in _JPEG:
        options = {"jpegtables": page.jpegtables, "jpegheader": page.jpegheader}
    return np.asarray(page.decode(data, index, **options)[0])
