"""Checks on the numbers, arrays and functions that a user hands in."""

import reprlib
from collections.abc import Callable
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import format_point

Function = Callable[[Floats], Any]


def real_array(value: Any, name: str) -> Floats:
    """A float64 copy of `value`. Text, complex numbers and ragged lists are refused."""
    try:
        array = np.asarray(value)
    except (TypeError, ValueError):
        array = np.empty(0, dtype=object)
    if array.dtype.kind not in "fiub":
        raise InputError(
            f"{name} must be a real number or a regular array of them, not {reprlib.repr(value)}."
        )
    if array is not value and np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries. Give them values with .filled(value).")
    return array.astype(np.float64, order="C")


def number_or_function(value: Any, name: str) -> float | Function:
    """`value` as a finite float, unless it is a function."""
    if callable(value):
        return value
    number = real_array(value, name)
    if number.ndim or not np.isfinite(number):
        raise InputError(
            f"{name} must be one finite number or a function of points, not {reprlib.repr(value)}."
        )
    return float(number)


def call(function: Function, points: Floats, name: str) -> Floats:
    """What a user's function returns at `points` (n, d), with a lone number spread to (n,)."""
    try:
        # A copy, as the function may work in place.
        result = function(points.copy())
    except InputError:
        raise
    except (TypeError, ValueError, IndexError) as error:
        raise InputError(
            f"{name} failed on points of shape {points.shape}: {error}. It must take all the "
            "points as one (n, d) array, in which x[:, 0] is the first coordinate."
        ) from error
    values = real_array(result, f"{name}'s result")
    if values.ndim == 0:
        return np.full(len(points), values)
    return values[:, 0] if values.shape == (len(points), 1) else values


def evaluate(value: Any, points: Floats, name: str, shape: tuple[int, ...] = ()) -> Floats:
    """The finite values (n, *shape) of a number or a function at `points` (n, d)."""
    if not callable(value):
        return np.full((len(points), *shape), float(value))
    values = call(value, points, name)
    if values.shape != (len(points), *shape):
        raise InputError(
            f"{name} returned shape {values.shape} for points of shape {points.shape}. Return "
            f"one {'vector' if shape else 'value'} for each point, shape {(len(points), *shape)}; "
            "x[:, 0] is the first coordinate."
        )
    if not np.isfinite(values).all():
        first = np.argwhere(~np.isfinite(values))[0, 0]
        raise InputError(
            f"{name} is {values[first]} at {format_point(points[first])}. Make it finite there."
        )
    return values
