"""Vector data: body forces, tractions and displacements, taken one component at a time."""

import reprlib
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box
from meshfree_pum.problem.raster import Raster, require_cover
from meshfree_pum.problem.values import Function, evaluate, number_or_function

Vector = tuple[float | Function | None, ...]


@dataclass(frozen=True)
class VectorField:
    """A function of points (n, d) → (n, d). Its `parts` are numbers or scalar functions."""

    parts: tuple[Any, ...]

    def __call__(self, points: Floats) -> Floats:
        return np.column_stack([evaluate(part, points, "A component") for part in self.parts])

    def __iter__(self) -> Any:
        return iter(self.parts)


def is_listed(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def scalar_or_vector(value: Any, name: str) -> float | Function | Vector:
    """A number or a function, or a tuple of two or three of those in which None may stand."""
    if not (is_listed(value) and len(value) in (2, 3)):
        return number_or_function(value, name)
    return tuple(
        None if part is None else number_or_function(part, f"{name}'s component") for part in value
    )


def components(value: Any, bounds: Box, name: str) -> Vector:
    """The d scalar parts of 0, of a vector, or of a function or a `Raster` of vectors."""
    d = bounds.dim
    if isinstance(value, VectorField):
        value = value.parts
    if isinstance(value, Raster) and value.values.ndim == value.box.dim + 1:
        value = [Raster(part, value.box) for part in np.moveaxis(value.values, -1, 0)]
    if callable(value) and not isinstance(value, Raster):
        return tuple(partial(_component, value, axis, name) for axis in range(d))
    if not (is_listed(value) or callable(value)) and number_or_function(value, name) == 0:
        return (0.0,) * d
    parts = scalar_or_vector(value, name) if is_listed(value) and len(value) == d else None
    if not isinstance(parts, tuple):
        raise InputError(
            f"{name} is {reprlib.repr(value)}, but in {d}D elasticity it is a vector. Give {d} "
            f"components, such as {(0,) * (d - 1) + (-1,)}, or a function that returns (n, {d})."
        )
    for part in parts:
        if isinstance(part, Raster):
            require_cover(part, bounds, name)
            if part.values.ndim != d:
                raise InputError(f"A component of {name.lower()} is a Raster of tensors.")
    return parts


def as_vector_field(value: Any, bounds: Box, name: str) -> tuple[float, ...] | VectorField:
    """The `components`, with None as 0. The result is callable only if one of them is."""
    parts: Any = tuple(0.0 if part is None else part for part in components(value, bounds, name))
    return VectorField(parts) if any(map(callable, parts)) else parts


def _component(function: Function, axis: int, name: str, points: Floats) -> Floats:
    return evaluate(function, points, name, (points.shape[1],))[:, axis]
