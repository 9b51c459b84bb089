"""The work on one tile: eliminating its interior, and later extending a solution into it.

A tile has n nodes, of which the first `interior` are eliminated, and c constraints. Its kept
unknowns are its skeleton nodes followed by its constraints' multipliers. All functions here are
pure, and take and return plain arrays, so that any executor can run them.
"""

from typing import NamedTuple

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.cholesky import INDEFINITE
from meshfree_pum.linalg.dense import add_upper_product
from meshfree_pum.linalg.frontal import backward, factorise, forward
from meshfree_pum.linalg.indexing import zeros
from meshfree_pum.linalg.native import add_product, add_transposed_product, at, kernel, subroutine
from meshfree_pum.linalg.sparse import Held
from meshfree_pum.linalg.symbolic import plan_cells


class TileFactor(NamedTuple):
    """The eliminated interior. Rows are in the order of elimination: node a is row `rank[a]`."""

    rank: Ints
    cell_nodes: Ints  # (cells, k) rows
    table: Ints
    rest: Ints
    values: Floats
    border: Floats  # U⁻ᵀC (interior, c)
    schur: Held  # (kept, kept), of [[K, C], [Cᵀ, 0]]


class TileCut(NamedTuple):
    """What a tile is factorised from."""

    cell_nodes: Ints  # (cells, k) in the tile's own numbering
    on_skeleton: Ints  # (n,) 0 or 1
    corners: Floats
    leaf: int
    constraints: Floats  # (n, c)


class TileColumns(NamedTuple):
    """The j columns that are present in a tile, and the f PU2 functions that are."""

    functions: Floats  # (n, j) to be corrected; or (0, j)
    loads: Floats  # (n, j); or (0, j)
    weights: Floats  # (cells, f)


class TileLoads(NamedTuple):
    """The correctors' right-hand sides on a tile."""

    condensed: list[Held]  # (kept, j) for each PU2 function
    trace: Floats  # (skeleton, j): the uncorrected functions
    particular: Floats  # (interior, j): U⁻ᵀ loads; or (0, j)


@subroutine
def _ranked(matrix: Floats, rank: Ints) -> Floats:
    result = np.empty((len(matrix), matrix.shape[1]))
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            result[rank[i], j] = matrix[i, j]
    return result


@subroutine
def _add_stiffness(
    matrix: Floats, cell: int, nodes: Ints, weight: float, u: Floats, out: Floats
) -> None:
    """out += weight K u for one cell, from differences of u, which keep their digits."""
    r, size = u.shape[1], nodes.shape[1]
    for a in range(size):
        u_a, out_a = at(u, nodes[cell, a] * r), at(out, nodes[cell, a] * r)
        for b in range(a):
            coupling = weight * matrix[cell, a, b]
            if coupling != 0.0:
                u_b, out_b = at(u, nodes[cell, b] * r), at(out, nodes[cell, b] * r)
                for j in range(r):
                    flow = coupling * (u_b[j] - u_a[j])
                    out_a[j] += flow
                    out_b[j] -= flow


@kernel
def _factor(
    stiffness: Floats, cell_nodes: Ints, on_skeleton: Ints, corners: Floats, leaf: int,
    constraints: Floats,
) -> tuple[bool, Ints, Ints, Ints, Ints, Floats, Floats, Floats]:  # fmt: skip
    cells, size = cell_nodes.shape
    unknowns, where = np.empty(cells * size, np.int64), zeros(cells)
    for cell in range(cells):
        where[cell] = stiffness.ctypes.data + 8 * size * size * cell
        for a in range(size):
            unknowns[cell * size + a] = cell_nodes[cell, a]
    first, order, rank, table, rest, count, depth = plan_cells(unknowns, on_skeleton, corners, leaf)
    values, stack = np.empty(count), np.empty(depth)
    definite = factorise(first, unknowns, where, order, table, rest, values, stack, 0, len(table))
    shared, c = 0, constraints.shape[1]
    for flag in on_skeleton:
        shared += flag
    interior, kept = len(rank) - shared, shared + c
    border, schur, gram = _ranked(constraints, rank), np.empty((kept, kept)), np.zeros((c, c))
    if definite:
        forward(table, rest, values, border)
        add_upper_product(c, interior, -1.0, at(border, 0), at(border, 0), c, at(gram, 0))
    for i in range(kept):
        for j in range(i, kept):
            if j < shared:
                value = stack[i * shared + j]
            elif i < shared:
                value = border[interior + i, j - shared]
            else:
                value = gram[i - shared, j - shared]
            schur[i, j] = schur[j, i] = value
    ranked_cells = unknowns.reshape(cells, size)
    return definite, rank, ranked_cells, table, rest, values, border[:interior], schur


@kernel
def _condense(
    stiffness: Floats, rank: Ints, cell_nodes: Ints, table: Ints, rest: Ints, values: Floats,
    border: Floats, functions: Floats, loads: Floats, weights: Floats,
) -> tuple[Floats, Floats, Floats]:  # fmt: skip
    (interior, c), (cells, count), r = border.shape, weights.shape, functions.shape[1]
    shared = len(rank) - interior
    functions, loads = _ranked(functions, rank), _ranked(loads, rank)
    if len(loads):
        forward(table, rest, values, loads)
    condensed, trace = np.zeros((count, shared + c, r)), np.zeros((shared, r))
    for f in range(count):
        right, share = np.zeros((len(rank), r)), 0.0
        for cell in range(cells):
            share += weights[cell, f] / cells
            if len(functions) and weights[cell, f] != 0.0:
                _add_stiffness(stiffness, cell, cell_nodes, -weights[cell, f], functions, right)
        forward(table, rest, values, right)
        for i in range(len(loads)):
            for j in range(r):
                right[i, j] += share * loads[i, j]
        add_transposed_product(
            c, r, interior, -1.0, at(border, 0), c, at(right, 0), r,
            at(condensed, (f * (shared + c) + shared) * r), r,
        )  # fmt: skip
        for i in range(shared):
            for j in range(r):
                condensed[f, i, j] = right[interior + i, j]
    for i in range(interior, len(functions)):
        for j in range(r):
            trace[i - interior, j] = functions[i, j]
    return condensed, trace, loads[: min(interior, len(loads))]


def condense(
    stiffness: Floats, source: TileCut | TileFactor, columns: TileColumns
) -> tuple[TileFactor, TileLoads]:
    """Factorise a tile unless that is done, and condense its right-hand sides onto the skeleton."""
    if isinstance(source, TileCut):
        definite, *parts, schur = _factor(stiffness, *source)
        if not definite:
            raise InputError(INDEFINITE)
        source = TileFactor._make([*parts, Held(schur)])
    condensed, trace, particular = _condense(stiffness, *source[:6], *columns)
    return source, TileLoads([Held(part) for part in condensed], trace, particular)


@kernel
def _extend(
    table: Ints, rest: Ints, values: Floats, border: Floats, kept: Floats, particular: Floats,
    places: Ints,
) -> Floats:  # fmt: skip
    (interior, c), r = border.shape, kept.shape[1]
    shared = len(kept) - c
    block = np.zeros((interior + shared, r))
    for i in range(len(particular)):
        for j in range(len(places)):
            block[i, places[j]] = particular[i, j]
    add_product(interior, r, c, -1.0, at(border, 0), c, at(kept, shared * r), r, at(block, 0), r)
    given, target = at(kept, 0), at(block, interior * r)
    for i in range(shared * r):
        target[i] = given[i]
    backward(table, rest, values, block)
    return block


@subroutine
def _symmetric_product(a: Floats, b: Floats) -> Floats:
    """AᵀB, which is known to be symmetric."""
    n, r = a.shape
    result = np.zeros((r, r))
    add_upper_product(r, n, 1.0, at(a, 0), at(b, 0), r, at(result, 0))
    for i in range(r):
        for j in range(i):
            result[i, j] = result[j, i]
    return result


@kernel
def project(matrices: Floats, cell_nodes: Ints, diagonal: Floats, block: Floats) -> Floats:
    """blockᵀ M block, for M = diag(`diagonal`) + the cells' matrices less their row sums."""
    image = np.zeros((len(block), block.shape[1]))
    for i in range(len(diagonal)):
        for j in range(block.shape[1]):
            image[i, j] = diagonal[i] * block[i, j]
    for cell in range(len(cell_nodes)):
        _add_stiffness(matrices, cell, cell_nodes, 1.0, block, image)
    return _symmetric_product(block, image)


def extend(
    stiffness: Floats, factor: tuple[Ints, Ints, Ints, Floats, Floats], kept: Floats,
    particular: Floats, places: Ints, with_matrix: bool,
) -> tuple[Floats, Floats | None]:  # fmt: skip
    """The corrected columns on all of a tile's nodes (n, r), and their stiffness matrix there.

    `factor` is a `TileFactor` from `cell_nodes` to `border`, and `kept` (kept, r) the solution on
    the kept unknowns, summed over all patches. The PU2 weights sum to one, so inside the tile the
    uncorrected functions drop out, and only the loads at columns `places` remain.
    """
    block = _extend(*factor[1:], kept, particular, places)
    return block, project(stiffness, factor[0], np.empty(0), block) if with_matrix else None
