"""`read_raster`: from a file's own layout to conductivities along x, y and z."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box
from meshfree_pum.io.atomic import PathLike, as_path
from meshfree_pum.io.decks import check_dropped
from meshfree_pum.io.formats import Hints, read_stored
from meshfree_pum.io.inputs import Shape, check_cells, reading, times
from meshfree_pum.io.layout import Crop, Layout, check_crop
from meshfree_pum.io.numerals import check_decimal
from meshfree_pum.io.phases import Phases, conductivities
from meshfree_pum.io.raw import check_dtype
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
    dtype: DTypeLike | None = None,
    crop: Crop | None = None,
) -> Raster:
    """Read conductivities from a picture, a scan, an array, a text table or an Eclipse deck.

    The formats are PNG, BMP, TIFF, a folder of such slices, raw binary, MetaImage, NRRD, HDF5,
    MATLAB, `.npy`, `.npz` and text.

    The first row of a picture or table is its top. NumPy arrays are (layer, y, x), and in decks x
    runs fastest; in both, y runs upward. The first layer or page is the top one. Axes of length one
    are dropped, so a deck of 100 × 1 × 20 cells gives a 2D raster. The box starts at the origin.

    Args:
        path: The file, whose content tells the format, or a folder of slices.
        phases: The conductivity of each grey value, label or colour, as in `{85: 1, "#ff0000": 0}`.
            A range such as `"0-89"` includes both ends. Zero is a hole. Without it, the file's
            numbers are the conductivities.
        size: The whole file's extent along each axis; one number is the extent along x. By default
            a cell has the sides that the file states, or else side 1.
        shape: (nx, ny, nz), for a raw file, a plain list, or a deck with no DIMENS or SPECGRID.
        layer: Take this layer of a 3D file, counting from 1 in the file's order.
        axes: The file's axes, slowest first, if they are not its format's usual ones, with "-"
            before each that runs downward: "xyz" for a saved `Raster.values`, "-yx" for a picture.
        key: The array to take from an `.npz`, HDF5 or MATLAB file. By default its only one, or
            kx, ky and kz.
        decimal: "." or ",", needed only where a table leaves its decimal mark ambiguous.
        floor: In a cell that conducts along some axes only, as where PERMZ is 0 and PERMX is not,
            raise the zeros to this fraction of the cell's largest value. Holes stay holes.
        dtype: The type of a raw file's values, such as "uint16", or ">u2" for big-endian ones. By
            default they are bytes.
        crop: Read only this part, as in "0:256,0:256,100:356" or three (start, stop) pairs: along
            x, y and z, counting from 0 in the file's order, without the stop.
    """
    return read_described(
        path, phases, size, shape, layer, axes, key, decimal, floor, dtype=dtype, crop=crop
    )[0]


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
    dtype: DTypeLike | None = None,
    crop: Crop | None = None,
    require_phases: bool = False,
) -> tuple[Raster, str]:
    """As `read_raster`, also saying what was read. `require_phases` applies to pictures."""
    table = None if phases is None else Phases(phases)
    extents, cells = _check_size(size), _check_shape(shape)
    check_decimal(decimal)
    if floor is not None and not (is_positive(floor) and floor <= 1):
        raise InputError(f"floor must be above 0 and at most 1, such as 1e-4, not {floor!r}.")
    hints, ranges = Hints(cells, check_dtype(dtype), axes, key, decimal), check_crop(crop)
    file = as_path(path)
    with reading(file), _within_memory(), ExitStack() as files:
        stored = read_stored(file, hints, files)
        if table is None and require_phases and stored.labels:
            table = Phases({})
        layout = Layout(stored, axes, layer, ranges)
        if cells and [n for n in cells if n > 1] != [n for n in layout.shape if n > 1]:
            check_cells(() if ranges else cells, "the shape")
            raise InputError(
                f"it has {times([n for n in layout.shape if n > 1] or [1])} cells (x first), but "
                f"the shape was given as {times(cells)}. Leave the shape out."
            )
        check_dropped(stored, accepted=size is not None or layer is not None)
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
        upper = layout.extents(extents)
        description = stored.format + (f", layer {layer}" if layer else "")
        if ranges:
            description += f", cropped from {times([n for n in layout.shape if n > 1] or [1])}"
        if layout.kept != list("xyz"[: len(upper)]) and len(upper) == 2:
            description += f", its {' and '.join(layout.kept)} taken as x and y"
        if floor is not None:
            count = _raise_zeros(values, floor) if values.ndim > len(upper) else 0
            description += f", zeros raised to {floor:g} of the cell's largest value in "
            description += f"{count:,} cell{'s' * (count != 1)}"
        return Raster(values, Box(np.zeros(len(upper)), upper)), description


@contextmanager
def _within_memory() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(
            "its cells need more memory than there is. Take a part with crop= (--crop)."
        ) from None


def _raise_zeros(tensors: Floats, floor: float) -> int:
    """Apply `floor` to diagonal tensors (..., d) in place, and count the cells that change."""
    largest = tensors.max(axis=-1, keepdims=True)
    zeros = (tensors == 0) & (largest > 0)
    np.copyto(tensors, floor * largest, where=zeros)
    return int(zeros.any(axis=-1).sum())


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
    return tuple(int(n) for n in counts)
