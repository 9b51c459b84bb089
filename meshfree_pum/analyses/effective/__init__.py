"""The effective conductivity of a raster or a deck, and bounds on it."""

import numpy as np

from meshfree_pum.analyses.effective.progress import Progress
from meshfree_pum.analyses.effective.reservoir import DeckSample, voxels_of
from meshfree_pum.analyses.effective.sample import Sample
from meshfree_pum.arrays import Floats
from meshfree_pum.fine import Backend
from meshfree_pum.problem import Deck, Raster

__all__ = ["Progress", "Sample", "effective_bounds", "effective_conductivity"]


def effective_conductivity(
    raster: Raster | Deck, tol: float = 0.01, *, backend: str | Backend | None = None
) -> Floats:
    """(d,): along each axis, the uniform conductivity that would carry the same flux.

    For each, u is 1 and 0 on that axis's two faces, and the others are insulated. Zero pixels are
    holes, and with no path across the answer is 0. The relative error is at most `tol`, against
    the solution on `backend` with one cell for each pixel. The default, "grid", is never below
    the exact value for the pixels. "fv", two-point finite volumes, is never above it.

    A deck takes "fv" by default, on its own cells, with the lengths and areas of its `box`.
    """
    if isinstance(raster, Deck):
        deck = DeckSample(raster, tol)
        return np.array([deck.conductivity(axis, backend or "fv") for axis in range(3)])
    sample, backend = Sample(raster, tol), "grid" if backend is None else backend
    return np.array([sample.conductivity(axis, backend) for axis in range(raster.box.dim)])


def effective_bounds(
    raster: Raster | Deck, tol: float = 0.01, *, refine: int = 1
) -> tuple[Floats, Floats]:
    """`(lower, upper)`, each (d,), around the exact effective conductivity of the pixels.

    They are the figures of "fv" and of "grid", with `refine` cells along each side of a pixel. The
    iteration can only widen them, each by at most `tol`. A full tensor is refused.
    """
    if isinstance(raster, Deck):
        raster = voxels_of(raster, "A bound")
    sample = Sample(raster, tol, refine)
    axes = range(raster.box.dim)
    lower, upper = ([sample.conductivity(axis, name) for axis in axes] for name in ("fv", "grid"))
    return np.array(lower), np.array(upper)
