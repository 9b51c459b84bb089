"""Where a file's axes go in the raster, which part of it is read, and how large that part is."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import MAX_CELLS, Array, Stored, times
from meshfree_pum.scalars import is_whole

Crop = str | Sequence[slice | Sequence[int | None]]
#: A start and a stop; None stops at the end.
Range = tuple[int, int | None]


def check_crop(crop: Crop | None) -> list[Range]:
    """Validate a user's crop, and bring it to one form."""
    if crop is None:
        return []
    parts: Any = crop
    if isinstance(crop, str):
        found = [re.fullmatch(r"\s*(\d{0,18})\s*:\s*(\d{0,18})\s*", p) for p in crop.split(",")]
        parts = [match and [int(n) if n else None for n in match.groups()] for match in found]
    ranges = [_range(part) for part in (parts if np.iterable(parts) else [parts])]
    if not 1 <= len(ranges) <= 3 or None in ranges:
        raise InputError(
            "The crop must be START:STOP along each axis, counting from 0 and with START below "
            f"STOP, as in 0:256,0:256,100:356, not {crop!r}."
        )
    return [pair for pair in ranges if pair]


def _range(part: Any) -> Range | None:
    if isinstance(part, slice | range) and part.step in (None, 1):
        part = (part.start, part.stop)
    elif isinstance(part, slice | range) or not np.iterable(part):
        return None
    if len(ends := list(part)) != 2:
        return None
    start, stop = 0 if ends[0] is None else ends[0], ends[1]
    if is_whole(start, 0) and (stop is None or is_whole(stop, start + 1)):
        return int(start), None if stop is None else int(stop)
    return None


class Layout:
    """`shape` is the file's (nx, ny, nz), `kept` the raster's axes and `cells` their lengths."""

    def __init__(
        self, stored: Stored, axes: str | None, layer: int | None, crop: list[Range]
    ) -> None:
        self._stored = stored
        lengths = stored.arrays["x"].shape
        parts = re.findall("-?[xyz]", stored.axes if axes is None else str(axes).lower())
        names = [part[-1] for part in parts]
        named = [i for i, n in enumerate(lengths) if n > 1 or len(parts) == len(lengths)]
        if axes is not None and (
            "".join(parts) != str(axes).lower() or not len(set(names)) == len(names) == len(named)
        ):
            raise InputError(
                f"the axes {axes!r} do not fit its shape {tuple(lengths[i] for i in named)}. Name "
                'each axis once, as in "xyz" or "-yx".'
            )
        if stored.not_spatial and axes is None and layer is None:
            raise InputError(
                f"{stored.not_spatial}, which are no axis of space. Take one with layer= "
                f'(--layer). If they really are slices, say so with axes="{stored.axes}" (--axes '
                f"{stored.axes})."
            )
        #: The place of x, y and z among the arrays' axes.
        self._place = dict(zip(names, named, strict=True))
        self.shape = tuple(lengths[self._place[a]] if a in names else 1 for a in "xyz")
        self._window = self._choose(layer, crop)
        counts = {axis: part.stop - part.start for axis, part in self._window.items()}
        self.kept = [axis for axis in "xyz" if counts[axis] > 1] or ["x"]
        self.cells = [counts[axis] for axis in self.kept]
        if math.prod(self.cells) > MAX_CELLS:
            raise self._too_large(bool(crop))
        # A single column is a profile, and is read from its first value on, like a single row.
        self._steps = [-1 if f"-{a}" in parts and len(self.kept) > 1 else 1 for a in self.kept]

    def _choose(self, layer: int | None, crop: list[Range]) -> dict[str, slice]:
        """The file's indices to read along x, y and z."""
        window = {axis: slice(0, n) for axis, n in zip("xyz", self.shape, strict=True)}
        layers = self.shape[2]
        if layer is not None:
            if not is_whole(layer, 1, layers):
                raise InputError(
                    f"it has {layers} layer{'s' * (layers > 1)}, so there is no layer {layer!r}. "
                    f"Layers count from 1 to {layers}."
                )
            if len(crop) == 3:
                raise InputError("the layer and the crop both choose along z. Crop x and y only.")
            window["z"] = slice(layer - 1, layer)
        self._long = [axis for axis, part in window.items() if part.stop - part.start > 1] or ["x"]
        if len(crop) not in (0, 3, len(self._long)):
            raise InputError(
                f"the crop has {len(crop)} range{'s' * (len(crop) > 1)}, for the axes "
                f"{', '.join(self._long)}. Give one for each; a lone colon keeps a whole axis."
            )
        for axis, (start, stop) in zip("xyz" if len(crop) == 3 else self._long, crop, strict=False):
            length = window[axis].stop
            if start >= length or (stop or 0) > length:
                raise InputError(
                    f"the crop {start}:{stop or ''} reaches past its {length} cells along {axis}. "
                    f"Stay within 0:{length}."
                )
            window[axis] = slice(start, stop or length)
        return window

    def _too_large(self, cropped: bool) -> InputError:
        side = 256 if len(self._long) == 3 else 4096
        example = ",".join(f"0:{min(self.shape['xyz'.index(a)], side)}" for a in self._long)
        return InputError(
            f"{'the crop' if cropped else 'it'} has {times(self.cells)} cells, and the limit is "
            f"{MAX_CELLS:,}. Take a {'smaller ' * cropped}part with crop=, or as in --crop "
            f"{example}."
        )

    def arrange(self, array: Array) -> NDArray[Any]:
        """Read the chosen part of one of the file's arrays, indexed along the raster's axes."""
        window = [slice(0, 1)] * len(array.shape)
        for axis, place in self._place.items():
            window[place] = self._window[axis]
        order = [self._place[axis] for axis in "xyz" if axis in self._place]
        part = np.moveaxis(array[tuple(window)], order, range(len(order))).reshape(self.cells)
        return part[tuple(slice(None, None, step) for step in self._steps)]

    def extents(self, size: Floats | None) -> Floats:
        """The raster's extent along its axes. `size` is the user's, for the file before a crop."""
        cells = np.array(self.cells, dtype=np.float64)
        whole = np.array(self.shape, dtype=np.float64)
        kept = ["xyz".index(axis) for axis in self.kept]
        if size is None:
            return cells * self._sides()
        if len(size) == len(self._long) or len(size) == 3:
            given = dict(zip("xyz" if len(size) == 3 else self._long, size, strict=True))
            return np.array([given.get(a, 1.0) for a in self.kept]) * (cells / whole[kept])
        if len(size) == 1:
            first = self._long[0]
            sides = self._voxel([first, *self.kept]) or [1.0] * (1 + len(cells))
            return cells * (size[0] / whole["xyz".index(first)]) * (np.array(sides[1:]) / sides[0])
        raise InputError(
            f"it has {times([self.shape['xyz'.index(a)] for a in self._long])} cells, but the size "
            f"has {len(size)} numbers. Give the whole extent along each axis."
        )

    def _sides(self) -> Floats:
        """A cell's sides along the raster's axes, as the file states them."""
        if spacing := self._stored.spacing:
            widths = [spacing.get(axis) for axis in self.kept]
            if None in widths:
                raise InputError(
                    "its DX, DY and DZ are incomplete or vary from cell to cell, and a raster's "
                    "cells are all alike. Give size= (--size) to read it as a regular grid."
                )
            return np.array(widths)
        sides = self._voxel(self.kept)
        if sides is None:
            return np.ones(len(self.kept))
        unit = (self._voxel(["x"]) or sides)[0] if self._stored.proportions else 1.0
        return np.array(sides) / unit

    def _voxel(self, axes: list[str]) -> list[float] | None:
        """The voxel's sides along `axes`, if the file states every one."""
        stated = dict(enumerate(self._stored.voxel))
        sides = [abs(stated.get(self._place.get(axis, -1)) or 0.0) for axis in axes]
        return sides if all(1e-100 < side < 1e100 for side in sides) else None
