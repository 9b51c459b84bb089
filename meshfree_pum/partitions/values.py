"""Calling a partition's `evaluate`, and refusing what is not a partition of unity."""

from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import numpy as np
from scipy.sparse import csr_array, issparse, vstack

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import format_point
from meshfree_pum.linalg.rows import normalise_rows, row_sums
from meshfree_pum.linalg.sparse import row_of_entry

SUM_TOLERANCE = 1e-6  # leaves room for single precision
ROUNDING = 1e-13  # values under this are zeros that picked up rounding
NEGATIVE_ROUNDING = 1e-9
_Method = TypeVar("_Method", bound=Callable[..., csr_array])
_FIRST_CHUNK = 256
_CHUNK_ENTRIES = 2**20


class Partition(Protocol):
    def evaluate(self, points: Floats) -> Any: ...


def already_checked(evaluate: _Method) -> _Method:
    """Mark an `evaluate` whose result is sparse and valid. An override loses the mark."""
    evaluate.already_checked = True  # type: ignore[attr-defined]
    return evaluate


def partition_values(partition: Partition, points: Floats, signed: bool = False) -> csr_array:
    """The values (n_points × n_functions): sorted, with no zeros, and rows that sum to one."""
    if getattr(partition.evaluate, "already_checked", False):
        return partition.evaluate(points)
    values = raw_values(partition, points)
    faults = value_faults(type(partition).__name__, values, points, signed)
    if faults:
        raise InputError(faults[0])
    return tidy(values, signed and changes_sign(values))


def changes_sign(values: csr_array) -> bool:
    return bool(values.data.min(initial=0.0) < -NEGATIVE_ROUNDING)


def tidy(values: csr_array, signed: bool = False) -> csr_array:
    """Remove rounding, in place, from values that are a partition of unity but for that."""
    values.data[(abs(values.data) if signed else values.data) < ROUNDING] = 0.0
    values.eliminate_zeros()
    return normalise_rows(values)


def raw_values(partition: Partition, points: Floats) -> csr_array:
    """The values as `evaluate` gives them, in chunks so that dense results stay small."""
    name = f"{type(partition).__name__}.evaluate"
    chunks: list[csr_array] = []
    start, size = 0, _FIRST_CHUNK
    while start < len(points):
        part = points[start : start + size].copy()
        result = partition.evaluate(part)
        chunk = as_sparse(result, name)
        if chunk.shape[0] != len(part) or chunk.shape[1] == 0:
            raise InputError(
                f"{name} returned shape {chunk.shape} for {len(part)} points. Return one row for "
                "each point and one column for each function."
            )
        if chunks and chunk.shape[1] != chunks[0].shape[1]:
            raise InputError(
                f"{name} returned {chunks[0].shape[1]} columns for some points and "
                f"{chunk.shape[1]} for others. Return a column for every function, also where it "
                "is zero (give a sparse array its `shape`)."
            )
        chunks.append(chunk)
        start += len(part)
        # Even a sparse result is often made from a dense one, so the width always sets the size.
        size = max(_FIRST_CHUNK, (8 if issparse(result) else 1) * _CHUNK_ENTRIES // chunk.shape[1])
    return vstack(chunks, format="csr")


def as_sparse(result: Any, name: str) -> csr_array:
    """A copy of a user's dense or sparse matrix, as sorted CSR of floats without stored zeros."""
    try:
        array = result if issparse(result) else np.asarray(result)
    except ValueError as error:
        raise InputError(f"{name} must return a matrix, dense or sparse: {error}") from error
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise InputError(
            f"{name} returned {type(result).__name__} of shape {array.shape} and type "
            f"{array.dtype}. Return a two-dimensional array of real numbers, dense or sparse."
        )
    matrix = csr_array(array, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def value_faults(name: str, values: csr_array, points: Floats, signed: bool) -> list[str]:
    """Why these values are no partition of unity, each with the place and a remedy."""

    def entry(e: int) -> str:
        at = format_point(points[row_of_entry(values)[e]])
        return f"Function {values.indices[e]} of {name} is {values.data[e]:.6g} at {at}"

    finite = np.isfinite(values.data)
    if not finite.all():
        return [
            f"{entry(int(np.argmin(finite)))}, which is not finite. If that is 0/0, the point is "
            "not covered by any support: widen the supports or add functions."
        ]
    faults = []
    if changes_sign(values) and not signed:
        faults.append(
            f"{entry(int(np.argmin(values.data)))}, but a PU2 is nowhere negative. Clip the "
            "functions at zero and divide them by their sum, or leave pu2 out."
        )
    sums = row_sums(values)
    empty = np.diff(values.indptr) == 0
    worst = int(np.argmax(abs(sums - 1)))
    if empty.any():
        faults.append(
            f"{name} leaves the point {format_point(points[np.argmax(empty)])} uncovered: every "
            f"function is zero there, as at {empty.sum()} of the {len(points)} points sampled. "
            "Widen the supports or add functions."
        )
    elif abs(sums[worst] - 1) > SUM_TOLERANCE:
        faults.append(
            f"The functions of {name} sum to {sums[worst]:.9g} at {format_point(points[worst])}, "
            "but they must sum to one. Divide them by their sum."
        )
    return faults
