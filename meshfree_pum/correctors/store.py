"""The store of tiles: it runs the method's steps, keeps their results, and frees them in time."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Bools, Ints
from meshfree_pum.correctors.assembly import RunningSum, block_matrices, in_batches
from meshfree_pum.correctors.basis import Basis
from meshfree_pum.correctors.changes import unchanged
from meshfree_pum.correctors.patch import Correctors
from meshfree_pum.correctors.plan import Plan
from meshfree_pum.correctors.schedule import Schedule
from meshfree_pum.correctors.tile import Block, Loads, Tile
from meshfree_pum.linalg import Pinned
from meshfree_pum.linalg.sparse import row
from meshfree_pum.runtime import Runner, clock
from meshfree_pum.runtime.memory import release_freed_memory
from meshfree_pum.runtime.progress import progress_bar

Step = Callable[..., Any]


class Wave(NamedTuple):
    tiles: Ints  # to condense
    patches: Ints  # to solve
    finished: Ints  # tiles whose patches are then all solved


class TileStore:
    """The finished work on `plan`. With `with_matrix`, it also sums the Galerkin matrix.

    `tiles` are factorised tiles that are known to hold for the plan's problem.
    """

    def __init__(
        self, plan: Plan, runner: Runner, with_matrix: bool = False, tiles: Mapping[int, Tile] = {}
    ) -> None:
        self.plan, self._runner, self._with_matrix = plan, runner, with_matrix
        self._schedule, self._count = Schedule(plan, runner.workers), plan.problem.tiling.count
        self._schedule.require_memory()
        self.tiles = dict(tiles)
        self.loads: dict[int, Loads] = {}
        self.correctors: dict[int, Correctors] = {}
        self.blocks: dict[int, Block] = {}
        self.matrices: dict[int, Pinned] = {}
        self.alphas = np.full(plan.problem.patches.shape[0], np.inf)
        """The α of each PU2 function's patch."""
        self._sum, self._unsummed = RunningSum(plan.block_columns), np.ones(self._count, bool)
        self._advance: Callable[[float], None] = lambda work: None
        self.seconds: dict[str, float] = defaultdict(float)
        self.tasks: Counter[str] = Counter()

    def adopt(self, old: "TileStore", cells: Ints) -> None:
        """Take over what still holds from a store with the same tiles and PU2; `cells` changed."""
        same = unchanged(old.plan, self.plan, cells)
        self.tiles = {t: tile for t, tile in old.tiles.items() if same.factors[t]}
        self.loads = {t: loads for t, loads in old.loads.items() if same.loads[t]}
        self.alphas[same.functions] = old.alphas[same.functions]
        self.correctors = {
            group: old.correctors[was]
            for was, group in same.groups.items()
            if was in old.correctors
        }
        for tile in np.flatnonzero(same.blocks).tolist():
            self.blocks[tile] = old.blocks[tile]
            if tile in old.matrices:
                self.matrices[tile] = old.matrices[tile]

    def waves(self, progress: bool | None) -> Iterator[Wave]:
        """The work that is missing. A large build sweeps the domain, and frees what is done."""
        plan, count, schedule = self.plan, self._count, self._schedule
        for tile in np.flatnonzero(np.diff(plan.cover.indptr) == 0).tolist():
            nodes = row(plan.problem.tiling.nodes, tile)
            self.blocks[tile] = Block(nodes, Pinned(np.empty((len(nodes), 0), plan.precision)))
            self.matrices[tile] = Pinned(np.empty((0, 0)))
        unextended = ~among(self.blocks, count)
        unsolved = plan.tiles @ unextended & ~among(self.correctors, len(plan.keys))
        uncondensed = (plan.cover @ unsolved | unextended) & ~among(self.loads, count)
        total = (
            schedule.condense @ uncondensed
            + schedule.solve @ unsolved
            + schedule.extend @ unextended
        )
        with progress_bar(progress, total) as self._advance:
            for wave in schedule.waves:
                groups = wave[unsolved[wave]]
                unsolved[groups] = False
                ready = unextended & ~(plan.cover @ unsolved)
                needed = uncondensed & (plan.cover @ among(groups, len(unsolved)) | ready)
                uncondensed &= ~needed
                unextended &= ~ready
                yield Wave(np.flatnonzero(needed), groups, np.flatnonzero(ready))
                if not schedule.keep:
                    self._free(unextended | plan.cover @ unsolved, plan.tiles @ unextended)
        self._sum_matrices(np.flatnonzero(self._unsummed))
        if not schedule.keep:
            release_freed_memory()
        self._runner = self._runner.local()  # an executor must not be kept alive by a space

    def condense(self, step: Step, tiles: Ints) -> None:
        def task(tile: int) -> tuple[Any, ...]:
            return self.tiles.get(tile) or self.plan.cut(tile), self.plan.columns(tile)

        for tile, done in self._map("condense", step, task, tiles):
            self.tiles[tile], self.loads[tile] = done

    def solve(self, step: Step, groups: Ints) -> None:
        def task(group: int) -> tuple[Any, ...]:
            tiles = [self.tiles[tile] for tile in row(self.plan.tiles, group).tolist()]
            loads = [self.loads[tile] for tile in row(self.plan.load_tiles, group).tolist()]
            return self.plan.problem.kind, self.plan.patch(group, tiles, loads), self.plan.precision

        for group, correctors in self._map("solve", step, task, groups):
            self.correctors[group] = correctors
            self.alphas[list(self.plan.keys[group][1:])] = correctors.alpha

    def extend(self, step: Step, tiles: Ints) -> None:
        def task(tile: int) -> tuple[Any, ...]:
            covering = [self.correctors[group] for group in row(self.plan.cover, tile).tolist()]
            loads, precision = self.loads[tile], self.plan.precision
            on_skeleton = self.plan.covering(tile).on_skeleton(loads, covering)
            return self.tiles[tile], loads, *on_skeleton, precision, self._with_matrix

        for batch in in_batches(self.plan.block_columns, tiles):
            for tile, (block, matrix) in self._map("extend", step, task, batch):
                self.blocks[tile] = block
                if matrix is not None:
                    self.matrices[tile] = Pinned(matrix)
            if not self._schedule.keep:
                self._sum_matrices(batch)

    def basis(self) -> Basis:
        blocks = [self.blocks[tile] for tile in range(self._count)]
        return Basis(blocks, self.plan.block_columns, self.plan.problem.tiling.owner)

    def stiffness(self) -> sparse.csr_array:
        """The Galerkin matrix of the corrected columns."""
        return self._sum.total()

    def _map(self, name: str, step: Step, task: Step, items: Ints) -> Iterator[tuple[int, Any]]:
        cost, start = getattr(self._schedule, name), clock()
        results = self._runner.map(step, task, items.tolist(), lambda i: self._advance(cost[i]))
        self.seconds[name] += clock() - start
        self.tasks[name] += len(items)
        return zip(items.tolist(), results, strict=True)

    def _sum_matrices(self, tiles: Ints) -> None:
        """Add the tiles' Galerkin matrices to the sum, making any that an earlier store freed."""
        start, problem = clock(), self.plan.problem
        for batch in in_batches(self.plan.block_columns, tiles) if self._with_matrix else ():
            lacking = [tile for tile in batch.tolist() if tile not in self.matrices]
            made = block_matrices(
                problem.tiling,
                self.blocks,
                lacking,
                problem.operator.on_cells,
                self._runner.local(),
            )
            self.matrices.update(zip(lacking, made, strict=True))
            take = self.matrices.__getitem__ if self._schedule.keep else self.matrices.pop
            self._sum.add(batch, [take(tile) for tile in batch.tolist()])
        self._unsummed[tiles] = False
        self.seconds["assemble"] += clock() - start

    def _free(self, tiles: Bools, groups: Bools) -> None:
        """Drop all but the given tiles and groups."""
        self.tiles = {t: tile for t, tile in self.tiles.items() if tiles[t]}
        self.loads = {t: loads for t, loads in self.loads.items() if tiles[t]}
        self.correctors = {group: q for group, q in self.correctors.items() if groups[group]}


def among(indices: Any, count: int) -> Bools:
    mask = np.zeros(count, bool)
    mask[list(indices)] = True
    return mask
