"""What counts as a number in a user's argument. True and False do not."""

import math
from numbers import Integral, Real
from typing import TypeGuard

# Lengths and values this close, relatively, are a tie, and the lowest index wins. The margin is
# far above rounding, so ties fall the same way in any units and at a map offset.
TIE = 1e-7


def is_real(value: object) -> TypeGuard[float]:
    """Whether `value` is one real number, of Python's or numpy's; it may be infinite or NaN."""
    return isinstance(value, Real) and not isinstance(value, bool)


def is_positive(value: object) -> TypeGuard[float]:
    """Whether `value` is a finite number above zero."""
    return is_real(value) and 0 < float(value) < math.inf


def is_whole(value: object, least: int, most: float = math.inf) -> TypeGuard[int]:
    """Whether `value` is an integer from `least` to `most`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        return False
    return least <= int(value) <= most
