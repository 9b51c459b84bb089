"""Conjugate gradients on the fine system: to estimate an error, or to remove it."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigvalsh_tridiagonal

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.operators import Operator
from meshfree_pum.runtime import single_blas_thread
from meshfree_pum.scalars import is_positive
from meshfree_pum.solvers.schwarz import TwoLevel

# A function that varies by less than this share of its size, in every cell, is constant but for
# rounding. An error below the second share is rounding too.
_FLAT, _ROUNDING = 1e-12, 1e-8
# What is left of the error is bounded through the preconditioned matrix's smallest eigenvalue.
# That is 0.1 to 0.5 at any contrast; assume much less, and less again if the iteration finds less.
_SMALLEST_EIGENVALUE = 0.02
_MOST_STEPS = 500
_UNSEEN_SHARE = 0.2  # of the squared error, at which an estimate is close enough


def as_tolerance(tol: object) -> float:
    if not (is_positive(tol) and tol < 1):
        raise InputError(
            f"tol is {tol!r}. Give a relative error between 0 and 1, such as 0.05 for 5%."
        )
    return float(tol)


def relative_energy(
    operator: Operator, error: Floats, reference: Floats, data: float = 1.0
) -> float:
    """The energy norm of `error`, over that of a `reference` with `data` × the Dirichlet values."""
    size = abs(reference).max()
    if size == 0:
        return math.inf if error.any() else 0.0
    error, reference = (operator.straining(u / size) for u in (error, reference))
    whole, cell_nodes = operator.energy(reference, data / size), operator.cell_nodes
    # If a constant has no energy, a ratio of two rounding errors would mean nothing.
    suspect = whole <= 100 * _FLAT**2 * operator.diagonal.sum()
    if whole == 0 or (suspect and np.ptp(reference[cell_nodes], axis=1).max() <= _FLAT):
        return math.inf if np.ptp(error[cell_nodes], axis=1).max() > _ROUNDING else 0.0
    return math.sqrt(operator.energy(error) / whole)


class Step(NamedTuple):
    """After `count` steps, the error is `correction` plus a part that is a-orthogonal to it."""

    count: int  # type: ignore[assignment]
    correction: Floats
    found: float  # the energy of the correction
    unseen: float  # a bound on the energy of the rest


def _steps(method: TwoLevel, residual: Floats) -> Iterator[Step]:
    """Preconditioned CG, with the Gauss–Radau bound on its error in simplified form."""
    correction = method.coarse_step(residual)
    found = max(float(correction @ residual), 0.0)
    residual = residual - method.product(correction)
    direction = method.step(residual)
    size, damping, smallest = float(residual @ direction), 1.0, _SMALLEST_EIGENVALUE
    diagonal: list[float] = []
    beside: list[float] = []
    carried = 0.0
    for count in range(_MOST_STEPS):
        yield Step(count, correction, found, abs(size) * damping / smallest)
        image = method.product(direction)
        curvature = float(direction @ image)
        if not (size > 0 and curvature > 0):  # nothing but rounding is left
            return
        length = size / curvature
        correction, residual = correction + length * direction, residual - length * image
        found += length * size
        preconditioned = method.step(residual)
        ratio = float(residual @ preconditioned) / size
        direction, size = preconditioned + ratio * direction, ratio * size
        damping /= damping + abs(ratio)
        diagonal.append(1 / length + carried)
        ritz = eigvalsh_tridiagonal(diagonal, beside, select="i", select_range=(0, 0))[0]
        smallest = min(smallest, max(ritz / 4, 1e-12))
        beside.append(math.sqrt(abs(ratio)) / length)
        carried = ratio / length


def _residual(method: TwoLevel, values: Floats, load: Floats) -> tuple[Floats, float]:
    """The residual over a scale that keeps its squares in range, and that scale."""
    residual = method.balanced(load - method.operator.apply(values))
    scale = float(abs(residual / np.sqrt(method.operator.diagonal)).max()) or 1.0
    return residual / scale, scale


class Estimate(NamedTuple):
    error: float
    correction: Floats  # close to the fine solution less the given one


def estimate_error(method: TwoLevel, values: Floats, load: Floats) -> Estimate:
    """The relative energy error of `values`, from above, to within about a tenth."""
    residual, scale = _residual(method, values, load)
    with single_blas_thread():
        for step in _steps(method, residual):
            if step.unseen <= _UNSEEN_SHARE * step.found:
                break
    correction = scale * step.correction
    error = relative_energy(method.operator, correction, values + correction)
    if step.found > 0:
        error *= math.sqrt(1 + step.unseen / step.found)
    if step.count == _MOST_STEPS - 1:
        warn_accuracy(
            f"The error estimate did not settle in {_MOST_STEPS} steps; {error:.2g} may be far "
            "from the true error. Compare with the fine solution: u.errors(fine.solve())."
        )
    return Estimate(error, correction)


def iterate(method: TwoLevel, values: Floats, load: Floats, tol: float) -> tuple[Floats, int]:
    """What to add to `values` for a relative energy error of `tol`, and the steps that took."""
    total, steps = np.zeros(len(values)), 0
    with single_blas_thread():
        for _ in range(3):
            residual, scale = _residual(method, values + total, load)
            start = (values + total) / scale
            for step in _steps(method, residual):
                wanted = tol**2 * method.operator.energy(start + step.correction, 1 / scale)
                if step.unseen <= max(wanted, 1e-30 * step.found):
                    break
            total, steps = total + scale * step.correction, steps + step.count
            # The recurrence knows nothing of rounding, so ask the true residual as well.
            residual, rescale = _residual(method, values + total, load)
            if 4 * (rescale / scale) ** 2 * abs(residual @ method.apply(residual)) <= wanted and (
                step.unseen <= wanted
            ):
                return total, steps
    if (error := estimate_error(method, values + total, load).error) > tol:
        warn_accuracy(
            f"After {steps} steps the estimated error is {error:.2g}, above tol={tol:g}: rounding "
            "limits the accuracy at this contrast and size. Ask for a larger tol."
        )
    return total, steps
