"""What every kind of domain answers, be it a `Box`, a shapely polygon or a mesh: its size, what
lies in it, and evenly spread points inside it and on its boundary."""

import math
from typing import TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike
from scipy.spatial import KDTree
from shapely import MultiPolygon, Polygon

from meshfree_pum.arrays import Bools, Floats
from meshfree_pum.errors import InputError
from meshfree_pum.geometry.extent import rounding, tolerance
from meshfree_pum.geometry.mesh import Box, CellMesh, Grid, find_cells, mesh_of, simplex_layout
from meshfree_pum.geometry.point_search import box_tree
from meshfree_pum.geometry.reference_cells import axis_vertices
from meshfree_pum.geometry.validation import as_length, as_points, check_cell_count

Domain: TypeAlias = Box | Polygon | MultiPolygon | CellMesh


def as_domain(domain: object) -> Domain:
    """The domain itself, once it is known to be valid. A polygon loses a constant z."""
    if isinstance(domain, Box | CellMesh):
        return domain
    if not isinstance(domain, Polygon | MultiPolygon):
        raise InputError(
            "A domain must be a Box, a shapely Polygon or MultiPolygon, or a Mesh, not "
            f"{type(domain).__name__}. Examples are Box([0, 0], [1, 1]), raster.box and "
            "read_mesh(path)."
        )
    if domain.is_empty:
        raise InputError("The polygon is empty. Check the operations that made it.")
    if not domain.is_valid:
        raise InputError(
            f"The polygon is invalid: {shapely.is_valid_reason(domain)}. Its rings must not cross, "
            "and its holes must lie inside it; shapely.make_valid can repair it."
        )
    if domain.has_z:
        if np.ptp(shapely.get_coordinates(domain, include_z=True)[:, 2]) != 0:
            raise InputError(
                "The polygon's z coordinate varies, but a polygon is a plane domain. Project it "
                "with shapely.force_2d, or use a Mesh."
            )
        return shapely.force_2d(domain)
    return domain


def bounding_box(domain: Domain) -> Box:
    """The smallest box around the domain; for a mesh with holes, around it and its holes."""
    if isinstance(domain, Box):
        return domain
    if isinstance(domain, CellMesh):
        return domain.bounds
    return Box(domain.bounds[:2], domain.bounds[2:])


def measure(domain: Domain) -> float:
    """The domain's length, area or volume."""
    if isinstance(domain, Box):
        return float(np.prod(domain.upper - domain.lower))
    return float(domain.volumes.sum() if isinstance(domain, CellMesh) else domain.area)


def contains(domain: Domain, points: ArrayLike) -> Bools:
    """Which of `points` (n, d) lie in the domain or on its boundary: (n,)."""
    if isinstance(domain, CellMesh):
        return find_cells(domain, points)[0] >= 0
    box = bounding_box(domain)
    points, slack = as_points(points, box.dim), tolerance(box)
    inside: Bools = np.all((points >= box.lower - slack) & (points <= box.upper + slack), axis=1)
    if isinstance(domain, Box):
        return inside
    domain = _prepared_copy(domain)
    doubtful = inside & ~shapely.intersects_xy(domain, points)
    inside[doubtful] = shapely.dwithin(domain, shapely.points(points[doubtful]), slack.max())
    return inside


def _prepared_copy(polygon: Polygon | MultiPolygon) -> Polygon | MultiPolygon:
    """A copy for one thread's predicates. Given the caller's polygon, shapely would attach an index
    to it, also unasked, and threads that share that index crash the interpreter."""
    copy = shapely.force_2d(polygon)  # 50 times as fast as copy.copy
    shapely.prepare(copy)
    return copy


def sample_domain(domain: Domain, n: int, seed: int = 0) -> Floats:
    """Evenly spread points (n, d) inside the domain, from a randomly shifted Halton sequence."""
    box, rng = bounding_box(domain), np.random.default_rng(seed)
    fill = measure(domain) / measure(box)
    if fill < 0.02:
        return _sample_cells(domain, n, rng)
    shift, found, start = rng.random(box.dim), np.empty((0, box.dim)), 0
    while len(found) < n:
        count = min(math.ceil((n - len(found)) / fill) + 16, 2**20)
        unit = (_halton(start, start + count, box.dim) + shift) % 1
        points = box.lower + unit * (box.upper - box.lower)
        if isinstance(domain, CellMesh):
            points = points[contains(domain, points)]
        elif not isinstance(domain, Box):
            points = points[shapely.contains_xy(_prepared_copy(domain), points)]
        found, start = np.concatenate([found, points]), start + count
    return found[:n]


def _halton(start: int, stop: int, dim: int) -> Floats:
    """As `scipy.stats.qmc.Halton`, which takes half a second to import and runs half as fast."""
    columns = []
    for base in (2, 3, 5)[:dim]:
        table = np.zeros(1)  # the radical inverses of all numbers below a power of the base
        while len(table) < max(512, stop**0.5):
            table = (table[:, None] + np.arange(base)).ravel() / base
        high, low = np.divmod(np.arange(start, stop), len(table))
        columns.append(table[low] + 1 / len(table) * table[high])
    return np.stack(columns, axis=1)


def _sample_cells(domain: Domain, n: int, rng: np.random.Generator) -> Floats:
    """Points shared out among the cells by volume, for a domain that fills little of its box."""
    if not isinstance(mesh := domain, CellMesh):
        rings = shapely.get_coordinates(shapely.constrained_delaunay_triangles(domain))
        mesh = mesh_of(simplex_layout(rings, np.arange(len(rings)).reshape(-1, 4)[:, :3]))
    leaves = box_tree(mesh.centroids, mesh.centroids)[1].ravel()
    order = leaves[np.sort(np.unique(leaves, return_index=True)[1])]  # neighbours come together
    total = np.cumsum(mesh.volumes[order])
    cells = order[np.searchsorted(total[:-1], (np.arange(n) + 0.5) / max(n, 1) * total[-1])]
    xi = (_halton(0, n, mesh.dim) + rng.random(mesh.dim)) % 1
    if mesh.layout.simplex:
        xi = np.diff(np.sort(xi, axis=1), axis=1, prepend=0)
    return mesh.layout.origins(cells) + np.einsum("nab,nb->na", mesh.jacobians(cells), xi)


def sample_boundary(domain: Domain, spacing: float) -> Floats:
    """Distinct points (m, d) on the boundary, at most `spacing` apart, with all its corners."""
    spacing = as_length(spacing, "spacing")
    if isinstance(domain, Box):
        domain = Grid(domain, 1)
    if isinstance(domain, CellMesh):
        facets = np.sort(domain.layout.facet_vertices, axis=1)
        corners, simplex = domain.points[np.unique(facets)], domain.layout.simplex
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
        index = np.argwhere(np.ones(counts + 1, bool))
        if simplex:
            index = index[index.sum(axis=1) <= counts[0]]
        index = index[(index % counts).any(axis=1)]
        chosen = (steps == counts).all(axis=1)
        points = starts[chosen, None] + (index / counts) @ (ends - starts[:, None])[chosen]
        result.append(points.reshape(-1, dim + 1))
    return result
