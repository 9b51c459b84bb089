"""Reading mesh files, with their regions and boundary tags."""

import numpy as np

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
from meshfree_pum.io.atomic import PathLike, as_path
from meshfree_pum.io.inputs import open_input
from meshfree_pum.io.mesh_blocks import Block, read_blocks


def read_mesh(path: PathLike) -> Mesh:
    """Read a mesh of dimension 1, 2 or 3 from a Gmsh, VTK or other file, through meshio.

    Named groups of cells become `regions`, and named groups of facets `boundaries`; a group with no
    name goes by its number, as a string. Quadrilaterals, hexahedra, wedges and pyramids are cut
    into simplices. A mesh of second-order simplices is cut at its mid-edge nodes; other cells of
    higher order keep their corners only. A constant coordinate, such as z = 0, is dropped.
    """
    with open_input(path) as stream:
        points, blocks = read_blocks(stream, as_path(path))
        dim = max((block.dim for block in blocks), default=0)
        if dim == 0:
            raise InputError("it holds no cells. Generate the mesh before saving it.")
        points = as_points(points, name="its nodes")
        _check_nodes(blocks, len(points))
        used = np.zeros(len(points), dtype=bool)
        for block in blocks:
            used[block.cells] |= block.dim == dim
        points = _flatten(points, points[used], dim)

        quadratic = all(block.kind in QUADRATIC for block in blocks if block.dim >= max(dim - 1, 1))
        cells, regions = _gather(blocks, dim, points, quadratic)
        facets, tags = _gather(blocks, dim - 1, points, quadratic)
        boundaries = {name: facets[rows] for name, rows in tags.items()}
        mesh = Mesh(points, cells, regions=regions, boundaries=boundaries)
    if loose := sum(int((~used[b.cells]).any(axis=1).sum()) for b in blocks if b.dim > 0):
        warn_accuracy(
            f"{path} holds {loose} cells of lower dimension that stick out of its {dim}D cells, "
            "and they are left out. If they belong to the domain, mesh that part in "
            f"{dim}D too."
        )
    return mesh


def _check_nodes(blocks: list[Block], count: int) -> None:
    for block in blocks:
        if block.cells.min(initial=0) < 0 or block.cells.max(initial=0) >= count:
            raise InputError(
                f"a {block.kind} cell refers to a node that is not among its {count} nodes. "
                "Export the mesh again."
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


def _gather(
    blocks: list[Block], dim: int, points: Floats, quadratic: bool
) -> tuple[Ints, dict[str, Ints]]:
    """All simplices of dimension `dim`, in the file's order, and each group's rows among them."""
    parts: list[Ints] = [np.empty((0, dim + 1), dtype=np.int64)]
    groups: dict[str, list[Ints]] = {}
    count = 0
    for block in blocks:
        if block.dim != dim:
            continue
        kind, cells = block.kind, block.cells
        if not (quadratic and kind in QUADRATIC):
            kind = kind.rstrip("0123456789")
            if kind not in CORNERS:
                raise InputError(
                    f"it holds {len(cells)} cells of the type {block.kind!r}, which cannot be cut "
                    "into simplices here. Export triangles or tetrahedra."
                )
            cells = cells[:, : CORNERS[kind]]
        simplices, parents = cut_into_simplices(kind, cells, points)
        for name, members in block.groups.items():
            groups.setdefault(name, []).append(count + np.flatnonzero(members[parents]))
        parts.append(simplices)
        count += len(simplices)

    # Gmsh's format 2.2 repeats a cell for each group that it is in.
    every = np.concatenate(parts)
    label, first = label_rows(every)
    row = np.argsort(np.argsort(first))[label]
    return every[np.sort(first)], {k: np.unique(row[np.concatenate(v)]) for k, v in groups.items()}
