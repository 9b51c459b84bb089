"""The store of tiles on a cluster: each step becomes tasks, and only handles come back.

A neighbourhood's tiles are condensed, extended and kept on one worker. Its patches are solved
there too, from the skeletons of the tiles around. Those skeletons, and the patches' solutions on
them, are all that goes from worker to worker. Nothing is scattered: every parcel is the result of a
task, so that Dask can make it again.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Bools, Ints
from meshfree_pum.cluster import tasks
from meshfree_pum.cluster.basis import ClusterBasis, spread
from meshfree_pum.cluster.parcels import Job
from meshfree_pum.cluster.placement import Placement
from meshfree_pum.cluster.tasks import ALPHA, BLOCK, CORRECTORS, MATRIX, SKELETON, TILE, Step
from meshfree_pum.cluster.workers import Handle, Workers
from meshfree_pum.correctors import Plan
from meshfree_pum.correctors.assembly import RunningSum
from meshfree_pum.correctors.changes import unchanged
from meshfree_pum.correctors.schedule import Schedule
from meshfree_pum.correctors.store import Wave, among
from meshfree_pum.linalg.sparse import row
from meshfree_pum.runtime.progress import progress_bar

Shelf = dict[int, Handle]
"""For each tile or patch, the parcel that holds it."""
_WAVES_AHEAD = 3  # are submitted before the oldest is awaited, so that no worker runs dry
_FIRST = 2**30  # the priority of taking a parcel apart, which frees it


class ClusterStore:
    """What `TileStore` is, on `workers`. The tiles that `factorised` has kept hold here too."""

    def __init__(
        self, plan: Plan, workers: Workers, with_matrix: bool, factorised: "ClusterStore | None"
    ) -> None:
        self.plan, self._workers, self._with_matrix = plan, workers, with_matrix
        self._count, self._schedule = plan.problem.tiling.count, Schedule(plan, 1)
        threads, excess = workers.threads(), self._schedule.basis_bytes / workers.memory()
        self._placement = Placement(plan.problem.tiling, threads, excess)
        # A patch is solved where the middle one of its loaded tiles is.
        starts = plan.load_tiles.indptr
        self._seat = plan.load_tiles.indices[(starts[:-1] + starts[1:]) // 2]
        self.factors: Shelf = factorised.factors | factorised.tiles if factorised else {}
        """Tiles whose loads are not this plan's."""
        self.tiles: Shelf = {}
        self.skeletons: Shelf = {}
        self.correctors: Shelf = {}
        self.blocks: Shelf = {}
        self.alphas = np.full(plan.problem.patches.shape[0], np.inf)
        self._sum = RunningSum(plan.block_columns)
        self._exports: dict[tuple[Handle, int], Handle] = {}
        self._awaited: list[Any] = []
        self._wave = 0

    def adopt(self, old: "ClusterStore", cells: Ints) -> None:
        """Take over what still holds from a store with the same tiles and PU2; `cells` changed."""
        same = unchanged(old.plan, self.plan, cells)

        def kept(mask: Bools) -> dict[int, int]:
            return {tile: tile for tile in np.flatnonzero(mask).tolist()}

        self.factors = self._taken(old.tiles, TILE, kept(same.factors & ~same.loads))
        self.tiles = self._taken(old.tiles, TILE, kept(same.loads))
        self.skeletons = self._taken(old.skeletons, SKELETON, kept(same.loads))
        self.correctors = self._taken(old.correctors, CORRECTORS, same.groups)
        self.blocks = self._taken(old.blocks, BLOCK, kept(same.blocks))
        self.alphas[same.functions] = old.alphas[same.functions]

    def waves(self, progress: bool | None) -> Iterator[Wave]:
        """The work that is missing. In each wave, each thread solves one neighbourhood."""
        plan, schedule, placement = self.plan, self._schedule, self._placement
        adopted = among(self.blocks, self._count)
        unextended = (np.diff(plan.cover.indptr) > 0) & ~adopted
        unsolved = plan.tiles @ unextended & ~among(self.correctors, len(plan.keys))
        uncondensed = (plan.cover @ unsolved | unextended) & ~among(self.tiles, self._count)

        def left() -> float:
            work = schedule.condense @ uncondensed + schedule.extend @ unextended
            return float(work + schedule.solve @ unsolved)

        def with_neighbours(tiles: Bools) -> Bools:
            return np.isin(placement.neighbourhood, placement.neighbourhood[tiles])

        running: deque[tuple[list[Any], float]] = deque()
        with progress_bar(progress, left()) as advance:
            for self._wave in range(placement.rounds):
                before, groups = left(), unsolved & (placement.round[self._seat] == self._wave)
                unsolved &= ~groups
                ready = unextended & ~with_neighbours(plan.cover @ unsolved & unextended)
                needed = uncondensed & with_neighbours(plan.cover @ groups | ready)
                uncondensed &= ~needed
                unextended &= ~ready
                yield Wave(*map(np.flatnonzero, (needed, groups, ready)))
                self._free(unextended, plan.cover @ unsolved, plan.tiles @ unextended)
                running.append((self._awaited, before - left()))
                self._awaited = []
                self._collect(running, _WAVES_AHEAD, advance)
            self._collect(running, 0, advance)
        if self._with_matrix and adopted.any():
            operator, tiles = plan.problem.operator, np.flatnonzero(adopted)
            part = self.basis().galerkin_matrix(
                tiles, lambda cells: (operator.stiffness.take(cells), operator.sums_on(cells))
            )
            self._sum.add_sparse(part)

    def condense(self, step: Step, tiles: Ints) -> None:
        plan = self.plan
        for batch, worker in self._placement.batches(tiles, tiles):
            work = {
                tile: (
                    None if tile in self.factors else plan.cut(tile),
                    plan.columns(tile),
                    plan.entries(row(plan.problem.kept, tile)),
                )
                for tile in batch.tolist()
            }
            known = _holding(self.factors, batch)
            both = self._run(Job(tasks.condense, step, work), "condense", known, batch, worker)
            # Apart, so that the skeletons can travel and be freed on their own.
            inner = Job(tasks.pick, TILE, batch)
            inner = inner if self._schedule.keep else Job(tasks.interiors, batch)
            self.tiles |= _shelved(self._derive(both, inner, "tiles"))
            self.skeletons |= _shelved(self._pick(both, SKELETON, batch, "skeletons"))

    def solve(self, step: Step, groups: Ints) -> None:
        plan = self.plan
        for batch, worker in self._placement.batches(groups, self._seat[groups]):
            work = {
                group: (plan.outline(group)[0], row(plan.tiles, group), row(plan.load_tiles, group))
                for group in batch.tolist()
            }
            inputs = [
                self._export(handle, SKELETON, worker, plan.cover, self._seat)
                for handle in _holding(self.skeletons, np.unique(plan.tiles[batch].indices))
            ]
            job = Job(tasks.solve, step, plan.problem.kind, work, plan.precision)
            solved = self._run(job, "solve", inputs, batch, worker)
            self.correctors |= _shelved(solved)
            self._awaited.append(self._derive(solved, Job(tasks.alphas), "alphas").future)

    def extend(self, step: Step, tiles: Ints) -> None:
        plan = self.plan
        for batch, worker in self._placement.batches(tiles, tiles):
            work = {tile: (plan.covering(tile), row(plan.cover, tile)) for tile in batch.tolist()}
            inputs = _holding(self.tiles, batch) + [
                self._export(handle, CORRECTORS, worker, plan.tiles, np.arange(self._count))
                for handle in _holding(self.correctors, np.unique(plan.cover[batch].indices))
            ]
            job = Job(tasks.extend, step, work, plan.precision, self._with_matrix)
            blocks = self._run(job, "extend", inputs, batch, worker)
            if self._with_matrix:
                self._awaited.append(self._pick(blocks, MATRIX, np.zeros(1, int), "matrix").future)
                blocks = self._pick(blocks, BLOCK, batch, "blocks")
            self.blocks |= _shelved(blocks)
            # Whatever fails must fail in the build, and not in the first query.
            self._awaited.append(self._pick(blocks, BLOCK, batch[:0], "done").future)

    def basis(self) -> ClusterBasis:
        return ClusterBasis(self.plan, self.blocks, self._workers)

    def stiffness(self) -> sparse.csr_array:
        """The Galerkin matrix of the corrected columns."""
        return self._sum.total()

    def _run(self, job: Job, name: str, inputs: list[Handle], numbers: Ints, worker: int) -> Handle:
        home = self._placement.addresses[worker]
        return Handle(self._workers.submit(job, name, inputs, home, -self._wave), numbers, home)

    def _derive(self, source: Handle, job: Job, name: str, numbers: Ints | None = None) -> Handle:
        """A small job on one parcel, which Dask runs wherever that is."""
        future = self._workers.submit(job, name, [source], None, _FIRST)
        return Handle(future, source.numbers if numbers is None else numbers, source.home)

    def _pick(self, source: Handle, sort: int, numbers: Ints, name: str) -> Handle:
        return self._derive(source, Job(tasks.pick, sort, numbers), name, numbers)

    def _export(
        self, source: Handle, sort: int, worker: int, users: sparse.csr_array, seat: Ints
    ) -> Handle:
        """The part of a parcel that `worker` needs: the items with one of their `users` there."""
        if source.home == self._placement.addresses[worker]:
            return source
        if (source, worker) not in self._exports:
            own = users[source.numbers]
            there = self._placement.worker[seat[own.indices]] == worker
            wanted = np.unique(source.numbers.repeat(np.diff(own.indptr))[there])
            self._exports[source, worker] = self._pick(source, sort, wanted, "export")
        return self._exports[source, worker]

    def _taken(self, shelf: Shelf, sort: int, renamed: Mapping[int, int]) -> Shelf:
        """The items that `renamed` gives a new number, in parcels that hold nothing else."""
        result: Shelf = {}
        for handle in dict.fromkeys(shelf.values()):
            old = np.array([n for n in handle.numbers.tolist() if n in renamed], np.int64)
            new = np.array([renamed[n] for n in old.tolist()], np.int64)
            if np.array_equal(new, handle.numbers) and np.array_equal(old, new):
                result |= _shelved(handle)
            elif len(old):
                job = Job(tasks.pick, sort, old, new)
                result |= _shelved(self._derive(handle, job, "adopted", new))
        return result

    def _collect(
        self, running: deque[tuple[list[Any], float]], ahead: int, advance: Callable[[float], None]
    ) -> None:
        """Wait for all waves but the last few, and take in their α and Galerkin matrices."""
        while len(running) > ahead:
            futures, work = running.popleft()
            for items in self._workers.fetch(futures):
                for (sort, number), value in items.items():
                    if sort == ALPHA:
                        self.alphas[list(self.plan.keys[number][1:])] = value
                    else:
                        self._sum.add_sparse(spread(value, self.plan.block_columns.shape[1]))
            advance(work)

    def _free(self, tiles: Bools, skeletons: Bools, groups: Bools) -> None:
        """Let go of all else. Dask holds a parcel until the tasks that need it have run."""
        shelves = (self.tiles, tiles), (self.skeletons, skeletons), (self.correctors, groups)
        for shelf, needed in shelves:
            done = {h for h in set(shelf.values()) if not needed[h.numbers].any()}
            self._exports = {key: h for key, h in self._exports.items() if key[0] not in done}
            for handle in () if self._schedule.keep else done:
                for number in handle.numbers.tolist():
                    del shelf[number]


def _shelved(handle: Handle) -> Shelf:
    return dict.fromkeys(handle.numbers.tolist(), handle)


def _holding(shelf: Shelf, numbers: Ints) -> list[Handle]:
    return list(dict.fromkeys(shelf[number] for number in numbers.tolist() if number in shelf))
