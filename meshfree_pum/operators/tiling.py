"""How tiles cut the fine nodes into interiors and a skeleton, and who holds which matrix entry."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints, sums
from meshfree_pum.linalg.indexing import identity, search, sort, stable_order, unset, zeros
from meshfree_pum.linalg.native import at, brief_kernel, kernel
from meshfree_pum.linalg.rows import keep_entries
from meshfree_pum.linalg.sparse import Rows, pattern, pattern_of, row
from meshfree_pum.operators.operator import Operator

_EVERYONE = np.empty(0, np.int64)


class Tiling:
    """The fine cells, cut into `count` tiles. It stays valid when the coefficient changes.

    A node is on the skeleton if several tiles share it, if it is fixed, or if it is the anchor of a
    loose mode. Anchors are eliminated after the constraints, because K alone is singular on a patch
    that is a whole floating piece.
    """

    def __init__(self, operator: Operator, of_cell: Ints) -> None:
        self.fine, self.fixed, self.anchors = operator.cells, operator.fixed, operator.loose.anchors
        self.of_cell = np.require(of_cell, np.int64, ["C", "W"])
        self.count = int(self.of_cell.max()) + 1
        first_cell, cells, local, first_node, nodes, self.sharing, self.owner = _cut(
            operator.cell_nodes, self.of_cell, self.count, operator.size
        )
        self._local = local.astype(np.min_scalar_type(local.max()))
        self.cells = pattern_of(np.maximum.accumulate(first_cell), cells, len(cells))
        # Each tile's nodes are in its own order.
        self.nodes = pattern_of(np.maximum.accumulate(first_node), nodes.copy(), operator.size)
        self.on_skeleton = (self.sharing > 1) | self.fixed
        self.on_skeleton[self.anchors] = True

    @cached_property
    def skeleton(self) -> sparse.csr_array:
        """(tiles, N): each tile's nodes on the skeleton, in its own order."""
        nodes, shared = self.nodes, self.on_skeleton[self.nodes.indices]
        first = np.append(0, np.cumsum(shared))[nodes.indptr]
        return pattern_of(first, nodes.indices[shared], nodes.shape[1])

    @cached_property
    def volumes(self) -> Floats:
        return sums(self.of_cell, self.fine.volumes, self.count)

    @cached_property
    def centers(self) -> Floats:
        moments = [np.bincount(self.of_cell, self.fine.volumes * x) for x in self.fine.centroids.T]
        return np.column_stack(moments) / self.volumes[:, None]

    @cached_property
    def places(self) -> Floats:
        """The tiles' centres along the axes and the diagonals, as keys for a dissection."""
        box, dim = self.fine.bounds, self.fine.dim
        across = np.array([np.ptp(along) + 1 for along in self.fine.corners.T])
        scaled = (self.centers - box.lower) / (box.upper - box.lower) * across
        keys = list(scaled.T)
        for a in range(dim):
            for b in range(a):
                keys += [scaled[:, a] + scaled[:, b], scaled[:, a] - scaled[:, b] + across[b]]
        return np.ascontiguousarray(np.round(8 * np.column_stack(keys)))

    def cell_nodes(self, tile: int) -> Ints:
        """The tile's cells (n, k), as indices into its own list of nodes."""
        return self._local[self.cells.indptr[tile] : self.cells.indptr[tile + 1]].astype(np.int64)

    def values(self, matrix: Any) -> "TiledMatrix":
        """A matrix of nodal values (N, ·): each tile sees its rows at all of the tile's nodes."""
        return TiledMatrix.over(self.nodes, matrix)

    def cell_values(self, matrix: Any) -> "TiledMatrix":
        """The same for a matrix (cells, ·)."""
        return TiledMatrix.over(self.cells, matrix)

    def loads(self, matrix: Any, among: Ints | None = None) -> "TiledMatrix":
        """A matrix of loads (N, ·), which tiles add up: each entry goes to just one of them.

        If only the tiles `among` may take an entry, they must hold all the nodes that have one.
        """
        if self.fine.centred and among is None:
            # A Dirichlet face's load all but cancels against its cell's matrix, in the same patch.
            holder = self.of_cell.repeat(np.diff(Rows.of(matrix)[0]))
            return TiledMatrix.over(self.nodes, matrix, holder)
        tiles = self._tiles_of_node
        if among is not None:
            tiles = pattern(keep_entries(tiles, np.isin(tiles.indices, among)))
        holder = _holders(*Rows.of(matrix), matrix.shape[1], tiles.indptr, tiles.indices)
        return TiledMatrix.over(self.nodes, matrix, holder)

    @cached_property
    def _tiles_of_node(self) -> sparse.csr_array:
        return pattern(self.nodes.T)


@dataclass(frozen=True, eq=False)
class TiledMatrix:
    """A sparse `matrix` as the tiles see it."""

    matrix: sparse.csr_array
    rows: Rows
    members: sparse.csr_array
    """(tiles, rows): each tile's nodes, or its cells."""
    holder: Ints
    """The one tile that sees each entry; or nothing, if all tiles see all of their rows."""
    present: sparse.csr_array
    """(tiles, columns): the columns in which each tile sees an entry."""

    @classmethod
    def over(
        cls, members: sparse.csr_array, matrix: Any, holder: Ints = _EVERYONE
    ) -> "TiledMatrix":
        rows, width = Rows.of(matrix), matrix.shape[1]
        first, columns = _present(members.indptr, members.indices, *rows[:2], holder, width)
        return cls(matrix, rows, members, holder, pattern_of(first, columns.copy(), width))

    def on(self, tile: int, columns: Ints | None = None) -> Floats:
        """What a tile sees, as an array, in the sorted `columns` or else in those present."""
        columns = row(self.present, tile) if columns is None else columns
        return _dense(*self.rows, self.holder, tile, row(self.members, tile), columns)


@kernel
def _cut(
    cell_nodes: Ints, tile_of_cell: Ints, n_tiles: int, n_nodes: int
) -> tuple[Ints, Ints, Ints, Ints, Ints, Ints, Ints]:
    n_cells, size = cell_nodes.shape
    cells = stable_order(identity(n_cells), tile_of_cell, n_tiles)
    first_cell, first_node = zeros(n_tiles + 1), zeros(n_tiles + 1)
    sharing, owner, place = zeros(n_nodes), unset(n_nodes), zeros(n_nodes)
    local = np.empty((n_cells, size), np.int64)
    nodes, count = np.empty(n_cells * size, np.int64), 0
    for i in range(n_cells):
        tile = tile_of_cell[cells[i]]
        for a in range(size):
            node = cell_nodes[cells[i], a]
            if owner[node] != tile:
                owner[node], place[node] = tile, count - first_node[tile]
                sharing[node] += 1
                nodes[count] = node
                count += 1
            local[i, a] = place[node]
        first_cell[tile + 1], first_node[tile + 1] = i + 1, count
    return first_cell, cells, local, first_node, nodes[:count], sharing, owner


@kernel
def _holders(
    first: Ints, columns: Ints, values: Floats, width: int, first_tile: Ints, tiles: Ints
) -> Ints:
    """A tile for each entry: the one where its column is largest, if that tile holds the node.

    A constraint that lies in one tile then involves no other, which keeps the fronts small.
    """
    home, largest = unset(width), np.zeros(width)
    for node in range(len(first) - 1):
        if first_tile[node + 1] - first_tile[node] == 1:
            for entry in range(first[node], first[node + 1]):
                if abs(values[entry]) > 1.000001 * largest[columns[entry]]:  # ties by order
                    largest[columns[entry]] = abs(values[entry])
                    home[columns[entry]] = tiles[first_tile[node]]
    holder = np.empty(len(columns), np.int64)
    for node in range(len(first) - 1):
        for entry in range(first[node], first[node + 1]):
            holder[entry] = tiles[first_tile[node]]
            for i in range(first_tile[node] + 1, first_tile[node + 1]):
                if tiles[i] == home[columns[entry]]:
                    holder[entry] = tiles[i]
    return holder


@kernel
def _present(
    first_row: Ints, rows: Ints, first: Ints, columns: Ints, holder: Ints, width: int
) -> tuple[Ints, Ints]:
    """For each tile, the sorted columns in which it holds an entry."""
    bound = 0
    for i in rows:
        bound += first[i + 1] - first[i]
    starts, found, seen_by = zeros(len(first_row)), np.empty(bound, np.int64), unset(width)
    count = 0
    for tile in range(len(first_row) - 1):
        for i in range(first_row[tile], first_row[tile + 1]):
            for entry in range(first[rows[i]], first[rows[i] + 1]):
                if seen_by[columns[entry]] != tile and (len(holder) == 0 or holder[entry] == tile):
                    seen_by[columns[entry]] = tile
                    found[count] = columns[entry]
                    count += 1
        starts[tile + 1] = count
        sort(at(found, starts[tile]), count - starts[tile])
    return starts, found[:count]


@brief_kernel
def _dense(
    first: Ints, columns: Ints, values: Floats, holder: Ints, tile: int, rows: Ints, wanted: Ints
) -> Floats:
    result = np.zeros((len(rows), len(wanted)))
    for i in range(len(rows)):
        for entry in range(first[rows[i]], first[rows[i] + 1]):
            if len(holder) == 0 or holder[entry] == tile:
                result[i, search(at(wanted, 0), len(wanted), columns[entry])] += values[entry]
    return result
