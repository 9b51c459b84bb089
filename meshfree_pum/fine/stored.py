"""A fine system as plain arrays, free of the backend's class and of the user's functions.

`FineSpace(system_from_arrays(arrays))` is a working fine space again.
"""

from collections.abc import Mapping
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine.backend import Elements
from meshfree_pum.fine.balance import balanced_source
from meshfree_pum.fine.boundary import BoundaryData
from meshfree_pum.fine.loads import FixedLoad
from meshfree_pum.fine.shapes import Shapes
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import Box, CellMesh, cell_quadrature, mesh_from_arrays, mesh_to_arrays
from meshfree_pum.problem import Problem, widen

# Each array's kind, and its axes: a letter stands for one length throughout, and * for any more.
_LAYOUT = {
    "domain_is_box": "b ",
    "left_out": "i ",
    "holes": "b *",
    "nodes": "f Nd",
    "cell_nodes": "i ck",
    "node_piece": "i N",
    "shape_powers": "i td",
    "shape_coefficients": "f tk",
    "reference_mass": "f kk",
    "coefficient_points": "f qd",
    "coefficient": "f cq*",
    "element_stiffness": "f ckk",
    "source_load": "f N",
    "dirichlet_facets": "i e",
    "dirichlet_nodes": "i D",
    "dirichlet_values": "f D",
    "dirichlet_entries": "i D",
    "flux_facets": "i F",
    "flux_cells": "i F",
    "flux_loads": "f Fk",
    "flux_errors": "f F",
}
_TYPES = {"f": np.float64, "i": np.int64, "b": np.bool_}


def system_to_arrays(system: FineSystem) -> dict[str, Any]:
    """Numeric arrays from which `system_from_arrays` rebuilds `system`."""
    try:
        load = balanced_source(system, system.source, system.source_load())
    except InputError:
        # Such a source still serves for heat and waves, and a steady solve refuses it again.
        load = system.source_load()
    arrays = {
        "domain_is_box": isinstance(system.problem.domain, Box),
        "left_out": system.left_out,
        "holes": np.zeros(0, dtype=bool) if system.holes is None else system.holes,
        "nodes": system.nodes,
        "cell_nodes": system.cell_nodes,
        "node_piece": system.node_piece,
        "shape_powers": system.shapes.powers,
        "shape_coefficients": system.shapes.coefficients,
        "reference_mass": system.reference_mass,
        "coefficient_points": system.elements.coefficient_points,
        "coefficient": system.coefficient,
        "element_stiffness": system.element_stiffness,
        "source_load": load,
        **vars(system.boundary),
    }
    arrays = {name: np.asarray(arrays[name], _TYPES[kind[0]]) for name, kind in _LAYOUT.items()}
    return arrays | {f"mesh_{name}": array for name, array in mesh_to_arrays(system.mesh).items()}


def system_from_arrays(arrays: Mapping[str, Any]) -> FineSystem:
    """The system that `system_to_arrays` stored. Arrays that do not fit together are refused."""
    mesh = mesh_from_arrays({name[5:]: arrays[name] for name in arrays if name[:5] == "mesh_"})
    stored = _checked(arrays, mesh)
    elements = TabulatedElements(mesh, stored)
    domain = mesh.bounds if stored["domain_is_box"] else mesh
    problem = StoredProblem(domain, elements.coefficient_at)
    system = FineSystem(problem, elements, int(stored["left_out"]))
    system.shapes = elements.shapes
    system.holes = stored["holes"] if stored["holes"].size else None
    system.source = FixedLoad(stored["source_load"])
    system.boundary = BoundaryData(*(stored[field.name] for field in fields(BoundaryData)))
    for name in ("node_piece", "reference_mass", "coefficient", "element_stiffness"):
        setattr(system, name, stored[name])
    return system


class StoredProblem(Problem):
    """What is left of a problem once its functions are gone: the domain, and A in each cell."""

    def __init__(self, domain: Any, coefficient: Any) -> None:
        self.domain, self.coefficient = domain, coefficient

    def _gone(self) -> Any:
        raise InputError(
            "A loaded space holds its source and boundary conditions only as arrays on its own "
            "mesh. It solves with them; to read them or mesh them anew, state the Problem again."
        )

    source = boundary = property(_gone)

    def __repr__(self) -> str:
        return f"Problem({self.domain}, with the data of a loaded space)"


class TabulatedElements(Elements):
    """Stands in for a backend's elements, with their shape functions as polynomials."""

    def __init__(self, mesh: CellMesh, stored: Mapping[str, Any]) -> None:
        self.mesh, self._stored = mesh, stored
        self.nodes, self.cell_nodes = stored["nodes"], stored["cell_nodes"]
        self.shapes = Shapes(stored["shape_powers"], stored["shape_coefficients"])
        self.degree = int(self.shapes.powers.max())

    @property
    def coefficient_points(self) -> Floats:
        return self._stored["coefficient_points"]

    def shape(self, xi: Floats) -> Floats:
        return self.shapes(xi)

    def coefficient_at(self, points: Floats) -> Floats:
        """The stored sample of A that is nearest within each point's cell: (n,) or (n, d, d)."""
        cells, xi = self.mesh.locate(points)
        nearest = ((xi[:, None] - self.coefficient_points) ** 2).sum(axis=2).argmin(axis=1)
        a = self._stored["coefficient"][cells, nearest]
        return a if a.ndim == 1 else widen(a[:, None], 2, self.mesh.dim)[:, 0]

    def stiffness(self, cells: Ints, coefficient: Floats) -> Floats:
        # A = 1 needs no rule for the samples, so the norms work for every backend.
        if not (self._matches_backend or (coefficient.ndim == 2 and (coefficient == 1).all())):
            raise InputError(
                "This loaded space cannot take a new coefficient: its backend integrates A by a "
                "rule that is not stored. Discretize the new problem and build the space afresh."
            )
        return self._integrate(cells, coefficient)

    def _integrate(self, cells: Ints, coefficient: Floats) -> Floats:
        inverse = np.linalg.inv(self.mesh.jacobians(cells))[:, None]
        pulled_back = inverse @ widen(coefficient, 2, self.mesh.dim) @ inverse.swapaxes(2, 3)
        matrices = np.tensordot(pulled_back, self._rule[0], 3)
        return (matrices + matrices.swapaxes(1, 2)) * (self.mesh.volumes[cells, None, None] / 2)

    @cached_property
    def _rule(self) -> tuple[Floats, bool]:
        """The samples' shares (q, d, d, k, k) of the mean ∂_a φ_i ∂_b φ_j, and if they are sure.

        One sample takes the whole. Several must be the points of just one exact quadrature rule.
        """
        xi, weights = cell_quadrature(self.mesh, 2 * self.degree)
        exact, at_samples = (
            np.einsum("qai,qbj->qabij", slopes, slopes)
            for slopes in map(self.shapes.gradients, (xi, self.coefficient_points))
        )
        means, count = np.tensordot(weights, exact, 1), len(at_samples)
        rule, _, rank, _ = np.linalg.lstsq(at_samples.reshape(count, -1).T, means.ravel(), 1e-10)
        products = rule[:, None, None, None, None] * at_samples
        if rank == count and abs(products.sum(axis=0) - means).max() <= 1e-10 * abs(means).max():
            return products, True
        return np.repeat(means[None] / count, count, axis=0), count == 1

    @cached_property
    def _matches_backend(self) -> bool:
        """Whether the rule is sure, and gives the stored matrices on a spread of cells."""
        cells = np.arange(0, len(self.cell_nodes), max(1, len(self.cell_nodes) // 499))
        theirs = self._stored["element_stiffness"][cells]
        ours = self._integrate(cells, self._stored["coefficient"][cells])
        scale = abs(theirs).max(axis=(1, 2), keepdims=True)
        return self._rule[1] and bool((abs(ours - theirs) <= 1e-9 * scale).all())


def _checked(arrays: Mapping[str, Any], mesh: CellMesh) -> dict[str, Any]:
    """The arrays of `_LAYOUT`, with the shapes and index ranges that compiled code relies on."""

    def require(good: Any, name: str, fault: str) -> None:
        if not good:
            raise InputError(f"The stored fine array {name!r} {fault}. Save the space again.")

    lengths, stored = {"d": mesh.dim, "c": len(mesh.cells)}, {}
    for name, layout in _LAYOUT.items():
        require(name in arrays, name, "is missing")
        array, axes = np.asarray(arrays[name]), layout[2:].rstrip("*")
        require(array.dtype.kind == layout[0], name, f"has the type {array.dtype}")
        shape = array.shape[: len(axes)] if layout.endswith("*") else array.shape
        fits = len(shape) == len(axes) and all(
            lengths.setdefault(axis, n) == n for axis, n in zip(axes, shape, strict=True)
        )
        require(fits, name, f"has the shape {array.shape}")
        require(layout[0] != "f" or np.isfinite(array).all(), name, "is not finite")
        stored[name] = np.require(array, _TYPES[layout[0]], ["C", "W"])
    d, count = mesh.dim, lengths["N"]
    fits = stored["coefficient"].shape[2:] in [(), (d,), (d, d)]
    require(fits and all(lengths[axis] for axis in "Nktq"), "coefficient", "does not fit the rest")
    limits = {"cell_nodes": count, "node_piece": count, "dirichlet_nodes": count}
    for name, limit in (limits | {"flux_cells": lengths["c"], "shape_powers": 32}).items():
        array = stored[name]
        require(not array.size or 0 <= array.min() <= array.max() < limit, name, "is out of range")
    return stored
