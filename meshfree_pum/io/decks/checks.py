"""Refusing an array's bad values, with the place of the first one as the deck counts."""

import numpy as np

from meshfree_pum.arrays import Bools, Floats
from meshfree_pum.errors import InputError


def require(name: str, values: Floats, cells: Bools | bool = True, signed: bool = False) -> None:
    """Refuse `values` [i, j, k] in `cells` that are unset, infinite or (if not `signed`) < 0."""
    unset = np.isnan(values) & cells
    bad = unset if unset.any() else (np.isinf(values) | ((values < 0) & (not signed))) & cells
    if not bad.any():
        return
    layer, j, i = np.unravel_index(bad.T[::-1].argmax(), bad.shape[::-1])
    place = f"({i + 1}, {j + 1}, {layer + 1})"
    if unset.any():
        raise InputError(
            f"{name} is not set in {int(bad.sum()):,} cells, such as {place}, or an operation left "
            "it undefined there. Set it in all of them."
        )
    raise InputError(
        f"{name} is {values[i, j, -1 - layer]:g} in cell {place}. Make it finite, and 0 or more."
    )
