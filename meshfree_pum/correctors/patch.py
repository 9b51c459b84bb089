"""The work on one patch: a saddle-point problem, summed from its tiles' Schur complements."""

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
    loaded: Ints  # for each load: its tile among the m,
    first_column: Ints  # and the labels of its columns
    load_columns: Ints
    columns: Ints  # the sorted labels of the columns to solve for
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
    # A patch is connected. It needs its anchor only if no node at all is held at zero.
    held = False
    for unknown in range(count):
        held |= kind[unknown] != MULTIPLIER and missing[unknown] != 0
    for unknown in range(count):
        if held and kind[unknown] == ANCHOR:
            kind[unknown] = NODE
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
def _solve_multipliers(root: Floats, x: Floats) -> None:
    """Solve −M λ = x, where M = CᵀK⁻¹C loses rank if constraints barely enter the patch."""
    n, r = x.shape
    gram = np.empty((n, n))
    for i in range(n):
        for j in range(i, n):
            gram[i, j] = -root[i * n + j]
        for j in range(r):
            x[i, j] = -x[i, j]
    solve_semidefinite(gram, x)


@subroutine
def _solve_floating(root: Floats, x: Floats) -> None:
    """Solve [[0, gᵀ], [g, −M]] for the anchor and the multipliers of a whole floating piece.

    A spring on the anchor lets it be eliminated first, so that the constraints have their true
    rank. One more right-hand side, a unit force on the anchor, takes the spring off again.
    """
    n, r = x.shape
    c, spring = n - 1, 0.0
    for i in range(1, n):
        if root[i * n + i] < 0.0:
            spring = max(spring, -(root[i] ** 2) / root[i * n + i])
    spring = spring if spring > 0.0 else 1.0
    gram, right = np.empty((c, c)), np.empty((c, r + 1))
    for i in range(c):
        right[i, r] = root[1 + i] / spring
        for j in range(i, c):
            gram[i, j] = right[i, r] * root[1 + j] - root[(1 + i) * n + 1 + j]
        for j in range(r):
            right[i, j] = right[i, r] * x[0, j] - x[1 + i, j]
    solve_semidefinite(gram, right)
    for j in range(r):
        force, held = x[0, j], 0.0
        for i in range(c):
            force -= root[1 + i] * right[i, j]
            held += root[1 + i] * right[i, r]
        x[0, j] = force / (held * spring)
        for i in range(c):
            x[1 + i, j] = right[i, j] + right[i, r] * force / held


@subroutine
def plan_patch(
    first: Ints, labels: Ints, kinds: Ints, sharing: Ints, positions: Floats
) -> tuple[Ints, Ints, int, Ints, Ints, Ints, int, int]:
    """Each entry's row, the rows' kinds, how many are nodes, and the plan of their elimination."""
    rows = zeros(len(labels))
    for i in range(len(labels)):
        rows[i] = labels[i]
    kept, nodes = _free_unknowns(rows, kinds, sharing)
    links, first_link = shared_unknowns(first, rows, nodes)
    order, tree = dissect(positions, _TILES_IN_A_LEAF, links, first_link)
    _, table, rest, size, depth = analyse(first, rows, kept, order, tree)
    return rows, kept, nodes, order, table, rest, size, depth


@kernel
def _solve(
    first: Ints, labels: Ints, kinds: Ints, sharing: Ints, positions: Floats, loaded: Ints,
    first_column: Ints, load_columns: Ints, columns: Ints, loads: Ints, schur: Ints,
) -> tuple[bool, Floats, Ints]:  # fmt: skip
    rows, kept, nodes, order, table, rest, size, depth = plan_patch(
        first, labels, kinds, sharing, positions
    )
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
    if nodes < len(kept) and kept[nodes] == ANCHOR:
        _solve_floating(stack, x[nodes:])
    else:
        _solve_multipliers(stack, x[nodes:])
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

    The tile's entries start at `offsets[i]` in the `rows` of patch `patches[i]`; `values` and
    `rows` are addresses. Returns the sum (kept, columns), and the places of `trace_columns`.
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
