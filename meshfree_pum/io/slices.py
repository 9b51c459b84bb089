"""Reading a folder of pictures as the slices of a stack, in the natural order of their names."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import LazyArray, Stored, Window, check_file
from meshfree_pum.io.lazy import with_axes
from meshfree_pum.io.pictures import is_picture, read_picture, stack
from meshfree_pum.io.tiff import TIFF_MAGICS, read_tiff_slice

SLICE_SUFFIXES = (".tif", ".tiff", ".png", ".bmp")


def read_slices(folder: Path) -> Stored:
    """Describe a folder's pictures as an array (slice, row, column). Other files are left alone."""
    files = [file for file in folder.iterdir() if not file.name.startswith(".")]
    pictures = [file for file in files if file.suffix.lower() in SLICE_SUFFIXES]
    if not pictures:
        kinds = ", ".join(sorted({file.suffix for file in files} - {""})[:5])
        raise InputError(
            f"it is a folder with no TIFF, PNG or BMP slices in it{f', only {kinds}' * bool(kinds)}"
            ". Name a file, or the folder that holds the slices."
        )
    pictures = _in_order(pictures)
    stored = stack([_slice(file) for file in pictures], [file.name for file in pictures])
    ends = f"{pictures[0].name} to {pictures[-1].name}" if pictures[1:] else pictures[0].name
    count = f"{len(pictures)} slice{'s' * (len(pictures) > 1)}"
    return replace(stored, format=f"folder of {count} ({ends})")


def _in_order(files: list[Path]) -> list[Path]:
    """Sort the files by the number in their names, which must count without a gap."""
    parts = {file: re.split(r"([0-9]+)", file.stem.lower()) for file in sorted(files)}
    if all(len(words) == 1 for words in parts.values()):
        return sorted(parts, key=lambda file: parts[file])
    pattern = Counter(tuple(words[::2]) for words in parts.values()).most_common(1)[0][0]
    usual = next(file for file, words in parts.items() if tuple(words[::2]) == pattern)
    for file, words in parts.items():
        if tuple(words[::2]) != pattern:
            raise InputError(
                f"{file.name} is not named like {usual.name}, so its place in the stack is "
                "unknown. Move it out of the folder, or rename it."
            )
    numbers = {file: [int(word) for word in words[1::2]] for file, words in parts.items()}
    files = sorted(numbers, key=lambda file: numbers[file])
    columns = list(zip(*(numbers[file] for file in files), strict=True))
    # The first number that changes is the slice's; later ones may be positions or times.
    place = next((i for i, column in enumerate(columns) if column[0] != column[-1]), -1)
    steps = [after - before for before, after in pairwise(columns[place])]
    # Every second or tenth slice is a stack too, but two files do not show that this is meant.
    regular = min(steps) if len(steps) > 1 else 1
    for (before, after), step in zip(pairwise(files), steps, strict=True):
        if step == 0:
            raise InputError(
                f"{before.name} and {after.name} have the same slice number. Keep one channel of "
                "one stack in the folder, with one whole number for each slice."
            )
        if regular and step != regular:
            raise InputError(
                f"the slice {_renumbered(before, place, regular)} is missing, between "
                f"{before.name} and {after.name}. Restore it, or number the slices without a gap."
            )
    return files


def _renumbered(file: Path, place: int, step: int) -> str:
    words = re.split(r"([0-9]+)", file.stem)
    digits = words[2 * place + 1]
    words[2 * place + 1] = str(int(digits) + step).zfill(len(digits))
    return "".join(words) + file.suffix


def _slice(file: Path) -> Stored:
    """Describe a slice. It is opened again for its pixels, as not all may be open at once."""

    def read(window: Window) -> NDArray[Any]:
        with _opened(file) as picture:
            return picture.arrays["x"][window]

    with _opened(file) as picture:
        array = picture.arrays["x"]
        return replace(picture, arrays={"x": LazyArray(array.shape, array.dtype, read)})


@contextmanager
def _opened(file: Path) -> Iterator[Stored]:
    try:
        check_file(file, "it")
        with file.open("rb") as stream:
            head = stream.read(32)
            stream.seek(0)
            if head.startswith(TIFF_MAGICS):
                yield read_tiff_slice(stream)
            elif is_picture(head):
                flat = read_picture(stream)
                array = with_axes(flat.arrays["x"], [None, 0, 1])
                yield replace(flat, arrays={"x": array}, axes="-z" + flat.axes)
            else:
                cause = "neither TIFF, PNG nor BMP" if head else "empty"
                raise InputError(f"it is {cause}. Save or copy it again.")
    except InputError as error:
        raise InputError(f"in the slice {file.name}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"in the slice {file.name}: {error.strerror or error}.") from error
