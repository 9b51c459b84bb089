"""The modes of low energy on groups of fine cells, and coarse functions made of them.

Groups share a node in proportion to their conductivity around it. Their modes, times those shares,
are coarse functions, and weighted by A they are the constraints. So the two pair, the groups'
constants sum to one, and what is constant on a conducting cluster lies in the span.

Sharing could make the functions of thin groups depend on their neighbours'. So each node also has
an owner, the group that conducts best there: a group keeps only modes that its own nodes tell
apart, and if its inner nodes do not as well, all its nodes go wholly to their owners.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.linalg import Elimination
from meshfree_pum.linalg.indexing import unset, zeros
from meshfree_pum.linalg.native import kernel
from meshfree_pum.linalg.rows import dominant
from meshfree_pum.linalg.sparse import row
from meshfree_pum.operators import Operator, Tiling
from meshfree_pum.operators.enrichment import gram_schmidt
from meshfree_pum.runtime import Runner

# Eigenvalues are in units of 1 / spacing². With so small a shift, three steps of inverse iteration
# make a mode constant on a conducting cluster to nine digits, which a contrast of 1e12 needs.
_SHIFT, _STEPS = 0.05, 3
_FIRST_BLOCK = {1: 3, 2: 7, 3: 9}
_LEAST_OWN_SHARE = 1e-3  # of a mode's squared norm; below that it is a neighbour's mode
_NODES_FOR_A_FUNCTION = 3


class Modes(NamedTuple):
    """Matrices (N, n): first each of the `groups`' shares of the nodes, and then all modes."""

    functions: sparse.csr_array
    constraints: sparse.csr_array
    groups: Ints  # those that own a node off the Dirichlet boundary


class _Group(NamedTuple):
    nodes: Ints
    mass: Floats  # (n,) lumped and A-weighted
    values: Floats  # (n, k), the constant first
    plain_mean: int  # the column that the plain mean constrains, or −1
    may_share: bool


def _orthonormal(x: Floats, weights: Floats, motions: Floats) -> tuple[Floats, Floats]:
    """An orthonormal basis of the span, less the `motions`, and its singular values, falling."""
    x -= motions @ ((motions.T * weights) @ x)
    squares, vectors = np.linalg.eigh(x.T @ (x * weights[:, None]))
    kept = squares > 1e-15 * squares[-1]
    sizes = np.sqrt(squares[kept][::-1])
    return x @ (vectors[:, kept][:, ::-1] / sizes), sizes


def _motions(near_kernel: Floats, weights: Floats) -> Floats:
    """An orthonormal basis of the near-kernel on a group."""
    turn = gram_schmidt(((near_kernel.T * weights) @ near_kernel)[None])[0]
    return near_kernel @ turn[:, turn.any(axis=0)]


def _low_modes(
    factor: Elimination, weights: Floats, motions: Floats, threshold: float, most: int, block: int
) -> Floats:
    """At most `most` modes beside `motions`, orthonormal in `weights`, by inverse iteration."""
    room = np.count_nonzero(weights) - motions.shape[1]
    while most > 0:
        block = min(block, room)
        x = np.random.default_rng(0).standard_normal((len(weights), block))
        for step in range(_STEPS):
            x = np.multiply(x, weights[:, None] ** (1 if step else 0.5), order="C")
            factor.solve(x)
            x, sizes = _orthonormal(x, weights, motions)
        eigenvalues = 1 / sizes - _SHIFT
        if eigenvalues[-1] > 5 * threshold or block >= min(room, 2 * most):
            return x[:, eigenvalues < threshold][:, :most]
        block *= 2
    return np.empty((len(weights), 0))


def _group_functions(
    stiffness: Floats,
    cell_nodes: Ints,
    corners: Floats,
    leaf: int,
    mass: Floats,
    lumps: Floats,
    nodes: Ints,
    near_kernel: Floats,
    owned: Bools,
    inside: Bools,
    threshold: float,
    with_mean: bool,
) -> _Group:
    """A group's functions, from its cells' matrices and their A-weighted and plain lumped masses.

    `owned` and `inside` mark the free `nodes` that it owns, and those that no other group touches.
    """
    dim, size, total = corners.shape[1], cell_nodes.shape[1], mass.sum()
    shifted = stiffness * (lumps.sum() ** (2 / dim) / total)
    shifted.reshape(len(mass), -1)[:, :: size + 1] += mass * (_SHIFT / total)
    factor = Elimination.of_cells(cell_nodes, shifted, corners, leaf)
    order, local = np.argsort(factor.rank), factor.rows
    nodes, near_kernel, owned, inside = (
        nodes[order],
        near_kernel[order],
        owned[order],
        inside[order],
    )
    weights: Any = np.bincount(local, mass.ravel()) / total
    motions = _motions(near_kernel, weights)
    most = int(owned.sum()) // _NODES_FOR_A_FUNCTION - motions.shape[1]
    modes = _low_modes(factor, weights, motions, threshold, most, _FIRST_BLOCK[dim])

    own_weights = weights * owned
    values = _motions(near_kernel, own_weights)
    duals, rigid = own_weights[:, None] * values, values.shape[1]
    for mode in modes.T:
        mode = mode - values @ (mode @ duals)
        if (square := own_weights @ mode**2) > _LEAST_OWN_SHARE:
            values = np.column_stack([values, mode])
            duals = np.column_stack([duals, own_weights * mode / square])
    may_share, plain_mean = values.shape[1] == motions.shape[1] + modes.shape[1], -1

    if with_mean and values.shape[1] <= most:
        # With the plain mean among the constraints, a smooth source nearly vanishes on ker I. It
        # replaces the weighted mean where the two hardly differ for functions of low energy, and
        # otherwise gets the function that responds to it.
        mean = np.bincount(local, lumps.ravel()) * owned
        rest = (mean - duals @ (mean @ values)) / mean.sum()
        response = (rest - weights * (modes @ (rest @ modes)))[:, None]
        factor.solve(response)
        plain_mean = 0 if rest @ response[:, 0] * max(threshold, 2.0) < 1 else values.shape[1]
        if plain_mean:
            values = np.column_stack([values, response - values @ (duals.T @ response)])
    values /= abs(values[owned]).max(axis=0)
    may_share &= np.linalg.eigvalsh(values[inside].T @ values[inside])[0] > _LEAST_OWN_SHARE
    values = np.column_stack([np.ones(len(nodes)), values[:, rigid:]])
    return _Group(nodes, total * weights, values, plain_mean, bool(may_share))


@kernel
def _owners(
    first: Ints, cells: Ints, cell_nodes: Ints, mass: Floats, count: int
) -> tuple[Ints, Ints]:
    """For each node, the group with the most of its `mass` (cells, k), and how many have some."""
    owner, holders, best, here = unset(count), zeros(count), np.zeros(count), np.zeros(count)
    for group in range(len(first) - 1):
        for i in range(first[group], first[group + 1]):
            for a in range(cell_nodes.shape[1]):
                here[cell_nodes[cells[i], a]] += mass[cells[i], a]
        for i in range(first[group], first[group + 1]):
            for node in cell_nodes[cells[i]]:
                if here[node] > 1.000001 * best[node]:  # the first wins a tie, in any units
                    owner[node], best[node] = group, here[node]
                holders[node] += here[node] > 0.0
                here[node] = 0.0
    return owner, holders


def find_modes(
    operator: Operator,
    tiling: Tiling,
    conductivity: Floats,
    threshold: float,
    runner: Runner,
    with_mean: bool = False,
    shares: sparse.csr_array | None = None,
) -> Modes:
    """The Neumann modes with spacing² λ < `threshold` of each tile, beside the near-kernel.

    They are taken against the mass weighted by `conductivity`. In a scalar problem, `with_mean`
    makes each group's plain mean a constraint too. `shares` (N, n) overrides how the groups share
    the nodes.
    """
    fine, count, groups, fixed = operator.cells, operator.size, tiling.cells, operator.fixed
    lumps = np.outer(fine.volumes, fine.lumped_shape)
    mass = lumps * conductivity[:, None]
    owner, holders = _owners(groups.indptr, groups.indices, fine.cell_nodes, mass, count)
    owner = np.where(fixed, -1, owner if shares is None else dominant(shares))
    inner = (holders == 1) & ~fixed
    alive, with_mean = np.flatnonzero(np.bincount(owner + 1)[1:]), with_mean and operator.is_scalar

    def task(group: int) -> tuple[Any, ...]:
        cells, nodes = row(groups, group), row(tiling.nodes, group)
        corners, weighted, plain = (a.take(cells, axis=0) for a in (fine.corners, mass, lumps))
        owned = owner[nodes] == group
        return (
            operator.stiffness(cells), tiling.cell_nodes(group), corners, fine.leaf, weighted,
            plain, nodes, operator.near_kernel[nodes], owned, inner[nodes] & owned, threshold,
            with_mean,
        )  # fmt: skip

    found: list[_Group] = runner.map(_group_functions, task, alive.tolist())
    if not found:
        return Modes(sparse.csr_array((count, 0)), sparse.csr_array((count, 0)), alive)

    # One entry for each node of each group.
    nodes, own_mass = (np.concatenate([group[field] for group in found]) for field in (0, 1))
    sizes = [len(group.nodes) for group in found]
    group_of, node_mass = np.repeat(alive, sizes), fine.scatter(mass)
    if shares is None:
        willing = np.repeat([group.may_share for group in found], sizes)
        shared = (np.bincount(nodes, willing, count) == holders)[nodes]
        share = np.where(shared, own_mass / node_mass[nodes], owner[nodes] == group_of)
    else:
        share = shares[nodes, group_of]
    share *= ~fixed[nodes]
    parts = np.split(share, np.cumsum(sizes)[:-1])
    functions, constraints = _matrices(found, parts, node_mass, fine.lumped_volumes)
    return Modes(functions, constraints, alive)


def _matrices(
    groups: list[_Group], shares: list[Floats], mass: Floats, volumes: Floats
) -> list[sparse.csr_array]:
    """The functions and the constraints, from the nodes' A-weighted `mass` and plain `volumes`."""
    columns = [(i, 0) for i in range(len(groups))]
    columns += [(i, j) for i, group in enumerate(groups) for j in range(1, group.values.shape[1])]
    functions, constraints = [], []
    for i, j in columns:
        group = groups[i]
        functions.append(shares[i] * group.values[:, j])
        plain = j == group.plain_mean
        dual = shares[i] * volumes[group.nodes] if plain else functions[-1] * mass[group.nodes]
        constraints.append(dual / abs(dual).sum())
    rows = np.concatenate([groups[i].nodes for i, _ in columns])
    first, shape = np.cumsum([0, *map(len, functions)]), (len(mass), len(columns))
    matrices = [
        sparse.csc_array((np.concatenate(entries), rows, first), shape=shape).tocsr()
        for entries in (functions, constraints)
    ]
    for matrix in matrices:
        matrix.eliminate_zeros()
    return matrices
