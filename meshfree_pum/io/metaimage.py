"""Reading MetaImage files: `.mha`, or an `.mhd` header with its data files."""

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.io.data_files import (
    Coding,
    data_array,
    directed_axes,
    header_lines,
    numbered_files,
)
from meshfree_pum.io.inputs import Stored, times
from meshfree_pum.io.raw import STACK_AXES, black_white
from meshfree_pum.io.text import quoted, to_number

_TYPES = {
    **{"CHAR": "i1", "SHORT": "i2", "INT": "i4", "LONG": "i4", "LONG_LONG": "i8"},
    **{"UCHAR": "u1", "USHORT": "u2", "UINT": "u4", "ULONG": "u4", "ULONG_LONG": "u8"},
    **{"FLOAT": "f4", "DOUBLE": "f8"},
}


def is_metaimage(head: bytes) -> bool:
    """Tell a MetaImage header by the fields that it cannot do without."""
    return bool(re.search(rb"(?im)^[ \t]*(NDims|DimSize|ElementDataFile)[ \t]*[=:]", head))


class _Header:
    """The fields of a header. `ElementDataFile` ends it."""

    def __init__(self, stream: BinaryIO) -> None:
        self._fields: dict[str, str] = {}
        for line in header_lines(stream):
            if match := re.match(r"(\w+)\s*[=:]\s*(.*)", line):
                self._fields[match[1].lower()] = match[2]
                if match[1].lower() == "elementdatafile":
                    break

    def text(self, *names: str, default: str | None = None) -> str:
        """The value of a field that goes by any of `names`; with no default it is required."""
        value = next((self._fields[n.lower()] for n in names if n.lower() in self._fields), default)
        if value is None:
            raise InputError(f"its MetaImage header has no {names[0]}. Add that line.")
        return value

    def flag(self, *names: str, default: bool = False) -> bool:
        return self.text(*names, default=str(default))[:1] in ("T", "t", "1")

    def numbers(self, *names: str, count: int, default: str | None = None) -> list[Any]:
        """`count` numbers, or none for an empty default. Whole ones are integers."""
        text = self.text(*names, default=default)
        numbers = [to_number(word) for word in text.split()]
        if (len(numbers) != count or None in numbers) and not text == default == "":
            raise InputError(
                f"its {names[0]} is {quoted(text)}, where {count} number{'s' * (count > 1)} "
                "should stand. Correct the header."
            )
        return [
            int(n) if n is not None and n.is_integer() and abs(n) < 2**53 else n for n in numbers
        ]

    def integers(self, name: str, count: int, default: str | None = None) -> list[int]:
        numbers = self.numbers(name, count=count, default=default)
        if not all(isinstance(number, int) for number in numbers):
            raise InputError(f"its {name} is {quoted(self.text(name))}. Give whole numbers.")
        return numbers


def read_metaimage(file: Path, stream: BinaryIO) -> Stored:
    """Describe a MetaImage, with its voxel's sides and its axes' directions."""
    header = _Header(stream)
    if (kind := header.text("ObjectType", default="Image")).lower() != "image":
        raise InputError(f"it is a MetaIO object of type {quoted(kind)}. Save it as an image.")
    (dim,) = header.integers("NDims", 1)
    if not 1 <= dim <= 10:
        raise InputError(f"its NDims is {dim}, and a raster has one to three axes. Correct it.")
    sizes = header.integers("DimSize", dim)
    (channels,) = header.integers("ElementNumberOfChannels", 1, "1")
    if channels != 1 or any(n != 1 for n in sizes[3:]):
        cause = f"{channels} channels" if channels != 1 else f"{dim} axes of {times(sizes)}"
        raise InputError(f"it has {cause}. Save one channel at one time.")
    shape, d = tuple(sizes[2::-1]), min(dim, 3)
    coding = _coding(header)
    files, start = _data_files(header, file, stream, shape[0])
    # In a file that holds its own data, HeaderSize counts from the start of the file.
    array = data_array(files, 0 if coding.skip > 0 else start, shape, coding)

    axes = STACK_AXES[d]
    names = ("TransformMatrix", "Orientation", "Rotation")
    if matrix := header.numbers(*names, count=dim * dim, default=""):
        axes = directed_axes(np.array(matrix, dtype=float).reshape(dim, dim)[:d, :d])
    sides = header.numbers("ElementSpacing", "ElementSize", count=dim, default="")
    (slope,) = header.numbers("ElementToIntensityFunctionSlope", count=1, default="1")
    (offset,) = header.numbers("ElementToIntensityFunctionOffset", count=1, default="0")
    return Stored(
        "MetaImage",
        {"x": array},
        axes,
        labels=coding.dtype.kind != "f",
        black_white=black_white(coding.dtype),
        rescale=(slope, offset),
        voxel=tuple(sides[2::-1]),
    )


def _coding(header: _Header) -> Coding:
    name = header.text("ElementType")
    code = _TYPES.get(name.upper().removeprefix("MET_").removesuffix("_ARRAY"))
    if code is None:
        raise InputError(
            f"its ElementType is {quoted(name)}. Give a type of numbers, such as MET_UCHAR."
        )
    big = header.flag("BinaryDataByteOrderMSB", "ElementByteOrderMSB")
    encoding = "zlib" if header.flag("CompressedData") else "raw"
    encoding = encoding if header.flag("BinaryData", default=True) else "text"
    (skip,) = header.integers("HeaderSize", 1, "0")
    if skip and encoding == "zlib":
        raise InputError("it has both HeaderSize and CompressedData. Save it with one of them.")
    return Coding(np.dtype((">" if big else "<") + code), encoding, skip)


def _data_files(
    header: _Header, file: Path, stream: BinaryIO, slices: int
) -> tuple[list[Path], int]:
    """The files that hold the values, and where in them those start."""
    name = header.text("ElementDataFile")
    if name.upper() == "LOCAL":
        return [file], stream.tell()
    if re.fullmatch(r"LIST(\s+\dD?)?", name, re.IGNORECASE):
        return [file.parent / line for line in header_lines(stream) if line], 0
    if re.search(r"%[\d.]*[diu]", name):
        match = re.fullmatch(r"(.*?)((?:\s+-?\d+){0,3})", name)
        words = [match[1], *match[2].split()] if match else [name]
        return numbered_files(file.parent, words, slices), 0
    return [file.parent / name], 0
