"""Sources as load vectors ∫ g φ_i."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from meshfree_pum.arrays import Floats, Ints, chunks, sums
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.fine.integration import Integrals, over_cells
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.geometry import (
    cell_quadrature,
    find_cells,
    reference_vertices,
    to_physical,
)
from meshfree_pum.problem import Function, Raster, Wells, evaluate

# Adaptive integration starts from this many parts, however coarse the mesh.
_FIRST_BOXES = 1 << 14
_MOST_BALL_POINTS = 1 << 18
_DOUBTFUL = 0.05


@dataclass(frozen=True, eq=False)
class FixedLoad:
    """A source that has been integrated already. It stands wherever a source may.

    `values` (N,) holds ∫ g φ_i, without the boundary flux.
    """

    values: Floats


def field_load(fine: MeshCells, source: float | Function | Raster) -> Floats:
    """The load (N,) of a number, a function or a raster."""
    mesh = fine.mesh
    if not callable(source):
        return source * fine.node_volumes if source else np.zeros(len(fine.nodes))
    if isinstance(source, Raster) and not resolves(fine, source):
        return fine.scatter(refined_integrals(fine, source).loads)
    if isinstance(source, Raster):
        return fine.scatter(np.outer(source(mesh.centroids) * mesh.volumes, fine.mean_shape))
    xi, weights = cell_quadrature(mesh, 2 * fine.degree)
    weighted = weights[:, None] * fine.shapes(xi)
    cells, load = np.arange(mesh.layout.count), np.zeros(len(fine.nodes))
    for part in chunks(len(cells)):
        points = to_physical(mesh, cells[part], xi).reshape(-1, mesh.dim)
        g = evaluate(source, points, "The source").reshape(-1, len(xi))
        local = (g @ weighted) * mesh.volumes[part, None]
        np.add.at(load, fine.cell_nodes[part].ravel(), local.ravel())
    if not _may_be_narrow(fine, load):
        return load
    integrals = refined_integrals(fine, source)
    error, size = integrals.errors.sum(), integrals.magnitudes.sum()
    if error > _DOUBTFUL * size:
        warn_accuracy(
            f"The source is too narrow for the mesh: its integral is uncertain by "
            f"{error / size:.0%}. Use Wells for a point source, or a smaller h."
        )
    return fine.scatter(integrals.loads)


def _may_be_narrow(fine: MeshCells, load: Floats) -> bool:
    """Whether a source may have slipped between the quadrature points, wholly or but for a tail."""
    sizes = abs(load)
    peak, total = sizes.max(), sizes.sum()
    if peak == 0:
        return len(fine.cell_nodes) < _FIRST_BOXES
    # One node takes this share of a bell about a cell wide. On a tiny mesh it takes it of anything.
    return bool(peak > total * max(3.0**-fine.mesh.dim, 8 / len(load)))


def refined(fine: MeshCells, source: float | Function | Raster) -> tuple[Floats, Floats, Floats]:
    """A better load (N,), and on each piece ∫ |g| and a bound on the error."""
    integrals = refined_integrals(fine, source)
    piece, count = fine.piece[fine.cell_nodes[:, 0]], fine.piece_count
    sizes, errors = (sums(piece, a, count) for a in (integrals.magnitudes, integrals.errors))
    return fine.scatter(integrals.loads), sizes, errors


def refined_integrals(fine: MeshCells, source: float | Function | Raster) -> Integrals:
    """The source's integrals over each cell, resolved well beyond the mesh."""
    boxes = _FIRST_BOXES
    if isinstance(source, Raster):
        boxes = max(boxes, min(int(fine.mesh.volumes.sum() / source.spacing.prod()), 1 << 22))
    function = partial(evaluate, source, name="The source")
    return over_cells(fine.mesh, fine.shapes, function, boxes)


def resolves(fine: MeshCells, raster: Raster) -> bool:
    """Whether every fine cell lies within one pixel."""
    mesh = fine.mesh
    corners = reference_vertices(mesh)
    just_inside = corners + 1e-4 * (corners.mean(axis=0) - corners)
    cells = np.arange(mesh.layout.count)
    for part in chunks(len(cells)):
        points = to_physical(mesh, cells[part], just_inside)
        pixels = np.floor((points - raster.box.lower) / raster.spacing)
        if (pixels != pixels[:, :1]).any():
            return False
    return True


def placed(locate: Callable[[Floats], tuple[Ints, Floats]], wells: Wells) -> tuple[Ints, Floats]:
    try:
        return locate(wells.points)
    except InputError as error:
        raise InputError(f"A well cannot be placed. {error}") from None


def well_load(fine: MeshCells, wells: Wells) -> tuple[Ints, Floats]:
    """The load as (nodes, weights), in which a node may repeat. Each rate is met exactly."""
    cells, _ = placed(fine.mesh.locate, wells)
    if wells.radius is None:
        nodes = fine.cell_nodes.take(cells, axis=0)
        return nodes.ravel(), (wells.rates[:, None] * fine.mean_shape).ravel()
    radii = np.broadcast_to(wells.radius, len(cells))
    balls = [_ball(fine, *well) for well in zip(wells.points, cells, radii, strict=True)]
    weights = [rate * shares for rate, (_, shares) in zip(wells.rates, balls, strict=True)]
    return np.concatenate([nodes for nodes, _ in balls]), np.concatenate(weights)


def _ball(fine: MeshCells, centre: Floats, cell: int, radius: float) -> tuple[Ints, Floats]:
    """The means of the shape functions over the part of a ball in its centre's piece."""
    mesh, box = fine.mesh, fine.mesh.bounds
    below, above = np.minimum(radius, centre - box.lower), np.minimum(radius, box.upper - centre)
    # A lattice about the centre, with a few points across each cell and across the ball.
    sides = mesh.layout.extents(np.array([cell]))[0]
    step = np.minimum(sides, radius) / (64, 6, 4)[mesh.dim - 1]
    step *= max(1, (np.prod((below + above) / step) / _MOST_BALL_POINTS) ** (1 / mesh.dim))
    axes = [
        (np.arange(-np.ceil(low / s), np.ceil(high / s)) + 0.5) * s
        for low, high, s in zip(below, above, step, strict=True)
    ]
    offsets = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, mesh.dim)
    # The centre is in the domain, so the sample is never empty.
    offsets = np.vstack([np.zeros(mesh.dim), offsets[((offsets / radius) ** 2).sum(axis=1) <= 1]])
    cells, xi = find_cells(mesh, centre + offsets)
    nodes, piece = fine.cell_nodes[cells], fine.piece
    keep = (cells >= 0) & (piece[nodes[:, 0]] == piece[fine.cell_nodes[cell, 0]])
    keep[0] = not keep[1:].any()
    touched, index = np.unique(nodes[keep].ravel(), return_inverse=True)
    shares = np.bincount(index, fine.shapes(xi[keep]).ravel())
    return touched, shares / shares.sum()
