"""Cutting a plan into tasks, each of plain arrays for its own tiles alone.

This runs on every worker thread between their kernels. Handing the GIL over costs more than
gathering a small tile, so each task is gathered by one compiled call that keeps it; numpy's
`take` would release it every time.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.correctors.patch import PatchProblem, gather
from meshfree_pum.correctors.plan import Plan
from meshfree_pum.correctors.tile import TileColumns, TileCut, TileFactor, TileLoads
from meshfree_pum.linalg.indexing import search, zeros
from meshfree_pum.linalg.native import at, brief_kernel, subroutine
from meshfree_pum.linalg.sparse import row, take_rows

SpreadArrays = tuple[Ints, Ints, Floats, Ints]  # a matrix's `Rows`, and its entries' holders
_ABSENT = (np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0, np.int64))


@subroutine
def _taken(matrix: Floats, rows: Ints) -> Floats:
    width = matrix.shape[1]
    result = np.empty((len(rows), width))
    for i in range(len(rows)):
        source, target = at(matrix, rows[i] * width), at(result, i * width)
        for j in range(width):
            target[j] = source[j]
    return result


@subroutine
def _dense(matrix: SpreadArrays, tile: int, rows: Ints, wanted: Ints) -> Floats:
    """The submatrix (rows, wanted) of the entries that `tile` holds; no rows if it is absent."""
    first, columns, values, holder = matrix
    result = np.zeros((len(rows) if len(first) else 0, len(wanted)))
    for i in range(len(result)):
        for entry in range(first[rows[i]], first[rows[i] + 1]):
            if len(holder) == 0 or holder[entry] == tile:
                result[i, search(at(wanted, 0), len(wanted), columns[entry])] += values[entry]
    return result


@brief_kernel
def _cut_tile(
    tile: int, cells: Ints, nodes: Ints, elements: Floats, on_skeleton: Bools, corners: Floats,
    constraints: SpreadArrays, own_constraints: Ints, functions: SpreadArrays, loads: SpreadArrays,
    own_columns: Ints, weights: SpreadArrays, own_weights: Ints,
) -> tuple[Floats, Ints, Floats, Floats, Floats, Floats, Floats]:  # fmt: skip
    shared = zeros(len(nodes))
    for i in range(len(nodes)):
        shared[i] = on_skeleton[nodes[i]]
    return (
        _taken(elements, cells),
        shared,
        _taken(corners, cells),
        _dense(constraints, tile, nodes, own_constraints),
        _dense(functions, tile, nodes, own_columns),
        _dense(loads, tile, nodes, own_columns),
        _dense(weights, tile, cells, own_weights),
    )


@brief_kernel
def _cut_patch(
    tiles: Ints, loaded: Ints, first_kept: Ints, kept: Ints, kinds: Ints, sharing: Ints,
    positions: Floats, first_column: Ints, columns: Ints,
) -> tuple[Ints, Ints, Ints, Ints, Floats, Ints, Ints, Ints]:  # fmt: skip
    first, unknowns = take_rows(first_kept, kept, tiles)
    kind, needed = take_rows(first_kept, kinds, tiles)[1], take_rows(first_kept, sharing, tiles)[1]
    places = zeros(len(loaded))
    for i in range(len(loaded)):
        places[i] = search(at(tiles, 0), len(tiles), loaded[i])
    starts, labels = take_rows(first_column, columns, loaded)
    return first, unknowns, kind, needed, _taken(positions, tiles), places, starts, labels


@brief_kernel
def _cell_matrices(elements: Floats, cells: Ints) -> Floats:
    return _taken(elements, cells)


class Tasks:
    """Makes the arguments of `condense`, `solve_patch` and `extend`.

    `factors` and `loads` are the tiles' results so far, and `solutions` (2, groups) the addresses
    of the patches' values and rows.
    """

    def __init__(
        self,
        plan: Plan,
        factors: Mapping[int, TileFactor],
        loads: Mapping[int, TileLoads],
        solutions: Ints,
        with_matrix: bool,
    ) -> None:
        self._plan, self._setting, self._layout = plan, plan.setting, plan.setting.layout
        self._factors, self._loads, self._solutions = factors, loads, solutions
        self._with_matrix = with_matrix
        elements = plan.setting.system.element_stiffness
        self._elements, self._shape = elements.reshape(len(elements), -1), (-1, *elements.shape[1:])

    def tile(self, tile: int) -> tuple[Floats, TileCut | TileFactor, TileColumns]:
        plan, layout, setting = self._plan, self._layout, self._setting
        functions, loads = (
            part.arrays if part and len(row(part.present, tile)) else _ABSENT
            for part in (plan.functions, plan.loads)
        )
        stiffness, shared, corners, constraints, *columns = _cut_tile(
            tile, row(layout.cells, tile), row(layout.nodes, tile), self._elements,
            layout.on_skeleton, layout.corners,
            setting.constraints.arrays, row(setting.constraints.present, tile),
            functions, loads, row(plan.tile_columns, tile),
            setting.weights.arrays, row(setting.weights.present, tile),
        )  # fmt: skip
        source = self._factors.get(tile) or TileCut(
            layout.local_cell_nodes(tile), shared, corners, layout.leaf, constraints
        )
        return stiffness.reshape(self._shape), source, TileColumns(*columns)

    def patch(self, group: int) -> tuple[PatchProblem]:
        plan, setting = self._plan, self._setting
        tiles, loaded = row(plan.tiles, group), row(plan.load_tiles, group)
        slots = plan.load_slots[plan.load_tiles.indptr[group] :][: len(loaded)].tolist()
        arrays = _cut_patch(
            tiles, loaded, setting.kept.indptr, setting.kept.indices, setting.kinds,
            setting.sharing, self._layout.positions,
            plan.tile_columns.indptr, plan.tile_columns.indices,
        )  # fmt: skip
        loads = [self._loads[t].condensed[s] for t, s in zip(loaded.tolist(), slots, strict=True)]
        schur = [self._factors[tile].schur for tile in tiles.tolist()]
        return (PatchProblem(*arrays, row(plan.patch_columns, group), loads, schur),)

    def extension(self, tile: int) -> tuple[Any, ...]:
        plan, factor, loads = self._plan, self._factors[tile], self._loads[tile]
        covering = slice(plan.cover.indptr[tile], plan.cover.indptr[tile + 1])
        kept, places = gather(
            len(factor.schur.array),
            row(plan.block_columns, tile),
            loads.trace,
            row(plan.tile_columns, tile),
            plan.cover.indices[covering],
            plan.offsets[covering],
            self._solutions[0],
            self._solutions[1],
            plan.patch_columns.indptr,
            plan.patch_columns.indices,
        )
        cells = row(self._layout.cells, tile)
        stiffness = _cell_matrices(self._elements, cells).reshape(self._shape)
        return stiffness, factor[1:6], kept, loads.particular, places, self._with_matrix
