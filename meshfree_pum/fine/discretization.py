"""From a problem to its fine space."""

import numpy as np

from meshfree_pum.arrays import Bools
from meshfree_pum.errors import InputError
from meshfree_pum.fine.backend import Backend, find_backend, make_elements
from meshfree_pum.fine.balance import ROUNDING
from meshfree_pum.fine.meshing import fine_mesh
from meshfree_pum.fine.space import FineSpace
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import submesh
from meshfree_pum.problem import Problem, Wells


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
    backend = find_backend(backend)
    mesh = fine_mesh(problem, h, backend)
    system = FineSystem(problem, make_elements(backend, mesh))
    idle = _idle_islands(system)
    if idle.any():
        system = FineSystem(problem, make_elements(backend, submesh(mesh, ~idle)), int(idle.sum()))
    # Bad data is refused here, before anything is built on it.
    _ = system.boundary, system.element_stiffness
    if isinstance(problem.source, Wells):
        system.source_load()
    return FineSpace(system)


def _idle_islands(system: FineSystem) -> Bools:
    """The cells that holes cut off from every Dirichlet boundary, and that nothing feeds."""
    if system.holes is None or not system.fixed.any() or not system.floating.any():
        return np.zeros(len(system.cell_nodes), dtype=bool)
    loads = np.bincount(system.node_piece, abs(system.source_load()) + abs(system.flux_load))
    idle = system.floating & (loads <= ROUNDING * loads.sum())
    return idle[system.node_piece[system.cell_nodes[:, 0]]]
