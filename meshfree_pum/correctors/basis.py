"""Corrected functions, stored as one dense block for each tile."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.tile import Block
from meshfree_pum.linalg.cholesky import addresses
from meshfree_pum.linalg.native import at, kernel, prefetch, typed_at
from meshfree_pum.linalg.sparse import row

_FETCHED_AHEAD = 64


@kernel
def _expand(
    like: Floats, where: Ints, tile_of: Ints, first: Ints, local: Floats, result: Floats
) -> None:
    for node in range(len(where)):
        start, total = first[tile_of[node]], 0.0
        line, x = typed_at(like, where[node]), at(local, start)
        for j in range(first[tile_of[node] + 1] - start):
            total += line[j] * x[j]
        result[node] = total


@kernel
def _restrict(
    like: Floats, where: Ints, tile_of: Ints, first: Ints, load: Floats, local: Floats
) -> None:
    for node in range(len(where)):
        start, weight = first[tile_of[node]], load[node]
        if weight != 0.0:
            line, total = typed_at(like, where[node]), at(local, start)
            for j in range(first[tile_of[node] + 1] - start):
                total[j] += weight * line[j]


@kernel
def _evaluate(
    like: Floats, where: Ints, tile_of: Ints, first: Ints, columns: Ints, x: Floats, nodes: Ints,
    weights: Floats, result: Floats,
) -> None:  # fmt: skip
    for node in nodes.ravel()[:_FETCHED_AHEAD]:  # rows far apart in memory then arrive together
        for j in range(0, first[tile_of[node] + 1] - first[tile_of[node]], 8):
            prefetch(at(typed_at(like, where[node]), j))
    local, tile, width = np.empty(len(x)), -1, 0
    for i in range(len(nodes)):
        result[i] = 0.0
        for a in range(nodes.shape[1]):
            if tile_of[nodes[i, a]] != tile:  # a cell's nodes mostly share their tile
                tile = tile_of[nodes[i, a]]
                width, labels = first[tile + 1] - first[tile], at(columns, first[tile])
                for j in range(width):
                    at(local, j)[0] = at(x, labels[j])[0]
            line, gathered, total = typed_at(like, where[nodes[i, a]]), at(local, 0), 0.0
            for j in range(width):
                total += line[j] * gathered[j]
            result[i] += weights[i, a] * total


@kernel
def _restrict_sparse(
    like: Floats, where: Ints, tile_of: Ints, first: Ints, columns: Ints, nodes: Ints,
    weights: Floats, result: Floats,
) -> None:  # fmt: skip
    for i in range(len(nodes)):
        tile, line = tile_of[nodes[i]], typed_at(like, where[nodes[i]])
        labels, weight = at(columns, first[tile]), weights[i]
        for j in range(first[tile + 1] - first[tile]):
            at(result, labels[j])[0] += weight * line[j]


@kernel
def _compress(
    like: Floats, where: Ints, tile_of: Ints, first: Ints, columns: Ints, limit: int,
    starts: Ints, indices: Ints, data: Floats,
) -> None:  # fmt: skip
    count = 0
    for node in range(len(where)):
        start, line = first[tile_of[node]], typed_at(like, where[node])
        for j in range(first[tile_of[node] + 1] - start):
            if line[j] != 0.0 and columns[start + j] < limit:
                indices[count], data[count] = columns[start + j], line[j]
                count += 1
        starts[node + 1] = count


class Basis:
    """A matrix (fine nodes, size). `columns` (tiles, size) says which columns each block holds.

    A skeleton node lies in several blocks, with the same values in each; `owner` picks one.
    """

    def __init__(self, blocks: Sequence[Block], columns: sparse.csr_array, owner: Ints) -> None:
        self.blocks, self.columns, self.owner = list(blocks), columns, owner
        self.size: int = columns.shape[1]

    def __reduce__(self) -> tuple[object, ...]:
        return Basis, (self.blocks, self.columns, self.owner)  # addresses do not travel

    @property
    def nbytes(self) -> int:
        return sum(block.values.array.nbytes for block in self.blocks)

    @property
    def precision(self) -> Any:
        return self.blocks[0].values.array.dtype

    def block_nodes(self) -> list[Ints]:
        return [block.nodes for block in self.blocks]

    @cached_property
    def _rows(self) -> tuple[Floats, Ints, Ints, Ints]:
        """The entries' type, each node's row's address and tile, and where tiles' columns start."""
        like = np.empty(0, self.precision)
        counts = np.array([len(block.nodes) for block in self.blocks])
        tiles = np.repeat(np.arange(len(counts)), counts)
        nodes = np.concatenate([block.nodes for block in self.blocks])
        lines = np.arange(len(nodes)) - (np.cumsum(counts) - counts)[tiles]
        starts = addresses([block.values for block in self.blocks])
        owned = self.owner[nodes] == tiles
        where = np.zeros(len(self.owner), np.int64)
        where[nodes[owned]] = (
            starts[tiles] + like.itemsize * lines * np.diff(self.columns.indptr)[tiles]
        )[owned]
        return like, where, self.owner, self.columns.indptr

    def expand(self, x: Floats) -> Floats:
        """Nodal values (N,) or (N, m) from coordinates (size,) or (size, m)."""
        result = np.zeros((len(self.owner), *x.shape[1:]))
        if x.ndim == 1:
            _expand(*self._rows, np.asarray(x, float)[self.columns.indices], result)
            return result
        for tile, block in enumerate(self.blocks):
            result[block.nodes] = block.expand(x[row(self.columns, tile)])
        return result

    def restrict(self, load: Floats) -> Floats:
        """The transpose of `expand`."""
        if load.ndim == 1:
            local = np.zeros(self.columns.nnz)
            _restrict(*self._rows, np.require(load, float, ["C", "W"]), local)
            return np.bincount(self.columns.indices, local, self.size).astype(float, copy=False)
        result, load = np.zeros((self.size, load.shape[1])), np.ascontiguousarray(load)
        for tile, block in enumerate(self.blocks):
            owned = load.take(block.nodes, axis=0)
            owned[self.owner[block.nodes] != tile] = 0
            result[row(self.columns, tile)] += block.restrict(owned)
        return result

    def evaluate(self, x: Floats, nodes: Ints, weights: Floats) -> Floats:
        """Σ_a weights[i, a] u(nodes[i, a]) for the function u with coordinates x."""
        if nodes.size > len(self.owner) // 2:
            return np.einsum("ia,ia->i", self.expand(x)[nodes], weights)
        result = np.empty(len(nodes))
        _evaluate(
            *self._rows, self.columns.indices, np.ascontiguousarray(x), nodes, weights, result
        )
        return result

    def restrict_sparse(self, nodes: Ints, weights: Floats) -> Floats:
        """`restrict` for a load given at a few nodes."""
        result = np.zeros(self.size)
        _restrict_sparse(*self._rows, self.columns.indices, nodes, weights, result)
        return result

    def sparse(self, count: int) -> sparse.csr_array:
        """The first `count` columns."""
        bound = int(np.diff(self.columns.indptr)[self.owner].sum())
        kind: Any = np.int32 if bound < 2**31 else np.int64
        starts, indices = np.zeros(len(self.owner) + 1, kind), np.empty(bound, kind)
        data = np.empty(bound)
        _compress(*self._rows, self.columns.indices, count, starts, indices, data)
        used = starts[-1]
        return sparse.csr_array((data[:used], indices[:used], starts), (len(self.owner), count))
