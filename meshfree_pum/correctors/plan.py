"""Who needs what: all the index structure of a set of corrector problems, before any arithmetic."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Ints
from meshfree_pum.correctors.layout import Layout, Spread
from meshfree_pum.correctors.patch import ANCHOR, MULTIPLIER, NODE
from meshfree_pum.fine import FineSystem
from meshfree_pum.linalg.sparse import pattern, pattern_of, row, row_of_entry


@dataclass(frozen=True)
class Setting:
    """What defines the corrector Q: the matrices, the constraints, PU2 and its patches."""

    system: FineSystem
    layout: Layout
    constraints: Spread  # C (nodes, ·), dealt out
    weights: Spread  # PU2 (cells, functions)
    patches: sparse.csr_array  # (PU2 functions, tiles)

    @cached_property
    def kept(self) -> sparse.csr_array:
        """Each tile's kept unknowns in its own order: node a as a, and constraint j as N + j."""
        nodes, constraints = self.layout.skeleton, self.constraints.present
        first = nodes.indptr + constraints.indptr
        labels = np.empty(first[-1], np.int64)
        labels[np.arange(nodes.nnz) + constraints.indptr[row_of_entry(nodes)]] = nodes.indices
        labels[np.arange(constraints.nnz) + nodes.indptr[row_of_entry(constraints) + 1]] = (
            self.layout.n_nodes + constraints.indices
        )
        return pattern_of(first, labels, self.layout.n_nodes + constraints.shape[1])

    @cached_property
    def kinds(self) -> Ints:
        """NODE, ANCHOR or MULTIPLIER, for each entry of `kept`."""
        multipliers = np.full(self.constraints.present.shape[1], MULTIPLIER)
        return np.concatenate([np.where(self.layout.anchors, ANCHOR, NODE), multipliers])[
            self.kept.indices
        ]

    @cached_property
    def sharing(self) -> Ints:
        """For each entry of `kept`, how many tiles a patch must hold for its node to be free."""
        multipliers = np.zeros(self.constraints.present.shape[1], np.int64)
        needed = np.where(self.layout.fixed, 0, self.layout.sharing)
        return np.concatenate([needed, multipliers])[self.kept.indices]

    def free_nodes(self, function: int) -> Ints:
        """The nodes at which the correctors of a PU2 function may differ from zero."""
        held = self.layout.nodes[row(self.patches, function)].indices
        nodes, counts = np.unique(held, return_counts=True)
        return nodes[(counts == self.layout.sharing[nodes]) & ~self.layout.fixed[nodes]]


class Plan:
    """The work that corrects the columns of `functions` (N, n) and adds those for `loads` (N, n).

    PU2 functions with the same patch form one group, solved once. Groups that no column loads are
    left out. All matrices here are patterns.
    """

    def __init__(self, setting: Setting, functions: Any, loads: Any) -> None:
        layout = setting.layout
        self.setting = setting
        self.functions = None if functions is None else layout.spread(functions)
        self.loads = None if loads is None else layout.deal(loads)
        first, *others = (part.present for part in (self.functions, self.loads) if part)
        self.tile_columns = pattern(sum(others, first))

        # One load for each PU2 function in each tile that has columns.
        present = setting.weights.present
        tile = row_of_entry(present)
        live = np.diff(self.tile_columns.indptr)[tile] > 0
        slot, function = (
            (np.arange(present.nnz) - present.indptr[tile])[live],
            present.indices[live],
        )
        members: dict[bytes, list[int]] = {}
        for i in np.unique(function).tolist():
            members.setdefault(row(setting.patches, i).tobytes(), []).append(i)
        self.keys: list[tuple[Any, ...]] = [
            (tiles, *functions) for tiles, functions in members.items()
        ]
        group_of = np.zeros(present.shape[1], np.int64)
        for group, key in enumerate(self.keys):
            group_of[list(key[1:])] = group
        self.tiles = pattern(setting.patches[np.array([key[1] for key in self.keys], int)])
        order = np.argsort(group_of[function], kind="stable")
        starts = np.searchsorted(group_of[function][order], np.arange(len(self.keys) + 1))
        self.load_tiles = pattern_of(starts, tile[live][order], layout.n_tiles)
        self.load_slots = slot[order]

        self.patch_columns = pattern(self.load_tiles @ self.tile_columns)
        # The groups that cover each tile, and where the tile's unknowns start in each of them.
        ends = np.concatenate([[0], np.cumsum(np.diff(setting.kept.indptr)[self.tiles.indices])])
        groups = row_of_entry(self.tiles)
        order = np.argsort(self.tiles.indices, kind="stable")
        starts = np.searchsorted(self.tiles.indices[order], np.arange(layout.n_tiles + 1))
        self.cover = pattern_of(starts, groups[order], len(self.keys))
        self.offsets = (ends[:-1] - ends[self.tiles.indptr[groups]])[order]
        self.block_columns = pattern(self.cover @ self.patch_columns)
