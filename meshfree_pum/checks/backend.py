"""The backend contract, put to the test on small meshes."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from meshfree_pum.arrays import Floats
from meshfree_pum.checks.direct import LEAST_ORDER, makes_its_space, nodal_order, space_defects
from meshfree_pum.checks.report import Report
from meshfree_pum.errors import InputError
from meshfree_pum.fine import (
    Backend,
    Elements,
    discretize,
    find_backend,
    make_elements,
    tabulate,
)
from meshfree_pum.geometry import (
    Box,
    CellMesh,
    Grid,
    Mesh,
    cell_quadrature,
    facet_quadrature,
    format_point,
    reference_vertices,
    to_physical,
)
from meshfree_pum.problem import Dirichlet, Problem, widen

_TOLERANCE = 1e-9
# Each condition's name, the relative defect (n_cells,) in each cell, and what is wrong if it fails.
_Defects = Iterator[tuple[str, Floats, str]]
_Figures = dict[str, float]


def check_backend(backend: str | Backend) -> Report:
    """Test a backend, or the one of that name, against the contract of `Elements` or `fine_space`.

    It runs in 1D, 2D and 3D, but for a dimension in which the backend raises
    `NotImplementedError` or `InputError`. The report's constants are the largest relative defect of
    each condition, and the order at which the energy error falls on a smooth problem.
    """
    backend = find_backend(backend)
    failures: list[str] = []
    defects: dict[str, float] = {}
    orders: dict[str, float] = {}
    dims = []
    for dim in (1, 2, 3):
        mesh = _awkward_mesh(backend, dim)
        faults: list[str] = []
        try:
            if not _accepts(backend, mesh):
                continue
            check = _check_space if makes_its_space(backend, mesh) else _check_elements
            check(backend, mesh, faults, defects, orders)
        except InputError as error:
            faults.append(f"interface: {error}")
        except Exception as error:
            # The backend is a stranger's code, and a crash is one more thing to report on it.
            faults.append(f"interface: the backend raised {error!r}. See Elements for the shapes.")
        dims.append(f"{dim}D")
        failures += [f"{dim}D, {fault}" for fault in faults]
    if not dims:
        failures.append("interface: elements() refuses every dimension. Support at least one.")
    constants = {f"{name} defect": value for name, value in defects.items()} | orders
    return Report(failures, constants, f"Backend {backend} in {', '.join(dims) or 'no dimension'}")


def _check_elements(
    backend: Backend, mesh: CellMesh, faults: list[str], defects: _Figures, orders: _Figures
) -> None:
    elements = make_elements(backend, mesh)
    for name, defect, fault in _defects(elements):
        defect = np.nan_to_num(defect, nan=np.inf)
        defects[name] = max(defects.get(name, 0.0), float(defect.max()))
        if defect.max() > _TOLERANCE:
            place = format_point(mesh.centroids[defect.argmax()].round(3))
            faults.append(f"{name}, by {defect.max():.2g} in the cell at {place}: {fault}.")
    if not faults:
        orders[f"order in {mesh.dim}D"] = order = _order(backend, mesh.dim)
        if not order > elements.degree - 0.3:
            faults.append(
                f"convergence: the energy error falls like h^{order:.2f}, not like "
                f"h^{elements.degree}. Sample A at enough coefficient_points for the "
                "degree, and use each sample at its own point."
            )


def _check_space(
    backend: Backend, mesh: CellMesh, faults: list[str], defects: _Figures, orders: _Figures
) -> None:
    for name, defect, fault in space_defects(backend, mesh):
        defects[name] = max(defects.get(name, 0.0), float(defect))
        if not defect <= _TOLERANCE:
            faults.append(f"{name}, by {defect:.2g}: {fault}.")
    if not faults:
        orders[f"order in {mesh.dim}D"] = order = nodal_order(backend, mesh.dim)
        if not order > LEAST_ORDER:
            faults.append(
                f"convergence: the error at the nodes falls like h^{order:.2f}, and not at least "
                "like h. Use the problem's coefficient, source and Dirichlet condition."
            )


def _accepts(backend: Backend, mesh: CellMesh) -> bool:
    try:
        if not makes_its_space(backend, mesh):
            backend.elements(mesh)
    except (NotImplementedError, InputError):
        return False
    return True


def _awkward_mesh(backend: Backend, dim: int) -> CellMesh:
    """Oblong voxels around a hole, or skewed simplices with their vertices in any order."""
    box, shape = Box([1, -2, 0.5][:dim], [3, -1, 2][:dim]), (5, 3, 2)[:dim]
    if backend.cell_shape == "box":
        mask = np.ones(shape, dtype=bool)
        mask[(1,) * dim] = False
        return Grid(box, shape, mask)
    random, regular = np.random.default_rng(0), box.mesh(shape)
    points = regular.points + random.uniform(-0.04, 0.04, regular.points.shape)
    return Mesh(points, random.permuted(regular.cells, axis=1))


def _defects(elements: Elements) -> _Defects:
    yield from _shape_defects(elements)
    yield from _matrix_defects(elements)


def _shape_defects(elements: Elements) -> _Defects:
    mesh, shapes = elements.mesh, tabulate(elements)
    cells, cell_nodes = np.arange(len(mesh.cells)), np.asarray(elements.cell_nodes)
    nodes, everywhere = np.asarray(elements.nodes)[cell_nodes], np.ones(len(cells))
    xi, _ = cell_quadrature(mesh, 2 * elements.degree)
    yield (
        "partition of unity",
        abs(shapes(xi).sum(axis=1) - 1).max() * everywhere,
        "the shape functions must sum to 1",
    )

    offsets = nodes - mesh.points[mesh.cells[:, :1]]
    local = offsets @ np.linalg.inv(mesh.jacobians(cells)).swapaxes(1, 2)
    at_nodes = shapes(local.reshape(-1, mesh.dim)).reshape(len(cells), nodes.shape[1], -1)
    yield (
        "nodal basis",
        _largest(at_nodes - np.eye(nodes.shape[1])),
        "shape function i must be 1 at node cell_nodes[cell, i] and 0 at the cell's other nodes. "
        "Keep the mesh's own order of each cell's vertices",
    )

    # Points that are the same from both sides of a facet: its corners, its centre, and between.
    sides, weights = facet_quadrature(mesh, 1)
    corners, centres = reference_vertices(mesh), weights @ sides
    xi = np.vstack([corners, centres, *(0.7 * centres + 0.3 * corner for corner in corners)])
    values = np.random.default_rng(0).random(len(elements.nodes))[cell_nodes] @ shapes(xi).T
    points = to_physical(mesh, cells, xi).reshape(-1, mesh.dim)
    first, second = KDTree(points).query_pairs(1e-9, output_type="ndarray").T
    jumps = np.zeros(len(cells))
    np.maximum.at(jumps, first // len(xi), abs(values.flat[first] - values.flat[second]))
    yield "continuity", jumps, "neighbouring cells must share the nodes on their common facet"

    xi = np.asarray(elements.coefficient_points)
    beyond = xi.max() if isinstance(mesh, Grid) else xi.sum(axis=1).max()
    yield (
        "coefficient points",
        max(-xi.min(), beyond - 1, 0) * everywhere,
        "coefficient_points must lie in the reference cell",
    )


def _matrix_defects(elements: Elements) -> _Defects:
    mesh, shapes, random = elements.mesh, tabulate(elements), np.random.default_rng(0)
    # Shuffled, as callers ask for any cells in any order.
    cells, d = random.permutation(len(mesh.cells)), mesh.dim
    xi, weights = cell_quadrature(mesh, 2 * elements.degree)
    gradients = np.einsum(
        "nab,qak->nqbk", np.linalg.inv(mesh.jacobians(cells)), shapes.gradients(xi)
    )
    dx = np.outer(mesh.volumes[cells], weights)

    def defect(given: Floats, exact: Floats) -> Floats:
        if np.shape(given) != exact.shape:
            raise InputError(f"element matrices have shape {np.shape(given)}, not {exact.shape}.")
        return (_largest(given - exact) / _largest(exact))[np.argsort(cells)]

    roots = random.normal(size=(len(cells), 1, d, d))
    coefficients = {
        "scalar": random.uniform(1, 2, (len(cells), 1)),
        "diagonal": random.uniform(1, 2, (len(cells), 1, d)),
        "tensor": roots @ roots.swapaxes(2, 3) + np.eye(d),
    }
    for kind, a in coefficients.items():
        samples = a.repeat(len(elements.coefficient_points), axis=1)
        exact = np.einsum("nq,nqai,nqaj->nij", dx, gradients, widen(a, 2, d) @ gradients)
        yield (
            f"{kind} stiffness",
            defect(elements.stiffness(cells, samples), exact),
            f"for a constant A, given with shape {samples.shape}, stiffness() must return "
            "∫ A∇φ_i·∇φ_j exactly, for the cells asked and in their order",
        )

    rough = 10 ** random.uniform(-1, 1, (len(cells), len(elements.coefficient_points)))
    matrices = np.asarray(elements.stiffness(cells, rough))
    scaled = matrices / _largest(matrices)[:, None, None]
    unbalanced = np.maximum(_largest(scaled - scaled.swapaxes(1, 2)), _largest(scaled.sum(axis=2)))
    singular = np.linalg.eigvalsh(scaled)[:, 1] < _TOLERANCE
    yield (
        "ellipticity",
        np.maximum(unbalanced, singular)[np.argsort(cells)],
        "for any positive samples of A a matrix must be symmetric, zero on constants and positive "
        "on all else. Use a quadrature rule with positive weights",
    )
    yield (
        "mass",
        defect(elements.mass(cells), np.einsum("nq,qi,qj->nij", dx, shapes(xi), shapes(xi))),
        "mass() must return ∫ φ_i φ_j exactly. Leave it to the default",
    )


def _largest(arrays: Floats) -> Floats:
    return abs(arrays).reshape(len(arrays), -1).max(axis=1)


def _order(backend: Backend, dim: int) -> float:
    """The order of convergence to u = sin(w·x), for A = exp(v·x), on the unit box."""
    w, v = np.array([1.3, 0.9, -0.7][:dim]), np.array([1.5, -1.0, 0.8][:dim])

    def exact(x: Floats) -> Floats:
        return np.sin(x @ w)

    def source(x: Floats) -> Floats:
        return np.exp(x @ v) * (w @ w * np.sin(x @ w) - v @ w * np.cos(x @ w))

    box = Box(np.zeros(dim), np.ones(dim))
    problem = Problem(box, lambda x: np.exp(x @ v), source, {"all": Dirichlet(exact)})
    n = (16, 6, 2)[dim - 1]
    errors = [discretize(problem, 1 / m, backend).solve().errors(exact).energy for m in (n, 2 * n)]
    return float(np.log2(errors[0] / errors[1]))
