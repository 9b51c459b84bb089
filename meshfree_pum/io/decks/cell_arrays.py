"""The arrays of a deck while it is read, in the file's order, with NaN where nothing is set."""

import math
import re

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.io.decks.keywords import ARRAYS, FACTORS, ONES, PERMEABILITIES, WIDTHS
from meshfree_pum.io.decks.records import Items, to_index
from meshfree_pum.io.decks.values import Runs
from meshfree_pum.io.inputs import times
from meshfree_pum.io.text import quoted

Region = tuple[slice, ...]
WHOLE: Items = [None] * 6


def is_array(name: str) -> bool:
    """Tell whether `name` is an array that is kept, or a scratch array of OPERATE."""
    return name in ARRAYS or re.fullmatch(r"WORK\d\d?", name) is not None


class CellArrays:
    """Arrays of shape (nz, ny, nx), top layer first, for a grid of `shape` (nx, ny, nz)."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self._arrays: dict[str, Floats] = {}
        self._earlier: dict[str, Floats] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._arrays

    def region(self, box: Items, where: str) -> Region:
        """The cells between the limits I1 I2 J1 J2 K1 K2."""
        region = []
        for n, low, high in zip(self.shape, box[::2], box[1::2], strict=True):
            start, stop = to_index(low or "1", where), to_index(high or str(n), where)
            if not start <= stop <= n:
                raise InputError(
                    f"{where} has the range {start} to {stop} on an axis of {n} cells. Correct it."
                )
            region.append(slice(start - 1, stop))
        return tuple(region[::-1])

    def target(self, name: str) -> Floats:
        """The array to write to, which is made if it is new."""
        if name not in self._arrays:
            self._arrays[name] = np.full(self.shape[::-1], 1.0 if name in ONES else np.nan)
        return self._arrays[name]

    def source(self, name: str, where: str) -> Floats:
        """An array to read from, which must be set or have a default."""
        if not is_array(name):
            raise InputError(
                f"{where} uses {quoted(name)}, which is not an array that is read here. Give the "
                "result's values themselves."
            )
        if name not in self._arrays and name not in ONES:
            raise InputError(f"{where} uses {quoted(name)} before it is set. Set it first.")
        return self.target(name)

    def fill(self, name: str, region: Region, runs: Runs, where: str) -> None:
        """Give `region` a record's values. A default leaves its cell as it is."""
        shape = [part.stop - part.start for part in region]
        count, needed = len(runs), math.prod(shape)
        may_stop = name in (*WIDTHS, "TOPS") and region[0].start == 0
        if not (shape[1] * shape[2] if may_stop else needed) <= count <= needed:
            raise InputError(
                f"{where} has {count:,} values, but {times(shape[::-1])} cells need {needed:,}. "
                "Check the shape, and that the file is complete."
            )
        values = np.pad(runs.expand(), (0, needed - count), constant_values=np.nan).reshape(shape)
        array = self.target(name)
        np.copyto(array[region], values, where=~np.isnan(values))
        if name in WIDTHS:
            fill_downward(array)
        elif name in (*PERMEABILITIES, "PORO") and region[0].start == 0:
            # As in OPM Flow, the top layer's values serve the cells below that have none.
            below = array[1:, region[1], region[2]]
            np.copyto(below, values[0], where=np.isnan(below))

    def start_edit(self) -> None:
        """From here on, multipliers are factors on those given so far."""
        self._earlier = {name: self._arrays.pop(name) for name in FACTORS if name in self._arrays}

    def finished(self) -> dict[str, Floats]:
        """All arrays, as views indexed [i, j, k] with k from the bottom."""
        for name, earlier in self._earlier.items():
            self.target(name)[...] *= earlier
        self._earlier = {}
        for name in WIDTHS:
            if name in self._arrays:
                fill_downward(self._arrays[name])
        return {name: array[::-1].T for name, array in self._arrays.items()}


def fill_downward(array: Floats) -> None:
    """Give each cell with no value that of the nearest cell above it."""
    unset = np.isnan(array)
    if unset.any():
        layers = np.where(unset, 0, np.arange(len(array))[:, None, None])
        array[...] = np.take_along_axis(array, np.maximum.accumulate(layers), axis=0)
