"""`read_raster`: from a file's own layout to conductivities along x, y and z."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box
from meshfree_pum.io.atomic import PathLike, as_path
from meshfree_pum.io.formats import Shape, read_stored
from meshfree_pum.io.inputs import Stored, check_cells, open_input, times
from meshfree_pum.io.numerals import check_decimal
from meshfree_pum.io.phases import check_phases, conductivities
from meshfree_pum.problem import Raster
from meshfree_pum.scalars import is_positive, is_whole


def read_raster(
    path: PathLike,
    *,
    phases: Mapping[Any, float] | None = None,
    size: float | Sequence[float] | None = None,
    shape: Sequence[int] | None = None,
    layer: int | None = None,
    axes: str | None = None,
    key: str | None = None,
    decimal: str | None = None,
    floor: float | None = None,
) -> Raster:
    """Read conductivities from PNG, TIFF, `.npy`, `.npz`, a text table or an Eclipse deck.

    The first row of a picture or table is its top. Arrays are (layer, y, x), and in decks x runs
    fastest; in both, y runs upward. The first layer or page is the top one. Axes of length one are
    dropped, so a deck of 100 × 1 × 20 cells gives a 2D raster. The box starts at the origin.

    Args:
        path: The file. Its content tells the format.
        phases: The conductivity of each grey value, label or colour, as in `{85: 1, "#ff0000": 0}`.
            Zero is a hole. Without it, the file's numbers are the conductivities.
        size: The whole extent along each axis; one number is the extent along x, with square
            cells. By default a cell has side 1, or a deck's DX, DY and DZ.
        shape: (nx, ny, nz), for a deck with no DIMENS or SPECGRID, or for a plain list of values.
        layer: Take this layer of a 3D file, counting from 1 in the file's order.
        axes: The file's axes, slowest first, if they are not its format's usual ones, with "-"
            before each that runs downward: "xyz" for a saved `Raster.values`, "-yx" for a picture.
        key: The array to take from an `.npz` file. By default its only one, or kx, ky and kz.
        decimal: "." or ",", needed only where a table leaves its decimal mark ambiguous.
        floor: In a cell that conducts along some axes only, as where PERMZ is 0 and PERMX is not,
            raise the zeros to this fraction of the cell's largest value. Holes stay holes.
    """
    return read_described(path, phases, size, shape, layer, axes, key, decimal, floor)[0]


def read_described(
    path: PathLike,
    phases: Mapping[Any, float] | None,
    size: float | Sequence[float] | None,
    shape: Sequence[int] | None,
    layer: int | None,
    axes: str | None,
    key: str | None,
    decimal: str | None,
    floor: float | None = None,
    *,
    require_phases: bool = False,
) -> tuple[Raster, str]:
    """As `read_raster`, also saying what was read. `require_phases` applies to pictures."""
    table = None if phases is None else check_phases(phases)
    extents, cells = _check_size(size), _check_shape(shape)
    check_decimal(decimal)
    if floor is not None and not (is_positive(floor) and floor <= 1):
        raise InputError(f"floor must be above 0 and at most 1, such as 1e-4, not {floor!r}.")
    with open_input(path) as stream:
        stored = read_stored(stream, as_path(path).suffix.lower(), cells, key, decimal, axes)
        if table is None and require_phases and stored.labels:
            table = {}
        layout = _Layout(stored, axes, layer)
        if cells and [n for n in cells if n > 1] != [n for n in layout.shape if n > 1]:
            raise InputError(
                f"it has {times([n for n in layout.shape if n > 1] or [1])} cells (x first), but "
                f"the shape was given as {times(cells)}. Leave the shape out."
            )
        names = [axis if axis in stored.arrays else "x" for axis in layout.kept]
        fields = {
            name: conductivities(layout.arrange(stored.arrays[name]), stored, table)
            for name in dict.fromkeys(names)
        }
        values = fields[names[0]]
        if not all(np.array_equal(values, other) for other in list(fields.values())[1:]):
            values = np.stack([fields[name] for name in names], axis=-1)
        if stored.active is not None:
            values[~layout.arrange(stored.active)] = 0.0
        upper = _extents(layout, extents, stored.spacing)
        description = stored.format + (f", layer {layer}" if layer else "")
        if layout.kept != list("xyz"[: len(upper)]) and len(upper) == 2:
            description += f", its {' and '.join(layout.kept)} taken as x and y"
        if floor is not None:
            count = _raise_zeros(values, floor) if values.ndim > len(upper) else 0
            description += f", zeros raised to {floor:g} of the cell's largest value in "
            description += f"{count:,} cell{'s' * (count != 1)}"
        return Raster(values, Box(np.zeros(len(upper)), upper)), description


def _raise_zeros(tensors: Floats, floor: float) -> int:
    """Apply `floor` to diagonal tensors (..., d) in place, and count the cells that change."""
    largest = tensors.max(axis=-1, keepdims=True)
    zeros = (tensors == 0) & (largest > 0)
    np.copyto(tensors, floor * largest, where=zeros)
    return int(zeros.any(axis=-1).sum())


class _Layout:
    """Where a file's axes go: `shape` is the file's (nx, ny, nz), `kept` the raster's axes."""

    def __init__(self, stored: Stored, axes: str | None, layer: int | None) -> None:
        lengths = stored.arrays["x"].shape
        parts = re.findall("-?[xyz]", stored.axes if axes is None else str(axes).lower())
        names = [part[-1] for part in parts]
        if len(parts) != len(lengths):
            lengths = tuple(n for n in lengths if n > 1)
        if axes is not None and (
            "".join(parts) != str(axes).lower() or not len(set(names)) == len(names) == len(lengths)
        ):
            raise InputError(
                f"the axes {axes!r} do not fit its shape {lengths}. Name each axis once, as in "
                '"xyz" or "-yx".'
            )
        missing = [axis for axis in "xyz" if axis not in names]
        self._padded = lengths + (1,) * len(missing)
        self._order = [(names + missing).index(axis) for axis in "xyz"]
        self.shape = tuple(self._padded[i] for i in self._order)
        layers = self.shape[2]
        if layer is not None and not is_whole(layer, 1, layers):
            raise InputError(
                f"it has {layers} layer{'s' * (layers > 1)}, so there is no layer {layer!r}. "
                f"Layers count from 1 to {layers}."
            )
        candidates = "xyz" if layer is None else "xy"
        self.kept = [a for a, n in zip(candidates, self.shape, strict=False) if n > 1] or ["x"]
        self.cells = [self.shape["xyz".index(axis)] for axis in self.kept]
        # A single column is a profile, and is read from its first value on, like a single row.
        self._index = tuple(
            slice(None, None, -1 if f"-{axis}" in parts and len(self.kept) > 1 else 1)
            if axis in self.kept
            else (layer - 1 if axis == "z" and layer else 0)
            for axis in "xyz"
        )

    def arrange(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return a view of one of the file's arrays, indexed along the raster's axes."""
        return array.reshape(self._padded).transpose(self._order)[self._index]


def _extents(layout: _Layout, size: Floats | None, spacing: dict[str, float | None]) -> Floats:
    cells = np.array(layout.cells, dtype=np.float64)
    if size is None:
        widths = [spacing.get(axis) for axis in layout.kept]
        if not spacing:
            return cells
        if None in widths:
            raise InputError(
                "its DX, DY and DZ are incomplete or vary from cell to cell, and a raster's cells "
                "are all alike. Give size= (--size) to read it as a regular grid."
            )
        return cells * np.array(widths)
    if len(size) == len(cells):
        return size
    if len(size) == 1:
        return cells * (size[0] / cells[0])
    if len(size) == 3:
        return size[["xyz".index(axis) for axis in layout.kept]]
    raise InputError(
        f"it has {times(layout.cells)} cells, but the size has {len(size)} numbers. Give the whole "
        "extent along each axis."
    )


def _check_size(size: float | Sequence[float] | None) -> Floats | None:
    if size is None:
        return None
    message = f"The size must be one to three positive numbers, the whole extent, not {size!r}."
    try:
        extents = np.array(size, dtype=np.float64, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(message) from error
    if extents.shape not in ((1,), (2,), (3,)) or not np.all((extents > 0) & (extents < np.inf)):
        raise InputError(message)
    return extents


def _check_shape(shape: Sequence[int] | None) -> Shape | None:
    if shape is None:
        return None
    counts = list(shape) if np.iterable(shape) else [shape]
    if not 1 <= len(counts) <= 3 or not all(is_whole(n, 1) for n in counts):
        raise InputError(f"The shape must be positive integers (nx, ny, nz), not {shape!r}.")
    cells = tuple(int(n) for n in counts)
    check_cells(cells, "The shape")
    return cells
