"""Multifrontal Cholesky on a sum of dense element matrices, following a plan from `symbolic`.

The same code condenses a tile (its elements are fine cells), solves a patch (its elements are the
tiles' Schur complements) and factorises a whole fine problem.
"""

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.dense import block_rows, eliminate, substitute_backward, substitute_forward
from meshfree_pum.linalg.indexing import unset, zeros
from meshfree_pum.linalg.native import Pointer, at, kernel, subroutine
from meshfree_pum.linalg.symbolic import (
    BEGIN,
    END,
    LEFT,
    PANEL,
    PIVOT,
    PIVOTS,
    REST,
    RESTS,
    UPDATE,
)


@subroutine
def _row(panel: Pointer, update: Pointer, p: int, n: int, i: int) -> Pointer:
    """Row i of a front, indexed by the front's own columns."""
    return at(panel, i * n) if i < p else at(update, (i - p) * (n - p) - p)


@subroutine
def _widest(table: Ints) -> int:
    widest = 0
    for front in range(len(table)):
        widest = max(widest, table[front, PIVOTS] + table[front, RESTS])
    return widest


@subroutine
def _add_element(
    panel: Pointer, update: Pointer, p: int, n: int,
    matrix: Pointer, unknowns: Pointer, size: int, large: bool,
    place: Pointer, source: Pointer, target: Pointer,
) -> None:  # fmt: skip
    """Add a full symmetric matrix to a front. `source` is −1 throughout, before and after."""
    if not large:  # an unknown may then repeat
        for a in range(size):
            target[a] = place[unknowns[a]] if unknowns[a] >= 0 else -1
        for a in range(size):
            if target[a] >= 0:
                row = _row(panel, update, p, n, target[a])
                for b in range(size):
                    if target[b] >= target[a]:
                        row[target[b]] += matrix[a * size + b]
        return
    for a in range(size):
        if unknowns[a] >= 0:
            source[place[unknowns[a]]] = a
    count = 0
    for i in range(n):
        a, source[i] = source[i], -1
        if a >= 0:
            source[count], target[count] = a, i
            count += 1
    for a in range(count):
        row, given = _row(panel, update, p, n, target[a]), at(matrix, source[a] * size)
        for b in range(a, count):
            row[target[b]] += given[source[b]]
    for a in range(count):
        source[a] = -1


@subroutine
def _add_child(
    panel: Pointer, update: Pointer, p: int, n: int,
    child: Pointer, unknowns: Pointer, size: int, place: Pointer, target: Pointer,
) -> None:  # fmt: skip
    """Add a child's Schur complement to a front."""
    for a in range(size):
        target[a] = place[unknowns[a]]
    for a in range(size):
        row, given = _row(panel, update, p, n, target[a]), at(child, a * size)
        for b in range(a, size):
            row[target[b]] += given[b]


@kernel
def factorise(
    first: Ints, unknowns: Ints, addresses: Ints, large: bool, order: Ints, table: Ints, rest: Ints,
    values: Floats, stack: Floats, start: int, stop: int,
) -> bool:  # fmt: skip
    """Factorise the fronts [start, stop) into `values`. False if the matrix is not definite.

    Element e's matrix lies at `addresses[e]`. After the last front, the upper triangle of the
    Schur complement on the kept unknowns lies at the start of the stack.
    """
    root = len(table) - 1
    place = np.empty(table[root, PIVOT] + table[root, PIVOTS] + table[root, RESTS], np.int64)
    source, target = unset(_widest(table)), zeros(_widest(table) + first[1])
    for front in range(start, stop):
        p, m = table[front, PIVOTS], table[front, RESTS]
        n = p + m
        panel, update = at(values, table[front, PANEL]), at(stack, table[front, UPDATE])
        for i in range(p):
            place[table[front, PIVOT] + i] = i
        for i in range(m):
            place[rest[table[front, REST] + i]] = p + i
        for i in range(p * n):
            panel[i] = 0.0
        for i in range(m):
            # Blocked products also write just below the diagonal; stale values there could be slow
            # subnormal numbers.
            for j in range(i & -block_rows(m), m):
                update[i * m + j] = 0.0
        if table[front, LEFT] < 0:
            for i in range(table[front, BEGIN], table[front, END]):
                e = order[i]
                _add_element(
                    panel, update, p, n, at(addresses[e], 0), at(unknowns, first[e]),
                    first[e + 1] - first[e], large, at(place, 0), at(source, 0), at(target, 0),
                )  # fmt: skip
        else:
            for child in (table[front, LEFT], front - 1):
                _add_child(
                    panel, update, p, n, at(stack, table[child, UPDATE]),
                    at(rest, table[child, REST]), table[child, RESTS], at(place, 0), at(target, 0),
                )  # fmt: skip
        if not eliminate(panel, p, n, update):
            return False
    return True


@kernel
def forward(table: Ints, rest: Ints, values: Floats, x: Floats) -> None:
    """In X (unknowns, r), eliminated rows become U⁻ᵀX and kept rows the condensed load."""
    r = x.shape[1]
    work = np.empty(_widest(table) * r)
    for front in range(len(table)):
        p, m = table[front, PIVOTS], table[front, RESTS]
        own, others = at(x, table[front, PIVOT] * r), at(rest, table[front, REST])
        loaded, tail = False, at(work, p * r)
        for i in range(p * r):
            work[i] = own[i]
            loaded |= own[i] != 0.0
        if not loaded:
            continue
        for i in range(m * r):
            tail[i] = 0.0
        substitute_forward(at(values, table[front, PANEL]), p, p + m, at(work, 0), r)
        for i in range(p * r):
            own[i] = work[i]
        if r == 1:
            for i in range(m):
                at(x, others[i])[0] += tail[i]
            continue
        for i in range(m):
            row = at(x, others[i] * r)
            for j in range(r):
                row[j] += tail[i * r + j]


@kernel
def backward(table: Ints, rest: Ints, values: Floats, x: Floats) -> None:
    """Finish a solve: the kept rows of X hold their solution, the others what `forward` left."""
    r = x.shape[1]
    work = np.empty(_widest(table) * r)
    for front in range(len(table) - 1, -1, -1):
        p, m = table[front, PIVOTS], table[front, RESTS]
        if p == 0:
            continue
        own, others = at(x, table[front, PIVOT] * r), at(rest, table[front, REST])
        tail = at(work, p * r)
        for i in range(p * r):
            work[i] = own[i]
        if r == 1:
            for i in range(m):
                tail[i] = at(x, others[i])[0]
        else:
            for i in range(m):
                row = at(x, others[i] * r)
                for j in range(r):
                    tail[i * r + j] = row[j]
        substitute_backward(at(values, table[front, PANEL]), p, p + m, at(work, 0), r)
        for i in range(p * r):
            own[i] = work[i]
