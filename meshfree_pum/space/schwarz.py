"""Two-level overlapping Schwarz on the fine system."""

from copy import copy

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.fine import FineSystem, Galerkin
from meshfree_pum.interpolation.modes import find_modes
from meshfree_pum.linalg import BandedCholesky, apply_differences
from meshfree_pum.linalg.cholesky import CellFactor, leaf_size
from meshfree_pum.linalg.dissection import cell_corners
from meshfree_pum.linalg.indexing import unset
from meshfree_pum.linalg.native import kernel
from meshfree_pum.linalg.sparse import pattern
from meshfree_pum.partitions.incidence import cell_incidence
from meshfree_pum.runtime import Runner

_CELLS_IN_A_BATCH = 2**15
LOW_MODE = 1.0  # spacing² λ, as for `Spectral`


@kernel
def _overlap(
    first: Ints, cells: Ints, cell_nodes: Ints, first_around: Ints, around: Ints, fixed: Bools,
    layers: int, room: int,
) -> tuple[Ints, Ints, Ints, Ints]:  # fmt: skip
    """Grow each group of cells by `layers`; the nodes of the last layer's rim are held at zero.

    Returns the subdomains' cells, the subdomain of each, their unknowns (cells, k), and each
    unknown's node; or nothing, if that takes more than `room` cells.
    """
    size = cell_nodes.shape[1]
    members, domain = np.empty(room, np.int64), np.empty(room, np.int64)
    unknowns, nodes = np.empty((room, size), np.int64), np.empty(room * size, np.int64)
    cell_in, node_in, number = unset(len(cell_nodes)), unset(len(fixed)), unset(len(fixed))
    count = total = 0
    for group in range(len(first) - 1):
        start = done = count
        for i in range(first[group], first[group + 1]):
            if count == room:
                return members[:0], domain[:0], unknowns[:0], nodes[:0]
            members[count], cell_in[cells[i]] = cells[i], group
            count += 1
        for _ in range(layers):
            layer = range(done, count)
            done = count
            for i in layer:
                for a in range(size):
                    node = cell_nodes[members[i], a]
                    if node_in[node] == group:
                        continue
                    node_in[node], number[node] = group, -1 if fixed[node] else total
                    nodes[total] = node
                    total += not fixed[node]
                    for j in range(first_around[node], first_around[node + 1]):
                        if cell_in[around[j]] != group:
                            if count == room:
                                return members[:0], domain[:0], unknowns[:0], nodes[:0]
                            members[count], cell_in[around[j]] = around[j], group
                            count += 1
        held = False
        for i in range(start, count):
            domain[i] = group
            for a in range(size):
                node = cell_nodes[members[i], a]
                unknowns[i, a] = number[node] if node_in[node] == group else -1
                held |= unknowns[i, a] < 0
        if not held:  # a whole floating piece, whose constant the coarse level has
            total -= 1
            for i in range(start, count):
                for a in range(size):
                    if unknowns[i, a] == total:
                        unknowns[i, a] = -1
    return members[:count], domain[:count], unknowns[:count], nodes[:total]


class LocalSolves:
    """The sum of the exact solves on the tiles, each widened by about a quarter of its width."""

    def __init__(self, system: FineSystem, tile_cells: sparse.csr_array, runner: Runner) -> None:
        cell_nodes, (count, dim) = system.cell_nodes, system.nodes.shape
        width = (count / tile_cells.shape[0]) ** (1 / dim) / system.elements.degree
        layers = max(1, round(width / (8 if dim == 3 else 4)))
        around = pattern(cell_incidence(cell_nodes, count).T)
        corners, leaf = (
            cell_corners(system.nodes, cell_nodes),
            leaf_size(len(cell_nodes), count, dim),
        )
        stiffness, fixed, span = system.element_stiffness, system.fixed, 4 * np.ptp(corners) + 4
        batches = max(runner.workers, len(cell_nodes) // max(_CELLS_IN_A_BATCH, count // 32))
        parts = np.array_split(np.arange(tile_cells.shape[0]), min(batches, tile_cells.shape[0]))

        def factor(part: Ints) -> tuple[Ints, CellFactor] | None:
            first = tile_cells.indptr[part[0] : part[-1] + 2]
            room = 2 * int(first[-1] - first[0])
            cells: Ints = np.empty(0, np.int64)
            while not len(cells):
                room *= 2
                cells, domain, unknowns, nodes = _overlap(
                    first, tile_cells.indices, cell_nodes, around.indptr, around.indices, fixed,
                    layers, room,
                )  # fmt: skip
            if not len(nodes):
                return None
            # One more coordinate sets the subdomains apart, so that one factor serves them all.
            places = np.column_stack([corners[cells], span * domain])
            solver = CellFactor(unknowns, stiffness, cells, places, leaf)
            return nodes[np.argsort(solver.rank)], solver

        self._runner = runner
        self._parts = list(
            filter(None, runner.map(factor, lambda i: (parts[i],), range(len(parts))))
        )
        self._nodes = np.concatenate([np.empty(0, int), *(nodes for nodes, _ in self._parts)])

    def __call__(self, residual: Floats) -> Floats:
        def solve(nodes: Ints, solver: CellFactor) -> Floats:
            x = residual.take(nodes)
            solver.solve_ranked(x.reshape(-1, 1))
            return x

        pieces = self._runner.map(solve, self._parts.__getitem__, range(len(self._parts)))
        return np.bincount(self._nodes, np.concatenate([[], *pieces]), len(residual)).astype(
            float, copy=False
        )


class LowModes:
    """The Galerkin solve in the span of the tiles' low modes.

    A corrected space may lack the functions that are constant on a conducting cluster. Local
    solves cannot see such an error either, so an iteration would stall, and its estimate lie.
    """

    def __init__(self, system: FineSystem, tile_cells: sparse.csr_array, runner: Runner) -> None:
        self._functions = find_modes(
            system, tile_cells, system.conductivity, LOW_MODE, runner
        ).functions
        matrix = (self._functions.T @ (system.stiffness @ self._functions)).tocsr()
        # The functions hold the constant of a floating piece, which has no energy.
        rounding = 1e-14 * (self._functions.power(2).T @ system.stiffness.diagonal())
        matrix += sparse.diags_array(rounding)
        self._solver = BandedCholesky(matrix)

    def __call__(self, residual: Floats) -> Floats:
        return self._functions @ self._solver.solve(residual @ self._functions)


class TwoLevel:
    """Local solves, balanced by the Galerkin solve in `coarse`, on the non-Dirichlet nodes."""

    def __init__(
        self,
        system: FineSystem,
        tile_cells: sparse.csr_array,
        runner: Runner,
        coarse: Galerkin | None = None,
        has_low_modes: bool = False,
    ) -> None:
        self.system, self.coarse = system, coarse
        self._terms = [LocalSolves(system, tile_cells, runner)]
        if not has_low_modes:
            self._terms.append(LowModes(system, tile_cells, runner))  # type: ignore[arg-type]
        floating = system.floating[system.node_piece]
        totals = np.bincount(system.node_piece, system.stiffness.diagonal())
        self._shares = floating * system.stiffness.diagonal() / totals[system.node_piece]

    def around(self, coarse: Galerkin) -> "TwoLevel":
        """The same local solves with another coarse level."""
        new = copy(self)
        new.coarse = coarse
        return new

    def balanced(self, residual: Floats) -> Floats:
        """The residual without its Dirichlet rows, and without the sum that rounding left in it."""
        system = self.system
        residual = np.where(system.fixed, 0.0, residual)
        if system.floating.any():
            residual -= self._shares * np.bincount(system.node_piece, residual)[system.node_piece]
        return residual

    def product(self, values: Floats) -> Floats:
        return self.balanced(apply_differences(self.system.stiffness, values))

    def coarse_step(self, residual: Floats) -> Floats:
        if self.coarse is None:
            return np.zeros(len(residual))
        x = np.zeros(self.coarse.size)
        x[self.coarse.free] = self.coarse.solver(self.coarse.restrict(residual)[self.coarse.free])
        return self.coarse.expand(x)

    def step(self, residual: Floats) -> Floats:
        """The preconditioner, for a residual that the coarse level has already removed from."""
        local = np.sum([term(residual) for term in self._terms], axis=0)
        if self.coarse is None:
            return local
        return local + self.coarse_step(residual - self.product(local))

    def apply(self, residual: Floats) -> Floats:
        """The symmetric preconditioner, for any vector; the identity on the Dirichlet nodes."""
        inner = self.balanced(residual)
        first = self.coarse_step(inner)
        result = first + self.step(inner - self.product(first))
        system = self.system
        if system.floating.any():  # the transpose of `balanced`
            result -= np.bincount(system.node_piece, self._shares * result)[system.node_piece]
        return np.where(system.fixed, residual, result)
