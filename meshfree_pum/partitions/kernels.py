"""What the compiled loops of the coarse scale share: their argument types, and their ties."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from meshfree_pum.linalg.native import compiled

# Lengths and values this close, relatively, are a tie, and the lowest index wins. The margin is
# far above rounding, so ties fall the same way in any units and at a map offset.
TIE = 1e-7


def uniform_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a loop once: every array reaches it read-only, contiguous, as int64 or float64."""
    loop = compiled(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return loop(*map(_uniform, arguments))

    return call


def _uniform(argument: Any) -> Any:
    if not isinstance(argument, np.ndarray):
        return argument
    dtype = np.float64 if argument.dtype.kind == "f" else np.int64
    view = np.ascontiguousarray(argument, dtype=dtype).view()
    view.flags.writeable = False
    return view
