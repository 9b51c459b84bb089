"""Arrays that stay in their files, so that a part of a large scan is read without the rest."""

import io
import math
import zlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from itertools import product
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import Array, LazyArray, Shape, Window, decoding

Opener = Callable[[], AbstractContextManager[IO[bytes]]]
#: The most values in one read, unless a single row of the part has more.
_RUN = 1 << 22


def whole(shape: Shape) -> Window:
    """The window that holds all of an array."""
    return tuple(slice(0, n) for n in shape)


def lengths(window: Window) -> Shape:
    """The shape of a window."""
    return tuple(part.stop - part.start for part in window)


def binary(
    opener: Opener, offset: int, shape: Shape, dtype: np.dtype[Any], format: str
) -> LazyArray:
    """The values that follow `offset` bytes in a stream, last axis fastest.

    A part is read from front to back, so the stream may be one that unpacks as it goes.
    """

    def read(window: Window) -> NDArray[Any]:
        with opener() as stream, decoding(format):

            def run(start: int, stop: int) -> NDArray[Any]:
                stream.seek(offset + start * dtype.itemsize)
                data = stream.read((stop - start) * dtype.itemsize)
                if len(data) < (stop - start) * dtype.itemsize:
                    raise EOFError(f"it ends before its {math.prod(shape):,} values do")
                if stop == math.prod(shape):
                    stream.read(1)  # A packed stream tests its checksum only at its end.
                return np.frombuffer(data, dtype)

            return _gather(run, shape, dtype.newbyteorder("="), window)

    return LazyArray(shape, dtype.newbyteorder("="), read)


def folded(flat: Array, shape: Shape, start: int = 0) -> Array:
    """The values of a list from `start` on, as an array of `shape`."""
    if isinstance(flat, np.ndarray):
        return flat[start : start + math.prod(shape)].reshape(shape)

    def run(first: int, stop: int) -> NDArray[Any]:
        return flat[(slice(start + first, start + stop),)]

    return LazyArray(shape, flat.dtype, lambda window: _gather(run, shape, flat.dtype, window))


def _gather(
    run: Callable[[int, int], NDArray[Any]], shape: Shape, dtype: np.dtype[Any], window: Window
) -> NDArray[Any]:
    """Collect a window from runs of consecutive values, which are asked for in rising order."""
    strides = [math.prod(shape[i + 1 :]) for i in range(len(shape))]
    # Runs are cut along the slowest axis of which one step is short enough.
    cut = next(i for i, stride in enumerate(strides) if stride <= _RUN)
    along, inner, step = window[cut], window[cut + 1 :], _RUN // strides[cut]
    part = np.empty(lengths(window), dtype)
    for outer in product(*(enumerate(range(w.start, w.stop)) for w in window[:cut])):
        base = sum(index * stride for (_, index), stride in zip(outer, strides, strict=False))
        target = part[tuple(place for place, _ in outer)]
        for first in range(along.start, along.stop, step):
            stop = min(first + step, along.stop)
            values = run(base + first * strides[cut], base + stop * strides[cut])
            values = values.reshape(-1, *shape[cut + 1 :])[(slice(None), *inner)]
            target[first - along.start : stop - along.start] = values
    return part


def joined(arrays: Sequence[Array]) -> LazyArray:
    """Arrays of one type, one after another along their first axis."""
    first = arrays[0]
    ends = np.cumsum([array.shape[0] for array in arrays]).tolist()

    def read(window: Window) -> NDArray[Any]:
        part, wanted = np.empty(lengths(window), first.dtype), window[0]
        for array, end in zip(arrays, ends, strict=True):
            begin = end - array.shape[0]
            start, stop = max(begin, wanted.start), min(end, wanted.stop)
            if start < stop:
                inside = (slice(start - begin, stop - begin), *window[1:])
                part[start - wanted.start : stop - wanted.start] = array[inside]
        return part

    return LazyArray((ends[-1], *first.shape[1:]), first.dtype, read)


def with_axes(array: Array, axes: Sequence[int | None]) -> LazyArray:
    """The array with its axes in the order `axes`.

    None stands for a new axis of length one, and the axes that are left out must have that length.
    """
    kept = [axis for axis in axes if axis is not None]

    def read(window: Window) -> NDArray[Any]:
        parts = dict(zip(axes, window, strict=True))
        part = array[tuple(parts.get(axis, slice(0, 1)) for axis in range(len(array.shape)))]
        return np.moveaxis(part, kept, range(len(kept))).reshape(lengths(window))

    return LazyArray(tuple(1 if a is None else array.shape[a] for a in axes), array.dtype, read)


def spatial_axes(shape: Shape, remedy: str) -> list[int]:
    """The axes that remain once those of length one are dropped, until at most three do."""
    axes = list(range(len(shape)))
    for axis in [axis for axis in axes if shape[axis] == 1][: max(len(shape) - 3, 0)]:
        axes.remove(axis)
    if len(axes) > 3:
        raise InputError(
            f"its array has shape {tuple(shape[a] for a in axes)}, and a raster has at most three "
            f"axes. {remedy}"
        )
    return axes


class Inflater(io.RawIOBase):
    """Unpacks a zlib stream as it is read, as `gzip.GzipFile` does its own. It seeks forward."""

    def __init__(self, stream: IO[bytes]) -> None:
        # 32 more window bits accept a gzip header too.
        self._stream, self._zlib, self._position = stream, zlib.decompressobj(15 + 32), 0

    def read(self, size: int = -1) -> bytes:
        data = bytearray()
        while len(data) < size and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._stream.read(1 << 16)
            piece = self._zlib.decompress(packed, size - len(data))
            if not packed and not piece:
                raise EOFError("the packed data end early")
            data += piece
        self._position += len(data)
        return bytes(data)

    def seek(self, offset: int, whence: int = 0) -> int:
        while self._position < offset and self.read(min(offset - self._position, 1 << 22)):
            pass
        return self._position

    def tell(self) -> int:
        return self._position
