"""From a problem to its fine space."""

import numpy as np

from meshfree_pum.arrays import Bools
from meshfree_pum.errors import InputError
from meshfree_pum.fine.backend import Backend, find_backend, make_elements
from meshfree_pum.fine.balance import ROUNDING
from meshfree_pum.fine.diffusion import Diffusion, Terms
from meshfree_pum.fine.elastic import Elastic
from meshfree_pum.fine.meshing import fine_mesh, on_raster
from meshfree_pum.fine.space import FineSpace
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import CellMesh, submesh
from meshfree_pum.problem import Deck, Elasticity, Problem, Wells
from meshfree_pum.runtime import single_blas_thread


class _Name(str):
    """A default that can be told from the same name when a user gives it."""


_USUAL = _Name("skfem")


def discretize(
    problem: Problem, h: float | None = None, backend: str | Backend = _USUAL
) -> FineSpace:
    """The fine space of `problem`, on a mesh of size `h`.

    `h=None` takes a raster's own pixels, or a mesh as it is. On a box, `h` is rounded down so that
    whole cells fill each side and each pixel. `backend` is a `Backend` or the name of one:
    "skfem" (linear), "skfem-p2" (quadratic), "grid" (multilinear, for boxes), "fv" (finite volumes,
    for boxes, and the default for a deck), or an installed one.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"discretize needs a Problem(domain, coefficient, ...), not {problem!r}.")
    is_deck = isinstance(problem.coefficient, Deck)
    given, backend = backend, find_backend("fv" if is_deck and backend is _USUAL else backend)
    if isinstance(problem, Elasticity) and not backend.has_elasticity:
        raise InputError(
            f"The backend {given!r} lacks elasticity. Use 'skfem', 'skfem-p2' or 'grid'; a backend "
            "of your own offers it with has_elasticity = True."
        )
    if h is not None or not backend.takes_decks():
        problem = on_raster(problem, f"The backend {backend}" if h is None else "A mesh size h")
    mesh = fine_mesh(problem, h, backend)
    fine = backend_space(mesh, problem, backend)
    if is_deck or fine.system.holes is not None:
        idle = _idle_islands(fine.system)
        if idle.any():
            del fine  # before another is made, as it may fill the memory
            mesh = submesh(mesh, ~idle)
            fine = backend_space(mesh, problem, backend)
            fine.system.left_out = int(idle.sum())
    if isinstance(problem.source, Wells):
        fine.system.source_load()  # so that a well in a hole is refused now
    return fine


@single_blas_thread()  # its products are thin, and woken threads would spin into the next build
def backend_space(mesh: CellMesh, problem: Problem, backend: Backend) -> FineSpace:
    """The fine space on all of `mesh`."""
    if isinstance(problem, Elasticity):
        return FineSpace(Elastic.on(problem, backend, mesh))
    fine = _direct_space(backend, problem, mesh)
    if fine is not None:
        return fine
    elements = make_elements(backend, mesh)
    return FineSpace(Diffusion(problem, Terms.of(problem, elements), problem.source, elements))


def _direct_space(backend: Backend, problem: Problem, mesh: CellMesh) -> FineSpace | None:
    """The space that the backend makes itself, if it makes one."""
    try:
        fine = backend.fine_space(problem, mesh)
    except NotImplementedError as error:
        raise InputError(
            f"The backend {backend} does not support this {mesh.dim}D problem. Use backend='skfem'."
        ) from error
    if not isinstance(fine, FineSpace | None):
        raise InputError(
            f"The fine_space of the backend {backend} returned {type(fine).__name__}. Return a "
            "FineSpace, such as FineSpace.from_elements makes."
        )
    return fine


def _idle_islands(system: FineSystem) -> Bools:
    """The cells that are cut off from all that holds the solution, and that nothing feeds."""
    operator, fine = system.operator, system.operator.cells
    cut_off = operator.floating.copy()
    cut_off[fine.piece[operator.fixed]] = False  # a body on rollers floats, but is not cut off
    if cut_off.all() or not cut_off.any():
        return np.zeros(len(fine), dtype=bool)
    loads = np.bincount(fine.piece, abs(system.source_load()) + abs(system.boundary_load))
    idle = cut_off & (loads <= ROUNDING * loads.sum())
    return idle[fine.piece[fine.cell_nodes[:, 0]]]
