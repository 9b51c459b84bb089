"""Coarse matrices, summed from the dense ones of the tiles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.basis import Basis
from meshfree_pum.correctors.tile import project
from meshfree_pum.fine import FineSystem
from meshfree_pum.linalg.indexing import sort, unset, zeros
from meshfree_pum.linalg.native import at, kernel
from meshfree_pum.linalg.sparse import Held, addresses, pattern, row
from meshfree_pum.runtime import Runner

MATRIX_ENTRIES_AT_ONCE = 2**25


@kernel
def _assemble(
    first: Ints, columns: Ints, first_tile: Ints, tiles: Ints, matrices: Ints, bound: int
) -> tuple[Ints, Ints, Floats]:
    size = len(first_tile) - 1
    starts, indices, data = zeros(size + 1), np.empty(bound, np.int64), np.empty(bound)
    total, seen_by, done, count = np.zeros(size), unset(size), zeros(len(matrices)), 0
    for i in range(size):
        for k in range(first_tile[i], first_tile[i + 1]):
            tile = tiles[k]
            width, labels = first[tile + 1] - first[tile], at(columns, first[tile])
            line = at(matrices[tile], done[tile] * width)
            done[tile] += 1
            for j in range(width):
                if seen_by[labels[j]] != i:
                    seen_by[labels[j]], total[labels[j]], indices[count] = i, 0.0, labels[j]
                    count += 1
                total[labels[j]] += line[j]
        starts[i + 1] = count
        if size < 16 * (count - starts[i]):  # so full a row is quicker to scan than to sort
            count = starts[i]
            for j in range(size):
                if seen_by[j] == i:
                    indices[count] = j
                    count += 1
        else:
            sort(at(indices, starts[i]), count - starts[i])
        for entry in range(starts[i], count):
            data[entry] = total[indices[entry]]
    return starts, indices[:count], data[:count]


def assemble(columns: sparse.csr_array, matrices: Sequence[Held]) -> sparse.csr_array:
    """The sum of dense matrices, the t-th of which lies on the rows and columns `columns[t]`."""
    columns, tiles, size = pattern(columns), pattern(columns.T), columns.shape[1]
    bound = int(np.minimum(tiles @ np.diff(columns.indptr), size).sum())
    starts, indices, data = _assemble(
        columns.indptr, columns.indices, tiles.indptr, tiles.indices, addresses(matrices), bound
    )
    kind = np.int32 if len(data) < 2**31 else np.int64
    return sparse.csr_array((data.copy(), indices.astype(kind), starts.astype(kind)), (size, size))


def in_batches(columns: sparse.csr_array, tiles: Ints) -> list[Ints]:
    """`tiles` in runs whose dense Galerkin matrices take a bounded amount of memory together."""
    batch = np.cumsum(np.diff(columns.indptr)[tiles] ** 2) // MATRIX_ENTRIES_AT_ONCE
    return np.split(tiles, np.flatnonzero(np.diff(batch)) + 1)


class RunningSum:
    """Adds up sparse matrices, merging those of like size so that no entry is copied often."""

    def __init__(self, size: int) -> None:
        self._parts = [sparse.csr_array((size, size))]

    def add(self, part: sparse.csr_array) -> None:
        while self._parts and self._parts[-1].nnz <= 2 * part.nnz:
            last = self._parts.pop()
            part = last + part if last.nnz else part
        self._parts.append(part)

    def total(self) -> sparse.csr_array:
        return sum(reversed(self._parts[:-1]), self._parts[-1])


def mass_matrix(
    system: FineSystem, tile_cells: sparse.csr_array, basis: Basis, runner: Runner
) -> sparse.csr_array:
    """basisᵀ M basis, tile by tile. `tile_cells` (tiles, cells) lists each tile's cells."""

    def task(tile: int) -> tuple[Any, ...]:
        cells, block = row(tile_cells, tile), basis.blocks[tile]
        rows, volumes = block.rows(system.cell_nodes[cells]), system.mesh.volumes[cells]
        sums = np.outer(volumes, system.reference_mass.sum(axis=1))
        diagonal = np.bincount(rows.ravel(), sums.ravel(), len(block.nodes))
        return volumes[:, None, None] * system.reference_mass, rows, diagonal, block.values.array

    total = RunningSum(basis.size)
    for tiles in in_batches(basis.columns, np.arange(len(basis.blocks))):
        matrices = runner.map(project, task, tiles.tolist())
        total.add(assemble(basis.columns[tiles], [Held(matrix) for matrix in matrices]))
    return total.total()
