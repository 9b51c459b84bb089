"""Reading `.npy` and `.npz` files, with each header checked first and nothing unpickled."""

import zipfile
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import Stored, check_cells, decoding

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")


def read_array(stream: IO[bytes]) -> NDArray[Any]:
    """Read one array of real numbers in the `.npy` format."""
    with decoding("NumPy file"):
        stream.seek(0)
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
        check_cells(shape, "its header")
        if dtype.kind not in "biuf":
            raise InputError(f"it holds values of type {dtype}. Save an array of real numbers.")
        if not shape or 0 in shape:
            raise InputError(f"it holds an array of shape {shape}. Save one with rows of values.")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def read_npy(stream: IO[bytes]) -> Stored:
    """Read a raster from a `.npy` file."""
    return _stored("NumPy array", {"x": read_array(stream)})


def read_npz(stream: IO[bytes], key: str | None) -> Stored:
    """Read the array `key`, or the only array, or the diagonal tensor kx, ky, kz."""
    arrays = {}
    with decoding(".npz file"), zipfile.ZipFile(stream) as archive:
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        chosen = _choose(names, key)
        for axis, name in chosen.items():
            with archive.open(f"{name}.npy") as member:
                arrays[axis] = read_array(member)
    if len({array.shape for array in arrays.values()}) > 1:
        shapes = ", ".join(f"{chosen[axis]} {array.shape}" for axis, array in arrays.items())
        raise InputError(f"its arrays differ in shape: {shapes}. Give each a value for every cell.")
    return _stored(f"NumPy archive ({', '.join(chosen.values())})", arrays)


def _choose(names: list[str], key: str | None) -> dict[str, str]:
    if not names:
        raise InputError(
            "it is a zip archive with no NumPy array in it. If it is a spreadsheet, save it as CSV."
        )
    if key in names or (key is None and len(names) == 1):
        return {"x": key or names[0]}
    tensor = {
        axis: name
        for axis in "xyz"
        for name in names
        if name.lower().replace("_", "") in (f"k{axis}", f"k{axis}{axis}", f"perm{axis}")
    }
    if key is None and "x" in tensor:
        return tensor
    raise InputError(
        f"{f'it has no array {key!r}; ' if key else ''}its arrays are {', '.join(names[:20])}. "
        "Choose one with key= (--key on the command line)."
    )


def _stored(format: str, arrays: dict[str, NDArray[Any]]) -> Stored:
    shape = arrays["x"].shape
    while len(shape) > 3 and 1 in shape:
        shape = shape[: shape.index(1)] + shape[shape.index(1) + 1 :]
    if len(shape) > 3:
        raise InputError(
            f"its array has shape {shape}, and a raster has at most three axes. Save a diagonal "
            "tensor as the arrays kx, ky and kz of an .npz file."
        )
    arrays = {axis: array.reshape(shape) for axis, array in arrays.items()}
    return Stored(format, arrays, ["x", "yx", "-zyx"][len(shape) - 1])
