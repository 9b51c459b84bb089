"""The variables of a MATLAB file of versions 5 to 7.

SciPy reads these only whole, and a damaged type code makes it crash the interpreter.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, BinaryIO, cast

import numpy as np

from meshfree_pum.io.inputs import LazyArray, Shape
from meshfree_pum.io.lazy import Inflater, Opener, binary, with_axes
from meshfree_pum.io.named_arrays import check_real

_MATRIX, _COMPRESSED = 14, 15
_LOGICAL, _COMPLEX = 0x200, 0x800
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = (
    *("cell", "struct", "object", "char", "sparse", "double", "single"),
    *("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "uint64"),
    *("function_handle", "object"),
)


@dataclass(frozen=True)
class Variable:
    """A variable's header. Its values follow `offset` bytes into what `opener` opens."""

    name: str
    shape: Shape
    #: MATLAB's class, or "sparse" or "complex".
    kind: str
    opener: Opener
    offset: int
    #: The byte order, "<" or ">".
    order: str

    def array(self) -> LazyArray:
        """The values of a numeric variable, which may be stored in a smaller type than its own."""
        with self.opener() as stream:
            stream.seek(self.offset)
            code, size, _ = _tag(stream, self.order)
            offset = stream.tell()
        if code not in _TYPES:
            raise ValueError(f"{self.name} has the unknown type {code}")
        dtype = np.dtype(self.order + _TYPES[code])
        check_real(self.shape, dtype)
        if size != math.prod(self.shape) * dtype.itemsize:
            raise ValueError(f"{self.name} has {size:,} bytes for the shape {self.shape}")
        array = binary(self.opener, offset, self.shape[::-1], dtype, "MATLAB file")
        return with_axes(array, range(len(self.shape))[::-1])


def variables(file: Path, stream: BinaryIO) -> Iterator[Variable]:
    """List the variables. Damage gives a `ValueError`, or an error of `struct` or `zlib`."""
    stream.seek(126)
    order = "<" if stream.read(2) == b"IM" else ">"
    while len(tag := stream.read(8)) == 8:
        code, size = struct.unpack(order + "II", tag)
        start = stream.tell()
        if code not in (_MATRIX, _COMPRESSED) or start + size > file.stat().st_size:
            raise ValueError(f"there is no whole variable at byte {start - 8:,}")
        packed = code == _COMPRESSED
        variable = _header(partial(_opened, file, start, packed), start * (not packed), order)
        # MATLAB keeps the contents of objects in a last variable that has no name.
        if variable.name:
            yield variable
        stream.seek(start + size)


@contextmanager
def _opened(file: Path, start: int, packed: bool) -> Iterator[IO[bytes]]:
    with file.open("rb") as stream:
        stream.seek(start)
        yield cast(IO[bytes], Inflater(stream)) if packed else stream


def _header(opener: Opener, start: int, order: str) -> Variable:
    with opener() as stream:
        stream.seek(start or 8)  # Once unpacked, a variable begins with its tag again.
        (flags,) = struct.unpack_from(order + "I", _element(stream, order))
        number = flags & 255
        if not 1 <= number <= len(_CLASSES):
            raise ValueError(f"a variable has the unknown class {number}")
        # The objects of class 17, such as strings and tables, have no shape.
        lengths = b"" if number == 17 else _element(stream, order)
        shape = struct.unpack(f"{order}{len(lengths) // 4}i", lengths)
        name = _element(stream, order).decode("latin-1")
        kind = _CLASSES[number - 1]
        if kind != "sparse":
            kind = "complex" if flags & _COMPLEX else "logical" if flags & _LOGICAL else kind
        return Variable(name, shape, kind, opener, stream.tell(), order)


def _tag(stream: IO[bytes], order: str) -> tuple[int, int, int]:
    """An element's type, its size and its padding. A small one has both in its first word."""
    (first,) = struct.unpack(order + "I", stream.read(4))
    if first >> 16:
        return first & 0xFFFF, first >> 16, -(first >> 16) % 4
    (size,) = struct.unpack(order + "I", stream.read(4))
    return first, size, -size % 8


def _element(stream: IO[bytes], order: str) -> bytes:
    _, size, padding = _tag(stream, order)
    if size > 4096:
        raise ValueError(f"a variable's header claims {size:,} bytes")
    return stream.read(size + padding)[:size]
