"""Names for the array types that appear in annotations, and three small helpers."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]


def chunks(count: int, size: int = 1 << 13) -> Iterator[slice]:
    """Slices that cover range(count), short enough for their temporaries to stay in cache."""
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def frozen(array: Any) -> Any:
    """A view that cannot be written to."""
    view = array.view()
    view.flags.writeable = False
    return view


def sums(labels: Ints, values: Floats, count: int) -> Floats:
    """(count,): the sum of the `values` that carry each label."""
    return np.bincount(labels, values, count).astype(np.float64, copy=False)
