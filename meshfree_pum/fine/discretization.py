"""From a problem to its fine space."""

import numpy as np

from meshfree_pum.arrays import Bools
from meshfree_pum.errors import InputError
from meshfree_pum.fine.backend import Backend, find_backend, make_elements
from meshfree_pum.fine.balance import ROUNDING
from meshfree_pum.fine.diffusion import Diffusion, Terms
from meshfree_pum.fine.elastic import Elastic
from meshfree_pum.fine.meshing import fine_mesh
from meshfree_pum.fine.space import FineSpace
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import CellMesh, submesh
from meshfree_pum.problem import Elasticity, Problem, Wells


def discretize(
    problem: Problem, h: float | None = None, backend: str | Backend = "skfem"
) -> FineSpace:
    """The fine finite element space of `problem`, on a mesh of size `h`.

    `h=None` takes a raster's own pixels, or a mesh as it is. On a box, `h` is rounded down so that
    whole cells fill each side and each pixel. `backend` is a `Backend` or the name of one:
    "skfem" (linear), "skfem-p2" (quadratic), "grid" (multilinear, for boxes), or an installed one.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"discretize needs a Problem(domain, coefficient, ...), not {problem!r}.")
    given, backend = backend, find_backend(backend)
    if isinstance(problem, Elasticity) and not backend.has_elasticity:
        raise InputError(
            f"The backend {given!r} lacks elasticity. Use 'skfem', 'skfem-p2' or 'grid'; a backend "
            "of your own offers it with has_elasticity = True."
        )
    mesh = fine_mesh(problem, h, backend)

    def system_on(mesh: CellMesh, left_out: int = 0) -> FineSystem:
        if isinstance(problem, Elasticity):
            return Elastic.on(problem, backend, mesh, left_out)
        elements = make_elements(backend, mesh)
        return Diffusion(problem, Terms.of(problem, elements), problem.source, elements, left_out)

    system = system_on(mesh)
    idle = _idle_islands(system)
    if idle.any():
        system = system_on(submesh(mesh, ~idle), int(idle.sum()))
    if isinstance(problem.source, Wells):
        system.source_load()  # so that a well in a hole is refused now
    return FineSpace(system)


def _idle_islands(system: FineSystem) -> Bools:
    """The cells that holes cut off from all that holds the solution, and that nothing feeds."""
    operator, fine = system.operator, system.operator.cells
    if system.holes is None:
        return np.zeros(len(fine), dtype=bool)
    cut_off = operator.floating.copy()
    cut_off[fine.piece[operator.fixed]] = False  # a body on rollers floats, but is not cut off
    if cut_off.all() or not cut_off.any():
        return np.zeros(len(fine), dtype=bool)
    loads = np.bincount(fine.piece, abs(system.source_load()) + abs(system.boundary_load))
    idle = cut_off & (loads <= ROUNDING * loads.sum())
    return idle[fine.piece[fine.cell_nodes[:, 0]]]
