"""Reading PNG and BMP pictures, and stacking pictures of any format."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import LazyArray, Stored, Window, check_unpacked, decoding, times
from meshfree_pum.io.lazy import joined
from meshfree_pum.io.phases import pack

_PNG_MAGIC = b"\x89PNG"
#: The axes of rows and columns, for each value of the orientation tag of TIFF and Exif.
ORIENTATIONS = {1: "-yx", 2: "-y-x", 3: "y-x", 4: "yx", 5: "x-y", 6: "-x-y", 7: "-xy", 8: "xy"}


def is_picture(head: bytes) -> bool:
    """Tell PNG and BMP by their first bytes."""
    bmp = head[:2] == b"BM" and int.from_bytes(head[14:18], "little") in (12, 40, 52, 56, 108, 124)
    return bmp or head.startswith(_PNG_MAGIC)


def read_picture(stream: BinaryIO) -> Stored:
    """Read a PNG or BMP picture's header. Its pixels are decoded when they are asked for."""
    head = stream.read(26)
    format = "PNG picture" if head.startswith(_PNG_MAGIC) else "BMP picture"
    # Pillow keeps only the high byte of 16-bit pictures that have several channels.
    deep = format == "PNG picture" and head[24:] in (b"\x10\x02", b"\x10\x04", b"\x10\x06")
    with decoding(format), _open(stream) as image:
        if getattr(image, "n_frames", 1) > 1:
            raise InputError("it is an animated PNG. Save a stack of pictures as TIFF.")
        wide = image.mode.startswith("I")
        grey = image.mode in ("1", "L") and not image.has_transparency_data
        palette = _palette(image) if image.mode == "P" else None
        colours = not (wide or grey or palette is not None)
        dtype = np.dtype("u8" if deep else "u4" if colours else "u2" if wide else "u1")
        shape = image.size[::-1]
        check_unpacked(shape, dtype.itemsize, "Save it as a TIFF in strips or tiles.")
        # Without this test, Pillow would decode the picture to look for Exif data behind it.
        orientation = image.getexif().get(274, 1) if "exif" in image.info else 1

    def read(window: Window) -> NDArray[Any]:
        with decoding(format):
            if deep:
                from imagecodecs import png_decode

                stream.seek(0)
                return pack(png_decode(stream.read())[window])
            with _open(stream) as image:
                if wide or palette is not None:
                    return np.asarray(image)[window].astype(dtype)
                pixels = np.asarray(image.convert("RGBA" if colours else "L"))[window]
                return pack(pixels) if colours else pixels

    return Stored(
        format,
        {"x": LazyArray(shape, dtype, read)},
        ORIENTATIONS.get(orientation, "-yx"),
        labels=True,
        colours=colours,
        palette=palette,
        black_white=(0, 65535 if deep or wide else 255),
    )


def _open(stream: BinaryIO) -> Any:
    # `Image.open` would apply Pillow's own size limit, which is lower than ours.
    from PIL import BmpImagePlugin, PngImagePlugin

    stream.seek(0)
    png = stream.read(4) == _PNG_MAGIC
    stream.seek(0)
    return (PngImagePlugin.PngImageFile if png else BmpImagePlugin.BmpImageFile)(stream)


def _palette(image: Any) -> NDArray[Any]:
    """The packed colour of each index, from a strip of all indices in the picture's palette."""
    from PIL import Image

    strip = Image.frombytes("P", (256, 1), bytes(range(256)))
    strip.putpalette(image.palette.palette, image.palette.rawmode or image.palette.mode)
    strip.info = {key: value for key, value in image.info.items() if key == "transparency"}
    return pack(np.asarray(strip.convert("RGBA"))[0])


def stack(pictures: Sequence[Stored], names: Sequence[str]) -> Stored:
    """Put pictures of the shape (depth, row, column) on one another; they must be alike."""
    first = pictures[0]
    if len({_coding(picture) for picture in pictures}) > 1 and all(map(_is_8_bit, pictures)):
        # Programs that save each slice as small as they can give each a palette of its own.
        pictures = [_as_colours(picture) for picture in pictures]
    for picture, name in zip(pictures, names, strict=True):
        if (_kind(picture), _coding(picture)) != (_kind(pictures[0]), _coding(pictures[0])):
            alike = _kind(picture) == _kind(pictures[0])
            raise InputError(
                f"its slices differ: {names[0]} is {_kind(pictures[0])}, and {name} is "
                f"{_kind(picture)}{' with another palette or scale' * alike}. Give "
                "all slices one size and type."
            )
        if picture.axes != first.axes:
            raise InputError(
                f"{name} has another orientation tag than {names[0]}. Save all slices alike."
            )
    return replace(pictures[0], arrays={"x": joined([p.arrays["x"] for p in pictures])})


def _kind(picture: Stored) -> str:
    array = picture.arrays["x"]
    values = "colours" if picture.colours else str(array.dtype)
    values += ", white is zero" * (picture.black_white[0] > 0)
    return f"{times(array.shape[:0:-1])} ({values})"


def _coding(picture: Stored) -> tuple[Any, ...]:
    palette = None if picture.palette is None else picture.palette.tobytes()
    # As text, in which a NaN equals another.
    meaning = repr((picture.black_white, picture.no_data, picture.rescale))
    return picture.arrays["x"].dtype, picture.colours, palette, meaning


def _is_8_bit(picture: Stored) -> bool:
    dtype = picture.arrays["x"].dtype
    if picture.no_data or picture.rescale != (1, 0):
        return False
    if picture.colours:
        return dtype == np.uint32 and picture.black_white == (0, 255)
    return dtype == np.uint8 and (picture.palette is not None or picture.black_white == (0, 255))


def _as_colours(picture: Stored) -> Stored:
    if picture.colours:
        return picture
    array, palette = picture.arrays["x"], picture.palette
    if palette is None:
        palette = pack(np.arange(256, dtype=np.uint8).repeat(3).reshape(-1, 3))
    colours = LazyArray(array.shape, palette.dtype, lambda w: palette.take(array[w], mode="clip"))
    return replace(picture, arrays={"x": colours}, colours=True, palette=None, black_white=(0, 255))
