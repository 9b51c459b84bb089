"""One file for a multiscale space. docs/saved-spaces.md describes the format."""

import json
import math
import os
import re
import struct
import zlib
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, BinaryIO

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.io.atomic import PathLike, atomic_path
from meshfree_pum.io.inputs import decoding, open_input
from meshfree_pum.runtime import require_memory, single_blas_thread
from meshfree_pum.space import MultiscaleSpace
from meshfree_pum.storage import VERSION, Streamed, space_from_arrays, space_to_arrays

MAGIC = b"\x89meshfree-pum\r\n\x1a"
# The magic, the version, and the lengths of the table of contents and of the whole file.
_HEAD = struct.Struct("<16sIIQ")
_CHECKSUM = struct.Struct("<I")
_TYPE = re.compile(r"<f[48]|<i[48]|\|b1|<U[1-9]\d{0,5}")
_ALIGNMENT, _CHUNK = 64, 2**21
_AGAIN = "Copy it again, or save the space again."


def save(space: MultiscaleSpace, path: PathLike) -> None:
    """Write `space` to `path`, atomically."""
    write_arrays(space_to_arrays(space), path)


def load(path: PathLike) -> MultiscaleSpace:
    """Read the file that `MultiscaleSpace.save` wrote. It holds only numbers and names, no code.

    The space needs none of the functions or classes that built it. It does everything that the
    saved one did, except `updated`, `pu1`, `pu2`, `patches` and `interpolation`.
    """
    with open_input(path) as stream:
        arrays = read_arrays(stream)
        stream.seek(0)
        version = _HEAD.unpack(stream.read(_HEAD.size))[1]
        with decoding("saved space"), single_blas_thread():
            return space_from_arrays(arrays, version)


def write_arrays(arrays: Mapping[str, Any], path: PathLike) -> None:
    """Write named arrays, some of which may be `Streamed`."""
    table, contents, end = {}, [], 0
    for name, value in arrays.items():
        if isinstance(value, Streamed):
            dtype, shape, parts = (
                _portable(np.empty(0, value.dtype)).dtype,
                [value.size],
                value.parts,
            )
        else:
            whole = _portable(value)
            dtype, shape, parts = whole.dtype, list(whole.shape), [whole]
        table[name] = {"type": dtype.str, "shape": shape, "offset": end}
        size = math.prod(shape) * dtype.itemsize
        contents.append((parts, -size % _ALIGNMENT))
        end += size + -size % _ALIGNMENT
    text = json.dumps(table, separators=(",", ":")).encode("ascii")
    text += b" " * (-(_HEAD.size + len(text)) % _ALIGNMENT)

    def pieces() -> Iterator[Any]:
        yield _HEAD.pack(MAGIC, VERSION, len(text), _HEAD.size + len(text) + end + _CHECKSUM.size)
        yield text
        for parts, padding in contents:
            yield from (_portable(part).reshape(-1).view(np.uint8) for part in parts if part.size)
            yield bytes(padding)

    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        checksum = 0
        for piece in pieces():
            stream.write(piece)
            checksum = zlib.crc32(piece, checksum)
        stream.write(_CHECKSUM.pack(checksum))


def read_arrays(stream: BinaryIO) -> dict[str, Any]:
    """The named arrays of a whole, undamaged file, as views of one buffer."""
    head, size = stream.read(_HEAD.size), os.fstat(stream.fileno()).st_size
    if not head or not MAGIC.startswith(head[: len(MAGIC)]):
        raise InputError(
            f"it is {'not a saved space' if head else 'empty'}. Give a file that "
            "MultiscaleSpace.save wrote; read_raster and read_mesh read other files."
        )
    if len(head) < _HEAD.size:
        raise InputError(f"it is cut short after {size} bytes. {_AGAIN}")
    _, version, text_size, promised = _HEAD.unpack(head)
    if version > VERSION:
        raise InputError(
            f"it has format version {version}, which is newer than the {VERSION} that this "
            "meshfree-pum reads. Upgrade meshfree-pum."
        )
    if size != promised:
        fault = "cut short" if size < promised else "damaged"
        raise InputError(f"it is {fault}: it has {size:,} bytes, not {promised:,}. {_AGAIN}")
    if version < 1 or _HEAD.size + text_size + _CHECKSUM.size > size:
        raise InputError(f"its header is damaged. {_AGAIN}")
    require_memory(size, "the space", "Load it on a machine with more.")
    body = _checked_body(stream, head, size - _HEAD.size - _CHECKSUM.size)
    with decoding("saved space"):
        table = json.loads(body[:text_size].tobytes())
        return {name: _view(body[text_size:], **entry) for name, entry in table.items()}


def _portable(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind in "iu" and array.dtype != np.int32:
        array = array.astype(np.int64, copy=False)
    return np.asarray(array, array.dtype.newbyteorder("<"), order="C")


def _checked_body(stream: BinaryIO, head: bytes, size: int) -> Any:
    """The bytes between header and checksum. One thread sums a chunk while this reads the next."""
    body, checksum = np.empty(size, np.uint8), zlib.crc32(head)

    def add(chunk: Any) -> None:
        nonlocal checksum
        checksum = zlib.crc32(chunk, checksum)

    with ThreadPoolExecutor(1) as summer:
        for start in range(0, size, _CHUNK):
            chunk = body[start : start + _CHUNK]
            stream.readinto(chunk)  # type: ignore[attr-defined]
            summer.submit(add, chunk)
    if stream.read() != _CHECKSUM.pack(checksum):
        raise InputError(f"it is damaged: its checksum does not match its contents. {_AGAIN}")
    return body


def _view(data: Any, type: str, shape: list[int], offset: int) -> Any:
    if not _TYPE.fullmatch(type) or min([offset, *shape]) < 0 or offset % _ALIGNMENT:
        raise ValueError(f"an array of type {type!r} and shape {shape} at {offset}")
    dtype = np.dtype(type)
    return data[offset : offset + math.prod(shape) * dtype.itemsize].view(dtype).reshape(shape)
