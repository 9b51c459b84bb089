"""Who needs what: the index structure of a set of corrector problems, and each task's arguments."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.outlines import Covering, Entries, Outline
from meshfree_pum.correctors.patch import Patch
from meshfree_pum.correctors.problem import CorrectorProblem
from meshfree_pum.correctors.tile import Columns, Loads, Tile, TileCut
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
        outline, unknowns = self.outline(group)
        return outline.patch(self.entries(unknowns), [tile.schur for tile in tiles], loads)

    def entries(self, unknowns: Ints) -> Entries:
        roles, sharing = self.problem.roles
        scales = self.problem.surroundings.scales(unknowns)
        return Entries(unknowns, roles[unknowns], sharing[unknowns], scales)

    def outline(self, group: int) -> tuple[Outline, Ints]:
        """The outline of a group's patch, and its tiles' kept unknowns, one after the other."""
        kept, own = self.problem.kept, row(self.tiles, group)
        columns, loaded = row(self.patch_columns, group), row(self.load_tiles, group)
        first, unknowns = take_rows(kept.indptr, kept.indices, own)
        outline = Outline(
            first,
            self.problem.tiling.places[own],
            first[own.searchsorted(loaded)],
            [columns.searchsorted(row(self.tile_columns, tile)) for tile in loaded],
            self.load_slots[slice(*self.load_tiles.indptr[group : group + 2])],
            len(columns),
            int(columns.searchsorted(self.problem.dim)),
            np.nan if self._alphas is None else self._alphas[self.keys[group][1]],
            self.problem.surroundings.of(own, unknowns),
        )
        return outline, unknowns

    def covering(self, tile: int) -> Covering:
        columns, solved = row(self.block_columns, tile), self.patch_columns
        return Covering(
            len(row(self.problem.kept, tile)),
            columns,
            columns.searchsorted(row(self.tile_columns, tile)),
            self.offsets[slice(*self.cover.indptr[tile : tile + 2])],
            *take_rows(solved.indptr, solved.indices, row(self.cover, tile)),
        )
