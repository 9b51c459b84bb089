"""Mapping a picture's grey values or colours, or an array's labels, to conductivities."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import Stored
from meshfree_pum.io.text import to_number

_LISTED = 12
_RANGE = re.compile(r"(.*?[\d.])\s*[-–]\s*(.+)")


def pack(channels: NDArray[Any]) -> NDArray[Any]:
    """Pack grey and alpha, RGB or RGBA along the last axis. All that is transparent becomes 0.

    Channels of 8 bits give 0xRRGGBBAA, and channels of 16 bits the same in 64.
    """
    size = channels.itemsize
    rgba = np.full((*channels.shape[:-1], 4), 256**size - 1, f">u{size}")
    if channels.shape[-1] == 2:
        channels = channels[..., [0, 0, 0, 1]]
    rgba[..., : channels.shape[-1]] = channels
    rgba[rgba[..., 3] == 0] = 0
    return rgba.view(f">u{4 * size}")[..., 0].astype(f"u{4 * size}")


def _unpack(packed: NDArray[Any]) -> NDArray[Any]:
    size = packed.itemsize // 4
    return packed.astype(f">u{4 * size}").view(f">u{size}").reshape(-1, 4).astype(f"u{size}")


@dataclass(frozen=True)
class _Names:
    """What the user may call each of some stored values: a number, or else a colour."""

    numbers: NDArray[Any]
    black_white: tuple[float, float]
    #: 0xRRGGBBAA where the value is a colour, and -1 where it is a number.
    colours: NDArray[np.int64]

    @classmethod
    def of_numbers(cls, numbers: NDArray[Any], black_white: tuple[float, float]) -> "_Names":
        numbers = numbers if numbers.dtype.kind == "f" else numbers.astype(np.float64)
        return cls(numbers, black_white, np.full(len(numbers), -1))

    @classmethod
    def of_colours(cls, rgba: NDArray[Any], black_white: tuple[float, float]) -> "_Names":
        """An opaque grey is the same phase as its grey value."""
        grey = (rgba[:, :3] == rgba[:, :1]).all(axis=1) & (rgba[:, 3] == np.iinfo(rgba.dtype).max)
        colours = pack((rgba >> 8 * (rgba.itemsize - 1)).astype(np.uint8)).astype(np.int64)
        return cls(np.where(grey, rgba[:, 0], np.nan), black_white, np.where(grey, -1, colours))

    def between(self, low: float, high: float) -> NDArray[np.bool_]:
        # In the numbers' own type, so that a float32's 0.1 is the user's 0.1.
        with np.errstate(over="ignore"):
            ends = np.array([low, high]).astype(self.numbers.dtype)
        return (ends[0] <= self.numbers) & (self.numbers <= ends[1])

    def showing(self, colour: int) -> NDArray[np.bool_]:
        red, green, blue, alpha = colour.to_bytes(4)
        if not (red == green == blue and alpha == 255):
            return np.asarray(self.colours == colour)
        black, white = self.black_white
        level = black + (white - black) * red / 255
        return self.between(level, level) | (self.colours == colour)

    def name(self, index: int) -> str:
        colour, number = int(self.colours[index]), self.numbers[index]
        if colour < 0:
            return str(int(number)) if float(number).is_integer() else str(number)
        if colour == 0:
            return "transparent"
        return f"#{colour >> 8:06x}" if colour & 255 == 255 else f"#{colour:08x}"


class Phases:
    """A user's phases, validated: numbers, inclusive ranges and colours, each with its value."""

    def __init__(self, phases: Mapping[Any, float]) -> None:
        if not isinstance(phases, Mapping):
            raise InputError(
                f"phases must be a dict such as {{85: 1.0, 255: 30.0}}, not {phases!r}."
            )
        #: The user's name, the phase as (low, high) or as 0xRRGGBBAA, and the conductivity.
        self._entries: list[tuple[Any, tuple[float, float] | int, float]] = []
        given: dict[Any, float] = {}
        for key, value in phases.items():
            if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
                raise InputError(
                    f"The phase {key} has the conductivity {value!r}. Give a positive number, or 0 "
                    "for a hole."
                )
            phase = _parse(key)
            if given.setdefault(phase, float(value)) != value:
                raise InputError(
                    f"The phase {key} is given twice, with different values. Keep one."
                )
            self._entries.append((key, phase, float(value)))
        spans = [(k, p, v) for k, p, v in self._entries if isinstance(p, tuple) and p[0] < p[1]]
        for (key, a, first), (other, b, second) in combinations(spans, 2):
            if first != second and max(a[0], b[0]) < min(a[1], b[1]):
                raise InputError(
                    f"The phases {key} and {other} overlap, with different values. Make the ranges "
                    "meet without overlapping, as in 0-89 and 90-255."
                )
        self.has_ranges = bool(spans)
        #: The numbers that are named singly.
        self.numbers = {p[0] for p in given if isinstance(p, tuple) and p[0] == p[1]}

    def check_distinct(self, black_white: tuple[float, float]) -> None:
        """Refuse a number that a range or a grey colour gives another value."""
        self.look_up(_Names.of_numbers(np.array(sorted(self.numbers)), black_white))

    def look_up(self, names: _Names) -> Floats:
        """The conductivity of each of `names`, or NaN where none is given."""
        values, source = np.full(len(names.numbers), np.nan), np.full(len(names.numbers), -1)
        for entry, (key, phase, value) in enumerate(self._entries):
            meant = names.between(*phase) if isinstance(phase, tuple) else names.showing(phase)
            clash = np.flatnonzero(meant & (source >= 0) & (values != value))
            if clash.size:
                raise InputError(
                    f"the phase {names.name(clash[0])} is given twice, as "
                    f"{self._entries[source[clash[0]]][0]} and as {key}, with different values. "
                    "Keep one; a range includes both its ends."
                )
            values[meant], source[meant] = value, entry
        return values


def _parse(key: Any) -> tuple[float, float] | int:
    from PIL import ImageColor

    if isinstance(key, Real | np.bool_):
        return float(key), float(key)
    colour = key
    if isinstance(key, str):
        name = key.strip().lower()
        if (number := to_number(name)) is not None:
            return number, number
        if match := _RANGE.fullmatch(name):
            low, high = to_number(match[1]), to_number(match[2])
            if low is not None and high is not None:
                if low > high:
                    raise InputError(f"The range {key} runs backwards. Write {high:g}-{low:g}.")
                return low, high
        try:
            colour = (0, 0, 0, 0) if name == "transparent" else ImageColor.getrgb(name)
        except ValueError:
            colour = None
    if (
        isinstance(colour, tuple)
        and len(colour) in (3, 4)
        and all(isinstance(c, Integral) and 0 <= int(c) <= 255 for c in colour)
    ):
        return int(pack(np.array(colour, np.uint8)[None])[0])
    raise InputError(
        f'{key!r} does not name a phase. Give a grey value such as 85, a range such as "0-89", or '
        'a colour such as "#ff0000", "red" or (255, 0, 0).'
    )


def conductivities(values: NDArray[Any], stored: Stored, phases: Phases | None) -> Floats:
    """Map `values`, a part of `stored`, through `phases`. With none, numbers are kept."""
    if phases is not None and stored.palette is None:
        phases.check_distinct(stored.black_white)
    # A phase that names the no-data value itself overrides the file.
    marks = [mark for mark in stored.no_data if phases is None or mark not in phases.numbers]
    if not marks:
        return _mapped(values, stored, phases)
    valid = np.ones(values.shape, bool)
    for mark in marks:
        with np.errstate(over="ignore"):
            stored_mark = values.dtype.type(mark) if values.dtype.kind == "f" else np.float64(mark)
        valid &= ~np.isnan(values) if math.isnan(mark) else values != stored_mark
    result = np.zeros(values.shape)
    if valid.any():
        result[valid] = _mapped(values[valid], stored, phases)
    return result


def _mapped(values: NDArray[Any], stored: Stored, phases: Phases | None) -> Floats:
    if phases is None and not stored.colours and stored.palette is None:
        # A NaN or an infinity is refused by `Raster`, with its place.
        with np.errstate(all="ignore"):
            numbers = values.astype(np.float64)
            if stored.rescale != (1, 0):
                numbers *= stored.rescale[0]
                numbers += stored.rescale[1]
        return numbers
    values = values.view(np.uint8) if values.dtype.kind == "b" else values
    # Small integers index a table directly, which spares sorting a whole scan.
    small = values.dtype.kind == "u" and values.itemsize <= 2
    if small:
        present = np.zeros(256**values.itemsize, bool)
        present[values] = True
    found = np.flatnonzero(present).astype(values.dtype) if small else np.unique(values)
    readings = _readings(found, stored, phases)
    for names in readings:
        table = names.numbers if phases is None else phases.look_up(names)
        if not np.isnan(table).any():
            break
    else:
        names = readings[0]
        table = names.numbers if phases is None else phases.look_up(names)
        raise _unmapped(names, table, np.unique(values, return_counts=True)[1], stored.advice)
    if not small:
        return np.asarray(table[np.searchsorted(found, values)])
    full = np.zeros(len(present))
    full[found] = table
    return np.asarray(full[values])


def _readings(found: NDArray[Any], stored: Stored, phases: Phases | None) -> list[_Names]:
    """The ways in which the user may have named the values, the likeliest first."""
    if stored.colours:
        rgba = _unpack(found)
        readings = [_Names.of_colours(rgba, stored.black_white)]
        if rgba.itemsize == 2:
            # Programs show such pictures with 8 bits, which will do if no two greys then merge.
            black, white = stored.black_white
            shown = _Names.of_colours((rgba >> 8).astype(np.uint8), (black // 257, white // 257))
            levels = shown.numbers[readings[0].colours < 0]
            if phases and not phases.has_ranges and len(np.unique(levels)) == len(levels):
                readings.append(shown)
        return readings
    if stored.palette is None:
        readings = [_Names.of_numbers(found, stored.black_white)]
        if (white := max(stored.black_white)) in (3, 15) and phases and not phases.has_ranges:
            # Programs show pictures of 2 and 4 bits with 8.
            black_white = (0, 255) if stored.black_white[0] == 0 else (255, 0)
            readings.append(_Names.of_numbers(found * (255 / white), black_white))
        return readings
    palette = stored.palette
    if found[0] < 0 or found[-1] >= len(palette):
        raise InputError(f"its palette has {len(palette)} colours, too few. Save it again.")
    shown = _Names.of_colours(_unpack(palette[found.astype(np.intp)]), (0, 255))
    if phases is None:
        return [shown]
    indices = _Names.of_numbers(found, (math.nan, math.nan))
    # Label pictures have a palette only to be seen, and their users know the indices. The whole
    # palette decides, so that every part of a file reads alike.
    every = _Names.of_colours(_unpack(palette), (0, 255))
    defined = 1 + np.flatnonzero(palette != palette[-1]).max(initial=-1) + 1
    as_indices = len(phases.numbers & set(range(defined)))
    as_greys = len(phases.numbers & set(every.numbers.tolist()))
    coloured = (every if phases.has_ranges else shown).colours.max() >= 0
    by_index = (coloured or as_indices > as_greys) and not np.isnan(phases.look_up(indices)).any()
    return [indices] if by_index else [shown, indices]


def _unmapped(names: _Names, table: Floats, counts: NDArray[Any], advice: str) -> InputError:
    def listed(items: list[str], count: int) -> str:
        return ", ".join(items) + (f" and {count - _LISTED:,} more" if count > _LISTED else "")

    missing = np.flatnonzero(np.isnan(table))
    commonest = np.sort(np.argsort(-counts, kind="stable")[:_LISTED])
    found = [f"{names.name(i)} ({100 * counts[i] / counts.sum():.3g}%)" for i in commonest]
    if len(counts) <= _LISTED:
        given = {names.name(i): value for i, value in enumerate(np.nan_to_num(table, nan=1))}
        example = ",".join(f"{name}={value:g}" for name, value in given.items())
        remedy = f"Give each a value, or 0 for a hole, in phases= or as --phases '{example}'."
    elif np.isfinite(names.numbers).all():
        low, high = (names.name(int(i)) for i in (names.numbers.argmin(), names.numbers.argmax()))
        remedy = (
            f"With so many, the picture may not be segmented: give ranges that cover {low} to "
            f"{high}, in the form --phases 0-89=1,90-255=0."
        )
    else:
        remedy = "With so many, the picture may not be segmented: segment it first."
    return InputError(
        f"no conductivity is given for the phase{'s' * (len(missing) > 1)} "
        f"{listed([names.name(i) for i in missing[:_LISTED]], len(missing))}. "
        f"The phases found are {listed(found, len(counts))}. {remedy} {advice}".rstrip()
    )
