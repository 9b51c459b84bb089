"""Reading `.npy` and `.npz` files, with each header checked first and nothing unpickled."""

import zipfile
from contextlib import ExitStack, nullcontext
from typing import IO, Any

from numpy.lib import format as npy
from numpy.typing import NDArray

from meshfree_pum.errors import InputError
from meshfree_pum.io.inputs import LazyArray, Stored, check_cells, decoding
from meshfree_pum.io.lazy import binary, whole, with_axes
from meshfree_pum.io.named_arrays import check_real, choose, components

NPY_MAGIC = b"\x93NUMPY"
ZIP_MAGICS = (b"PK\x03\x04", b"PK\x05\x06")


def read_array(stream: IO[bytes]) -> NDArray[Any]:
    """Read one array of real numbers in the `.npy` format."""
    array = _open_array(stream)
    check_cells(array.shape, "its header")
    return array[whole(array.shape)]


def _open_array(stream: IO[bytes]) -> LazyArray:
    with decoding("NumPy file"):
        stream.seek(0)
        old = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
        shape, fortran_order, dtype = read_header(stream)
        check_real(shape, dtype)
        order = list(range(len(shape)))[:: -1 if fortran_order else 1]
        laid_out = tuple(shape[axis] for axis in order)
        array = binary(lambda: nullcontext(stream), stream.tell(), laid_out, dtype, "NumPy file")
        return with_axes(array, order)


def read_npy(stream: IO[bytes]) -> Stored:
    """Read a raster from a `.npy` file."""
    return _stored("NumPy array", {"x": _open_array(stream)}, {"x": ""})


def read_npz(stream: IO[bytes], key: str | None, files: ExitStack) -> Stored:
    """Read the array `key`, or the only array, or the diagonal tensor kx, ky, kz."""
    with decoding(".npz file"):
        archive = files.enter_context(zipfile.ZipFile(stream))
        names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]
        if not names:
            raise InputError(
                "it is a zip archive with no NumPy array in it. If it is a spreadsheet, save it as "
                "CSV; otherwise unpack it."
            )
        chosen = choose(names, key)
        arrays = {
            axis: _open_array(files.enter_context(archive.open(f"{name}.npy")))
            for axis, name in chosen.items()
        }
    return _stored(f"NumPy archive ({', '.join(chosen.values())})", arrays, chosen)


def _stored(format: str, arrays: dict[str, LazyArray], names: dict[str, str]) -> Stored:
    parts, axes = components(arrays, names)
    return Stored(format, parts, ["x", "yx", "-zyx"][len(axes) - 1])
