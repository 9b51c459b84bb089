"""The engine's compiled loops. They move numbers about, and hold none of the method."""

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.dense import add_upper_product
from meshfree_pum.linalg.gemm import add_product
from meshfree_pum.linalg.indexing import renumber, search, zeros
from meshfree_pum.linalg.native import at, brief_kernel, kernel, typed_at

NODE, ANCHOR, MULTIPLIER = range(3)


@brief_kernel
def add_at(target: Floats, rows: Ints, columns: Ints, values: Floats) -> None:
    """target[rows[i], columns[j]] += values[i, j], but for negative rows."""
    for i in range(len(values)):
        if rows[i] >= 0:
            for j in range(len(columns)):
                target[rows[i], columns[j]] += values[i, j]


@kernel
def bordered(upper: Floats, border: Floats) -> Floats:
    """[[S, B], [Bᵀ, −YᵀY]], for the upper triangle of S and `border` = [Y; B]."""
    shared, c = len(upper), border.shape[1]
    interior, gram = len(border) - shared, np.zeros((c, c))
    add_upper_product(c, interior, -1.0, at(border, 0), at(border, 0), c, at(gram, 0))
    result = np.empty((shared + c, shared + c))
    for i in range(shared + c):
        for j in range(i, shared + c):
            if j < shared:
                value = upper[i, j]
            elif i < shared:
                value = border[interior + i, j - shared]
            else:
                value = gram[i - shared, j - shared]
            result[i, j] = result[j, i] = value
    return result


@brief_kernel
def number_unknowns(unknowns: Ints, roles: Ints, sharing: Ints) -> tuple[Ints, Ints, int, Ints]:
    """Each entry's number among a patch's free unknowns and among its rim nodes, or −1.

    Also returns the rim's size, and the role of each free unknown. An anchor keeps its role only
    if there is no rim.
    """
    free, rim = zeros(len(unknowns)), zeros(len(unknowns))
    for i in range(len(unknowns)):
        free[i] = unknowns[i]
    count = len(renumber(free))
    missing, role, number = zeros(count), zeros(count), zeros(count)
    for i in range(len(free)):
        missing[free[i]], role[free[i]] = sharing[i], roles[i]
    for unknown in free:
        missing[unknown] -= role[unknown] != MULTIPLIER
    total = on_rim = 0
    for unknown in range(count):
        number[unknown] = total if missing[unknown] == 0 else on_rim
        total += missing[unknown] == 0
        on_rim += missing[unknown] > 0
    kept = zeros(total)
    for i in range(len(free)):
        unknown = free[i]
        free[i] = number[unknown] if missing[unknown] == 0 else -1
        rim[i] = number[unknown] if missing[unknown] > 0 else -1
        if free[i] >= 0 and not (on_rim and role[unknown] == ANCHOR):
            kept[free[i]] = role[unknown]
    return free, rim, on_rim, kept


@kernel
def add_correctors(
    total: Floats, columns: Ints, offsets: Ints, values: Ints, rows: Ints,
    first_column: Ints, patch_columns: Ints, like: Floats,
) -> None:  # fmt: skip
    """Add the solutions of patches on one tile's kept unknowns to `total` (kept, columns).

    The tile's entries start at `offsets[k]` in patch k, whose `values` and `rows` are addresses.
    The values have the type of `like`.
    """
    place = zeros(len(columns))
    for k in range(len(offsets)):
        start = first_column[k]
        width, target = first_column[k + 1] - start, at(place, 0)
        for j in range(width):
            target[j] = search(at(columns, 0), len(columns), patch_columns[start + j])
        where = at(typed_at(offsets, rows[k]), offsets[k])
        for i in range(len(total)):
            if where[i] >= 0:
                given = at(typed_at(like, values[k]), where[i] * width)
                line = at(total, i * len(columns))
                for j in range(width):
                    line[target[j]] += given[j]


@kernel
def add_rim_forces(
    forces: Floats, first: Ints, rows: Ints, rim: Ints, matrices: Ints, x: Floats
) -> None:
    """Add the rim rows of a patch's tiles' `matrices`, which are addresses, times its free X."""
    width, most = x.shape[1], 0
    for tile in range(len(matrices)):
        most = max(most, first[tile + 1] - first[tile])
    work, free, held = np.empty(most * (most // 4 + 1 + 2 * width)), zeros(most), zeros(most)
    for tile in range(len(matrices)):
        start, size, n, m = first[tile], first[tile + 1] - first[tile], 0, 0
        for a in range(size):
            free[n], held[m] = a, a
            n += rows[start + a] >= 0
            m += rim[start + a] >= 0
        if n == 0 or m == 0:
            continue
        known, result, coupling = at(work, 0), at(work, n * width), at(work, size * width)
        for j in range(n):
            line = at(x, rows[start + free[j]] * width)
            for k in range(width):
                known[j * width + k] = line[k]
        for i in range(m):
            line = at(matrices[tile], held[i] * size)
            for j in range(n):
                coupling[i * n + j] = line[free[j]]
            for k in range(width):
                result[i * width + k] = 0.0
        add_product(m, width, n, 1.0, coupling, n, known, width, result, width)
        for i in range(m):
            line = at(forces, rim[start + held[i]] * width)
            for k in range(width):
                line[k] += result[i * width + k]
