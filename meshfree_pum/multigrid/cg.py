"""Preconditioned conjugate gradients, with a bound on the error's energy."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from meshfree_pum.arrays import Floats
from meshfree_pum.linalg.native import compiled

Operator = Callable[[Floats], Floats]
# The bound needs a number below the preconditioned matrix's smallest eigenvalue. That is about 0.1
# where multigrid works; assume much less, and less again if the iteration finds less.
SMALLEST_EIGENVALUE = 1e-3


class Step(NamedTuple):
    """The state after a step. The error is a-orthogonal to `x`."""

    x: Floats  # the next step overwrites it
    found: float  # the energy of x
    unseen: float  # the Gauss–Radau bound on the energy of the error
    size: float  # rᵀBr, which is about that energy


def steps(
    product: Operator, preconditioner: Operator, load: Floats, smallest: float = SMALLEST_EIGENVALUE
) -> Iterator[Step]:
    """The iterates for Ax = load, from x = 0 until nothing but rounding is left."""
    x, residual = np.zeros(len(load)), np.array(load, float)
    direction = np.array(preconditioner(residual))
    size, found, damping = _dot(residual, direction), 0.0, 1.0
    diagonal: list[float] = []
    beside: list[float] = []
    carried = 0.0
    while True:
        yield Step(x, found, abs(size) * damping / smallest, abs(size))
        image = product(direction)
        curvature = _dot(direction, image)
        if not (0 < size < math.inf and 0 < curvature < math.inf):
            return
        length = size / curvature
        _combine(1.0, x, length, direction)
        _combine(1.0, residual, -length, image)
        found += length * size
        image = preconditioner(residual)
        ratio = _dot(residual, image) / size
        _combine(ratio, direction, 1.0, image)
        del image
        size *= ratio
        damping /= damping + abs(ratio)
        diagonal.append(1 / length + carried)
        ritz = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
        smallest = min(smallest, max(ritz / 10, 1e-16))
        beside.append(math.sqrt(abs(ratio)) / length)
        carried = ratio / length


class Solved(NamedTuple):
    x: Floats
    error: float  # relative, in energy, from above; over the tolerance if that was not reached
    steps: int


def solve(
    product: Operator,
    preconditioner: Operator,
    load: Floats,
    tol: float,
    *,
    energy: Callable[[Floats], float] | None = None,
    most_steps: int = 1000,
) -> Solved:
    """Solve Ax = load to the relative energy error `tol`. The caller warns if that is missed.

    The error is relative to `energy(x)`, by default xᵀAx; where x is added to a lift of boundary
    values, give the energy of their sum. The bound rests on an estimate of the smallest
    eigenvalue, so it is safe in practice, not proven. At high contrast, only a `product` that is
    formed from differences lets rounding reach a small `tol`.
    """
    scale = float(abs(load).max(initial=0.0))
    x = np.zeros(len(load))
    if scale == 0:
        return Solved(x, 0.0, 0)
    residual = load = load / scale
    count, left = 0, math.inf
    reference = 0.0 if energy is None else energy(x) / scale / scale
    # The recurrence knows nothing of rounding. So each round starts from the true residual, and
    # what it finds is the error that the round before it left.
    while True:
        for step in steps(product, preconditioner, residual):
            # Where x all but cancels the lift, the next round has the better reference.
            wanted = max(tol**2 / 4 * max(reference, step.found), 1e-30 * step.found)
            if step.unseen <= wanted or count == most_steps:
                break
            count += 1
        x += step.x
        before, left = left, step.found + step.unseen
        image = product(x)
        reference = _dot(x, image) if energy is None else energy(scale * x) / scale / scale
        if not (reference > 0 and left < math.inf):
            return Solved(scale * x, math.inf, count)
        if left <= tol**2 * reference or left > before / 4 or count == most_steps:
            return Solved(scale * x, math.sqrt(left / reference), count)
        residual = load - image


def _dot(x: Floats, y: Floats) -> float:
    """Not by BLAS, whose idle threads would spin through the rest of the step."""
    return float(np.einsum("i,i", x, y))


@compiled
def _combine(a: float, x: Floats, b: float, y: Floats) -> None:
    for i in range(len(x)):
        x[i] = a * x[i] + b * y[i]
