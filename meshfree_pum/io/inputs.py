"""What all readers share: opening a user's file, the size limits, and a raster as it is stored."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, BinaryIO

from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.atomic import PathLike, as_path

MAX_CELLS = 250_000_000
MAX_TEXT_BYTES = 2**30


@dataclass(frozen=True)
class Stored:
    """A raster in its file's own layout, before phases and axes are applied.

    `arrays` holds one array under "x" for a scalar field, and further ones under "y" and "z" for a
    diagonal tensor. `axes` names the arrays' axes in order, with "-" before one whose index runs
    against the coordinate: a picture is "-yx".
    """

    format: str
    arrays: dict[str, NDArray[Any]]
    axes: str
    #: The values are grey levels or labels of a picture, and hardly conductivities.
    labels: bool = False
    #: The values are colours, packed as 0xRRGGBBAA.
    colours: bool = False
    #: The packed colour of each value, if the values index a palette.
    palette: NDArray[Any] | None = None
    #: A cell's width along each axis for which the file states one; None if the widths differ.
    spacing: dict[str, float | None] = field(default_factory=dict)
    #: False in the cells that the file switches off.
    active: NDArray[Any] | None = None


@contextmanager
def open_input(path: PathLike) -> Iterator[BinaryIO]:
    """Open a file to read bytes. An `InputError` raised in the block gets the file's name."""
    file = as_path(path)
    try:
        if not file.is_file():
            cause = "is not an ordinary file" if file.exists() else "does not exist"
            raise InputError(f"it {'is a folder' if file.is_dir() else cause}. Check the path.")
        with file.open("rb") as stream:
            yield stream
    except InputError as error:
        raise InputError(f"Cannot read {file}: {error}") from error.__cause__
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


def times(shape: Sequence[float]) -> str:
    """Format a shape as `60 × 220`."""
    return " × ".join(f"{n:g}" if isinstance(n, float) else str(n) for n in shape)
