"""Mapping a picture's grey values or colours, or an array's labels, to conductivities."""

import math
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import Stored
from meshfree_pum.io.text import to_number

#: A phase as a number, or as a colour (red, green, blue, alpha) with each from 0 to 255.
Phase = float | tuple[int, ...]
_TRANSPARENT = (0, 0, 0, 0)
_LISTED = 12


def pack(channels: NDArray[np.uint8]) -> NDArray[np.uint32]:
    """Pack RGB or RGBA along the last axis as 0xRRGGBBAA. All that is transparent becomes 0."""
    rgba = np.full((*channels.shape[:-1], 4), 255, np.uint8)
    rgba[..., : channels.shape[-1]] = channels
    rgba[rgba[..., 3] == 0] = 0
    return rgba.view(">u4")[..., 0].astype(np.uint32)


def check_phases(phases: Mapping[Any, float]) -> dict[Phase, float]:
    """Validate a user's phases, and bring their names to one form."""
    if not isinstance(phases, Mapping):
        raise InputError(f"phases must be a dict such as {{85: 1.0, 255: 30.0}}, not {phases!r}.")
    table: dict[Phase, float] = {}
    for key, value in phases.items():
        if not isinstance(value, Real) or not 0 <= float(value) < math.inf:
            raise InputError(
                f"The phase {key} has the conductivity {value!r}. Give a positive number, or 0 "
                "for a hole."
            )
        if table.setdefault(_parse(key), float(value)) != value:
            raise InputError(f"The phase {key} is given twice, with different values. Keep one.")
    return table


def _parse(key: Any) -> Phase:
    from PIL import ImageColor

    if isinstance(key, Real | np.bool_):
        return float(key)
    colour = key
    if isinstance(key, str):
        name = key.strip().lower()
        if (number := to_number(name)) is not None:
            return number
        try:
            colour = _TRANSPARENT if name == "transparent" else ImageColor.getrgb(name)
        except ValueError:
            colour = None
    if (
        isinstance(colour, tuple)
        and len(colour) in (3, 4)
        and all(isinstance(c, Integral) and 0 <= int(c) <= 255 for c in colour)
    ):
        return _from_colour(tuple(int(c) for c in (*colour, 255)[:4]))
    raise InputError(
        f"{key!r} does not name a phase. Give a grey value such as 85, or a colour such as "
        '"#ff0000", "red" or (255, 0, 0).'
    )


def _from_colour(rgba: tuple[int, ...]) -> Phase:
    """A grey colour is the same phase as its grey value."""
    if rgba[3] == 0:
        return _TRANSPARENT
    return float(rgba[0]) if rgba[0] == rgba[1] == rgba[2] and rgba[3] == 255 else rgba


def _name(phase: Phase) -> str:
    if not isinstance(phase, tuple):
        return str(int(phase)) if phase.is_integer() else repr(phase)
    if phase == _TRANSPARENT:
        return "transparent"
    return "#" + bytes(phase[:3] if phase[3] == 255 else phase).hex()


def conductivities(
    values: NDArray[Any], stored: Stored, table: dict[Phase, float] | None
) -> Floats:
    """Map `values`, a part of `stored`, through `table`. With no table, numbers are kept."""
    coloured = stored.colours or stored.palette is not None
    if table is None and not coloured:
        return values.astype(np.float64)
    found, counts = np.unique(values, return_counts=True)
    # Through str, so that a float32's 0.1 is the user's 0.1.
    phases: list[Phase] = [float(str(v)) if found.dtype.kind == "f" else float(v) for v in found]
    if coloured:
        packed = found if stored.palette is None else stored.palette[found.astype(np.intp)]
        seen = [_from_colour(tuple(int(colour).to_bytes(4))) for colour in packed]
        # Label pictures have a palette only to be seen, and their users know the indices.
        by_index = (
            stored.palette is not None
            and table is not None
            and not all(isinstance(phase, float) for phase in seen)
            and all(phase in table for phase in phases)
        )
        phases = phases if by_index else seen
    if table is None:
        table = {phase: phase for phase in phases if isinstance(phase, float)}
    if not all(phase in table for phase in phases):
        raise _unmapped(phases, counts / counts.sum(), table)
    return np.array([table[phase] for phase in phases])[np.searchsorted(found, values)]


def _unmapped(phases: list[Phase], shares: Floats, table: dict[Phase, float]) -> InputError:
    def listed(names: list[str], count: int) -> str:
        return ", ".join(names) + (f" and {count - _LISTED:,} more" if count > _LISTED else "")

    missing = [phase for phase in phases if phase not in table]
    commonest = np.sort(np.argsort(-shares, kind="stable")[:_LISTED])
    found = [f"{_name(phases[i])} ({100 * shares[i]:.3g}%)" for i in commonest]
    if len(phases) > _LISTED:
        remedy = "With so many, the picture may not be segmented: segment it first."
    else:
        example = ",".join(f"{_name(phase)}={table.get(phase, 1):g}" for phase in phases)
        remedy = f"Give each a value, or 0 for a hole, in phases= or as --phases '{example}'."
    return InputError(
        f"no conductivity is given for the phase{'s' * (len(missing) > 1)} "
        f"{listed([_name(phase) for phase in missing[:_LISTED]], len(missing))}. "
        f"The phases found are {listed(found, len(phases))}. {remedy}"
    )
