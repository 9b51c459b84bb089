"""The contract of a backend that makes its fine space itself."""

from collections.abc import Iterator

import numpy as np

from meshfree_pum.fine import Backend, FineSpace, discretize
from meshfree_pum.geometry import Box, CellMesh
from meshfree_pum.problem import Dirichlet, Problem

LEAST_ORDER = 0.7


def makes_its_space(backend: Backend, mesh: CellMesh) -> bool:
    return backend.fine_space(Problem(mesh.bounds, 1.0), mesh) is not None


def space_defects(backend: Backend, mesh: CellMesh) -> Iterator[tuple[str, float, str]]:
    """Each condition's name, its relative defect, and what is wrong if it fails."""

    def space(scale: float, source: float = 0.0) -> FineSpace:
        problem = Problem(mesh.bounds, lambda x: scale * (2 + np.sin(5 * x.sum(axis=1))), source)
        return backend.fine_space(problem, mesh)

    fine, volume = space(1.0, 3.0), mesh.volumes.sum()
    stiffness = fine.stiffness.toarray()
    size = abs(stiffness).max()
    negative = -np.linalg.eigvalsh(stiffness)[0]
    yield (
        "ellipticity",
        max(abs(stiffness - stiffness.T).max(), abs(stiffness.sum(axis=1)).max(), negative) / size,
        "with no boundary condition, the stiffness must be symmetric, semidefinite and zero on "
        "constants",
    )
    yield (
        "scaling",
        abs(space(7.0).stiffness.toarray() / 7 - stiffness).max() / size,
        "the stiffness must be proportional to the coefficient",
    )
    yield "mass", abs(fine.mass.sum() / volume - 1), "the mass must add up to the mesh's volume"
    yield (
        "load",
        abs(fine.system.source_load().sum() / (3 * volume) - 1),
        "the load must add up to the integral of the source",
    )


def nodal_order(backend: Backend, dim: int) -> float:
    """The order of convergence at the nodes to u = Π sin πx_a, for A = exp(v·x)."""
    v = np.array([1.5, -1.0, 0.8][:dim])

    def exact(x: np.ndarray) -> np.ndarray:
        return np.sin(np.pi * x).prod(axis=1)

    def source(x: np.ndarray) -> np.ndarray:
        slopes = np.column_stack([np.pi * exact(x + shift / 2) for shift in np.eye(dim)])
        return np.exp(x @ v) * (dim * np.pi**2 * exact(x) - slopes @ v)

    box, errors = Box(np.zeros(dim), np.ones(dim)), []
    problem = Problem(box, lambda x: np.exp(x @ v), source, {"all": Dirichlet(0.0)})
    for n in np.array([1, 2]) * (16, 8, 4)[dim - 1]:
        fine = discretize(problem, 1 / n, backend)
        error = fine.solve().values - exact(fine.nodes)
        errors.append(np.sqrt(error @ (fine.mass @ error)))
    return float(np.log2(errors[0] / errors[1]))
