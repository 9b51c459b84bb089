"""Reading a dataset of an HDF5 file, such as a NeXus or netCDF-4 one, through h5py."""

import json
import math
from contextlib import ExitStack, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import LazyArray, Stored, Window, check_unpacked, decoding
from meshfree_pum.io.named_arrays import check_real, choose, components
from meshfree_pum.io.raw import STACK_AXES, black_white

_MAGIC = b"\x89HDF\r\n\x1a\n"
_NOT_SPATIAL = {
    **dict.fromkeys(("c", "channel", "channels", "band"), "channels"),
    **dict.fromkeys(("t", "time"), "time frames"),
    **dict.fromkeys(("theta", "angle", "rotation_angle"), "angles"),
}
_MAP_AXES = {"lon": "x", "longitude": "x", "lat": "y", "latitude": "y"}


def is_hdf5(head: bytes) -> bool:
    """Tell HDF5 by its signature, which may follow a block of the user's own."""
    return any(head.startswith(_MAGIC, offset) for offset in (0, 512, 1024, 2048))


def read_hdf5(file: Path, key: str | None, files: ExitStack) -> Stored:
    """Describe the dataset `key`, or the only one, or kx, ky and kz, with their attributes."""
    with decoding("HDF5 file"):
        datasets, names = open_datasets(file, key, files)
        arrays, axes = components({a: lazy_dataset(d) for a, d in datasets.items()}, names)
        first = datasets["x"]
        codings = {repr(_coding(dataset)) for dataset in datasets.values()}
        if len(codings) > 1:
            raise InputError(
                f"{', '.join(names.values())} differ in fill value or scale. Save them alike."
            )
        no_data, rescale = _coding(first)
        stored = Stored(
            f"HDF5 ({', '.join(names.values())})",
            arrays,
            STACK_AXES[len(axes)],
            labels=first.dtype.kind != "f" and rescale == (1, 0) and len(arrays) == 1,
            black_white=black_white(first.dtype),
            no_data=no_data,
            rescale=rescale,
        )
        return _with_own_axes(stored, first, axes)


def open_datasets(
    file: Path, key: str | None, files: ExitStack
) -> tuple[dict[str, Any], dict[str, str]]:
    """The chosen datasets and their names, under "x" or under x, y and z."""
    import h5py

    try:
        root = files.enter_context(h5py.File(file, "r"))
    except BlockingIOError as error:
        raise InputError("another program is writing it. Close it there first.") from error
    key = key and key.strip("/")
    found: dict[str, Any] = {}
    root.visititems(found.__setitem__)
    if key and key not in found:
        # A link, which the walk does not follow.
        if root.get(key) is None and isinstance(link := _link(root, key), h5py.ExternalLink):
            raise InputError(f"{key} lies in the file {link.filename}, which is missing. Add it.")
        found[key] = root.get(key)
    if key and isinstance(found[key], h5py.Group):
        found, key = {n: item for n, item in found.items() if n.startswith(f"{key}/")}, None
    found = {
        name: item
        for name, item in found.items()
        if isinstance(item, h5py.Dataset)
        and (name == key or (item.dtype.kind in "biuf" and not name.startswith("#")))
    }
    grids = [name for name, item in found.items() if sum(n > 1 for n in item.shape or ()) > 1]
    names = choose(list(found), key, grids)
    return {axis: found[name] for axis, name in names.items()}, names


def _link(root: Any, key: str) -> Any:
    try:
        return root.get(key, getlink=True)
    except (KeyError, RuntimeError):
        return None


def lazy_dataset(dataset: Any) -> LazyArray:
    """A dataset's values. HDF5 would put zeros for those that it cannot find."""
    import h5py

    check_real(dataset.shape or (), dataset.dtype)
    check_unpacked(dataset.chunks or (), dataset.dtype.itemsize, "Save it in smaller chunks.")
    plist = dataset.id.get_create_plist()
    for code, _, _, name in map(plist.get_filter, range(plist.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            with suppress(ImportError):
                import_module("hdf5plugin")  # It registers its filters as it is imported.
        if not h5py.h5z.filter_avail(code):
            raise InputError(
                f"its compression, {name.decode(errors='replace') or code!s:.40}, needs a plugin "
                "of HDF5. Run pip install hdf5plugin, or save it with gzip."
            )
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        _check_source(Path(dataset.file.filename), source.file_name, source.dset_name)

    def read(window: Window) -> NDArray[Any]:
        with decoding("HDF5 file"):
            return np.asarray(dataset[window], dataset.dtype.newbyteorder("="))

    return LazyArray(dataset.shape, dataset.dtype.newbyteorder("="), read)


def _check_source(file: Path, name: str, path: str) -> None:
    import h5py

    # HDF5 looks beside the file too, for a source that has moved with it.
    places = [file] if name == "." else [file.parent / name, file.parent / Path(name).name]
    for place in places:
        if place.is_file():
            with h5py.File(place, "r") as root:
                if path in root:
                    return
    raise InputError(f"some of its slices are {path} in {name}, which is missing. Restore it.")


def _numbers(dataset: Any, name: str) -> list[float]:
    values = np.ravel(dataset.attrs.get(name, ()))
    return [float(value) for value in values] if values.dtype.kind in "iuf" else []


def _coding(dataset: Any) -> tuple[tuple[float, ...], tuple[float, float]]:
    """The no-data values, and the slope and offset, by the attributes of netCDF's conventions."""
    no_data = (*_numbers(dataset, "_FillValue"), *_numbers(dataset, "missing_value"))
    slope, offset = _numbers(dataset, "scale_factor"), _numbers(dataset, "add_offset")
    return no_data, (slope[0] if slope else 1.0, offset[0] if offset else 0.0)


def _sides(dataset: Any) -> list[float]:
    """The voxel's sides along x, y and z, where Fiji, ilastik, ITK or DREAM.3D put them."""
    if sides := _numbers(dataset, "element_size_um"):
        return sides[::-1]
    group = dataset.parent
    itk = group.get("Spacing") if dataset.name.endswith("/VoxelData") else None
    listed = itk or group.parent.get("_SIMPL_GEOMETRY/SPACING")
    return [float(side) for side in listed[:3]] if listed else []


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _axis_names(dataset: Any) -> list[str]:
    """The name of each axis, as ilastik, NeXus, HDF5's labels or netCDF give it, or else ""."""
    names: list[str] = []
    if "axistags" in dataset.attrs:
        names = [axis["key"] for axis in json.loads(_text(dataset.attrs["axistags"]))["axes"]]
    elif "axes" in dataset.attrs:
        text = ":".join(map(_text, np.ravel(dataset.attrs["axes"]))).replace(",", ":")
        names = text.split(":") if ":" in text else list(text)
    if len(names) != dataset.ndim:
        names = [
            dim.label or (dim[0].name.rpartition("/")[2] if len(dim) else "")
            for dim in dataset.dims
        ]
    return [name.strip().lower() for name in names]


def _with_own_axes(stored: Stored, dataset: Any, axes: list[int]) -> Stored:
    """Apply the names and coordinates of the dataset's `axes`."""
    every = _axis_names(dataset)
    for axis, name in enumerate(every):
        if name in _NOT_SPATIAL and dataset.shape[axis] > 1:
            cause = f"it has {dataset.shape[axis]} {_NOT_SPATIAL[name]}"
            if axis != axes[0] or len(axes) < 3:
                raise InputError(f"{cause}, which are no axis of space. Save one of them.")
            return replace(stored, not_spatial=cause)
    names = [_MAP_AXES.get(every[axis], every[axis]) for axis in axes]
    # One axis may go by any name, such as "layer" or "depth", if the others leave no doubt.
    unnamed = [axis for axis in "xyz"[: len(axes)] if axis not in names]
    if len(unnamed) == 1 and len(axes) > 1:
        names = [name if name in ("x", "y", "z") else unnamed[0] for name in names]
    if not set(names) <= set("xyz") or len(set(names)) < len(names):
        names = list("zyx"[-len(axes) :])
    stated = dict(zip("xyz", _sides(dataset), strict=False))
    parts, voxel = [], []
    for axis, name in zip(axes, names, strict=True):
        step = _step(dataset, axis, every[axis])
        if step and every[axis] not in ("x", "y", "z", *_MAP_AXES):
            # Depths and layer numbers rise downward, so only the step's length is certain.
            parts.append("-" * (name != "x") + name)
        else:
            parts.append("-" * (step < 0 if step else name != "x") + name)
        is_length = step and every[axis] in ("x", "y", "z", "depth", "height")
        voxel.append(step if is_length else stated.get(name))
    return replace(stored, axes="".join(parts), voxel=tuple(voxel))


def _step(dataset: Any, axis: int, name: str) -> float | None:
    """The step of the coordinates that are attached to an axis, if there are any."""
    scales, length = dataset.dims[axis], dataset.shape[axis]
    if not len(scales) or scales[0].shape != (length,) or not 1 < length < 1 << 24:
        return None
    # netCDF attaches a list of zeros to an axis that has no coordinates.
    if scales[0].dtype.kind not in "iuf" or not np.any(places := scales[0][()].astype(float)):
        return None
    step = float(places[-1] - places[0]) / (length - 1)
    rounding = 4 * float(np.spacing(np.abs(scales[0][()]).max())) * (scales[0].dtype.kind == "f")
    if not math.isfinite(step) or np.ptp(np.diff(places)) > 1e-3 * abs(step) + rounding:
        raise InputError(
            f"its coordinates along {name} are unevenly spaced, and a raster's cells are all "
            "alike. Resample it on a regular grid."
        )
    return step
