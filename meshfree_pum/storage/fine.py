"""A fine system as named arrays. `FineSpace(system_from_arrays(arrays))` works as the original."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from functools import partial, singledispatch
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSystem, FixedLoad, MeshCells
from meshfree_pum.fine.boundary import BoundaryData
from meshfree_pum.fine.diffusion import Diffusion, Terms
from meshfree_pum.fine.elastic import Body, Elastic
from meshfree_pum.fine.given import GivenCells
from meshfree_pum.fine.hooke import Hooke, stiffness_rule
from meshfree_pum.fine.mesh_system import MeshSystem
from meshfree_pum.fine.parts import ROBIN, Parts
from meshfree_pum.fine.shapes import Shapes
from meshfree_pum.fine.volume_boundary import Faces
from meshfree_pum.fine.volume_cells import Conduction, VolumeCells
from meshfree_pum.fine.volumes import FiniteVolumes, VolumeTerms
from meshfree_pum.geometry import Box, boundary_facets, mesh_from_arrays, mesh_to_arrays
from meshfree_pum.operators import Operator, Scaled, Stored
from meshfree_pum.problem import Elasticity, Problem, widen
from meshfree_pum.storage.arrays import StoredArrays, require

_KERNEL = ("near_kernel", "kernel_forces", "kernel_moments")
_MODULI = ("young", "poisson")


def system_to_arrays(system: FineSystem) -> dict[str, Any]:
    try:
        load = system.balanced_source()
    except InputError:
        # Such a source still serves for heat and waves, and a steady solve refuses it again.
        load = system.source_load()
    places = system.places
    shared = {"nodes": places.nodes, "cell_nodes": places.cell_nodes, "source_load": load}
    return shared | _own_arrays(system) | _parts_arrays(system)


def _parts_arrays(system: FineSystem) -> dict[str, Any]:
    with suppress(InputError):  # it has no mesh, or came from a file with no parts
        parts = system.sides.parts
        names = json.dumps([name if isinstance(name, str) else "" for name in parts.names])
        return {
            "part_names": np.frombuffer(names.encode(), np.uint8).astype(np.int64),
            "part_kinds": parts.kinds,
            "part_of_facet": parts.of_facet + 1,
        }
    return {}


def _read_parts(stored: StoredArrays, system: MeshSystem) -> Parts:
    kinds = stored.indices("part_kinds", ROBIN + 1, None, sum(system.value_shape) or 1)
    text, names = stored.indices("part_names", 128, None).astype(np.uint8).tobytes(), None
    with suppress(ValueError, RecursionError):
        names = json.loads(text)
    fits = isinstance(names, list) and [type(name) for name in names] == [str] * len(kinds)
    require(fits, "part_names", "does not name each part")
    count = len(boundary_facets(system.cells.mesh))
    return Parts(names or [], kinds, stored.indices("part_of_facet", len(kinds) + 1, count) - 1)


def system_from_arrays(arrays: Mapping[str, Any]) -> FineSystem:
    """The system that `system_to_arrays` stored. Arrays that do not fit together are refused."""
    stored = StoredArrays(arrays)
    readers = {
        "elements": _read_elements,
        "diffusion": _read_diffusion,
        "volumes": _read_volumes,
        "elasticity": _read_elastic,
    }
    read = stored.choice("kind", readers)
    nodes = stored.array("nodes", "f", None, None)
    cell_nodes = stored.indices("cell_nodes", len(nodes), None, None)
    used = cell_nodes.size and np.bincount(cell_nodes.ravel(), minlength=len(nodes)).all()
    require(used, "cell_nodes", "leaves a node out")
    require(1 <= nodes.shape[1] <= 3, "nodes", f"has the shape {nodes.shape}")
    load = stored.array("source_load", "f", None)
    system = read(stored, nodes, cell_nodes, FixedLoad(load))
    require(len(load) == system.size, "source_load", f"has the shape {load.shape}")
    if ("part_kinds" in stored or "part_names" in stored) and isinstance(system, MeshSystem):
        system.stored_parts = _read_parts(stored, system)
    return system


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


def _mesh_arrays(system: FineSystem, **terms: Scaled | None) -> dict[str, Any]:
    cells = system.on_mesh("Saving")
    arrays = {
        "domain_is_box": isinstance(system.problem.domain, Box),
        "left_out": system.left_out,
        "holes": np.zeros(0, dtype=bool) if system.holes is None else system.holes,
        "shape_powers": cells.shapes.powers,
        "shape_coefficients": cells.shapes.coefficients,
        "reference_mass": cells.reference_mass,
    }
    for name, term in terms.items():
        if term is not None:
            arrays |= {f"{name}_weights": term.weights, f"{name}_table": term.table}
    return arrays | {f"mesh_{name}": array for name, array in mesh_to_arrays(cells.mesh).items()}


def _boundary_arrays(data: BoundaryData, prefix: str = "") -> dict[str, Any]:
    return {prefix + field.name: getattr(data, field.name) for field in fields(BoundaryData)}


def _read_cells(stored: StoredArrays, nodes: Any, cell_nodes: Any) -> tuple[MeshCells, Any, Any]:
    """The cells, the domain and the holes."""
    mesh, (n, k) = mesh_from_arrays(StoredArrays(stored.arrays, "mesh_").arrays), cell_nodes.shape
    d = mesh.dim
    require((n, nodes.shape[1]) == (len(mesh.cells), d), "cell_nodes", "does not fit the mesh")
    powers = stored.indices("shape_powers", 32, None, d)
    require(len(powers), "shape_powers", "is empty")
    shapes = Shapes(powers, stored.array("shape_coefficients", "f", len(powers), k))
    holes = stored.array("holes", "b", *[None] * stored.axes("holes"))
    return (
        MeshCells(mesh, nodes, cell_nodes, shapes, stored.array("reference_mass", "f", k, k)),
        mesh.bounds if stored.array("domain_is_box", "b") else mesh,
        holes if holes.size else None,
    )


def _read_term(stored: StoredArrays, name: str, n: int, k: int) -> Scaled | None:
    if f"{name}_table" not in stored and f"{name}_weights" not in stored:
        return None
    table = stored.array(f"{name}_table", "f", None, k, k)
    return Scaled(stored.array(f"{name}_weights", "f", n, len(table)), table)


@_own_arrays.register
def _(system: Diffusion) -> dict[str, Any]:
    terms = system.terms
    alike = terms.conduction if isinstance(terms.conduction, Scaled) else None
    return {
        "kind": "diffusion",
        "coefficient_points": np.asarray(terms.coefficient_points, np.float64),
        "coefficient": terms.coefficient,
        **({} if alike else {"element_stiffness": terms.conduction.whole(len(terms.cells))}),
        **_boundary_arrays(terms.boundary),
        **_mesh_arrays(system, conduction=alike, reaction=terms.reaction, capacity=terms.capacity),
    }


def _read_diffusion(
    stored: StoredArrays, nodes: Any, cell_nodes: Any, load: FixedLoad
) -> FineSystem:
    (cells, domain, holes), (n, k) = _read_cells(stored, nodes, cell_nodes), cell_nodes.shape
    xi = stored.array("coefficient_points", "f", None, cells.dim)
    rank = min(max(stored.axes("coefficient") - 2, 0), 2)
    require(len(xi), "coefficient", "does not fit the rest")
    terms = Terms(
        cells=cells,
        coefficient_points=xi,
        coefficient=stored.array("coefficient", "f", n, len(xi), *[cells.dim] * rank),
        conduction=_read_term(stored, "conduction", n, k)
        or Stored(stored.array("element_stiffness", "f", n, k, k)),
        reaction=_read_term(stored, "reaction", n, k),
        capacity=_read_term(stored, "capacity", n, k),
        boundary=_read_boundary(stored, len(nodes), n, k),
        holes=holes,
    )
    problem = StoredProblem(domain, partial(_coefficient_at, cells, xi, terms.coefficient))
    return Diffusion(problem, terms, load, left_out=int(stored.array("left_out", "i")))


@_own_arrays.register
def _(system: Elastic) -> dict[str, Any]:
    body, hooke = system.body, system.body.hooke
    arrays = {"young": hooke.young, "poisson": hooke.poisson, "plane_stress": hooke.plane_stress}
    for axis, data in zip("xyz", body.boundaries, strict=False):
        arrays |= _boundary_arrays(data, f"{axis}_")
    return {"kind": "elasticity", **arrays, **_mesh_arrays(system, capacity=body.density)}


def _read_elastic(stored: StoredArrays, nodes: Any, cell_nodes: Any, load: FixedLoad) -> FineSystem:
    (cells, domain, holes), (n, k) = _read_cells(stored, nodes, cell_nodes), cell_nodes.shape
    xi, (young, poisson) = (
        stiffness_rule(cells)[0],
        (stored.array(a, "f", n, None) for a in _MODULI),
    )
    require(young.shape[1] in (1, len(xi)) and young.min() > 0, "young", "is out of range")
    fits = poisson.shape[1] in (1, len(xi)) and -1 < poisson.min() <= poisson.max() < 0.5
    require(fits, "poisson", "is out of range")
    hooke = Hooke(cells, young, poisson, bool(stored.array("plane_stress", "b")))
    boundaries = [
        _read_boundary(StoredArrays(stored.arrays, f"{axis}_"), len(nodes), n, k)
        for axis in "xyz"[: cells.dim]
    ]
    moduli = (partial(_coefficient_at, cells, xi[: a.shape[1]], a) for a in (young, poisson))
    problem = StoredElasticity(domain, next(moduli))
    problem.poisson, problem.plane = next(moduli), "stress" if hooke.plane_stress else "strain"
    body = Body(hooke, _read_term(stored, "capacity", n, k), boundaries, holes)
    return Elastic(problem, body, load, int(stored.array("left_out", "i")))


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


@_own_arrays.register
def _(system: FiniteVolumes) -> dict[str, Any]:
    terms, conduction = system.terms, system.terms.conduction
    arrays = {"kind": "volumes", "left_out": system.left_out}
    arrays |= {name: getattr(conduction, name) for name in ("conductances", "halves", "material")}
    optional = {"reaction": terms.reaction, "capacity": terms.capacity}
    arrays |= {name: term for name, term in optional.items() if term is not None}
    arrays |= {f"face_{field.name}": getattr(terms.faces, field.name) for field in fields(Faces)}
    mesh = mesh_to_arrays(system.cells.mesh)
    return arrays | {f"mesh_{name}": array for name, array in mesh.items()}


def _read_volumes(stored: StoredArrays, nodes: Any, stars: Any, load: FixedLoad) -> FineSystem:
    mesh, (n, d) = mesh_from_arrays(StoredArrays(stored.arrays, "mesh_").arrays), nodes.shape
    fits = (n, d) == (mesh.layout.count, mesh.dim) and np.array_equal(stars[:, 0], np.arange(n))
    require(fits, "cell_nodes", "does not fit the mesh")
    count = len(boundary_facets(mesh))
    a = stored.array("material", "f", n, *[d] * (stored.axes("material") > 1))
    require((a > 0).all(), "material", "is not positive")
    conductances = stored.array("conductances", "f", *stars.shape)
    facets = stored.indices("face_facets", count, None)
    terms = VolumeTerms(
        VolumeCells(mesh, stars),
        Conduction(stars, conductances, stored.array("halves", "f", count), a),
        stored.array("reaction", "f", n) if "reaction" in stored else None,
        stored.array("capacity", "f", n) if "capacity" in stored else None,
        Faces(
            facets,
            stored.array("face_held", "b", len(facets)),
            *(stored.array(f"face_{field.name}", "f", len(facets)) for field in fields(Faces)[2:]),
        ),
        holes=None,
    )
    coefficient = partial(_coefficient_at, terms.cells, np.full((1, d), 0.5), a[:, None])
    system = FiniteVolumes(StoredProblem(mesh.bounds, coefficient), terms, load)
    system.left_out = int(stored.array("left_out", "i"))
    return system


def _coefficient_at(fine: MeshCells, places: Floats, samples: Floats, points: Floats) -> Floats:
    """The stored sample of A that is nearest within each point's cell: (n,) or (n, d, d)."""
    cells, xi = fine.mesh.locate(points)
    nearest = ((xi[:, None] - places) ** 2).sum(axis=2).argmin(axis=1)
    a = samples[cells, nearest]
    return a if a.ndim == 1 else widen(a[:, None], 2, fine.dim)[:, 0]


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


class StoredElasticity(StoredProblem, Elasticity):
    """The same of an elastic body, which keeps `young`, `poisson` and `plane`."""
