"""Corrected functions whose blocks stay on the workers."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.cluster import tasks
from meshfree_pum.cluster.parcels import Job
from meshfree_pum.cluster.placement import grouped
from meshfree_pum.cluster.workers import Handle, Workers
from meshfree_pum.correctors import Basis, Block, Plan
from meshfree_pum.correctors.assembly import RunningSum
from meshfree_pum.linalg import Pinned
from meshfree_pum.linalg.sparse import row
from meshfree_pum.operators import CellMatrices

_STREAMED_BYTES = 2**24


class ClusterBasis:
    """What `Basis` is, for the blocks that `handles` hold. A tile with no columns has no block."""

    def __init__(self, plan: Plan, handles: Mapping[int, Handle], workers: Workers) -> None:
        self.columns, self.size = plan.block_columns, plan.block_columns.shape[1]
        self.precision, self._tiling, self._workers = plan.precision, plan.problem.tiling, workers
        self._handles = list(dict.fromkeys(handles.values()))
        self._parcel = np.full(self._tiling.count, -1)
        for parcel, handle in enumerate(self._handles):
            self._parcel[handle.numbers] = parcel
        entries = np.diff(self._tiling.nodes.indptr) * np.diff(self.columns.indptr)
        self._bytes = entries * np.dtype(self.precision).itemsize
        self.nbytes = int(self._bytes.sum())

    def expand(self, x: Floats) -> Floats:
        return self._values(x, np.arange(len(self._tiling.owner)))

    def restrict(self, load: Floats) -> Floats:
        nodes = np.flatnonzero(load.reshape(len(load), -1).any(axis=1))
        return self.restrict_sparse(nodes, load[nodes])

    def evaluate(self, x: Floats, nodes: Ints, weights: Floats) -> Floats:
        distinct, places = np.unique(nodes, return_inverse=True)
        return np.einsum(
            "ia,ia->i", self._values(x, distinct)[places.reshape(nodes.shape)], weights
        )

    def restrict_sparse(self, nodes: Ints, weights: Floats) -> Floats:
        result, own = np.zeros((self.size, *weights.shape[1:])), self._by_owner(nodes)
        for tile, part in self._ask(
            tasks.restrict, own, lambda t: (nodes[own[t]], weights[own[t]])
        ):
            result[row(self.columns, tile)] += part
        return result

    def sparse(self, count: int) -> csr_array:
        """The first `count` columns, for which the whole basis comes to this process."""
        return Basis(list(self.blocks), self.columns, self._tiling.owner).sparse(count)

    @property
    def blocks(self) -> Iterator[Block]:
        """All of them in their order, fetched a few at a time."""
        for run in grouped(np.cumsum(self._bytes) // _STREAMED_BYTES):
            futures = (
                self._submit(handle, tasks.pick, tasks.BLOCK, tiles)
                for handle, tiles in self._by_parcel(run)
            )
            found = {t: b for items in self._workers.fetch(futures) for (_, t), b in items.items()}
            for tile in run.tolist():
                nodes = row(self._tiling.nodes, tile)
                empty = np.empty((len(nodes), 0), self.precision)
                yield found.pop(tile, None) or Block(nodes, Pinned(empty))

    def block_nodes(self) -> list[Ints]:
        futures = (self._submit(handle, tasks.node_orders) for handle in self._handles)
        found = {t: nodes for items in self._workers.fetch(futures) for t, nodes in items.items()}
        return [found.get(t, row(self._tiling.nodes, t)) for t in range(self._tiling.count)]

    def galerkin_matrix(
        self, tiles: Ints, on_cells: Callable[[Ints], tuple[CellMatrices, Floats | None]]
    ) -> csr_array:
        """BᵀM B on `tiles`, for the matrices `on_cells`, and their row sums if known better."""
        tiling, total = self._tiling, RunningSum(self.columns)

        def task(tile: int) -> tuple[Any, ...]:
            cells = row(tiling.cells, tile)
            return row(self.columns, tile), *on_cells(cells), tiling.fine.cell_nodes.take(cells, 0)

        for _, part in self._ask(tasks.galerkin_matrix, tiles.tolist(), task):
            total.add_sparse(spread(part, self.size))
        return total.total()

    def _values(self, x: Floats, nodes: Ints) -> Floats:
        result, own = np.zeros((len(nodes), *x.shape[1:])), self._by_owner(nodes)

        def task(tile: int) -> tuple[Any, ...]:
            return nodes[own[tile]], np.asarray(x[row(self.columns, tile)], float)

        for tile, values in self._ask(tasks.expand, own, task):
            result[own[tile]] = values
        return result

    def _by_owner(self, nodes: Ints) -> dict[int, Ints]:
        """For each tile that owns some of `nodes`, their places."""
        owners = self._tiling.owner[nodes]
        return {int(owners[places[0]]): places for places in grouped(owners)}

    def _by_parcel(self, tiles: Ints) -> Iterator[tuple[Handle, Ints]]:
        tiles = tiles[self._parcel[tiles] >= 0]
        for places in grouped(self._parcel[tiles]):
            yield self._handles[self._parcel[tiles[places[0]]]], tiles[places]

    def _ask(
        self, function: tasks.Step, tiles: Any, task: Callable[[int], tuple[Any, ...]]
    ) -> Iterator[tuple[Any, Any]]:
        """The items that `function` returns, run on each parcel with the tasks of its `tiles`."""
        futures = (
            self._submit(handle, function, {tile: task(tile) for tile in own.tolist()})
            for handle, own in self._by_parcel(np.fromiter(tiles, np.int64))
        )
        for items in self._workers.fetch(futures):
            yield from items.items()

    def _submit(self, handle: Handle, function: tasks.Step, *arguments: Any) -> Any:
        # With no worker named, Dask goes to the parcel, also if it has moved.
        return self._workers.submit(Job(function, *arguments), "query", [handle], None)


def spread(part: tuple[Ints, csr_array], size: int) -> csr_array:
    """A matrix on the sorted rows and columns that come with it, as one on all."""
    columns, matrix = part
    first = np.zeros(size + 1, matrix.indptr.dtype)
    first[columns + 1] = np.diff(matrix.indptr)
    indices = columns.astype(first.dtype)[matrix.indices]
    return csr_array((matrix.data, indices, first.cumsum(dtype=first.dtype)), (size, size))
