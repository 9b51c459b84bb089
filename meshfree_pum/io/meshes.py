"""Reading mesh files, with their regions and boundary tags."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.geometry import (
    CORNERS,
    QUADRATIC,
    Mesh,
    as_points,
    cut_into_simplices,
    label_rows,
)
from meshfree_pum.io.abaqus import read_abaqus
from meshfree_pum.io.atomic import PathLike, as_path
from meshfree_pum.io.dolfin import read_dolfin
from meshfree_pum.io.gmsh import read_gmsh
from meshfree_pum.io.inputs import open_input
from meshfree_pum.io.medit import read_medit
from meshfree_pum.io.mesh_blocks import Block, Content, node_count, shape_of
from meshfree_pum.io.mesh_ends import outer_facets, sign_of_a_cut
from meshfree_pum.io.meshio_formats import read_netgen, read_vtk, read_vtu, read_xdmf
from meshfree_pum.io.surfaces import read_obj, read_stl

# Several of meshio's other readers never return from a file that is cut short.
_READERS: dict[str, Callable[[BinaryIO, Path], Content]] = {
    ".msh": read_gmsh,
    ".vtu": read_vtu,
    ".vtk": read_vtk,
    ".xdmf": read_xdmf,
    ".xmf": read_xdmf,
    ".inp": read_abaqus,
    ".mesh": read_medit,
    ".vol": read_netgen,
    ".xml": read_dolfin,
    ".obj": read_obj,
    ".stl": read_stl,
}
# A cell's volume is a product of three lengths, which must not overflow.
_MAX_COORDINATE = 1e100


@dataclass(frozen=True)
class MeshFile:
    """A mesh, and what else its file holds."""

    mesh: Mesh
    #: The values (nc, ...) on the mesh's cells, by their name.
    cell_data: dict[str, NDArray[Any]]
    #: Other things that may be meant as the coefficient, named for a message.
    unread: list[str]


def read_mesh(path: PathLike) -> Mesh:
    """Read a mesh of dimension 1, 2 or 3 from a Gmsh, Abaqus, VTK or other file.

    Named groups of cells become `regions`, and named groups of facets `boundaries`; a group with no
    name goes by its number, as a string. Quadrilaterals, hexahedra, wedges and pyramids are cut
    into simplices. A mesh of second-order simplices is cut at its mid-edge nodes; other cells of
    higher order keep their corners only. A constant coordinate, such as z = 0, is dropped. Values
    on cells or nodes, materials and loads are not read.
    """
    return read_mesh_file(path).mesh


def read_mesh_file(path: PathLike) -> MeshFile:
    """As `read_mesh`, with the file's values on the cells."""
    with open_input(path) as stream:
        content = _read_content(stream, as_path(path))
        blocks = content.blocks
        dim = max((block.dim for block in blocks), default=0)
        if dim == 0:
            raise InputError(
                "it holds no cells, so it is cut short or was saved before meshing. Generate the "
                "mesh and save it again."
            )
        points = as_points(content.points, name="its nodes")
        _check_nodes(blocks, points)
        used = np.zeros(len(points), dtype=bool)
        for block in blocks:
            used[block.cells] |= block.dim == dim
        points = _flatten(points, points[used], dim)

        quadratic = all(block.kind in QUADRATIC for block in blocks if block.dim >= max(dim - 1, 1))
        cells, regions, data = _gather(blocks, dim, points, quadratic)
        facets, tags, _ = _gather(blocks, dim - 1, points, quadratic)
        boundaries = {name: facets[rows] for name, rows in tags.items()}
        boundaries |= _spanned(content.node_sets, cells, regions, boundaries, len(points))
        mesh = Mesh(points, cells, regions=regions, boundaries=boundaries)
    if sign := sign_of_a_cut(content, mesh):
        warn_accuracy(
            f"{path} may be cut short: nothing marks its end, and {sign}. Export it again. If it "
            "is whole, add the last line `** End` to an .inp, `# End` to an .obj or `End` to a "
            ".mesh file."
        )
    if loose := sum(int((~used[b.cells]).any(axis=1).sum()) for b in blocks if b.dim > 0):
        warn_accuracy(
            f"{path} holds {loose} cells of lower dimension that stick out of its {dim}D cells, "
            "and they are left out. If they belong to the domain, mesh that part in "
            f"{dim}D too."
        )
    return MeshFile(mesh, data, content.unread)


def _read_content(stream: BinaryIO, path: Path) -> Content:
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise InputError(
            f"{path.suffix!r} is not the suffix of a mesh format that is read here: "
            f"{', '.join(_READERS)}. `meshio convert` turns many other formats into these. "
            "For a reservoir grid use read_deck, and for pixels or voxels read_raster."
        )
    with np.errstate(over="ignore", invalid="ignore"):  # such nodes are refused later
        content = reader(stream, path)
    return replace(content, blocks=[block for block in content.blocks if len(block.cells)])


def _spanned(
    node_sets: dict[str, Ints],
    cells: Ints,
    regions: dict[str, Ints],
    boundaries: dict[str, Ints],
    count: int,
) -> dict[str, Ints]:
    """The outer facets in each set of nodes, unless it only repeats a boundary or a region."""
    spanned = {}
    outer = outer_facets(cells) if node_sets else cells
    for name, nodes in node_sets.items():
        inside = np.zeros(count, dtype=bool)
        inside[nodes] = True
        if name in boundaries or (name in regions and inside[cells[regions[name]]].all()):
            continue
        if len(facets := outer[inside[outer].all(axis=1)]):
            spanned[name] = facets
    return spanned


def _check_nodes(blocks: list[Block], points: Floats) -> None:
    if abs(points).max(initial=0) > _MAX_COORDINATE:
        raise InputError(f"a node has the coordinate {abs(points).max():g}. Correct it.")
    for block in blocks:
        if block.cells.min() < 0 or block.cells.max() >= len(points):
            raise InputError(
                f"a {block.kind} cell refers to a node that is not among its {len(points)} nodes. "
                "Export the mesh again."
            )
        if shape_of(block.kind) in CORNERS and block.cells.shape[1] != node_count(block.kind):
            raise InputError(
                f"a {block.kind} cell has {block.cells.shape[1]} nodes. Export the mesh again."
            )


def _flatten(points: Floats, used: Floats, dim: int) -> Floats:
    """Keep the `dim` coordinates along which the `used` points vary."""
    if points.shape[1] < dim:
        raise InputError(f"it holds {dim}D cells, but nodes with {points.shape[1]} coordinates.")
    extent = np.ptp(used, axis=0)
    flat = extent <= 1e-9 * extent.max() + 4 * np.finfo(float).eps * abs(used).max(axis=0)
    dropped = np.flatnonzero(flat)[::-1][: points.shape[1] - dim]
    if len(dropped) < points.shape[1] - dim:
        raise InputError(
            f"its cells form a {'curve' if dim == 1 else 'surface'} that is not parallel to the "
            "axes, and only domains with an interior are supported. Mesh the interior; Gmsh saves "
            "it only if it is in a physical group too."
        )
    return np.delete(points, dropped, axis=1)


def _ranges(starts: Ints, stops: Ints) -> Ints:
    """All numbers from each start to its stop, one range after another."""
    lengths = stops - starts
    return np.repeat(stops - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


def _gather(
    blocks: list[Block], dim: int, points: Floats, quadratic: bool
) -> tuple[Ints, dict[str, Ints], dict[str, NDArray[Any]]]:
    """All simplices of dimension `dim` in the file's order, each group's rows, and their data."""
    parts: list[Ints] = [np.empty((0, dim + 1), dtype=np.int64)]
    groups: dict[str, list[Ints]] = {}
    data: dict[str, list[NDArray[Any]]] = {}
    count = 0
    for block in blocks:
        if block.dim != dim:
            continue
        kind, cells = block.kind, block.cells
        if not (quadratic and kind in QUADRATIC):
            kind = shape_of(kind)
            if kind not in CORNERS:
                raise InputError(
                    f"it holds {len(cells)} cells of the type {block.kind!r}, which cannot be cut "
                    "into simplices here. Export triangles or tetrahedra."
                )
            cells = cells[:, : CORNERS[kind]]
        simplices, parents = cut_into_simplices(kind, cells, points)
        starts = count + np.searchsorted(parents, np.arange(len(cells) + 1))
        for name, parts_of_group in block.groups.items():
            members = np.concatenate(parts_of_group)
            groups.setdefault(name, []).append(_ranges(starts[members], starts[members + 1]))
        for name, values in block.data.items():
            data.setdefault(name, []).append(values[parents])
        parts.append(simplices)
        count += len(simplices)

    # Gmsh's format 2.2 repeats a cell for each group that it is in.
    every = np.concatenate(parts)
    label, first = label_rows(every)
    row = np.argsort(np.argsort(first))[label]
    kept = np.sort(first)
    return (
        every[kept],
        {name: np.unique(row[np.concatenate(rows)]) for name, rows in groups.items()},
        {name: np.concatenate(values)[kept] for name, values in data.items()},
    )
