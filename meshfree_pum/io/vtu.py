"""Writing solutions as VTK files, for ParaView and VisIt."""

from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import MeshCells, Solution
from meshfree_pum.fine.hooke import von_mises
from meshfree_pum.geometry import reference_centroid
from meshfree_pum.io.atomic import PathLike, as_path, atomic_path, check_writable

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
# For (dimension, vertices of a cell): meshio's name, and the reference vertices in VTK's order.
_CELLS = {
    (1, 2): ("line", [(0,), (1,)]),
    (2, 3): ("triangle", [(0, 0), (1, 0), (0, 1)]),
    (2, 4): ("quad", _SQUARE),
    (3, 4): ("tetra", [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]),
    (3, 8): ("hexahedron", [(*corner, z) for z in (0, 1) for corner in _SQUARE]),
}
# VTK's quadratic simplices add the midpoints of the first 1, 3 or 6 of these edges.
_EDGES = [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)]


def write_solution(solution: Solution, path: PathLike) -> None:
    """Write a `.vtu` file: u at the points, or on finite volumes in the cells, and its fields."""
    import meshio

    check_suffix(path, ".vtu")
    with atomic_path(path) as temporary:
        system = solution.space.fine.system
        fine, n = system.on_mesh("A VTU file"), len(system.places)
        name, points, cells, values = _on_vtk_cells(fine, solution.values)
        flux = solution.fields(np.arange(n), reference_centroid(fine.mesh).repeat(n, axis=0))[1]
        material = system.operator.conductivity
        if system.value_shape:
            at_points = {"displacement": _in_space(values)}
            in_cells = {
                "young": material,
                "stress": flux.reshape(n, 9),
                "von_mises": von_mises(flux),
            }
        else:
            at_points, in_cells = (
                {"u": values},
                {"conductivity": material, "flux": _in_space(-flux)},
            )
        if fine.centred:
            at_points, in_cells = {}, {"u": solution.values} | in_cells
        cell_data = {key: [array] for key, array in in_cells.items()}
        mesh = meshio.Mesh(_in_space(points), [(name, cells)], at_points, cell_data)
        meshio.vtu.write(temporary, mesh)


def _in_space(vectors: Floats) -> Floats:
    """VTK's points and vectors have three components."""
    return np.pad(vectors, [(0, 0), (0, 3 - vectors.shape[1])])


def write_series(solutions: Sequence[Solution], times: ArrayLike, path: PathLike) -> None:
    """Write `name.pvd`, which lists `name_0000.vtu`, … beside it with their times."""
    index = check_suffix(path, ".pvd")
    instants = np.asarray(times, dtype=np.float64)
    if instants.shape != (len(solutions),):
        raise InputError(
            f"There are {len(solutions)} solutions but times of shape {instants.shape}. Give one "
            "time for each."
        )
    files = [index.with_name(f"{index.stem}_{step:04d}.vtu") for step in range(len(solutions))]
    for file in [index, *files]:
        check_writable(file)
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for solution, time, file in zip(solutions, instants.tolist(), files, strict=True):
        write_solution(solution, file)
        ElementTree.SubElement(collection, "DataSet", timestep=repr(time), file=file.name)
    ElementTree.indent(root)
    # The index comes last, so that it never lists a file that is missing.
    with atomic_path(index) as temporary:
        ElementTree.ElementTree(root).write(temporary, encoding="utf-8", xml_declaration=True)


def check_suffix(path: PathLike, suffix: str) -> Path:
    """Refuse a name by which ParaView would not recognise the file."""
    file = as_path(path)
    if file.suffix.lower() != suffix:
        what = "a solution" if suffix == ".vtu" else "a series in time"
        raise InputError(f"Cannot write {file}: {what} needs a name that ends in {suffix}.")
    return file


def _on_vtk_cells(fine: MeshCells, values: Floats) -> tuple[str, Floats, Ints, Floats]:
    """Return the cell type, points, cells and point values that VTK is to draw."""
    mesh, shape = fine.mesh, fine.shapes
    name, corners = _CELLS[mesh.dim, mesh.cells.shape[1]]
    vertices = np.array(corners, dtype=np.float64)
    simplex = len(vertices) == mesh.dim + 1
    edges = _EDGES[: mesh.dim * (mesh.dim + 1) // 2] if simplex else []
    quadratic = simplex and fine.cell_nodes.shape[1] == len(vertices) + len(edges)
    reference = (
        np.vstack([vertices, vertices[np.array(edges)].mean(axis=1)]) if quadratic else vertices
    )
    weights = shape(reference)
    if weights.shape[0] == weights.shape[1] and np.allclose(weights.max(axis=1), 1.0):
        # Each of VTK's nodes is a node of the element: the one whose function is 1 there.
        name += str(len(reference)) if quadratic else ""
        points, cells = fine.nodes, fine.cell_nodes[:, weights.argmax(axis=1)]
    else:
        # Other elements are drawn by their values at the mesh's vertices.
        order = np.arange(len(vertices)) if simplex else vertices @ 2 ** np.arange(mesh.dim)[::-1]
        points, cells, nodal = mesh.points, mesh.cells[:, order.astype(np.intp)], values
        values = np.zeros((len(points), *nodal.shape[1:]))
        values[cells] = np.einsum("nk...,vk->nv...", nodal[fine.cell_nodes], shape(vertices))
    return name, points, _upright(points, cells) if name.startswith("tetra") else cells, values


def _upright(points: Floats, cells: Ints) -> Ints:
    """Mirror the tetrahedra of negative volume, which VTK's integrals would subtract."""
    inverted = np.linalg.det(points[cells[:, 1:4]] - points[cells[:, :1]]) < 0
    mirror = [0, 2, 1, 3, 6, 5, 4, 7, 9, 8][: cells.shape[1]]
    return np.where(inverted[:, None], cells[:, mirror], cells)
