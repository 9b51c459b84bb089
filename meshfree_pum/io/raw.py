"""Reading binary values with no header, whose shape and type the user states."""

import math
import re
from contextlib import nullcontext
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import DTypeLike

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import MAX_TEXT_BYTES, Shape, Stored, times
from meshfree_pum.io.lazy import binary

_SUFFIXES = (".raw", ".zraw", ".bin", ".img", ".vol")
_BYTE = np.dtype(np.uint8)
_OF_SIZE = {1: "uint8", 2: "uint16 or int16", 4: "float32, int32 or uint32", 8: "float64 or int64"}
#: The axes of an array with one, two or three of them, laid out as a TIFF stack is.
STACK_AXES = {1: "x", 2: "-yx", 3: "-z-yx"}


def check_dtype(dtype: DTypeLike | None) -> np.dtype[Any] | None:
    """Validate a user's type. A name may end in "be" or "le", for the byte order."""
    if dtype is None:
        return None
    named = isinstance(dtype, str) and re.fullmatch(r"(\w+\d)[-_ ]?([bl]e)?", dtype.lower())
    try:
        checked = np.dtype(named[1] if named else dtype)
    except (TypeError, ValueError, SyntaxError):
        checked = np.dtype(object)
    if checked.kind not in "biuf" or checked.itemsize > 8:
        raise InputError(
            f"The dtype {dtype!r} is not a type of real numbers. Give one such as uint8, uint16, "
            "int16 or float32, or uint16be for big-endian values."
        )
    checked = _BYTE if checked.kind == "b" else checked
    return checked.newbyteorder(">") if named and named[2] == "be" else checked


def fills(file: Path, shape: Shape | None, dtype: np.dtype[Any] | None) -> bool:
    """Whether values of this shape and type are exactly as long as the file."""
    itemsize = 1 if dtype is None else dtype.itemsize
    return shape is not None and file.stat().st_size == math.prod(shape) * itemsize


def is_raw(file: Path, head: bytes, shape: Shape | None) -> bool:
    """Tell raw values from text, where the user gives no type."""
    if file.suffix.lower() in _SUFFIXES:
        return fills(file, shape, None) or not _is_text(head)
    fitting = any(fills(file, shape, np.dtype(f"u{size}")) for size in _OF_SIZE)
    return (fitting or file.stat().st_size > MAX_TEXT_BYTES) and not _is_text(head)


def _is_text(head: bytes) -> bool:
    """Whether the bytes could start a table or a deck, in any encoding that is read."""
    for encoding in ("utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"):
        text = head.decode(encoding, errors="replace")
        words = re.search(r"[ \t\r\n,;]", text) and re.search(r"[0-9A-Za-z]", text)
        plain = len(re.findall(r"[\t\r\n -~]", text)) > len(text) / 2
        if words and plain and not re.search(r"[\x00-\x08\x0e-\x19]", text):
            return True
    return False


def read_raw(
    file: Path, stream: BinaryIO, shape: Shape | None, dtype: np.dtype[Any] | None, axes: str | None
) -> Stored:
    """Describe a raw file: x runs fastest, unless `axes` says otherwise."""
    size = file.stat().st_size
    if shape is None:
        raise InputError(_shape_needed(file, size))
    if not fills(file, shape, dtype):
        raise InputError(_misfit(size, shape, dtype))
    dtype = _BYTE if dtype is None else dtype
    counts = dict(zip("xyz", shape, strict=False))
    order = re.findall("[xyz]", str(axes).lower())
    laid_out = tuple(counts[a] for a in order) if sorted(order) == list(counts) else shape[::-1]
    array = binary(lambda: nullcontext(stream), 0, laid_out, dtype, "raw file")
    order_name = ("big" if dtype.str[0] == ">" else "little") + "-endian "
    return Stored(
        f"raw {order_name * (dtype.itemsize > 1)}{dtype.name}",
        {"x": array},
        STACK_AXES[len(shape)],
        labels=dtype.kind != "f",
        black_white=black_white(dtype),
    )


def black_white(dtype: np.dtype[Any]) -> tuple[float, float]:
    """The values that show as black and white in a scan of this type."""
    return 0, (1 if dtype.kind == "b" else np.iinfo(dtype).max if dtype.kind == "u" else 255)


def _shape_needed(file: Path, size: int) -> str:
    for suffix in (".mhd", ".nhdr"):
        if file.with_suffix(suffix).is_file():
            return f"it is raw data, and its header is {file.stem}{suffix}. Read that file."
    if size > MAX_TEXT_BYTES and file.suffix.lower() not in _SUFFIXES:
        return (
            f"it has {size:,} bytes, more than the limit for text, and no header that is known "
            "here. If it holds raw values, give shape= (--shape NX,NY,NZ) and dtype= (--dtype)."
        )
    side = round(size ** (1 / 3))
    cube = f" As bytes it could be {times([side] * 3)}." if size and side**3 == size else ""
    return (
        f"it is raw data of {size:,} bytes, with no header.{cube} Give shape= (--shape NX,NY,NZ), "
        "and dtype= (--dtype) unless the values are bytes."
    )


def _misfit(size: int, shape: Shape, dtype: np.dtype[Any] | None) -> str:
    cells, dtype = math.prod(shape), _BYTE if dtype is None else dtype
    cause = (
        f"it has {size:,} bytes, but {times(shape)} raw values of {dtype.name} need "
        f"{cells * dtype.itemsize:,}."
    )
    if size % cells == 0 and size // cells in _OF_SIZE:
        return (
            f"{cause} If the shape is right, give the type with dtype= (--dtype): "
            f"{_OF_SIZE[size // cells]} would fit."
        )
    return f"{cause} Check the shape and the type; a raw file has no header."
