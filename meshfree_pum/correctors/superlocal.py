"""Superlocal correctors: the idea of Hauck and Peterseim's super-localised decomposition.

All of a corrector's localisation error comes from the force that holds it at zero on and beyond
its patch's rim. With q(μ) = K⁻¹(r − Cμ) on the patch, that force is

    ρ(μ) = W (K q(μ) + Cμ − r) = ρ₀ + G μ,        W = diag(K)^(−½).

The classical multipliers μ_c solve M μ_c = CᵀK⁻¹r, with M = CᵀK⁻¹C. Those nearby that minimise

    ‖ρ(μ)‖² + α (μ − μ_c)ᵀ M (μ − μ_c)

cancel most of the force. The second term is the energy by which the corrector changes. This small
least-squares problem needs no factorisation of K but the classical one.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.correctors.kinds import Classical, Kind, Surroundings
from meshfree_pum.correctors.loops import add_rim_forces
from meshfree_pum.correctors.patch import Correctors, FactorisedPatch, Patch
from meshfree_pum.linalg import Pinned
from meshfree_pum.linalg.cholesky import addresses
from meshfree_pum.linalg.indexing import renumber
from meshfree_pum.linalg.small import damped_fit, pivoted_cholesky, solve_triangular, triangle
from meshfree_pum.linalg.sparse import take_rows
from meshfree_pum.operators import Operator, TiledMatrix, Tiling

# The best α is near _SCALE · (the share of the coarse functions' energy that is left as rim force)
# to the _POWER: 30 to 100 times that share. A hundred times less can lose most of the gain.
_SCALE, _POWER = 20.0, 0.94
_FIRST, _LEAST = 1e-5, 1e-12
_MOST_CANCELLED = 1e5
_STRIDE, _MOST_STEPS, _CLOSE = 1.8, 5, 2.0  # the best α follows α itself, so a step goes further


class Rim(NamedTuple):
    """The entries of W C that tiles outside a patch hold, for the constraints inside."""

    nodes: Ints
    constraints: Ints  # as the patch labels them
    values: Floats


class Superlocal(Kind):
    name = "superlocal"

    def surroundings(self, operator: Operator, tiling: Tiling, constraints: TiledMatrix) -> "Rims":
        return Rims(operator, tiling, constraints)

    def solve(self, patch: FactorisedPatch) -> Correctors:
        root, alpha, given = patch.root, patch.given.alpha, patch.given
        u, active = pivoted_cholesky(-patch.schur)  # M = UᵀU, on the independent constraints
        unguided = math.isnan(alpha) and not given.basis_energy > 0
        if not (patch.rim_size and len(active)) or alpha == math.inf or unguided:
            return Classical().solve(patch)

        # The first c columns become −K⁻¹C, and the others K⁻¹r.
        c, rows = len(active), root + active
        x = patch.add_loads(np.zeros((patch.size, c + given.width)), patch.rows, c)
        patch.factor.forward(x)
        classical = -x[rows, c:]
        solve_triangular(u, classical, True)  # U μ_c
        x[root:] = 0.0
        x[rows, np.arange(c)] = 1.0
        patch.factor.backward(x)
        forces = triangle(_rim_forces(patch, x, rows))  # [G, ρ₀], in fewer rows of the same norms
        if math.isnan(alpha):
            alpha = _choose(lambda a: damped_fit(forces, u, classical, a)[1], given)
        mu = damped_fit(forces, u, classical, alpha)[0]
        q = x[:, :c].dot(mu) + x[:, c:]
        if _has_cancelled(x[:root], mu, q[:root]):
            q = patch.add_loads(np.zeros(q.shape), patch.rows)
            patch.factor.forward(q)
            q[root:] = 0.0
            q[rows] = mu
            patch.factor.backward(q)
        return Correctors(Pinned(q), Pinned(patch.rows), alpha)


def _has_cancelled(x: Floats, mu: Floats, q: Floats) -> bool:
    """Whether a column of q = x [μ; I] is far smaller than the terms of its sum.

    Each term can move a stiff particle by as much as the contrast. The rounding of their sum then
    strains it, with an energy that grows as the contrast cubed. A substitution with the final μ
    takes the sum first, so that rounding only shifts the particle.
    """
    terms, sums = np.einsum("ij,ij->j", x, x), np.einsum("ij,ij->j", q, q)
    before = terms[: len(mu)].dot(mu * mu) + terms[len(mu) :]
    return bool((before > _MOST_CANCELLED**2 * sums).any())


def _choose(force_left: Callable[[float], Floats], patch: Patch) -> float:
    """The α that suits the squared rim force which it leaves in each column."""
    alpha = _FIRST
    for _ in range(_MOST_STEPS):
        share = sum(force_left(alpha)[: patch.basis_width].tolist()) / patch.basis_energy
        best = max(_SCALE * share**_POWER, _LEAST)
        if alpha / _CLOSE < best < alpha * _CLOSE:
            break
        alpha = max(alpha * (best / alpha) ** (_STRIDE if best < alpha else 1), _LEAST)
    return alpha


def _rim_forces(patch: FactorisedPatch, x: Floats, multipliers: Ints) -> Floats:
    """[G, ρ₀], with a row for each node on the rim and each beyond that a constraint reaches."""
    given, c = patch.given, len(multipliers)
    rim: Rim = given.surroundings
    forces = -patch.add_loads(np.zeros((patch.rim_size, x.shape[1])), patch.rim, c)
    add_rim_forces(forces, given.first, patch.rows, patch.rim, addresses(given.schur), x)
    entry = np.empty(patch.rim_size + 1, np.int64)
    entry[patch.rim] = np.arange(len(patch.rim))
    forces *= given.scales[entry[:-1], None]
    if not len(rim.nodes):
        return forces
    column = np.full(patch.size + 1, -1)
    column[multipliers] = np.arange(c)
    order = np.argsort(given.unknowns)
    columns = column[patch.rows[order[given.unknowns.searchsorted(rim.constraints, sorter=order)]]]
    rows = np.concatenate([given.unknowns[entry[:-1]], rim.nodes[columns >= 0]])
    beyond = len(renumber(rows)) - patch.rim_size
    forces = np.vstack([forces, np.zeros((beyond, x.shape[1]))])
    forces[rows[patch.rim_size :], columns[columns >= 0]] += rim.values[columns >= 0]
    return forces


class Rims(Surroundings):
    def __init__(self, operator: Operator, tiling: Tiling, constraints: TiledMatrix) -> None:
        self._tiling, self._constraints, self._size = tiling, constraints, operator.size
        self._weights = np.append(operator.diagonal**-0.5, np.zeros(constraints.matrix.shape[1]))
        # Only a constraint that several tiles hold can lie both inside a patch and outside.
        first, columns, values = constraints.rows
        shared = np.bincount(constraints.present.indices, minlength=constraints.matrix.shape[1]) > 1
        entries = np.flatnonzero(shared[columns]) if shared.any() else np.empty(0, np.int64)
        nodes = first.searchsorted(entries, "right") - 1
        entries, nodes = entries[~operator.fixed[nodes]], nodes[~operator.fixed[nodes]]
        order = np.argsort(columns[entries], kind="stable")
        self._nodes, entries = nodes[order], entries[order]
        self._first = columns[entries].searchsorted(np.arange(len(shared) + 1))
        self._labels, self._holder = self._size + columns[entries], constraints.holder[entries]
        self._values, self._entries = (
            values[entries] * self._weights[self._nodes],
            np.arange(len(entries)),
        )

    def scales(self, unknowns: Ints) -> Floats:
        return self._weights[unknowns]

    def of(self, tiles: Ints, unknowns: Ints) -> Rim:
        entries: Ints = self._entries
        if len(entries):
            inside = np.zeros(self._tiling.count, bool)
            inside[tiles] = True
            own = np.unique(unknowns[unknowns >= self._size]) - self._size
            entries = take_rows(self._first, entries, own)[1]
            entries = entries[~inside[self._holder[entries]]]
        return Rim(self._nodes[entries], self._labels[entries], self._values[entries])

    def reached_by(self, tiles: Bools) -> Bools:
        nodes = self._tiling.nodes
        touched = np.zeros(self._size, bool)
        touched[nodes[np.flatnonzero(tiles)].indices] = True
        constraints = np.zeros(len(self._first) - 1, bool)
        constraints[self._labels[touched[self._nodes]] - self._size] = True
        return nodes @ touched | self._constraints.present @ constraints
