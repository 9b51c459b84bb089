"""The modes of low energy on groups of fine cells, and coarse functions made of them."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine import FineSystem
from meshfree_pum.linalg.cholesky import CellFactor, leaf_size
from meshfree_pum.linalg.dissection import cell_corners
from meshfree_pum.linalg.indexing import number_distinct
from meshfree_pum.linalg.runner import Runner
from meshfree_pum.linalg.sparse import row

# Eigenvalues are in units of 1 / spacing². With so small a shift, three steps of inverse iteration
# make a mode constant on a conducting cluster to nine digits, which a contrast of 1e12 needs.
_SHIFT, _STEPS = 0.05, 3
_FIRST_BLOCK = {1: 3, 2: 7, 3: 11}


class Modes(NamedTuple):
    """A group's functions; the first is the constant. Constraint j is `duals[:, j]`."""

    nodes: Ints
    weights: Floats  # (n,) the lumped A-weighted mass
    values: Floats  # (n, k)
    duals: Floats  # (n, k)


def _orthonormal(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the span, less the constant, and its singular values, falling."""
    x -= weights @ x
    squares, vectors = np.linalg.eigh(x.T @ (x * weights[:, None]))
    kept = squares > 1e-15 * squares[-1]
    sizes = np.sqrt(squares[kept][::-1])
    return x @ (vectors[:, kept][:, ::-1] / sizes), sizes


def group_modes(
    stiffness: Floats,
    cell_nodes: Ints,
    corners: Floats,
    lumps: Floats,
    conductivity: Floats,
    threshold: float,
    fixed: Ints,
    with_mean: bool,
) -> Modes:
    """The Neumann modes of some cells with spacing² λ < `threshold`, against the A-weighted mass.

    `lumps` (cells, k) is the plain lumped mass. With `with_mean`, the plain mean is a constraint
    too, so that smooth sources nearly vanish on the kernel of I: in place of the weighted mean
    where the two hardly differ for functions of low energy, and otherwise with one more function.
    """
    local = cell_nodes.flatten()
    nodes = number_distinct(local)
    count, dim, size = len(nodes), corners.shape[1], cell_nodes.shape[1]
    mass = lumps * (conductivity / lumps.sum() ** (2 / dim))[:, None]
    total = mass.sum()
    shifted, mass = stiffness / total, mass / total
    shifted.reshape(len(mass), -1)[:, :: size + 1] += _SHIFT * mass
    leaf = leaf_size(len(mass), count, dim)
    factor = CellFactor(local.reshape(-1, size), shifted, np.arange(len(mass)), corners, leaf)
    nodes[factor.rank] = nodes.copy()
    local = factor.rank[local]
    weights: Any = np.bincount(local, mass.ravel())
    room = (count - len(np.unique(local[fixed]))) // 4  # leave the correctors most of the nodes

    modes, block = np.empty((count, 0)), _FIRST_BLOCK[dim]
    while room:
        block = min(block, count - 1)
        x = np.random.default_rng(0).standard_normal((count, block)) / np.sqrt(weights)[:, None]
        for _ in range(_STEPS):
            x = np.multiply(x, weights[:, None], order="C")
            factor.solve_ranked(x)
            x, sizes = _orthonormal(x, weights)
        eigenvalues = 1 / sizes - _SHIFT
        modes = x[:, eigenvalues < threshold][:, :room]
        if eigenvalues[-1] > 5 * threshold or block >= min(count - 1, 2 * room):
            break
        block *= 2
    values = np.column_stack([np.ones(count), modes])
    duals = values * weights[:, None]
    if with_mean and values.shape[1] <= room:
        mean = np.bincount(local, lumps.ravel()) / lumps.sum()
        rest = mean - duals @ (mean @ values)
        response = rest[:, None].copy()
        factor.solve_ranked(response)
        if (reach := float(rest @ response[:, 0])) * threshold < 1:
            duals[:, 0] += rest
        else:
            values = np.column_stack([values, response / np.sqrt(weights @ response**2)])
            duals = np.column_stack([duals, rest * (np.sqrt(weights @ response**2) / reach)])
    return Modes(nodes, total * weights, values, duals)


def find_modes(
    system: FineSystem,
    groups: sparse.csr_array,
    conductivity: Floats,
    threshold: float,
    runner: Runner,
    with_mean: bool = False,
) -> list[Modes]:
    """`group_modes` for each row of `groups` (n, cells), none of which is empty."""
    corners = cell_corners(system.nodes, system.cell_nodes)
    stiffness, volumes, shape = system.element_stiffness, system.mesh.volumes, system.lumped_shape
    fixed = system.fixed

    def task(group: int) -> tuple[object, ...]:
        cells = row(groups, group)
        cell_nodes = system.cell_nodes.take(cells, axis=0)
        return (
            stiffness.take(cells, axis=0),
            cell_nodes,
            corners.take(cells, axis=0),
            volumes.take(cells)[:, None] * shape,
            conductivity.take(cells),
            threshold,
            np.flatnonzero(fixed.take(cell_nodes)),
            with_mean,
        )

    return runner.map(group_modes, task, range(groups.shape[0]))


def mode_matrices(
    system: FineSystem, modes: list[Modes]
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Functions and constraints (N, ·): each group's constant, and then the groups' further modes.

    A node that groups share takes their values in proportion to their conductivity around it, so
    the constants sum to one, and what is constant on a conducting cluster stays in the span.
    """
    count = len(system.nodes)
    parts = [(group, 0) for group in modes]
    parts += [(group, j) for group in modes for j in range(1, group.values.shape[1])]
    rows = np.concatenate([group.nodes for group, _ in parts])
    first = np.concatenate([[0], np.cumsum([len(group.nodes) for group, _ in parts])])

    def matrix(columns: list[Floats]) -> sparse.csr_array:
        shape = (count, len(parts))
        return sparse.csc_array((np.concatenate(columns), rows, first), shape=shape).tocsr()

    total = np.zeros(count)
    for group in modes:
        total[group.nodes] += group.weights
    functions = matrix([group.weights * group.values[:, j] for group, j in parts])
    functions.data /= np.repeat(total, np.diff(functions.indptr))
    return functions, matrix([group.duals[:, j] for group, j in parts])
