"""The order of the work, and what it will cost in time and memory."""

import numpy as np

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.assembly import MATRIX_ENTRIES_AT_ONCE
from meshfree_pum.correctors.plan import Plan
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.runtime import require_memory

# Finished factors and patch solutions up to this size stay with a space, for source correctors
# and updates. A larger build runs in waves across the domain, and frees them as it goes.
KEPT_BYTES = 2**29
_WAVES = 48


class Schedule:
    """The waves of a plan, and estimates for it. Times are in arbitrary units, sizes in bytes."""

    def __init__(self, plan: Plan, workers: int) -> None:
        problem, tiling, dim = plan.problem, plan.problem.tiling, plan.problem.operator.cells.dim
        nodes, kept = np.diff(tiling.nodes.indptr) * 1.0, np.diff(problem.kept.indptr) * 1.0
        columns = np.diff(plan.block_columns.indptr) * 1.0
        solved = np.diff(plan.patch_columns.indptr) * 1.0
        skeleton, constraints = plan.tiles @ kept / 2, problem.constraints.present
        # A patch's widest front: a cut through it, and all of its constraints.
        front = (plan.tiles @ nodes) ** (1 - 1 / dim) + plan.tiles @ (
            constraints @ (1 / np.maximum(constraints.sum(axis=0), 1))
        )
        self.condense: Floats = 3 * kept**2 + kept**3 / 200 + 100 * nodes
        self.solve: Floats = 4 * plan.tiles @ kept**2 + front**3 / 3 + skeleton * solved * 10
        self.extend: Floats = nodes * columns * (10 + columns / 20)

        tile_bytes = 8 * (1.5 * kept**2 + 30 * nodes)
        matrix_bytes = 8 * (columns @ columns)
        patch_bytes = skeleton * (np.dtype(plan.precision).itemsize * solved / 2 + 16)
        self.keep = bool(tile_bytes.sum() + patch_bytes.sum() + matrix_bytes <= KEPT_BYTES)
        if not self.keep:
            matrix_bytes = min(matrix_bytes, 8 * MATRIX_ENTRIES_AT_ONCE)
        count = 1 if self.keep else max(1, min(_WAVES, len(plan.keys) // (4 * workers)))
        along = tiling.places[:, np.argmax(np.ptp(tiling.places[:, :dim], axis=0))]
        order = np.argsort(plan.tiles @ along / np.diff(plan.tiles.indptr), kind="stable")
        self.waves: list[Ints] = np.array_split(order, count)

        # A tile lives from the first wave that needs it to the last; a patch as long as its tiles.
        wave = np.empty(len(order), np.int64)
        wave[order] = np.repeat(np.arange(count), [len(part) for part in self.waves])
        born, dies = np.full(tiling.count, count - 1), np.zeros(tiling.count, np.int64)
        np.minimum.at(born, plan.tiles.indices, wave[row_of_entry(plan.tiles)])
        np.maximum.at(dies, plan.tiles.indices, wave[row_of_entry(plan.tiles)])
        ends = np.zeros(len(order), np.int64)
        np.maximum.at(ends, row_of_entry(plan.tiles), dies[plan.tiles.indices])
        passing = max(
            tile_bytes[(born <= now) & (now <= dies)].sum()
            + patch_bytes[(wave <= now) & (now <= ends)].sum()
            for now in range(count)
        )
        self.basis_bytes = float(plan.basis_entries * np.dtype(plan.precision).itemsize)
        working = 8 * min(workers, len(order)) * (14 * front**2 + skeleton * solved).max(initial=0)
        size = plan.block_columns.shape[1]
        coarse = 36 * min(size**2, 2**dim * plan.block_columns.nnz / tiling.count * size)
        self.peak_bytes = float(self.basis_bytes + passing + matrix_bytes + working + coarse)
        self._share = plan.tiles.nnz / max(np.prod(plan.tiles.shape), 1)

    def require_memory(self) -> None:
        require_memory(
            self.peak_bytes,
            f"This build, whose basis alone takes {self.basis_bytes / 2**30:.1f} GiB,",
            f"Its patches cover {self._share:.0%} of the domain on average: use smaller patches, "
            "more points (which makes each patch smaller), fewer workers, or a coarser h.",
        )
