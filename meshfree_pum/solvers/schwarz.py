"""Overlapping Schwarz on the fine system, for operators that are not close to a network."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from meshfree_pum.arrays import Bools, Floats, Ints, sums
from meshfree_pum.linalg import CoarseCholesky, Elimination
from meshfree_pum.linalg.incidence import cell_incidence
from meshfree_pum.linalg.indexing import unset
from meshfree_pum.linalg.native import kernel
from meshfree_pum.linalg.sparse import pattern
from meshfree_pum.operators import Operator, Solver, Tiling
from meshfree_pum.operators.enrichment import times_near_kernel
from meshfree_pum.runtime import Runner
from meshfree_pum.solvers.modes import find_modes

_SPRING = 1e-4  # on an anchor, as a share of its stiffness
_NODES_IN_A_TILE = 600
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
        for i in range(start, count):
            domain[i] = group
            for a in range(size):
                node = cell_nodes[members[i], a]
                unknowns[i, a] = number[node] if node_in[node] == group else -1
    return members[:count], domain[:count], unknowns[:count], nodes[:total]


class LocalSolves:
    """The sum of the exact solves on the tiles, each widened by about a quarter of its width."""

    def __init__(self, operator: Operator, tiling: Tiling, runner: Runner) -> None:
        fine, count, tiles = operator.cells, operator.size, tiling.cells
        width = (count / tiling.count) ** (1 / fine.dim) / fine.degree
        layers = max(1, round(width / (8 if fine.dim == 3 else 4)))
        around = pattern(cell_incidence(fine.cell_nodes, count).T)
        span = 4 * np.ptp(fine.corners) + 4
        batches = max(runner.workers, len(fine) // max(_CELLS_IN_A_BATCH, count // 32))
        parts = np.array_split(np.arange(tiling.count), min(batches, tiling.count))
        # A subdomain may be a whole floating piece, whose loose modes the coarse level has.
        stiffened = np.ones(count)
        stiffened[operator.loose.anchors] += _SPRING

        def factorise(part: Ints) -> tuple[Ints, Elimination] | None:
            first = tiles.indptr[part[0] : part[-1] + 2]
            room = 2 * int(first[-1] - first[0])
            cells: Ints = np.empty(0, np.int64)
            while not len(cells):
                room *= 2
                cells, domain, unknowns, nodes = _overlap(
                    first, tiles.indices, fine.cell_nodes, around.indptr, around.indices,
                    operator.fixed, layers, room,
                )  # fmt: skip
            if not len(nodes):
                return None
            matrices = operator.stiffness(cells)
            np.einsum("nii->ni", matrices)[:] *= stiffened[fine.cell_nodes.take(cells, axis=0)]
            # One more coordinate sets the subdomains apart, so that one factor serves them all.
            places = np.column_stack([fine.corners[cells], span * domain])
            factor = Elimination.of_cells(unknowns, matrices, places, fine.leaf)
            return nodes[np.argsort(factor.rank)], factor

        self._runner = runner
        found = runner.map(factorise, lambda i: (parts[i],), range(len(parts)))
        self._parts = list(filter(None, found))
        self._nodes = np.concatenate([np.empty(0, int), *(nodes for nodes, _ in self._parts)])

    def __call__(self, residual: Floats) -> Floats:
        def solve(nodes: Ints, factor: Elimination) -> Floats:
            x = residual.take(nodes)
            factor.solve(x.reshape(-1, 1))
            return x

        parts = self._runner.map(solve, self._parts.__getitem__, range(len(self._parts)))
        return sums(self._nodes, np.concatenate([[], *parts]), len(residual))


def low_mode_solver(operator: Operator, tiling: Tiling, runner: Runner) -> Solver:
    """The Galerkin solve in the span of the tiles' low modes.

    A corrected space may lack the functions that are constant on a conducting cluster. Local
    solves cannot see such an error either, so an iteration would stall, and its estimate lie.
    """
    modes = find_modes(operator, tiling, operator.conductivity, LOW_MODE, runner)
    functions, _ = times_near_kernel(operator, modes[:2], len(modes.groups), operator.near_kernel)
    matrix = (functions.T @ (operator.matrix @ functions)).tocsr()
    # The functions hold the loose modes, whose energy is lost in rounding.
    matrix += sparse.diags_array(1e-14 * (functions.power(2).T @ operator.diagonal))
    sizes = abs(functions).T
    places = sizes @ operator.nodes / sizes.sum(axis=1)[:, None]
    solve = CoarseCholesky(matrix, places, np.arange(len(places))).solve
    return lambda residual: functions @ solve(residual @ functions)


def schwarz(operator: Operator, tiling: Tiling, runner: Runner, with_low_modes: bool) -> Solver:
    """The local solves. Without the low modes, they need a coarse space that holds those."""
    local = LocalSolves(operator, tiling, runner)
    if not with_low_modes:
        return local
    low = low_mode_solver(operator, tiling, runner)
    return lambda residual: local(residual) + low(residual)


def compact_tiles(operator: Operator) -> Tiling:
    """The connected pieces of the boxes of a lattice, for want of a partition."""
    cells = operator.cells
    side = (cells.volumes.sum() * _NODES_IN_A_TILE / operator.size) ** (1 / cells.dim)
    boxes = ((cells.centroids - cells.bounds.lower) // side).astype(np.int64)
    box = np.unique(np.ravel_multi_index(boxes.T, boxes.max(axis=0) + 1), return_inverse=True)[1]
    # Cells of one box are joined through its own copy of each node.
    copies = np.unique(box[:, None] * operator.size + cells.cell_nodes, return_inverse=True)[1]
    copies = copies.reshape(cells.cell_nodes.shape)
    pairs = np.repeat(copies[:, 0], len(copies.T)), copies.ravel()
    links = sparse.coo_array((np.ones(copies.size, bool), pairs), shape=(copies.max() + 1,) * 2)
    return Tiling(operator, connected_components(links, directed=False)[1][copies[:, 0]])
