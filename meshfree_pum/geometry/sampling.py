"""Evenly spread points in a domain and on its boundary."""

import math
from itertools import product

import numpy as np
import shapely
from scipy.spatial import KDTree

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.geometry.box import Box, rounding
from meshfree_pum.geometry.domain import Domain, bounding_box, contains, measure
from meshfree_pum.geometry.facets import boundary_facets
from meshfree_pum.geometry.mesh import CellMesh, Grid, trusted_mesh
from meshfree_pum.geometry.points import as_length, check_cell_count
from meshfree_pum.geometry.reference import axis_vertices
from meshfree_pum.geometry.search import box_tree


def sample_domain(domain: Domain, n: int, seed: int = 0) -> Floats:
    """Evenly spread points (n, d) inside the domain, from a randomly shifted Halton sequence."""
    box, rng = bounding_box(domain), np.random.default_rng(seed)
    fill = measure(domain) / measure(box)
    if fill < 0.02:
        return _sample_cells(_as_mesh(domain), n, rng)
    shift, found, start = rng.random(box.dim), np.empty((0, box.dim)), 0
    while len(found) < n:
        count = min(math.ceil((n - len(found)) / fill) + 16, 2**20)
        unit = (_halton(np.arange(start, start + count), box.dim) + shift) % 1
        points = box.lower + unit * (box.upper - box.lower)
        if isinstance(domain, CellMesh):
            points = points[contains(domain, points)]
        elif not isinstance(domain, Box):
            shapely.prepare(domain)
            points = points[shapely.contains_xy(domain, points)]
        found, start = np.concatenate([found, points]), start + count
    return found[:n]


def _halton(indices: Ints, dim: int) -> Floats:
    columns = []
    for base in (2, 3, 5)[:dim]:
        # Radical inverses of all numbers below a power of the base; larger ones go block by block.
        table = np.zeros(1)
        while len(table) < 512:
            table = (table[:, None] + np.arange(base)).ravel() / base
        rest, value, scale = indices, np.zeros(len(indices)), 1.0
        while rest.any():
            rest, block = np.divmod(rest, len(table))
            value, scale = value + scale * table[block], scale / len(table)
        columns.append(value)
    return np.stack(columns, axis=1)


def _as_mesh(domain: Domain) -> CellMesh:
    if isinstance(domain, CellMesh):
        return domain
    rings = shapely.get_coordinates(shapely.constrained_delaunay_triangles(domain))
    points = rings.reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    return trusted_mesh(points, np.arange(len(points)).reshape(-1, 3))


def _sample_cells(mesh: CellMesh, n: int, rng: np.random.Generator) -> Floats:
    """Points shared out among the cells by volume, for a domain that fills little of its box."""
    leaves = box_tree(mesh.centroids, mesh.centroids)[1].ravel()
    order = leaves[np.sort(np.unique(leaves, return_index=True)[1])]  # neighbours come together
    total = np.cumsum(mesh.volumes[order])
    cells = order[np.searchsorted(total[:-1], (np.arange(n) + 0.5) / max(n, 1) * total[-1])]
    xi = (_halton(np.arange(n), mesh.dim) + rng.random(mesh.dim)) % 1
    if mesh._simplex:
        xi = np.diff(np.sort(xi, axis=1), axis=1, prepend=0)
    return mesh.points[mesh.cells[cells, 0]] + np.einsum("nab,nb->na", mesh.jacobians(cells), xi)


def sample_boundary(domain: Domain, spacing: float) -> Floats:
    """Distinct points (m, d) on the boundary, at most `spacing` apart, with all its corners."""
    spacing = as_length(spacing, "spacing")
    if isinstance(domain, Box):
        domain = Grid(domain, 1)
    if isinstance(domain, CellMesh):
        facets = np.sort(boundary_facets(domain).vertices, axis=1)
        corners, simplex = domain.points[np.unique(facets)], domain._simplex
        vertices = domain.points[facets]
    else:
        rings = shapely.get_rings(shapely.get_parts(domain))
        corners, ring = shapely.get_coordinates(rings, return_index=True)
        vertices, simplex = np.stack([corners[:-1], corners[1:]], 1)[ring[:-1] == ring[1:]], True
    between = _fill_facets(vertices, simplex, spacing) if corners.shape[1] > 1 else []
    points = np.concatenate([corners, *between])
    # Neighbouring facets repeat the points that they share, up to rounding.
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    twins = tree.query_pairs(rounding(bounding_box(domain)).sum(), output_type="ndarray")
    return np.delete(points, twins[:, 1], axis=0)


def _fill_facets(vertices: Floats, simplex: bool, spacing: float) -> list[Floats]:
    """Regular lattices on those facets (nf, m, d) that are longer than `spacing`, less corners."""
    dim = vertices.shape[2] - 1
    starts, ends = vertices[:, 0], vertices[:, axis_vertices(dim, simplex)]
    lengths = np.linalg.norm(ends - starts[:, None], axis=2)
    if simplex:
        longest = np.linalg.norm(vertices - np.roll(vertices, 1, axis=1), axis=2).max(axis=1)
        lengths[:] = longest[:, None]
    steps = np.maximum(np.ceil(lengths / spacing), 1)
    check_cell_count(steps.prod(axis=1).sum(), f"The spacing {spacing:g}")
    result = []
    for counts in np.unique(steps[steps.max(axis=1) > 1], axis=0).astype(int):
        index = np.array(list(product(*(range(count + 1) for count in counts))))
        if simplex:
            index = index[index.sum(axis=1) <= counts[0]]
        index = index[(index % counts).any(axis=1)]
        chosen = (steps == counts).all(axis=1)
        points = starts[chosen, None] + (index / counts) @ (ends - starts[:, None])[chosen]
        result.append(points.reshape(-1, dim + 1))
    return result
