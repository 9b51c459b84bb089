"""Names for the array types that appear in annotations, and slices to work through long ones."""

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
