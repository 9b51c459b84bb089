"""A raster made ready for flow along its axes, and the choice of a method for it."""

import math

import numpy as np

from meshfree_pum.analyses.effective import multilinear, two_point
from meshfree_pum.analyses.effective.conductance import Bracket
from meshfree_pum.analyses.effective.progress import Progress
from meshfree_pum.analyses.effective.voxels import Voxels, carrying_voxels
from meshfree_pum.arrays import Bools, Floats
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.fine import Backend, discretize, find_backend
from meshfree_pum.problem import Dirichlet, Problem, Raster
from meshfree_pum.runtime import require_memory
from meshfree_pum.scalars import is_whole
from meshfree_pum.solvers import as_tolerance

# The schemes that work straight on voxels, and the end of their bracket that is a bound.
_SCHEMES = {"fv": (two_point, min), "grid": (multilinear, max)}
# Up to this many cells in 1D, 2D and 3D, iterating down to rounding costs a second or so.
_FEW_CELLS = (2**20, 2**20, 2**16)
_ROUNDING = 1e-11


class Sample:
    """Gives the conductivity along one axis at a time, with `refine` cells to a pixel's side."""

    def __init__(
        self, raster: Raster, tol: float, refine: int = 1, progress: Progress | None = None
    ) -> None:
        if not isinstance(raster, Raster):
            raise InputError(
                f"An effective conductivity needs a Raster or deck, not a {type(raster).__name__}."
                " Pass Raster(values, box), or the result of read_raster or read_deck."
            )
        self._tol = as_tolerance(tol)
        if not is_whole(refine, 1):
            raise InputError(f"refine is {refine!r}. Give a whole number from 1 up, such as 2.")
        if raster.values.any():
            Problem(raster.box, raster)  # refuses a bad pixel, by its index in the user's own array
        self._raster = _refined(_simplified(raster), int(refine))
        self._progress = progress or Progress()

    @property
    def full_tensor(self) -> bool:
        """Whether the coefficient has entries off its diagonal."""
        return _is_full(self._raster)

    def conductivity(self, axis: int, backend: str | Backend) -> float:
        """On "fv" a lower bound of the exact value, and on "grid" an upper one."""
        raster = self._raster
        if backend == "fv" and self.full_tensor:
            raise InputError(
                "The coefficient is a full tensor, but 'fv' and the lower bound see only the flow "
                "across each face, and take scalars and diagonal tensors. Use the backend 'grid', "
                "which gives the upper bound."
            )
        carrying = carrying_voxels(raster, axis)
        if self.full_tensor or not (isinstance(backend, str) and backend in _SCHEMES):
            return _on_fine_space(raster, carrying, axis, find_backend(backend))
        count = int(np.count_nonzero(carrying))
        if count == 0:
            return 0.0
        scheme, safe_end = _SCHEMES[backend]
        _require_room(count, scheme.BYTES_PER_CELL)
        goal = goal_for(self._tol, count, raster.box.dim)
        voxels, title = Voxels(raster, carrying, axis), f"along {'xyz'[axis]} on {backend!r}"
        bracket = scheme.through_voxels(
            voxels, goal, lambda text: self._progress.say(f"{title}: {text}")
        ).times(voxels.unit)
        warn_if_wide(bracket, self._tol, title)
        return safe_end(bracket)


def goal_for(tol: float, cells: int, dim: int) -> float:
    """The gap to iterate to. A tenth of `tol` costs two or three steps more, for a digit more."""
    return min(tol / 10, _ROUNDING) if cells <= _FEW_CELLS[dim - 1] else tol / 10


def warn_if_wide(bracket: Bracket, tol: float, title: str) -> None:
    if bracket.gap > tol:
        warn_accuracy(
            f"The conductivity {title} is only known to lie between {bracket.lower:.12g} and "
            f"{bracket.upper:.12g}, which misses tol={tol:g}: rounding limits the "
            "accuracy. Ask for a larger tol, or make phases that hardly conduct 0."
        )


def _is_full(raster: Raster) -> bool:
    return raster.values.ndim == raster.box.dim + 2


def _simplified(raster: Raster) -> Raster:
    """One pixel along each axis on which nothing depends: u is constant or linear along it."""
    values, d = raster.values, raster.box.dim
    if _is_full(raster):
        if values[..., ~np.eye(d, dtype=bool)].any():  # such a tensor turns the flow
            return raster
        values = np.einsum("...ii->...i", values)
    for axis in range(d):
        first = values.take([0], axis)
        if (values == first).all():
            values = first
    return raster if values.shape == raster.values.shape else Raster(values, raster.box)


def _refined(raster: Raster, refine: int) -> Raster:
    axes = [axis for axis, n in enumerate(raster.shape) if n > 1 or _is_full(raster)]
    if refine == 1 or not axes:
        return raster
    _require_room(math.prod(raster.shape) * refine ** len(axes), 3 * _pixel_bytes(raster))
    values = raster.values
    for axis in axes:
        values = values.repeat(refine, axis)
    return Raster(values, raster.box)


def _pixel_bytes(raster: Raster) -> int:
    return raster.values.nbytes // math.prod(raster.shape)


def _require_room(cells: int, bytes_each: int) -> None:
    remedy = "Crop or coarsen the raster, or refine it less."
    if cells >= 2**30:  # a cell may bring more than one node, and their numbers have 32 bits
        raise InputError(f"There would be {cells:,} cells, and the most is {2**30:,}. {remedy}")
    require_memory(cells * bytes_each, f"The flow through {cells:,} cells", remedy)


def _on_fine_space(raster: Raster, carrying: Bools, axis: int, backend: Backend) -> float:
    """For any backend and any tensor."""
    if not carrying.any():
        return 0.0
    box = raster.box
    values: Floats = raster.values * carrying.reshape(
        carrying.shape + (1,) * (raster.values.ndim - box.dim)
    )
    name = "xyz"[axis]
    boundary = {f"{name}min": Dirichlet(1.0), f"{name}max": Dirichlet(0.0)}
    fine = discretize(Problem(box, Raster(values, box), 0.0, boundary), backend=backend)
    sides = box.upper - box.lower
    return float(fine.operator.energy(fine.solve().values, 1) * sides[axis] ** 2 / sides.prod())
