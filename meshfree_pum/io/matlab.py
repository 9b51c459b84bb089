"""Reading a variable of a MATLAB file, of any version."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import BinaryIO

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.io.hdf5 import is_hdf5, lazy_dataset, open_datasets
from meshfree_pum.io.inputs import Array, Shape, Stored, decoding
from meshfree_pum.io.lazy import with_axes
from meshfree_pum.io.matlab_5 import variables
from meshfree_pum.io.named_arrays import check_real, choose, components
from meshfree_pum.io.raw import black_white

_CLASSES = {
    **{f"{sign}int{bits}": f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)},
    **{"double": "float64", "single": "float32", "logical": "bool"},
}
#: The arrays and their names, by component, and their class.
Chosen = tuple[dict[str, Array], dict[str, str], str]


def is_matlab(file: Path, head: bytes) -> bool:
    """Tell a binary MATLAB file. Version 4 has no signature, but starts with a small integer."""
    if head.startswith(b"MATLAB ") and head[126:128] in (b"IM", b"MI"):
        return True
    first = min(int.from_bytes(head[:4], "little"), int.from_bytes(head[:4], "big"))
    return file.suffix.lower() == ".mat" and len(head) > 20 and first < 5000


def read_matlab(file: Path, stream: BinaryIO, key: str | None, files: ExitStack) -> Stored:
    """Describe a variable as MATLAB indexes and shows it: (row, column, page)."""
    with decoding("MATLAB file"):
        head = stream.read(1024)
        if is_hdf5(head):
            arrays, names, kind = _from_hdf5(file, key, files)
        elif head.startswith(b"MATLAB "):
            arrays, names, kind = _from_version_5(file, stream, key)
        else:
            arrays, names, kind = _from_version_4(stream, key)
    parts, axes = components(arrays, names)
    order = "-yx-z" if len(axes) == 3 else "-yx"
    long = [axis for axis, n in enumerate(parts["x"].shape) if n > 1]
    if len(long) == 1 and len(axes) == 2:
        # MATLAB has no arrays of one axis, and a list is a row or a column.
        parts, order = {axis: with_axes(part, long) for axis, part in parts.items()}, "x"
    dtype = np.dtype(_CLASSES[kind])
    return Stored(
        f"MATLAB ({', '.join(names.values())})",
        parts,
        order,
        labels=dtype.kind != "f" and len(parts) == 1,
        black_white=black_white(dtype),
    )


def _check_class(name: str, kind: str) -> None:
    if kind in ("sparse", "complex"):
        remedy = "full" if kind == "sparse" else "real"
        raise InputError(f"its variable {name} is {kind}. Save {remedy}({name}).")
    if kind not in _CLASSES:
        raise InputError(
            f"its variable {name} is of class {kind}. Save the array as a variable of its own; "
            "for the fields of a struct s, with save(file, '-struct', 's')."
        )


def _from_hdf5(file: Path, key: str | None, files: ExitStack) -> Chosen:
    datasets, names = open_datasets(file, key and key.replace(".", "/"), files)
    arrays: dict[str, Array] = {}
    for axis, dataset in datasets.items():
        if "MATLAB_sparse" in dataset.parent.attrs or "MATLAB_empty" in dataset.attrs:
            raise InputError(f"its variable {names[axis]} is sparse or empty. Save a full array.")
        kind = bytes(np.bytes_(dataset.attrs.get("MATLAB_class", "double"))).decode()
        _check_class(names[axis], kind)
        # MATLAB's first index runs fastest, so HDF5 has the axes in reverse.
        arrays[axis] = with_axes(lazy_dataset(dataset), range(dataset.ndim)[::-1])
    return arrays, names, kind


def _from_version_5(file: Path, stream: BinaryIO, key: str | None) -> Chosen:
    found = {variable.name: variable for variable in variables(file, stream)}
    names = _choose({name: (v.shape, v.kind) for name, v in found.items()}, key)
    return (
        {axis: found[name].array() for axis, name in names.items()},
        names,
        found[names["x"]].kind,
    )


def _from_version_4(stream: BinaryIO, key: str | None) -> Chosen:
    from scipy import io

    names = _choose({name: (shape, kind) for name, shape, kind in io.whosmat(stream)}, key)
    loaded = io.loadmat(stream, variable_names=list(names.values()))
    for name in names.values():
        check_real(loaded[name].shape, loaded[name].dtype)
    return {axis: loaded[name] for axis, name in names.items()}, names, "double"


def _choose(found: dict[str, tuple[Shape, str]], key: str | None) -> dict[str, str]:
    """Choose among variables, each with its shape and class."""
    arrays = [name for name, (_, kind) in found.items() if kind in (*_CLASSES, "sparse", "complex")]
    grids = [name for name in arrays if sum(n > 1 for n in found[name][0]) > 1]
    lists = [name for name in arrays if math.prod(found[name][0]) > 1]
    structs = [name for name, (_, kind) in found.items() if kind in ("struct", "cell")]
    names = choose(list(found), key, grids or lists + structs)
    for name in names.values():
        _check_class(name, found[name][1])
    return names
