"""What `.npz`, HDF5 and MATLAB files share: choosing among arrays that have names."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import Array, Shape
from meshfree_pum.io.lazy import spatial_axes, with_axes


def choose(names: list[str], key: str | None, grids: Collection[str] = ()) -> dict[str, str]:
    """Name the array `key` or the only one under "x", or a diagonal tensor's under x, y and z.

    With no key, `grids` are preferred to the other arrays, which are single numbers and lists.
    """
    if key in names:
        return {"x": str(key)}
    likely = list(grids) or names
    if key is None and len(likely) == 1:
        return {"x": likely[0]}
    tensor = [
        (axis, name)
        for axis in "xyz"
        for name in likely
        if name.rpartition("/")[2].lower().replace("_", "")
        in (f"k{axis}", f"k{axis}{axis}", f"perm{axis}")
    ]
    if key is None and "x" in dict(tensor) and len(dict(tensor)) == len(tensor):
        return dict(tensor)
    if not names:
        raise InputError("it holds no array of real numbers. Check that this is the right file.")
    listed = ", ".join(sorted(names, key=lambda name: name not in likely)[:20])
    raise InputError(
        f"{f'it has no array {key!r}; ' if key else ''}its arrays are {listed}. "
        "Choose one with key= (--key on the command line)."
    )


def check_real(shape: Shape, dtype: np.dtype[Any]) -> None:
    """Refuse an array that is empty, or holds anything but real numbers."""
    if dtype.kind not in "biuf":
        raise InputError(f"it holds values of type {dtype}. Save an array of real numbers.")
    if not shape or min(shape) < 1:
        raise InputError(f"it holds an array of shape {shape}. Save one with rows of values.")


def components(
    arrays: Mapping[str, Array], names: dict[str, str]
) -> tuple[dict[str, Array], list[int]]:
    """The chosen arrays with at most three axes, and which of their axes those are."""
    if len({array.shape for array in arrays.values()}) > 1:
        shapes = ", ".join(f"{names[axis]} {array.shape}" for axis, array in arrays.items())
        raise InputError(f"its arrays differ in shape: {shapes}. Give each a value for every cell.")
    axes = spatial_axes(
        arrays["x"].shape,
        "Save one channel at one time, or a diagonal tensor as the arrays kx, ky and kz (in an "
        ".npz, HDF5 or MATLAB file).",
    )
    return {axis: with_axes(array, axes) for axis, array in arrays.items()}, axes
