"""Adaptive integration of data that the mesh does not resolve, over cells or boundary facets.

Every cell or facet is the image of a cube (a simplex by Duffy's map), so one rule and one way of
halving serve them all.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from meshfree_pum.arrays import Floats, Ints, chunks, sums
from meshfree_pum.fine.shapes import Shapes
from meshfree_pum.geometry import (
    CellMesh,
    boundary_facets,
    reference_vertices,
    to_physical,
)
from meshfree_pum.geometry.reference_cells import side_vertices
from meshfree_pum.problem import Function

_TOLERANCE = 1e-5
_MOST_BOXES = 1 << 16
_MOST_ROUNDS = 30


@dataclass(frozen=True)
class Integrals:
    """For each of n cells or facets: ∫ g φ_i (n, k), ∫ |g| (n,), and a bound on the error (n,)."""

    loads: Floats
    magnitudes: Floats
    errors: Floats


def over_cells(mesh: CellMesh, shapes: Shapes, function: Function, boxes: int) -> Integrals:
    """Integrate over every cell, starting from at least `boxes` parts in all."""
    cells = np.arange(mesh.layout.count)
    frames = np.eye(mesh.dim + 1, mesh.dim, -1)
    frames = np.broadcast_to(frames, (len(cells), *frames.shape))
    return _integrate(mesh, shapes, function, cells, frames, mesh.volumes, boxes)


def over_facets(mesh: CellMesh, shapes: Shapes, function: Function, facets: Ints) -> Integrals:
    """Integrate over the given boundary facets."""
    boundary, d = boundary_facets(mesh), mesh.dim
    cells = boundary.cells[facets]
    local = side_vertices(d, mesh.layout.simplex)[boundary.sides[facets]]
    # In ascending order, a square's first three corners span it, as a simplex's vertices do.
    frames = reference_vertices(mesh)[np.sort(local, axis=1)[:, :d]]
    frames[:, 1:] -= frames[:, :1]
    return _integrate(mesh, shapes, function, cells, frames, boundary.areas[facets], 32 ** (d - 1))


def _integrate(
    mesh: CellMesh,
    shapes: Shapes,
    function: Function,
    cells: Ints,
    frames: Floats,
    measures: Floats,
    boxes: int,
) -> Integrals:
    """Region i lies in cells[i], and has the origin frames[i, 0] and the m axes frames[i, 1:]."""
    m, k = frames.shape[1] - 1, shapes.coefficients.shape[1]
    nodes, weights, difference = _rule(m)

    def apply_rule(owner: Ints, corner: Floats, side: Floats) -> Floats:
        """For each box: its k loads, its magnitude and its error."""
        table = np.empty((len(owner), k + 2))
        for part in chunks(len(owner), (1 << 16) // len(nodes)):
            region = owner[part]
            t = corner[part, None] + side[part, None, None] * nodes
            scale = (measures[region] * side[part] ** m)[:, None]
            if mesh.layout.simplex:
                for axis in range(1, m):
                    rest = 1 - t[..., :axis].sum(axis=2)
                    t[..., axis] *= rest
                    scale = scale * rest * (axis + 1)
            xi = frames[region, :1] + t @ frames[region, 1:]
            points = to_physical(mesh, cells[region], xi).reshape(-1, mesh.dim)
            g = function(points).reshape(len(region), -1) * scale
            values = shapes(xi.reshape(-1, mesh.dim)).reshape(*g.shape, k)
            table[part, :k] = ((g * weights)[:, None] @ values)[:, 0]
            table[part, k], table[part, k + 1] = abs(g) @ weights, abs(g @ difference)
        return table

    divisions = int(np.ceil((boxes / len(cells)) ** (1 / max(m, 1))))
    whole = np.arange(len(cells)), np.zeros((len(cells), m)), np.ones(len(cells))
    owner, corner, side = _split(*whole, divisions)
    table = apply_rule(owner, corner, side)
    most = len(owner) + _MOST_BOXES
    for _ in range(_MOST_ROUNDS if m else 0):
        error = table[:, -1]
        if error.sum() <= _TOLERANCE * table[:, -2].sum() or len(owner) >= most:
            break
        worst = np.flatnonzero(error >= error.max() / 8)
        room = (most - len(owner)) // (2**m - 1) + 1
        worst = worst[np.argsort(-error[worst])[:room]]
        halves = _split(owner[worst], corner[worst], side[worst], 2)
        owner, corner, side, table = (
            np.concatenate([np.delete(old, worst, axis=0), new])
            for old, new in zip(
                (owner, corner, side, table), (*halves, apply_rule(*halves)), strict=True
            )
        )
    totals = np.column_stack([sums(owner, column, len(cells)) for column in table.T])
    return Integrals(totals[:, :k], totals[:, k], totals[:, k + 1])


def _split(owner: Ints, corner: Floats, side: Floats, parts: int) -> tuple[Ints, Floats, Floats]:
    """Cut each box into `parts` along each of its axes."""
    offsets = np.array(list(product(range(parts), repeat=corner.shape[1]))) / parts
    count = len(offsets)
    corners = corner[:, None] + side[:, None, None] * offsets
    shape = (len(owner) * count, corner.shape[1])
    return owner.repeat(count), corners.reshape(shape), (side / parts).repeat(count)


def _rule(m: int) -> tuple[Floats, Floats, Floats]:
    """Nodes in [0, 1]^m, their weights, and the weights of an error estimate.

    Gauss's two-point rule is blended with one that is nearly Simpson's. The latter sees a jump
    close to a box's edge, yet never evaluates on the edge, where data may be ambiguous.
    """
    gauss, reach = 0.5 / np.sqrt(3), 0.499
    end = 1 / (24 * reach**2)
    first = 0.5 + np.array(list(product((-gauss, gauss), repeat=m)))
    second = 0.5 + np.array(list(product((-reach, 0, reach), repeat=m)))
    a = np.full(2**m, 0.5**m)
    b = np.array(list(product((end, 1 - 2 * end, end), repeat=m))).prod(axis=1)
    return np.vstack([first, second]), np.append(0.6 * a, 0.4 * b), np.append(a, -b)
