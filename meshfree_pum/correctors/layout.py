"""How tiles cut the fine nodes into interiors and a skeleton, and who holds which matrix entry."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine import FineSystem
from meshfree_pum.linalg.cholesky import leaf_size
from meshfree_pum.linalg.dissection import cell_corners
from meshfree_pum.linalg.indexing import identity, sort, stable_order, unset, zeros
from meshfree_pum.linalg.native import at, kernel
from meshfree_pum.linalg.sparse import Rows, pattern, pattern_of

_UNASSIGNED = np.empty(0, np.int64)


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
def _good_conductors(piece: Ints, conductivity: Floats, count: int) -> Ints:
    """For each piece, a cell that conducts at least half as well as its best."""
    best = unset(count)
    for cell in range(len(piece)):
        if best[piece[cell]] < 0 or conductivity[cell] > 2.000001 * conductivity[best[piece[cell]]]:
            best[piece[cell]] = cell
    return best


class Layout:
    """The tiles' cells and nodes. It stays valid when the coefficient changes.

    A node is on the skeleton if several tiles share it, if it is a Dirichlet node, or if it is the
    anchor of a piece with no Dirichlet node: the one node that is eliminated after the constraints,
    because the stiffness matrix alone is singular on a patch that is the whole piece.
    """

    def __init__(self, system: FineSystem, tile_of_cell: Ints, centers: Floats) -> None:
        self.n_tiles, self.n_nodes = len(centers), len(system.nodes)
        self.anchors = np.zeros(self.n_nodes, bool)
        if system.floating.any():
            # In a good conductor, the anchor costs the fewest digits.
            piece = system.node_piece[system.cell_nodes[:, 0]]
            cells = _good_conductors(piece, system.conductivity, len(system.floating))
            self.anchors[system.cell_nodes[cells[system.floating], 0]] = True
        tile_of_cell = np.require(tile_of_cell, np.int64, ["C", "W"])
        first_cell, cells, self._local, first_node, nodes, self.sharing, self.owner = _cut(
            system.cell_nodes, tile_of_cell, self.n_tiles, self.n_nodes
        )
        self.cells = pattern_of(first_cell, cells, len(cells))
        self.nodes = pattern_of(first_node, nodes.copy(), self.n_nodes)  # in the tile's own order
        self.fixed = system.fixed
        self.on_skeleton = (self.sharing > 1) | self.fixed | self.anchors
        shared = self.on_skeleton[nodes]
        before = np.concatenate([[0], np.cumsum(shared)])
        self.skeleton = pattern_of(before[first_node], nodes[shared], self.n_nodes)
        self.corners = cell_corners(system.nodes, system.cell_nodes)
        self.leaf = leaf_size(len(cells), *system.nodes.shape)
        self.positions = _positions(centers, system, self.corners)

    @cached_property
    def _tiles_of_node(self) -> sparse.csr_array:
        return pattern(self.nodes.T)

    def local_cell_nodes(self, tile: int) -> Ints:
        """The tile's cells (n, k), as indices into its own list of nodes."""
        return self._local[self.cells.indptr[tile] : self.cells.indptr[tile + 1]]

    def spread(self, matrix: Any) -> "Spread":
        """Give every tile the rows of a nodal matrix at all of its nodes."""
        return Spread.over(self.nodes, Rows.of(matrix), _UNASSIGNED, matrix.shape[1])

    def spread_cells(self, matrix: Any) -> "Spread":
        """Give every tile the rows of a matrix (cells, ·) at its cells."""
        return Spread.over(self.cells, Rows.of(matrix), _UNASSIGNED, matrix.shape[1])

    def deal(self, matrix: Any) -> "Spread":
        """Give each entry of a nodal matrix to just one of the tiles that hold its node."""
        rows, tiles = Rows.of(matrix), self._tiles_of_node
        holder = _holders(*rows, matrix.shape[1], tiles.indptr, tiles.indices)
        return Spread.over(self.nodes, rows, holder, matrix.shape[1])


def _positions(centers: Floats, system: FineSystem, corners: Floats) -> Floats:
    """The tiles' centres along the axes and the diagonals, as keys for a dissection."""
    box = system.mesh.bounds
    cells_across = np.array([np.ptp(along) + 1 for along in corners.T])
    scaled = (centers - box.lower) / (box.upper - box.lower) * cells_across
    dim = scaled.shape[1]
    keys = [scaled[:, axis] for axis in range(dim)]
    for a in range(dim):
        for b in range(a):
            keys += [scaled[:, a] + scaled[:, b], scaled[:, a] - scaled[:, b] + cells_across[b]]
    return np.ascontiguousarray(np.round(8 * np.column_stack(keys)))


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


@dataclass(frozen=True)
class Spread:
    """A sparse matrix as the tiles see it. `present` (tiles, columns) says who has which column."""

    rows: Rows
    holder: Ints
    present: sparse.csr_array

    @classmethod
    def over(cls, members: sparse.csr_array, rows: Rows, holder: Ints, width: int) -> "Spread":
        """`members` (tiles, rows) lists each tile's rows: its nodes, or its cells."""
        first, columns = _present(members.indptr, members.indices, *rows[:2], holder, width)
        return cls(rows, holder, pattern_of(first, columns.copy(), width))

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats, Ints]:
        return *self.rows, self.holder
