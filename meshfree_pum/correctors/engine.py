"""The corrector engine: condense each tile once, solve each patch on its skeleton, extend once."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.correctors.assembly import RunningSum, assemble, in_batches
from meshfree_pum.correctors.basis import Basis, Block
from meshfree_pum.correctors.changes import changed_tiles
from meshfree_pum.correctors.costs import Costs
from meshfree_pum.correctors.patch import PatchSolution, solve_patch
from meshfree_pum.correctors.plan import Plan
from meshfree_pum.correctors.progress import progress_bar
from meshfree_pum.correctors.tasks import Tasks
from meshfree_pum.correctors.tile import (
    TileFactor,
    TileLoads,
    condense,
    extend,
    project,
)
from meshfree_pum.linalg.sparse import Held, row
from meshfree_pum.runtime import Runner


class Correction:
    """Carries out a plan. Afterwards `basis` holds the corrected columns.

    With `with_matrix`, `stiffness` is their Galerkin matrix. `previous` is a finished correction
    with the same tiles and PU2, of which everything is reused that the change does not touch;
    `factors` are tile factors that are known to hold for this plan's setting.
    """

    def __init__(
        self,
        plan: Plan,
        runner: Runner,
        *,
        progress: bool | None = False,
        with_matrix: bool = False,
        previous: "Correction | None" = None,
        factors: dict[int, TileFactor] | None = None,
    ) -> None:
        self.plan, self._with_matrix = plan, with_matrix
        self._layout = plan.setting.layout
        self.factors: dict[int, TileFactor] = dict(factors or {})
        self._loads: dict[int, TileLoads] = {}
        self._solutions: dict[int, PatchSolution] = {}
        self._blocks: dict[int, Block] = {}
        self._matrices: dict[int, Held] = {}
        self._solution_at = np.zeros((2, len(plan.keys)), np.int64)
        self._unsummed = np.ones(self._layout.n_tiles, bool)
        self.seconds: dict[str, float] = defaultdict(float)
        self.tasks: Counter[str] = Counter()

        costs = Costs(plan, runner.workers)
        costs.require_memory()
        if previous is not None:
            self._adopt(previous)
        self._sum = RunningSum(plan.block_columns.shape[1])
        self._run(runner, costs, progress)
        self.stiffness = self._sum.total()
        del self._sum
        blocks = [self._blocks[tile] for tile in range(self._layout.n_tiles)]
        self.basis = Basis(blocks, plan.block_columns, self._layout.owner)

    def make_tasks(self) -> Tasks:
        return Tasks(self.plan, self.factors, self._loads, self._solution_at, self._with_matrix)

    def _adopt(self, old: "Correction") -> None:
        plan = self.plan
        refactor, reload = changed_tiles(old.plan, plan)
        self.factors = {t: done for t, done in old.factors.items() if not refactor[t]}
        self._loads = {t: done for t, done in old._loads.items() if not reload[t]}
        stale = plan.tiles @ refactor | plan.load_tiles @ reload
        before = {key: group for group, key in enumerate(old.plan.keys)}
        gone = np.ones(len(before), bool)
        for group, key in enumerate(plan.keys):
            if stale[group] or key not in before:
                stale[group] = True
                continue
            gone[before[key]] = False
            if before[key] in old._solutions:
                self._store_solution(group, old._solutions[before[key]])
        for tile in np.flatnonzero(~(plan.cover @ stale | old.plan.cover @ gone)).tolist():
            self._blocks[tile] = old._blocks[tile]
            if tile in old._matrices:
                self._matrices[tile] = old._matrices[tile]

    def _run(self, runner: Runner, costs: Costs, progress: bool | None) -> None:
        plan, count = self.plan, self._layout.n_tiles
        for tile in np.flatnonzero(np.diff(plan.cover.indptr) == 0).tolist():
            nodes = row(self._layout.nodes, tile)
            self._blocks[tile] = Block(nodes, Held(np.empty((len(nodes), 0))))
            self._matrices[tile] = Held(np.empty((0, 0)))
        unextended = ~_among(self._blocks, count)
        unsolved = plan.tiles @ unextended & ~_among(self._solutions, len(plan.keys))
        uncondensed = (plan.cover @ unsolved | unextended) & ~_among(self._loads, count)
        total = costs.condense @ uncondensed + costs.solve @ unsolved + costs.extend @ unextended

        tasks = self.make_tasks()
        with progress_bar(progress, total) as advance:

            def stage(name: str, function: Callable[..., Any], task: Any, items: Ints) -> Any:
                cost, start = getattr(costs, name), time.perf_counter()
                results = runner.map(function, task, items.tolist(), lambda i: advance(cost[i]))
                self.seconds[name] += time.perf_counter() - start
                self.tasks[name] += len(items)
                return zip(items.tolist(), results, strict=True)

            for wave in costs.waves:
                groups = wave[unsolved[wave]]
                unsolved[groups] = False
                ready = unextended & ~(plan.cover @ unsolved)
                needed = uncondensed & (plan.cover @ _among(groups, len(unsolved)) | ready)
                uncondensed &= ~needed
                unextended &= ~ready
                for tile, done in stage("condense", condense, tasks.tile, np.flatnonzero(needed)):
                    self.factors[tile], self._loads[tile] = done
                for group, solution in stage("solve", solve_patch, tasks.patch, groups):
                    self._store_solution(group, solution)
                for tiles in in_batches(plan.block_columns, np.flatnonzero(ready)):
                    for tile, done in stage("extend", extend, tasks.extension, tiles):
                        self._store_block(tile, *done)
                    if not costs.keep:
                        self._sum_matrices(runner, list(self._matrices))
                        self._matrices.clear()
                if not costs.keep:
                    self._free(unextended, unsolved)
        for tiles in in_batches(plan.block_columns, np.flatnonzero(self._unsummed)):
            self._sum_matrices(runner, tiles.tolist())
            if not costs.keep:
                self._matrices.clear()

    def _sum_matrices(self, runner: Runner, tiles: list[int]) -> None:
        """Add the tiles' Galerkin matrices to `stiffness`, making any that were not kept."""
        if not (self._with_matrix and tiles):
            return
        lacking, start = [tile for tile in tiles if tile not in self._matrices], time.perf_counter()
        system = self.plan.setting.system

        def task(tile: int) -> tuple[Any, ...]:
            cells, block = row(self._layout.cells, tile), self._blocks[tile]
            rows = block.rows(system.cell_nodes[cells])
            return system.element_stiffness[cells], rows, np.empty(0), block.values.array

        for tile, matrix in zip(lacking, runner.local().map(project, task, lacking), strict=True):
            self._matrices[tile] = Held(matrix)
        self._sum.add(assemble(self.plan.block_columns[tiles], [self._matrices[t] for t in tiles]))
        self._unsummed[tiles] = False
        self.seconds["assemble"] += time.perf_counter() - start

    def _store_solution(self, group: int, solution: PatchSolution) -> None:
        self._solutions[group] = solution
        self._solution_at[:, group] = solution.values.address, solution.rows.address

    def _store_block(self, tile: int, values: Floats, matrix: Floats | None) -> None:
        nodes = np.empty(len(values), np.int64)
        nodes[self.factors[tile].rank] = row(self._layout.nodes, tile)
        self._blocks[tile] = Block(nodes, Held(values))
        if matrix is not None:
            self._matrices[tile] = Held(matrix)

    def _free(self, unextended: Bools, unsolved: Bools) -> None:
        """Drop what no later wave needs."""
        needed = unextended | self.plan.cover @ unsolved
        for tile in [tile for tile in self.factors if not needed[tile]]:
            del self.factors[tile]
            self._loads.pop(tile, None)
        needed = self.plan.tiles @ unextended
        for group in [group for group in self._solutions if not needed[group]]:
            del self._solutions[group]


def _among(indices: Any, count: int) -> Bools:
    mask = np.zeros(count, bool)
    mask[list(indices)] = True
    return mask
