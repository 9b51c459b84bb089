"""Conjugate gradients on the fine system: to estimate an error, or to remove it."""

import math
from typing import NamedTuple

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.multigrid import Solved, solve
from meshfree_pum.operators import Operator
from meshfree_pum.runtime import single_blas_thread
from meshfree_pum.scalars import is_positive
from meshfree_pum.solvers.two_level import TwoLevel

# A function that varies by less than this share of its size, in every cell, is constant but for
# rounding. An error below the second share is rounding too.
_FLAT, _ROUNDING = 1e-12, 1e-8
MOST_STEPS = 500
_CLOSE = 1.1  # the ratio of an error's two bounds, at which it is known well enough


def as_tolerance(tol: object) -> float:
    if not (is_positive(tol) and tol < 1):
        raise InputError(
            f"tol is {tol!r}. Give a relative error between 0 and 1, such as 0.05 for 5%."
        )
    return float(tol)


def relative_energy(
    operator: Operator, error: Floats, reference: Floats, data: float | Floats = 1.0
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


def _rounding(operator: Operator, values: Floats) -> float:
    """A bound on the energy of the errors with which `values` are stored."""
    return float((1e-16 * abs(values).max()) ** 2 * operator.diagonal.sum())


def _residual(method: TwoLevel, values: Floats, load: Floats) -> tuple[Floats, float]:
    """The residual over a scale that keeps its squares in range, and that scale."""
    residual = method.balanced(load - method.operator.apply(values))
    scale = float(abs(residual / np.sqrt(method.operator.diagonal)).max()) or 1.0
    return residual / scale, scale


class Estimate(NamedTuple):
    error: float
    correction: Floats  # close to the fine solution less the given one


def estimate_error(
    method: TwoLevel, values: Floats, load: Floats, data: float | Floats = 1.0
) -> Estimate:
    """The relative energy error of `values`, from above, to within a tenth.

    What the iteration has not yet seen is missing from the error, and also blurs the fine solution
    that the error is measured against. Across a barrier, that can be far smaller than `values`.
    """
    operator, (residual, scale) = method.operator, _residual(method, values, load)
    rounding = _rounding(operator, values / scale)
    settled, below, above = False, 1.0, math.inf  # factors around the correction's own figure
    with single_blas_thread():
        for count, step in enumerate(method.steps(residual)):
            if step.unseen <= (_CLOSE**2 - 1) * step.found and step.found > 0:
                whole = operator.energy(values / scale + step.x, data / scale)
                blur = math.sqrt(step.unseen / whole) if whole > rounding else 0.0
                below = 1 / (1 + blur)
                above = math.sqrt(1 + step.unseen / step.found) / max(1 - blur, 1e-3)
            settled = above <= _CLOSE * below or step.size == 0
            if settled or count == MOST_STEPS:
                break
    correction = scale * step.x
    error = relative_energy(operator, correction, values + correction, data)
    error *= above if above < math.inf else 1.0
    if not (settled or step.found + step.unseen <= 1e4 * rounding):
        warn_accuracy(
            f"The error estimate did not settle in {count} steps; {error:.2g} may be far from the "
            "true error. Compare with the fine solution: u.errors(fine.solve())."
        )
    return Estimate(error, correction)


def converge(
    method: TwoLevel,
    values: Floats,
    load: Floats,
    tol: float,
    harmless: float = 0.0,
    data: float | Floats = 1.0,
) -> Solved:
    """What to add to `values` for a relative energy error of `tol`, and the error reached.

    Rounding errors up to `harmless` may be left out of that. The solution has `data` times the
    Dirichlet values.
    """
    operator, (residual, scale) = method.operator, _residual(method, values, load)
    with single_blas_thread():
        x, error, count = solve(
            method.product, method.step, residual, tol, most_steps=MOST_STEPS,
            energy=lambda x: operator.energy(values / scale + x, data / scale),
        )  # fmt: skip
    # The iteration neither sees the rounding of its start, nor measures that of its own.
    total, allowed = values / scale + x, max(tol, harmless)
    unsure = 100 * _rounding(operator, total) > allowed**2 * operator.energy(total, data / scale)
    x *= scale
    if count < MOST_STEPS and (unsure or not error <= allowed):
        error = estimate_error(method, values + x, load, data).error
    return Solved(x, error, count)


def iterate(
    method: TwoLevel, values: Floats, load: Floats, tol: float, data: float | Floats = 1.0
) -> tuple[Floats, int]:
    """`converge`, with a warning for a miss. Returns what to add, and the steps that took."""
    x, error, count = converge(method, values, load, tol, data=data)
    if not error <= tol:
        cause = "the iteration is too slow" if count >= MOST_STEPS else "rounding is the limit"
        warn_accuracy(
            f"After {count} steps the estimated error is {error:.2g}, above tol={tol:g}: {cause} "
            "at this contrast and size. Ask for a larger tol."
        )
    return x, count
