"""Text as people save it: any usual encoding and line end, and any usual spelling of a number."""

import codecs
import os
import re
from typing import BinaryIO

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import MAX_TEXT_BYTES

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_TYPOGRAPHY = {
    **dict.fromkeys("\ufeff\u200b\x1a", ""),
    **dict.fromkeys("\u00a0\u2009\u202f\f\v", " "),
    **dict.fromkeys("−–", "-"),
    **dict.fromkeys("“”„", '"'),
    **dict.fromkeys("‘’", "'"),
}
_NO_RASTER = (
    "it is neither text nor a binary format that is read here (for rasters: PNG, TIFF, BMP, "
    "MetaImage, NRRD, HDF5, MATLAB and NumPy). For a raster of raw values, give --shape and "
    "--dtype. Otherwise convert it; from a spreadsheet, save it as CSV."
)
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)


def read_lines(stream: BinaryIO, if_binary: str = _NO_RASTER) -> list[str]:
    """Decode a text file into lines, numbered as an editor numbers them (from index 0)."""
    size = os.fstat(stream.fileno()).st_size
    if size > MAX_TEXT_BYTES:
        raise InputError(
            f"it holds {size:,} bytes, and the limit for text is {MAX_TEXT_BYTES:,}. "
            "Save the data as .npy or TIFF."
        )
    stream.seek(0)
    text = _decode(stream.read())
    if re.search(r"[\x00-\x08\x0e-\x19]", text):
        raise InputError(if_binary)
    for fancy, plain in _TYPOGRAPHY.items():
        text = text.replace(fancy, plain)
    return re.split(r"\r{0,2}\n|\r", text)


def read_mesh_lines(stream: BinaryIO) -> list[str]:
    """As `read_lines`, for a file whose suffix names a mesh format."""
    if os.fstat(stream.fileno()).st_size > MAX_TEXT_BYTES:
        raise InputError(
            f"it is over {MAX_TEXT_BYTES:,} bytes, the limit for text. Save it as a binary Gmsh or "
            "VTU file."
        )
    return read_lines(
        stream,
        "it is neither text nor a binary form of the format that its suffix names. Check the "
        "suffix, or export the mesh again.",
    )


def _decode(data: bytes) -> str:
    # Numbers are ASCII in all these encodings, so a wrong guess can only garble a title; a
    # replaced byte inside a number is refused later, with its line.
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    head = data[:4096]
    if head.count(0) > len(head) // 4:
        little = head[1::2].count(0) > head[::2].count(0)
        return data.decode("utf-16-le" if little else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def to_number(text: str) -> float | None:
    """Return the finite number written with a decimal point, Fortran's `1D3` too, or None."""
    if not _NUMBER.fullmatch(text):
        return None
    number = float(text.replace("d", "e").replace("D", "e"))
    return number if abs(number) != float("inf") else None


def quoted(text: str) -> str:
    """Quote a piece of a file for a message, cut to a readable length."""
    return repr(text if len(text) <= 40 else text[:40] + "…")
