"""The plan of a multifrontal factorisation: which unknowns each front holds and eliminates.

A plan is a table with one row for each front, and a list `rest`. Unknowns are renumbered in the
order of elimination; those that are kept come last, in their old order.

| Column        | Meaning                                                                       |
|---------------|-------------------------------------------------------------------------------|
| BEGIN, END    | a leaf's range in the dissection's order of elements                          |
| LEFT          | the first child, or −1 for a leaf; the second child is the front just before  |
| PIVOT, PIVOTS | the first unknown that it eliminates, and how many                            |
| REST, RESTS   | where its other unknowns start in `rest`, and how many; they are sorted       |
| PANEL         | where its pivot rows (PIVOTS, PIVOTS + RESTS) start among the factor's values |
| UPDATE        | where its Schur complement (RESTS, RESTS) lies on the stack                   |
"""

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.dissection import DEPTH, PARENT, START, STOP, dissect, shared_unknowns
from meshfree_pum.linalg.indexing import identity, sort, stable_order, unset, zeros
from meshfree_pum.linalg.native import at, kernel, subroutine

BEGIN, END, LEFT, PIVOT, PIVOTS, REST, RESTS, PANEL, UPDATE = range(9)


@subroutine
def _rank(first: Ints, unknowns: Ints, kept: Ints, order: Ints, tree: Ints, table: Ints) -> Ints:
    """Number the unknowns by the lowest front that holds all of their elements."""
    count, fronts = len(kept), len(tree)
    earliest, last_leaf = unset(count), zeros(count)
    for front in range(fronts):
        if table[front, LEFT] < 0:
            for place in range(tree[front, START], tree[front, STOP]):
                for i in range(first[order[place]], first[order[place] + 1]):
                    if unknowns[i] >= 0:
                        if earliest[unknowns[i]] < 0:
                            earliest[unknowns[i]] = place
                        last_leaf[unknowns[i]] = front
    home = zeros(count)
    for unknown in range(count):
        front = last_leaf[unknown]
        if kept[unknown]:
            front = fronts - 1 + kept[unknown]
        else:
            while tree[front, START] > earliest[unknown]:
                front = tree[front, PARENT]
            table[front, PIVOTS] += 1
        home[unknown] = front
    ranked = stable_order(identity(count), home, fronts + 2)
    for place in range(count):
        home[ranked[place]] = place
    return home


@subroutine
def _lay_out(tree: Ints, table: Ints) -> tuple[int, int]:
    """Place the panels and the stack, and return their sizes.

    Odd and even depths have a stack each, so a front never lies on top of its children.
    """
    values, top, peak = 0, zeros(len(tree) + 1), zeros(len(tree) + 1)
    for front in range(len(tree)):
        side, rests = tree[front, DEPTH] % 2, table[front, RESTS]
        table[front, PANEL], table[front, UPDATE] = values, top[side]
        values += table[front, PIVOTS] * (table[front, PIVOTS] + rests)
        top[side] += rests * rests
        peak[side] = max(peak[side], top[side])
        if table[front, LEFT] >= 0:
            top[1 - side] = table[table[front, LEFT], UPDATE]
    for front in range(len(tree)):
        table[front, UPDATE] += peak[0] * (tree[front, DEPTH] % 2)
    return values, peak[0] + peak[1]


@subroutine
def analyse(
    first: Ints, unknowns: Ints, kept: Ints, order: Ints, tree: Ints
) -> tuple[Ints, Ints, Ints, int, int]:
    """Plan the elimination. Returns (rank, table, rest, size of the factor, size of the stack).

    Element e holds `unknowns[first[e]:first[e + 1]]`, with −1 for a row to leave out; these are
    renumbered in place, unknown u becoming `rank[u]`. Each unknown must lie in some element.
    `kept` is 0 for one to eliminate, and 1 or 2 for the two groups that remain at the root.
    """
    fronts = len(tree)
    table = np.zeros((fronts, 9), np.int64)
    for front in range(fronts - 1, -1, -1):
        table[front, BEGIN], table[front, END] = tree[front, START], tree[front, STOP]
        table[front, LEFT] = -1
        if tree[front, PARENT] >= 0:
            table[tree[front, PARENT], LEFT] = front
    rank = _rank(first, unknowns, kept, order, tree, table)
    for i in range(len(unknowns)):
        if unknowns[i] >= 0:
            unknowns[i] = rank[unknowns[i]]

    rest, seen_by = np.empty(4 * len(kept), np.int64), unset(len(kept))
    used = done = 0
    for front in range(fronts):
        if used + len(kept) > len(rest):
            longer = np.empty(2 * len(rest), np.int64)
            for i in range(used):
                longer[i] = rest[i]
            rest = longer
        table[front, PIVOT], table[front, REST] = done, used
        done += table[front, PIVOTS]
        left = table[front, LEFT]
        if left < 0:
            for place in range(tree[front, START], tree[front, STOP]):
                for i in range(first[order[place]], first[order[place] + 1]):
                    if unknowns[i] >= done and seen_by[unknowns[i]] != front:
                        seen_by[unknowns[i]] = front
                        rest[used] = unknowns[i]
                        used += 1
            sort(at(rest, table[front, REST]), used - table[front, REST])
        else:
            i, j = table[left, REST], table[front - 1, REST]
            end_i, end_j = i + table[left, RESTS], j + table[front - 1, RESTS]
            while i < end_i or j < end_j:
                a = rest[i] if i < end_i else len(kept)
                b = rest[j] if j < end_j else len(kept)
                i, j = i + (a <= b), j + (b <= a)
                if min(a, b) >= done:
                    rest[used] = min(a, b)
                    used += 1
        table[front, RESTS] = used - table[front, REST]
    values, stack = _lay_out(tree, table)
    return rank, table, rest[:used], values, stack


@kernel
def plan(
    first: Ints, unknowns: Ints, kept: Ints, places: Floats, leaf: int, by_links: bool
) -> tuple[Ints, Ints, Ints, Ints, int, int, int]:
    """Dissect and analyse. Returns the order, what `analyse` does, and the number eliminated."""
    links, first_link = shared_unknowns(first, unknowns, kept, len(first) - 1 if by_links else 0)
    order, tree = dissect(places, leaf, links, first_link)
    rank, table, rest, values, stack = analyse(first, unknowns, kept, order, tree)
    return order, rank, table, rest, values, stack, table[-1, PIVOT] + table[-1, PIVOTS]
