"""Reading PNG and TIFF pictures, and stacks of them."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import Stored, check_cells, decoding, times
from meshfree_pum.io.phases import pack

PNG_MAGIC = b"\x89PNG"
TIFF_MAGICS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
# The axes of rows and columns, for each value of TIFF's orientation tag.
_ORIENTATIONS = {1: "-yx", 2: "-y-x", 3: "y-x", 4: "yx", 5: "x-y", 6: "-x-y", 7: "-xy", 8: "xy"}


def read_png(stream: BinaryIO) -> Stored:
    """Read a PNG picture."""
    from PIL import PngImagePlugin

    # `Image.open` would apply Pillow's own size limit, which is lower than ours.
    with decoding("PNG picture"), PngImagePlugin.PngImageFile(stream) as image:
        check_cells(image.size, "its header")
        if image.n_frames > 1:
            raise InputError("it is an animated PNG. Save a stack of pictures as TIFF.")
        if image.mode == "P":
            indices = np.asarray(image)
            palette = np.zeros(256, np.uint32)
            palette[indices] = pack(np.asarray(image.convert("RGBA")))
            return Stored("PNG picture", {"x": indices}, "-yx", labels=True, palette=palette)
        if image.mode.startswith("I"):
            return Stored("PNG picture", {"x": np.asarray(image)}, "-yx", labels=True)
        grey = image.mode in ("1", "L") and not image.has_transparency_data
        pixels = np.asarray(image.convert("L" if grey else "RGBA"))
        return Stored(
            "PNG picture", {"x": pixels if grey else pack(pixels)}, "-yx", True, colours=not grey
        )


def read_tiff(stream: BinaryIO) -> Stored:
    """Read a TIFF picture or stack. The arrays have shape (page, row, column)."""
    import tifffile

    with decoding("TIFF file"), _logged_errors_raised(), tifffile.TiffFile(stream) as tiff:
        # Pages that were appended one at a time each form a series; thumbnails are reduced.
        series = [s for s in tiff.series if not s.keyframe.is_reduced]
        first, page = series[0], series[0].keyframe
        if any((s.shape, s.dtype) != (first.shape, first.dtype) for s in series):
            sizes = ", ".join(sorted({f"{times(s.shape)} ({s.dtype})" for s in series})[:5])
            raise InputError(f"its pages differ: {sizes}. Give all pages one size and type.")
        lengths = [n for n, axis in zip(first.shape, first.axes, strict=True) if axis != "S"]
        check_cells([len(series)] * (len(series) > 1) + lengths, "its header")
        _check_layout(first, page)
        orientation = _ORIENTATIONS[int(page.tags.valueof("Orientation", 1))]
        if page.compression in tifffile.TIFF.DECOMPRESSORS and page.predictor in (1, 2):
            pixels = np.stack([s.asarray() for s in series])
            if "S" in first.axes:
                pixels = np.moveaxis(pixels, first.axes.index("S") + 1, -1)
            pixels = pixels.reshape(-1, page.imagelength, page.imagewidth, page.samplesperpixel)
        else:
            pixels, orientation = _with_pillow(stream, series), "-yx"
        return _tiff_values(pixels, page, "-z" + orientation)


def _check_layout(series: Any, page: Any) -> None:
    stacked = [
        n for n, axis in zip(series.shape, series.axes, strict=True) if axis not in "YXS" and n > 1
    ]
    if len(stacked) > 1 or page.samplesperpixel > 4:
        raise InputError(
            f"it has the axes {series.axes} of {times(series.shape)}, and a raster has at most "
            "three. Save one channel at one time."
        )
    if 0 in series.shape or page.dtype is None:
        raise InputError("its header describes no readable pixels. Save or copy it again.")
    if page.photometric not in (0, 1, 2, 3) or np.dtype(series.dtype).kind not in "biuf":
        raise InputError("it is neither grey, RGB nor indexed. Convert it to one of these.")


def _with_pillow(stream: BinaryIO, series: list[Any]) -> NDArray[Any]:
    """Decode LZW and the other compressions for which tifffile needs a further package."""
    from PIL import TiffImagePlugin

    pages = []
    indices = [page.index for s in series for page in s.pages]
    stream.seek(0)
    with TiffImagePlugin.TiffImageFile(stream) as image:
        for index in indices:
            image.seek(index)
            pixels = np.asarray(image)
            # Pillow turns "white is zero" round, but phases go by the stored values.
            inverted = series[0].keyframe.photometric == 0 and image.mode in ("1", "L")
            pages.append(np.atleast_3d(~pixels if inverted else pixels))
    return np.stack(pages)


def _tiff_values(pixels: NDArray[Any], page: Any, axes: str) -> Stored:
    """Interpret pixels of shape (page, row, column, sample)."""
    format = "TIFF stack" if len(pixels) > 1 else "TIFF picture"
    if pixels.shape[-1] == 1:
        palette = None
        if page.photometric == 3:
            palette = pack(
                (page.colormap.T >> (8 if page.colormap.max() > 255 else 0)).astype("u1")
            )
        values = pixels[..., 0]
        return Stored(format, {"x": values}, axes, values.dtype.kind != "f", palette=palette)
    if pixels.dtype.kind != "u" or pixels.itemsize > 2:
        raise InputError(
            f"it has {pixels.shape[-1]} channels of {pixels.dtype}. Save one channel; tifffile "
            'writes a stack of three or four pages as one only with photometric="minisblack".'
        )
    channels = (pixels >> 8 * (pixels.itemsize - 1)).astype(np.uint8)
    channels = channels[..., [0, 0, 0, 1]] if pixels.shape[-1] == 2 else channels
    return Stored(format, {"x": pack(channels)}, axes, labels=True, colours=True)


@contextmanager
def _logged_errors_raised() -> Iterator[None]:
    """tifffile only logs that a stack is cut short, and returns the pages that it found."""
    errors = []

    def note(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return False

    logger = logging.getLogger("tifffile")
    logger.addFilter(note)
    try:
        yield
    finally:
        logger.removeFilter(note)
    if errors:
        raise ValueError(errors[0])
