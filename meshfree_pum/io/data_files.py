"""What MetaImage and NRRD share: values behind or beside a text header, and axes' directions."""

import bz2
import gzip
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import (
    MAX_TEXT_BYTES,
    LazyArray,
    Shape,
    Window,
    check_file,
    times,
)
from meshfree_pum.io.lazy import Inflater, binary, joined, with_axes
from meshfree_pum.io.text import quoted

MAX_HEADER_BYTES = 1 << 24


def header_lines(stream: IO[bytes]) -> Iterator[str]:
    """The lines of a header, without their ends. The stream stands behind the last one given."""
    while line := stream.readline(MAX_HEADER_BYTES):
        if stream.tell() >= MAX_HEADER_BYTES:
            raise InputError(f"its header does not end within {MAX_HEADER_BYTES:,} bytes. Mend it.")
        try:
            yield line.decode("utf-8-sig").strip()
        except UnicodeDecodeError:
            yield line.decode("cp1252", errors="replace").strip()


@dataclass(frozen=True)
class Coding:
    """How values are written in a data file."""

    dtype: np.dtype[Any]
    #: "raw", "text", "zlib", "gzip" or "bzip2".
    encoding: str
    #: The bytes before the values, once unpacked; -1 if the values end the file.
    skip: int = 0
    #: The lines before those bytes.
    lines: int = 0


def data_array(files: Sequence[Path], start: int, shape: Shape, coding: Coding) -> LazyArray:
    """The array, slowest axis first, that `files` hold in equal parts from byte `start` on."""
    if not shape or min(shape) < 1:
        raise InputError(f"its header gives it {times(shape[::-1])} cells. Correct the header.")
    slowest = next((axis for axis, n in enumerate(shape) if n > 1), 0)
    if not files or shape[slowest] % len(files):
        raise InputError(
            f"its header lists {len(files)} data files for {shape[slowest]} slices, so slices are "
            "missing. List one file for each."
        )
    each = (shape[slowest] // len(files), *shape[slowest + 1 :])
    array = joined([_part(file, start, each, coding) for file in files])
    return with_axes(array, [*[None] * slowest, *range(len(each))])


def numbered_files(folder: Path, words: list[str], most: int) -> list[Path]:
    """The files that a pattern such as `slice%03d.raw 1 100 1` names: first, last and step."""
    pattern, numbers = words[0], words[1:4]
    if not re.fullmatch(r"[^%]*%\d{0,2}(\.\d)?[diu][^%]*", pattern) or not all(
        re.fullmatch(r"-?\d{1,9}", number) for number in numbers
    ):
        raise InputError(
            f"its data files are named {quoted(' '.join(words))}. Name them as in "
            "slice%03d.raw 1 100 1, with the first number, the last and the step."
        )
    first = int(numbers[0]) if numbers else 1
    last = int(numbers[1]) if numbers[1:] else first + most - 1
    step = (int(numbers[2]) if numbers[2:] else 1) or 1
    files = []
    for number in range(first, last + (1 if step > 0 else -1), step):
        files.append(folder / (pattern % number))
        _check_data_file(files[-1])
    return files


def _check_data_file(file: Path) -> None:
    if "\0" in str(file):
        raise InputError("the name of its data file holds a null byte. Correct the header.")
    check_file(file, f"its data file {file}")


def _part(file: Path, start: int, shape: Shape, coding: Coding) -> LazyArray:
    _check_data_file(file)
    size, needed = file.stat().st_size, math.prod(shape) * coding.dtype.itemsize
    if coding.lines:
        with file.open("rb") as stream:
            stream.seek(start)
            for _ in zip(range(coding.lines), header_lines(stream), strict=False):
                start = stream.tell()
    if coding.skip < (-1 if coding.encoding == "raw" else 0) or coding.skip > 2**60:
        raise InputError(f"its header skips {coding.skip} bytes of {coding.encoding}. Correct it.")
    if coding.encoding == "text":
        start += coding.skip
        return LazyArray(shape, coding.dtype, lambda w: _text(file, start, shape, coding.dtype, w))
    if coding.encoding == "raw":
        held = size - start - max(coding.skip, 0)
        # A line end may follow the values. Anything longer means a wrong shape or type.
        if held < needed or (coding.skip >= 0 and held > needed + 2):
            raise InputError(
                f"{file.name} has {max(held, 0):,} bytes of data, but {times(shape[::-1])} values "
                f"of {coding.dtype.name} need {needed:,}. Check the header's sizes and type, and "
                "that the file was copied whole."
            )
        offset = size - needed if coding.skip < 0 else start + coding.skip
        return binary(lambda: file.open("rb"), offset, shape, coding.dtype, "data file")

    @contextmanager
    def unpacked() -> Iterator[IO[bytes]]:
        with file.open("rb") as stream:
            stream.seek(start)
            with _UNPACKERS[coding.encoding](stream) as values:
                yield cast(IO[bytes], values)
                if values.tell() > coding.skip + needed:
                    raise InputError(
                        f"{file.name} holds more than {times(shape[::-1])} values of "
                        f"{coding.dtype.name}. Check the header's sizes and type."
                    )

    return binary(unpacked, coding.skip, shape, coding.dtype, f"{coding.encoding} data")


def _text(
    file: Path, start: int, shape: Shape, dtype: np.dtype[Any], window: Window
) -> NDArray[Any]:
    if file.stat().st_size > MAX_TEXT_BYTES:
        raise InputError(f"the limit for text is {MAX_TEXT_BYTES:,} bytes. Save it as binary.")
    with file.open("rb") as stream:
        stream.seek(start)
        text = stream.read().replace(b",", b" ")
    pieces, begin = [np.empty(0)], 0
    # In pieces, as a list of all words would take fifty times the file's size.
    while begin < len(text):
        blank = re.compile(rb"\s").search(text, begin + (1 << 20))
        end = blank.end() if blank else len(text)
        try:
            pieces.append(np.array([float(word) for word in text[begin:end].split()]))
        except ValueError as error:
            raise InputError(f"a value is not a number ({error!s:.80}). Correct it.") from error
        begin = end
    numbers = np.concatenate(pieces)
    if numbers.size != math.prod(shape):
        raise InputError(
            f"{file.name} has {numbers.size:,} values, but {times(shape[::-1])} cells need "
            f"{math.prod(shape):,}. Check the header's sizes, and that the file was copied whole."
        )
    with np.errstate(all="ignore"):
        values = numbers.astype(dtype)
    if dtype.kind != "f" and (wrong := numbers[values != numbers]).size:
        raise InputError(f"its value {wrong[0]:g} is not of its type, {dtype.name}. Correct one.")
    return values.reshape(shape)[window]


_UNPACKERS: dict[str, Any] = {"zlib": Inflater, "gzip": gzip.open, "bzip2": bz2.open}


def directed_axes(directions: Floats) -> str:
    """Name the axes of an array from their directions in space, one to a row, fastest first.

    Each axis becomes the nearest of x, y and z, so a scan that is tilted keeps its own grid.
    """
    count = len(directions)
    with np.errstate(all="ignore"):
        units = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    if not np.allclose(units @ units.T, np.eye(count), atol=1e-3):
        raise InputError(
            "the directions of its axes are not at right angles, so its voxels are not boxes. "
            "Resample it on a rectangular grid."
        )
    weights, nearest = np.abs(units), [0] * count
    for _ in range(count):
        row, column = np.unravel_index(weights.argmax(), weights.shape)
        nearest[row] = int(column)
        weights[row], weights[:, column] = -1, -1
    # A section through space has two of its three axes, which become x and y.
    names = ["xyz"[sorted(nearest).index(column)] for column in nearest]
    signs = ["-" * bool(units[row, column] < 0) for row, column in enumerate(nearest)]
    return "".join(sign + name for sign, name in zip(signs[::-1], names[::-1], strict=True))
