"""The work on one patch: the saddle-point problem on its skeleton, from its tiles' Schur complements."""

from typing import NamedTuple

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.linalg.cholesky import INDEFINITE
from meshfree_pum.linalg.dense import solve_semidefinite
from meshfree_pum.linalg.dissection import dissect, shared_unknowns
from meshfree_pum.linalg.frontal import backward, factorise, forward
from meshfree_pum.linalg.indexing import renumber, search, unset, zeros
from meshfree_pum.linalg.native import at, integers_at, kernel, subroutine
from meshfree_pum.linalg.sparse import Held, addresses
from meshfree_pum.linalg.symbolic import analyse

NODE, ANCHOR, MULTIPLIER = range(3)
_TILES_IN_A_LEAF = 3


class PatchProblem(NamedTuple):
    """A patch of m tiles. Tile t's kept unknowns are the entries `first[t]:first[t + 1]`."""

    first: Ints
    unknowns: Ints  # global labels
    kinds: Ints  # NODE, ANCHOR or MULTIPLIER
    sharing: Ints  # a node is free if this many of the patch's tiles hold it
    positions: Floats  # (m, ·)
    columns: Ints  # the sorted labels of the columns to solve for
    loaded: Ints  # for each load: its tile among the m,
    first_column: Ints  # and the labels of its columns
    load_columns: Ints
    loads: list[Held]  # (kept, columns)
    schur: list[Held]


class PatchSolution(NamedTuple):
    values: Held  # (free unknowns, columns)
    rows: Held  # for each entry of `PatchProblem.unknowns`, its row there, or −1 where it is zero


@subroutine
def _free_unknowns(unknowns: Ints, kinds: Ints, sharing: Ints) -> tuple[Ints, int]:
    """Number the free unknowns in place, nodes first. Returns their kinds and the nodes' count."""
    count = len(renumber(unknowns))
    missing, kind, number = zeros(count), zeros(count), unset(count)
    for i in range(len(unknowns)):
        missing[unknowns[i]], kind[unknowns[i]] = sharing[i], kinds[i]
    for unknown in unknowns:
        missing[unknown] -= 1
    free_kinds, total, nodes = zeros(count), 0, 0
    for wanted in range(3):
        for unknown in range(count):
            if kind[unknown] == wanted and (wanted == MULTIPLIER or missing[unknown] == 0):
                number[unknown], free_kinds[total] = total, wanted
                total += 1
                nodes += wanted == NODE
    for i in range(len(unknowns)):
        unknowns[i] = number[unknowns[i]]
    return free_kinds[:total], nodes


@subroutine
def _solve_root(root: Floats, anchors: int, x: Floats) -> None:
    """Solve [[s, gᵀ], [g, −M]] for the anchor, if there is one, and the multipliers.

    M = CᵀK⁻¹C loses rank when constraints barely enter the patch; s is zero when the patch is a
    whole piece with no Dirichlet node. So the multipliers go first.
    """
    n, r = x.shape
    c = n - anchors
    gram, right = np.empty((c, c)), np.empty((c, r + anchors))
    for i in range(c):
        for j in range(i, c):
            gram[i, j] = -root[(anchors + i) * n + anchors + j]
        for j in range(r):
            right[i, j] = -x[anchors + i, j]
        if anchors:
            right[i, r] = root[1 + i]
    solve_semidefinite(gram, right)
    for j in range(r):
        if anchors:
            pivot = root[0]
            for i in range(c):
                pivot += root[1 + i] * right[i, r]
                x[0, j] -= root[1 + i] * right[i, j]
            x[0, j] /= pivot
        for i in range(c):
            x[anchors + i, j] = right[i, j] + (right[i, r] * x[0, j] if anchors else 0.0)


@kernel
def _solve(
    first: Ints, labels: Ints, kinds: Ints, sharing: Ints, positions: Floats, columns: Ints,
    loaded: Ints, first_column: Ints, load_columns: Ints, loads: Ints, schur: Ints,
) -> tuple[bool, Floats, Ints]:  # fmt: skip
    rows = zeros(len(labels))
    for i in range(len(labels)):
        rows[i] = labels[i]
    kept, nodes = _free_unknowns(rows, kinds, sharing)
    links, first_link = shared_unknowns(first, rows, nodes)
    order, tree = dissect(positions, _TILES_IN_A_LEAF, links, first_link)
    _, table, rest, size, depth = analyse(first, rows, kept, order, tree)
    values, stack = np.empty(size), np.empty(depth)
    x = np.zeros((len(kept), len(columns)))
    if not factorise(first, rows, schur, order, table, rest, values, stack, 0, len(table)):
        return False, x, rows
    for load in range(len(loaded)):
        given, start = at(loads[load], 0), first[loaded[load]]
        width = first_column[load + 1] - first_column[load]
        for j in range(width):
            column = search(at(columns, 0), len(columns), load_columns[first_column[load] + j])
            for i in range(first[loaded[load] + 1] - start):
                if rows[start + i] >= 0:
                    x[rows[start + i], column] += given[i * width + j]
    forward(table, rest, values, x)
    # A patch is connected, so it holds one anchor at most.
    _solve_root(stack, np.int64(nodes < len(kept) and kept[nodes] == ANCHOR), x[nodes:])
    backward(table, rest, values, x)
    return True, x, rows


def solve_patch(problem: PatchProblem) -> PatchSolution:
    """The correctors' skeleton values and multipliers."""
    definite, values, rows = _solve(
        *problem[:-2], addresses(problem.loads), addresses(problem.schur)
    )
    if not definite:
        raise InputError(INDEFINITE)
    return PatchSolution(Held(values), Held(rows))


@kernel
def gather(
    kept: int, columns: Ints, trace: Floats, trace_columns: Ints, patches: Ints, offsets: Ints,
    values: Ints, rows: Ints, first_column: Ints, patch_columns: Ints,
) -> tuple[Floats, Ints]:  # fmt: skip
    """Sum, on one tile's kept unknowns, the uncorrected functions and all patches' solutions.

    The tile's entries start at `offsets[i]` in the `rows` of patch `patches[i]`; `values` and `rows`
    are addresses, by patch. Returns the sum (kept, columns) and the places of `trace_columns`.
    """
    total = np.zeros((kept, len(columns)))
    own, place = zeros(len(trace_columns)), zeros(len(columns))
    for j in range(len(trace_columns)):
        own[j] = search(at(columns, 0), len(columns), trace_columns[j])
        for i in range(len(trace)):
            total[i, own[j]] = trace[i, j]
    for k in range(len(patches)):
        start = first_column[patches[k]]
        width, target = first_column[patches[k] + 1] - start, at(place, 0)
        for j in range(width):
            target[j] = search(at(columns, 0), len(columns), patch_columns[start + j])
        where = at(integers_at(rows[patches[k]]), offsets[k])
        for i in range(kept):
            if where[i] >= 0:
                given, line = at(values[patches[k]], where[i] * width), at(total, i * len(columns))
                for j in range(width):
                    line[target[j]] += given[j]
    return total, own
