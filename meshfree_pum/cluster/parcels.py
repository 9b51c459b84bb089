"""What travels: a task's arguments from the caller, and its results between workers."""

import io
import pickle
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from meshfree_pum.runtime import single_blas_thread

_WORTH_PACKING = 64  # entries


class Parcel:
    """The results for the tiles or patches of one neighbourhood, by their numbers."""

    def __init__(self, items: Mapping[Any, Any]) -> None:
        self.items = items
        # Dask spills and places by size, and does not look into objects. Nothing is copied here.
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(items, 5, buffer_callback=arrays.append)
        self._bytes = len(rest) + sum(array.raw().nbytes for array in arrays)

    def __sizeof__(self) -> int:
        return self._bytes

    def __reduce__(self) -> tuple[Any, ...]:
        # Dask would hand back views of one message, which need not be aligned as kernels expect.
        return _unpickled, (np.frombuffer(pickle.dumps(self.items, 4), np.uint8),)


def _unpickled(data: Any) -> Parcel:
    return Parcel(pickle.loads(data))


class Job:
    """`function(items, *arguments)`, for the items of all parcels that it is called with.

    The scheduler holds a job for as long as its result may have to be computed again. So the
    arguments are packed, which also keeps Dask from searching them for futures.
    """

    def __init__(self, function: Callable[..., Mapping[Any, Any]], *arguments: Any) -> None:
        stream = io.BytesIO()
        _Packer(stream, 4).dump(arguments)
        self._function, self._arguments = function, stream.getvalue()

    def __call__(self, *parcels: Parcel) -> Parcel:
        items = {key: item for parcel in parcels for key, item in parcel.items.items()}
        with single_blas_thread():
            return Parcel(self._function(items, *pickle.loads(self._arguments)))


class _Packer(pickle.Pickler):
    """Stores integers in as few bytes as they need, and floats without their zeros."""

    def reducer_override(self, array: Any) -> Any:
        if type(array) is not np.ndarray or array.size < _WORTH_PACKING:
            return NotImplemented
        if array.dtype == np.int64:
            small = np.min_scalar_type(-max(int(array.max()), -int(array.min())) - 1)
            if small.itemsize < 8:
                return np.ascontiguousarray, (array.astype(small), "int64")
        if array.dtype == np.float64 and 2 * np.count_nonzero(present := array != 0) < array.size:
            return _filled, (array.shape, np.flatnonzero(present), array[present])
        return NotImplemented


def _filled(shape: tuple[int, ...], places: Any, values: Any) -> Any:
    array = np.zeros(shape)
    array.ravel()[places] = values
    return array
