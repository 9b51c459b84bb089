"""Who needs what: the index structure of a set of corrector problems, and each task's arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.loops import add_at, add_correctors
from meshfree_pum.correctors.patch import Correctors, Patch, PatchLoad
from meshfree_pum.correctors.problem import CorrectorProblem
from meshfree_pum.correctors.tile import Columns, Loads, Tile, TileCut
from meshfree_pum.linalg.cholesky import addresses
from meshfree_pum.linalg.sparse import pattern, pattern_of, row, row_of_entry, take_rows
from meshfree_pum.operators import TiledMatrix


class Plan:
    """The work that corrects the columns of `functions` (N, n) and adds those for `loads` (N, n).

    PU2 functions with the same patch form one group, solved once. Groups that no column loads are
    left out. `alphas` (n2,) are the α that an earlier run chose; without them the first columns
    must be the coarse functions, which choose. All matrices here are patterns.
    """

    def __init__(
        self,
        problem: CorrectorProblem,
        functions: TiledMatrix | None,
        loads: TiledMatrix | None,
        alphas: Floats | None = None,
    ) -> None:
        self.problem, self._alphas, tiling = problem, alphas, problem.tiling
        self.functions, self.loads = functions, loads
        first, *others = (part.present for part in (self.functions, self.loads) if part)
        self.tile_columns = pattern(sum(others, first))

        # One load for each PU2 function in each tile that has columns.
        present = problem.weights.present
        tile = row_of_entry(present)
        live = np.diff(self.tile_columns.indptr)[tile] > 0
        slot, function = (
            (np.arange(present.nnz) - present.indptr[tile])[live],
            present.indices[live],
        )
        members: dict[bytes, list[int]] = {}
        for i in np.unique(function).tolist():
            members.setdefault(row(problem.patches, i).tobytes(), []).append(i)
        self.keys: list[tuple[Any, ...]] = [
            (tiles, *functions) for tiles, functions in members.items()
        ]
        group_of = np.zeros(present.shape[1], np.int64)
        for group, key in enumerate(self.keys):
            group_of[list(key[1:])] = group
        self.tiles = pattern(problem.patches[np.array([key[1] for key in self.keys], int)])
        order = np.argsort(group_of[function], kind="stable")
        starts = np.searchsorted(group_of[function][order], np.arange(len(self.keys) + 1))
        self.load_tiles = pattern_of(starts, tile[live][order], tiling.count)
        self.load_slots = slot[order]

        self.patch_columns = pattern(self.load_tiles @ self.tile_columns)
        # The groups that cover each tile, and where the tile's unknowns start in each of them.
        ends = np.concatenate([[0], np.cumsum(np.diff(problem.kept.indptr)[self.tiles.indices])])
        groups = row_of_entry(self.tiles)
        order = np.argsort(self.tiles.indices, kind="stable")
        starts = np.searchsorted(self.tiles.indices[order], np.arange(tiling.count + 1))
        self.cover = pattern_of(starts, groups[order], len(self.keys))
        self.offsets = (ends[:-1] - ends[self.tiles.indptr[groups]])[order]
        self.block_columns = pattern(self.cover @ self.patch_columns)
        self.basis_entries = int(np.diff(tiling.nodes.indptr) @ np.diff(self.block_columns.indptr))
        self.precision: type[np.floating] = np.float64
        """Of the stored blocks and patch solutions. All arithmetic is in double precision."""

    def cut(self, tile: int) -> TileCut:
        problem, tiling = self.problem, self.problem.tiling
        cells, nodes, fine = row(tiling.cells, tile), row(tiling.nodes, tile), tiling.fine
        return TileCut(
            nodes,
            tiling.cell_nodes(tile),
            problem.operator.stiffness.take(cells),
            problem.operator.sums_on(cells),
            tiling.on_skeleton[nodes],
            fine.corners.take(cells, axis=0),
            fine.leaf,
            problem.constraints.on(tile),
        )

    def columns(self, tile: int) -> Columns:
        own, nodes = row(self.tile_columns, tile), row(self.problem.tiling.nodes, tile)
        functions, loads = np.zeros((len(nodes), len(own))), np.empty((0, len(own)))
        if self.functions:
            functions = self.functions.on(tile, own)
        if self.loads and len(row(self.loads.present, tile)):
            loads = self.loads.on(tile, own)
        return Columns(
            functions,
            loads,
            self.problem.weights.on(tile).T.copy(),
            int(own.searchsorted(self.problem.dim)),
        )

    def patch(self, group: int, tiles: Sequence[Tile], loads: Sequence[Loads]) -> Patch:
        """The patch of a group, from its tiles and from the loads of its `load_tiles`."""
        kept, (roles, sharing) = self.problem.kept, self.problem.roles
        own, columns = row(self.tiles, group), row(self.patch_columns, group)
        first, unknowns = take_rows(kept.indptr, kept.indices, own)
        loaded, slots = (
            row(self.load_tiles, group),
            self.load_slots[self.load_tiles.indptr[group] :],
        )
        right_sides = [
            PatchLoad(
                start,
                columns.searchsorted(row(self.tile_columns, tile)),
                load.condensed[slot],
            )
            for tile, start, slot, load in zip(
                loaded, first[own.searchsorted(loaded)], slots, loads, strict=False
            )
        ]
        places, schur = self.problem.tiling.places[own], [tile.schur for tile in tiles]
        return Patch(
            first,
            unknowns,
            roles[unknowns],
            sharing[unknowns],
            places,
            schur,
            right_sides,
            len(columns),
            int(columns.searchsorted(self.problem.dim)),
            sum(load.energies[slot] for load, slot in zip(loads, slots, strict=False)),
            np.nan if self._alphas is None else self._alphas[self.keys[group][1]],
            self.problem.surroundings.of(own, unknowns),
        )

    def on_skeleton(
        self, tile: int, loads: Loads, correctors: Sequence[Correctors]
    ) -> tuple[Floats, Ints]:
        """φ + Σ_i Q_i φ on a tile's kept unknowns, and the places of the tile's own columns."""
        columns, covering = row(self.block_columns, tile), self.cover.indptr[tile : tile + 2]
        total = np.zeros((len(row(self.problem.kept, tile)), len(columns)))
        places = columns.searchsorted(row(self.tile_columns, tile))
        add_at(total, np.arange(len(total)), places, loads.trace)
        add_correctors(
            total, columns, row(self.cover, tile), self.offsets[slice(*covering)],
            addresses([q.values for q in correctors]), addresses([q.rows for q in correctors]),
            self.patch_columns.indptr, self.patch_columns.indices, np.empty(0, self.precision),
        )  # fmt: skip
        return total, places
