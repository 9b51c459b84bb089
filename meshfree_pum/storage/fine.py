"""A fine system as named arrays. `FineSpace(system_from_arrays(arrays))` works as the original."""

from collections.abc import Mapping
from dataclasses import fields
from functools import partial, singledispatch
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSystem, FixedLoad, MeshCells
from meshfree_pum.fine.boundary import BoundaryData
from meshfree_pum.fine.diffusion import Diffusion, Terms
from meshfree_pum.fine.given import GivenCells
from meshfree_pum.fine.shapes import Shapes
from meshfree_pum.geometry import Box, mesh_from_arrays, mesh_to_arrays
from meshfree_pum.operators import Operator, Scaled, Stored
from meshfree_pum.problem import Problem, widen
from meshfree_pum.storage.arrays import StoredArrays, require

_KERNEL = ("near_kernel", "kernel_forces", "kernel_moments")


def system_to_arrays(system: FineSystem) -> dict[str, Any]:
    try:
        load = system.balanced_source()
    except InputError:
        # Such a source still serves for heat and waves, and a steady solve refuses it again.
        load = system.source_load()
    operator = system.operator
    shared = {"nodes": operator.nodes, "cell_nodes": operator.cell_nodes, "source_load": load}
    return shared | _own_arrays(system)


def system_from_arrays(arrays: Mapping[str, Any]) -> FineSystem:
    """The system that `system_to_arrays` stored. Arrays that do not fit together are refused."""
    stored = StoredArrays(arrays)
    read = stored.choice("kind", {"elements": _read_elements, "diffusion": _read_diffusion})
    nodes = stored.array("nodes", "f", None, None)
    cell_nodes = stored.indices("cell_nodes", len(nodes), None, None)
    used = cell_nodes.size and np.bincount(cell_nodes.ravel(), minlength=len(nodes)).all()
    require(used, "cell_nodes", "leaves a node out")
    require(1 <= nodes.shape[1] <= 3, "nodes", f"has the shape {nodes.shape}")
    return read(stored, nodes, cell_nodes, FixedLoad(stored.array("source_load", "f", len(nodes))))


@singledispatch
def _own_arrays(system: FineSystem) -> dict[str, Any]:
    operator, count = system.operator, len(system.operator.cells)
    return {
        name: getattr(operator, name) for name in ("fixed", "row_sums", "material", *_KERNEL)
    } | {
        "kind": "elements",
        "element_stiffness": operator.stiffness.whole(count),
        "element_mass": operator.mass.whole(count),
    }


def _read_elements(
    stored: StoredArrays, nodes: Any, cell_nodes: Any, load: FixedLoad
) -> FineSystem:
    (n, k), r = cell_nodes.shape, stored.array("near_kernel", "f", None, None).shape[1]
    mass, row_sums = (
        Stored(stored.array("element_mass", "f", n, k, k)),
        stored.array("row_sums", "f", None, k),
    )
    require(len(row_sums) in (0, n), "row_sums", f"has the shape {row_sums.shape}")
    operator = Operator(
        cells=GivenCells(nodes, cell_nodes),
        stiffness=Stored(stored.array("element_stiffness", "f", n, k, k)),
        row_sums=row_sums,
        mass=mass,
        capacity=mass,
        fixed=stored.array("fixed", "b", len(nodes)),
        material=stored.array("material", "f", n),
        contrast=np.inf,
        **{name: stored.array(name, "f", len(nodes), r) for name in _KERNEL},
    )
    return FineSystem(operator, load)


@_own_arrays.register
def _(system: Diffusion) -> dict[str, Any]:
    terms, cells = system.terms, system.cells
    arrays = {
        "kind": "diffusion",
        "domain_is_box": isinstance(system.problem.domain, Box),
        "left_out": system.left_out,
        "holes": np.zeros(0, dtype=bool) if terms.holes is None else terms.holes,
        "shape_powers": cells.shapes.powers,
        "shape_coefficients": cells.shapes.coefficients,
        "reference_mass": cells.reference_mass,
        "coefficient_points": np.asarray(terms.coefficient_points, np.float64),
        "coefficient": terms.coefficient,
        "element_stiffness": terms.conduction,
    }
    for name, term in (("reaction", terms.reaction), ("capacity", terms.capacity)):
        if term is not None:
            arrays |= {f"{name}_weights": term.weights, f"{name}_table": term.table}
    arrays |= {field.name: getattr(terms.boundary, field.name) for field in fields(BoundaryData)}
    return arrays | {f"mesh_{name}": array for name, array in mesh_to_arrays(cells.mesh).items()}


def _read_diffusion(
    stored: StoredArrays, nodes: Any, cell_nodes: Any, load: FixedLoad
) -> FineSystem:
    mesh, (n, k) = mesh_from_arrays(StoredArrays(stored.arrays, "mesh_").arrays), cell_nodes.shape
    d = mesh.dim
    require((n, nodes.shape[1]) == (len(mesh.cells), d), "cell_nodes", "does not fit the mesh")
    powers, xi = (
        stored.indices("shape_powers", 32, None, d),
        stored.array("coefficient_points", "f", None, d),
    )
    rank = min(max(stored.axes("coefficient") - 2, 0), 2)
    coefficient = stored.array("coefficient", "f", n, len(xi), *[d] * rank)
    require(len(xi) and len(powers), "coefficient", "does not fit the rest")
    shapes = Shapes(powers, stored.array("shape_coefficients", "f", len(powers), k))

    def term(name: str) -> Scaled | None:
        if f"{name}_table" not in stored and f"{name}_weights" not in stored:
            return None
        table = stored.array(f"{name}_table", "f", None, k, k)
        return Scaled(stored.array(f"{name}_weights", "f", n, len(table)), table)

    holes = stored.array("holes", "b", *[None] * stored.axes("holes"))
    terms = Terms(
        cells=MeshCells(mesh, nodes, cell_nodes, shapes, stored.array("reference_mass", "f", k, k)),
        coefficient_points=xi,
        coefficient=coefficient,
        conduction=stored.array("element_stiffness", "f", n, k, k),
        reaction=term("reaction"),
        capacity=term("capacity"),
        boundary=_read_boundary(stored, len(nodes), n, k),
        holes=holes if holes.size else None,
    )
    domain = mesh.bounds if stored.array("domain_is_box", "b") else mesh
    problem = StoredProblem(domain, partial(_coefficient_at, terms))
    return Diffusion(problem, terms, load, left_out=int(stored.array("left_out", "i")))


def _read_boundary(stored: StoredArrays, size: int, n: int, k: int) -> BoundaryData:
    fixed = stored.indices("dirichlet_nodes", size, None)
    flux, robin = (stored.indices(f"{kind}_cells", n, None) for kind in ("flux", "robin"))
    return BoundaryData(
        dirichlet_facets=stored.array("dirichlet_facets", "i", None),
        dirichlet_nodes=fixed,
        dirichlet_values=stored.array("dirichlet_values", "f", len(fixed)),
        dirichlet_entries=stored.array("dirichlet_entries", "i", len(fixed)),
        flux_facets=stored.array("flux_facets", "i", len(flux)),
        flux_cells=flux,
        flux_loads=stored.array("flux_loads", "f", len(flux), k),
        flux_errors=stored.array("flux_errors", "f", len(flux)),
        robin_facets=stored.array("robin_facets", "i", len(robin)),
        robin_cells=robin,
        robin_matrices=stored.array("robin_matrices", "f", len(robin), k, k),
    )


def _coefficient_at(terms: Terms, points: Floats) -> Floats:
    """The stored sample of A that is nearest within each point's cell: (n,) or (n, d, d)."""
    cells, xi = terms.cells.mesh.locate(points)
    nearest = ((xi[:, None] - terms.coefficient_points) ** 2).sum(axis=2).argmin(axis=1)
    a = terms.coefficient[cells, nearest]
    return a if a.ndim == 1 else widen(a[:, None], 2, terms.cells.dim)[:, 0]


class StoredProblem(Problem):
    """What is left of a problem once its functions are gone: the domain, and A in each cell."""

    def __init__(self, domain: Any, coefficient: Any) -> None:
        self.domain, self.coefficient = domain, coefficient

    def _gone(self) -> Any:
        raise InputError(
            "A loaded space holds its source, boundary conditions, reaction and capacity only as "
            "arrays on its own mesh. It solves with them; to read them or mesh them anew, state "
            "the Problem again."
        )

    source = boundary = reaction = capacity = property(_gone)

    def __repr__(self) -> str:
        return f"Problem({self.domain}, with the data of a loaded space)"
