"""What all readers share: opening a user's file, the size limits, and a raster as it is stored."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.atomic import PathLike, as_path

MAX_CELLS = 250_000_000
MAX_TEXT_BYTES = 2**30
#: The most that is unpacked at once, where a format cannot give a part by itself.
MAX_UNPACKED_BYTES = 2**31

Shape = tuple[int, ...]
#: A part of an array: for each axis, a slice with its start and stop, and no step.
Window = tuple[slice, ...]


@dataclass(frozen=True)
class LazyArray:
    """An array that stays in its file. Indexing it with a `Window` reads that part."""

    shape: Shape
    dtype: np.dtype[Any]
    read: Callable[[Window], NDArray[Any]]

    def __getitem__(self, window: Window) -> NDArray[Any]:
        return self.read(window)


Array = NDArray[Any] | LazyArray


@dataclass(frozen=True)
class Stored:
    """A raster in its file's own layout, before phases and axes are applied.

    `arrays` holds one array under "x" for a scalar field, and further ones under "y" and "z" for a
    diagonal tensor. `axes` names the arrays' axes in order, with "-" before one whose index runs
    against the coordinate: a picture is "-yx".
    """

    format: str
    arrays: Mapping[str, Array]
    axes: str
    #: The values are grey levels or labels of a picture, and hardly conductivities.
    labels: bool = False
    #: The values are colours, packed as 0xRRGGBBAA, or with 16 bits a channel in 64.
    colours: bool = False
    #: The packed colour of each value, if the values index a palette.
    palette: NDArray[Any] | None = None
    #: A cell's width along each axis for which the file states one; None if the widths differ.
    spacing: dict[str, float | None] = field(default_factory=dict)
    #: False in the cells that the file switches off.
    active: NDArray[Any] | None = None
    #: The keywords of a deck that bear on the flow, and that a raster cannot express.
    dropped: tuple[str, ...] = ()
    #: The values that show as black and as white.
    black_white: tuple[float, float] = (0, 255)
    #: The values that mark a cell with no data.
    no_data: tuple[float, ...] = ()
    #: The slope and the offset that turn a stored value into the quantity that it stands for.
    rescale: tuple[float, float] = (1.0, 0.0)
    #: A voxel's side along each of the arrays' axes, with None where the file states none.
    voxel: tuple[float | None, ...] = ()
    #: `voxel` gives proportions only, and the side along x is 1.
    proportions: bool = False
    #: Why the arrays' first axis is not one of space, such as "it has 2 channels".
    not_spatial: str = ""
    #: A further remedy for when the phases found are not those that the user expects.
    advice: str = ""


@contextmanager
def open_input(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file to read bytes. An `InputError` raised in the block gets the file's name."""
    file = as_path(path)
    with reading(file):
        check_file(file, "it")
        with file.open("rb") as stream:
            yield stream


def check_file(file: Path, name: str) -> None:
    """Refuse what is not an ordinary file. Opening a pipe, say, would wait for ever."""
    if not file.is_file():
        cause = "is not an ordinary file" if file.exists() else "does not exist"
        raise InputError(f"{name} {'is a folder' if file.is_dir() else cause}. Check the path.")


@contextmanager
def reading(file: Path) -> Iterator[None]:
    """Put the name of `file` before an `InputError`, and make one of the system's errors."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"Cannot read {file}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"Cannot read {file}: {error.strerror or error}.") from error


@contextmanager
def decoding(format: str) -> Iterator[None]:
    """Report whatever a library raises on a damaged file, which can be nearly any exception."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        raise InputError(
            f"this {format} is damaged or cut short ({error!s:.200}). Save or copy it again."
        ) from error


def check_cells(shape: Sequence[int], claimant: str) -> None:
    """Refuse a shape past the size limit. Call this before allocating."""
    if math.prod(int(n) for n in shape) > MAX_CELLS:
        raise InputError(
            f"{claimant} claims {times(shape)} cells, and the limit is {MAX_CELLS:,}. "
            "If that is not a mistake, crop or coarsen the data."
        )


def check_unpacked(shape: Sequence[int], itemsize: int, remedy: str) -> None:
    """Refuse a picture, tile or variable that would have to be unpacked whole, and is too large."""
    if math.prod(int(n) for n in shape) * itemsize > MAX_UNPACKED_BYTES:
        raise InputError(
            f"it stores {times(shape)} values in one piece, and the limit for a piece is "
            f"{MAX_UNPACKED_BYTES >> 30} GiB. {remedy}"
        )


def times(shape: Sequence[float]) -> str:
    """Format a shape as `60 × 220`."""
    return " × ".join(f"{n:g}" if isinstance(n, float) else str(n) for n in shape)
