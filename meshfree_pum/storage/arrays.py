"""Stored arrays, handed out once they are checked: compiled loops will use them as indices."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Ints
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.sparse import pattern_of

_TYPES = {"f": np.float64, "i": np.int64, "b": np.bool_}


class Streamed(NamedTuple):
    """A flat array to be stored, whose `parts` are never all in memory, let alone joined."""

    dtype: Any
    size: int
    parts: Iterable[Any]


def require(good: Any, name: str, fault: str) -> None:
    if not good:
        raise InputError(f"The stored array {name!r} {fault}. Save the space again.")


class StoredArrays:
    """The arrays whose names start with `prefix`. A length of None may be anything."""

    def __init__(self, arrays: Mapping[str, Any], prefix: str = "") -> None:
        self.arrays = {
            name[len(prefix) :]: arrays[name] for name in arrays if name.startswith(prefix)
        }

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    def axes(self, name: str) -> int:
        require(name in self, name, "is missing")
        return int(np.ndim(self.arrays[name]))

    def choice(self, name: str, choices: Mapping[str, Any]) -> Any:
        """What the text in `name` stands for."""
        require(self.axes(name) == 0 and str(self.arrays[name]) in choices, name, "is unknown")
        return choices[str(self.arrays[name])]

    def array(self, name: str, kind: str, *shape: int | None, as_stored: bool = False) -> Any:
        require(name in self.arrays, name, "is missing")
        array = np.asarray(self.arrays[name])
        require(array.dtype.kind == kind, name, f"has the type {array.dtype}")
        fits = array.ndim == len(shape) and all(
            wanted in (None, length) for wanted, length in zip(shape, array.shape, strict=True)
        )
        require(fits, name, f"has the shape {array.shape}")
        extremes = [array.min(initial=0), array.max(initial=0)] if kind == "f" else []  # no copy
        require(np.isfinite(extremes).all(), name, "is not finite")
        return np.require(array, None if as_stored else _TYPES[kind], ["C", "W", "A"])

    def indices(self, name: str, limit: int, *shape: int | None) -> Ints:
        array = self.array(name, "i", *shape)
        require(not array.size or 0 <= array.min() <= array.max() < limit, name, "is out of range")
        return array

    def rows(self, name: str, count: int | None, width: int) -> tuple[Ints, Ints]:
        starts = self.array(f"{name}/starts", "i", None if count is None else count + 1)
        rising = len(starts) > 1 and starts[0] == 0 and (starts[1:] >= starts[:-1]).all()
        require(rising, f"{name}/starts", "does not rise from 0")
        return starts, self.indices(f"{name}/indices", width, int(starts[-1]))

    def pattern(self, name: str, count: int | None, width: int) -> sparse.csr_array:
        result = pattern_of(*self.rows(name, count, width), width)
        require(result.has_canonical_format, f"{name}/indices", "does not rise along each row")
        return result

    def matrix(self, name: str, count: int, width: int) -> sparse.csr_array:
        starts, indices = self.rows(name, count, width)
        values = self.array(f"{name}/values", "f", len(indices))
        result = sparse.csr_array((values, indices, starts), shape=(count, width))
        require(result.has_canonical_format, f"{name}/indices", "does not rise along each row")
        return result
