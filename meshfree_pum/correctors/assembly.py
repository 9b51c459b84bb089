"""Coarse matrices, summed from the dense ones of the tiles."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.basis import Basis
from meshfree_pum.correctors.tile import Block
from meshfree_pum.linalg.cholesky import Pinned, addresses
from meshfree_pum.linalg.indexing import sort, unset, zeros
from meshfree_pum.linalg.native import at, kernel
from meshfree_pum.linalg.sparse import pattern, row
from meshfree_pum.operators import CellMatrices, Tiling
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


def assemble(columns: sparse.csr_array, matrices: Sequence[Pinned]) -> sparse.csr_array:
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
    """Adds up the tiles' matrices, merging sums of like size so that no entry is copied often."""

    def __init__(self, columns: sparse.csr_array) -> None:
        self._columns, self._parts = columns, [sparse.csr_array((columns.shape[1],) * 2)]

    def add(self, tiles: Ints, matrices: Sequence[Pinned]) -> None:
        if len(tiles):
            self.add_sparse(assemble(self._columns[tiles], matrices))

    def add_sparse(self, part: sparse.csr_array) -> None:
        while self._parts and self._parts[-1].nnz <= 2 * part.nnz:
            last = self._parts.pop()
            part = last + part if last.nnz else part
        self._parts.append(part)

    def total(self) -> sparse.csr_array:
        self._parts = [sum(reversed(self._parts[:-1]), self._parts[-1])]
        return self._parts[0]


def block_matrices(
    tiling: Tiling,
    blocks: Any,
    tiles: list[int],
    on_cells: Callable[[Ints], tuple[Floats, Floats]],
    runner: Runner,
) -> list[Pinned]:
    """The Galerkin matrix of each tile's block, for the matrices and row sums `on_cells`."""

    def task(tile: int) -> tuple[Any, ...]:
        cells = row(tiling.cells, tile)
        return blocks[tile], *on_cells(cells), tiling.fine.cell_nodes.take(cells, axis=0)

    return [Pinned(matrix) for matrix in runner.map(Block.galerkin_matrix, task, tiles)]


def galerkin_matrix(
    basis: Basis, tiling: Tiling, matrices: CellMatrices, runner: Runner
) -> sparse.csr_array:
    """BᵀM B, tile by tile, for a mass matrix M."""

    def on_cells(cells: Ints) -> tuple[Floats, Floats]:
        local = matrices(cells)
        return local, np.einsum("nab->na", local)

    return partial_matrix(basis, tiling, np.arange(tiling.count), on_cells, runner)


def partial_matrix(
    basis: Basis, tiling: Tiling, tiles: Ints, on_cells: Callable[[Ints], tuple[Floats, Floats]],
    runner: Runner,
) -> sparse.csr_array:  # fmt: skip
    """BᵀK B over some `tiles`, for the matrices and row sums `on_cells`."""
    total = RunningSum(basis.columns)
    for batch in in_batches(basis.columns, tiles):
        total.add(batch, block_matrices(tiling, basis.blocks, batch.tolist(), on_cells, runner))
    return total.total()
