"""Meshes made from a mesh: a part of it, or its uniform refinement."""

from itertools import combinations
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.cutting import CHILDREN
from meshfree_pum.geometry.extent import rounding
from meshfree_pum.geometry.lattice import as_mask
from meshfree_pum.geometry.layout import Layout
from meshfree_pum.geometry.mesh import CellMesh, Mesh, Named, mesh_of
from meshfree_pum.geometry.topology import all_facets, find_rows, label_rows, number_by_use
from meshfree_pum.geometry.validation import as_length, check_cell_count

AnyMesh = TypeVar("AnyMesh", bound=CellMesh)
# Even permutations that make each of a tetrahedron's three inner diagonals the one from 01 to 23.
TURNS = np.array([[0, 1, 2, 3], [0, 2, 3, 1], [0, 3, 1, 2]])


def submesh(mesh: AnyMesh, keep: ArrayLike) -> AnyMesh:
    """The cells where `keep` (nc,) is true, in their order, with regions, tags and `bounds`.

    Cells that are left touching only at a corner or along an edge do not share vertices there.
    """
    keep = np.asarray(keep)
    if keep.dtype != bool or keep.shape != (mesh.layout.count,):
        raise InputError(
            f"A cell mask must be booleans of shape ({mesh.layout.count},), not {keep.dtype} of "
            f"shape {keep.shape}."
        )
    if as_mask(keep, keep.shape) is None:
        return mesh
    layout = mesh.layout.subset(keep)
    number = np.cumsum(keep) - 1 if mesh.regions else np.empty(0, int)
    regions: Named = {name: number[cells[keep[cells]]] for name, cells in mesh.regions.items()}
    boundaries = {}
    for name, tagged in mesh.boundaries.items():
        near = np.isin(mesh.cells, tagged).sum(axis=1) >= mesh.dim
        on_tag = find_rows(all_facets(mesh.cells[near & keep]), tagged) >= 0
        facets = all_facets(layout.cells[near[keep]])[on_tag]
        boundaries[name] = facets[label_rows(facets)[1]]
    return mesh_of(layout, regions, boundaries)


def refine(mesh: Mesh, h: float) -> Mesh:
    """Halve all edges until none is longer than `h`. Regions and tags pass to the children."""
    h = as_length(h)
    limit = h * (1 + 1e-9) + float(rounding(mesh.bounds).max())
    while (longest := _longest_edge(mesh)) > limit:
        levels = max(np.ceil(np.log2(longest) - np.log2(h) - 1e-6), 1)
        check_cell_count(len(mesh.cells) * 2 ** min(mesh.dim * levels, 900), f"h = {h:g}")
        mesh = _halve(mesh)
    return mesh


def _longest_edge(mesh: Mesh) -> float:
    vertices = mesh.points.take(mesh.cells.T, axis=0)
    squares = (np.einsum("ni,ni->n", a - b, a - b).max() for a, b in combinations(vertices, 2))
    return float(max(squares)) ** 0.5


def _halve(mesh: Mesh) -> Mesh:
    cells = _turn(mesh.points, mesh.cells) if mesh.dim == 3 else mesh.cells
    every = _edges(cells)
    label, first = label_rows(every)
    edges, count = every[first], len(mesh.points)
    points = np.concatenate([mesh.points, mesh.points[edges.T].mean(axis=0)])
    children = _children(cells, count + label)
    order, number = number_by_use(children)

    family = np.arange(2**mesh.dim)
    regions = {k: (len(family) * v[:, None] + family).ravel() for k, v in mesh.regions.items()}
    boundaries = {}
    for name, facets in mesh.boundaries.items():
        near = np.flatnonzero(np.isin(edges[:, 0], facets))
        found = find_rows(_edges(facets), edges[near])
        if (found >= 0).all():
            facets = _children(facets, count + near[found])
        # Otherwise the tag is not made of facets; it stays so, and is refused when it is used.
        boundaries[name] = number[facets]
    return mesh_of(Layout(points[order], number[children], mesh.bounds), regions, boundaries)


def _edges(simplices: Ints) -> Ints:
    pairs = np.array(list(combinations(range(simplices.shape[1]), 2)), dtype=np.int64)
    return simplices[:, pairs].reshape(-1, 2)


def _children(simplices: Ints, midpoints: Ints) -> Ints:
    count, width = simplices.shape
    nodes = np.hstack([simplices, midpoints.reshape(count, width * (width - 1) // 2)])
    return nodes[:, CHILDREN[width]].reshape(-1, width)


def _turn(points: Floats, cells: Ints) -> Ints:
    """Put each tetrahedron's shortest inner diagonal first: cutting there keeps shapes bounded."""
    x = points[cells.T] - points[cells[:, 0]]
    lengths = np.array([np.linalg.norm(x[a] + x[b] - x[c] - x[d], axis=1) for a, b, c, d in TURNS])
    # Ties go to the first, whatever the rounding, so that units do not change the mesh.
    shortest = np.argmax(lengths <= lengths.min(axis=0) * (1 + 1e-6), axis=0)
    return np.take_along_axis(cells, TURNS[shortest], axis=1)
