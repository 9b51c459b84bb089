"""Networks of conductances: the matrices of two-point schemes, in a form that survives contrast."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.native import compiled

# Of a row's diagonal: what an assembly's rounding may leave where there should be a zero.
_ROUNDING = 1e-14
# Dropping negative weights raises a row's diagonal. From a third on, as on stretched elements,
# they can cancel the positive ones, and what is left is then far stiffer than the matrix.
MOST_RAISED = 1.25


@dataclass(frozen=True)
class Network:
    """The matrix A with xᵀAx = Σ weight (x_i − x_j)² + Σ ground x_i².

    Each edge is held once, at its later node i: `earlier[starts[i]:starts[i + 1]]` are the nodes
    j < i. A diagonal would round a weak edge away beside a strong one; this form does not.
    Any symmetric matrix has it, but coarsening and spanning trees need no term to be negative.
    """

    starts: Ints  # (n + 1,), int64
    earlier: Ints  # (edges,), uint32
    weights: Floats  # (edges,)
    ground: Floats  # (n,)

    @classmethod
    def from_pairs(cls, pairs: ArrayLike, weights: ArrayLike, ground: Floats) -> "Network":
        """From edges (m, 2) in any order. Repeated ones add up."""
        i, j = np.reshape(pairs, (-1, 2)).T
        edges = (np.where(i == j, 0.0, weights), (np.maximum(i, j), np.minimum(i, j)))
        lower = sparse.csr_array(edges, shape=(len(ground), len(ground)))
        lower.eliminate_zeros()
        return cls(
            lower.indptr.astype(np.int64), lower.indices.astype(np.uint32), lower.data, ground
        )

    @classmethod
    def from_matrix(cls, matrix: sparse.csr_array) -> "Network":
        """A symmetric matrix's negative couplings and positive row sums: it, or stiffer."""
        sums = matrix @ np.ones(matrix.shape[0])
        ground = np.where(sums > _ROUNDING * matrix.diagonal(), sums, 0.0)
        rows = np.repeat(np.arange(len(sums), dtype=np.int32), np.diff(matrix.indptr))
        kept = (matrix.indices < rows) & (matrix.data < 0)
        starts = np.append(0, np.cumsum(np.bincount(rows[kept], minlength=len(sums))))
        return cls(starts, matrix.indices[kept].astype(np.uint32), -matrix.data[kept], ground)

    def without_negatives(self) -> "Network | None":
        """This network less its negative terms, unless that is much stiffer."""
        if min(self.weights.min(initial=0.0), self.ground.min(initial=0.0)) == 0:
            return self
        kept = replace(self, weights=self.weights.clip(min=0), ground=self.ground.clip(min=0))
        # Those of a mass matrix are outweighed by the ground that comes with them.
        return kept if (kept.diagonal - kept.ground <= MOST_RAISED * self.diagonal).all() else None

    def __len__(self) -> int:
        return len(self.ground)

    @property
    def edges(self) -> tuple[Ints, Ints, Floats]:
        """The first three arguments of every kernel that walks the edges."""
        return self.starts, self.earlier, self.weights

    @cached_property
    def diagonal(self) -> Floats:
        diagonal = self.ground.copy()
        _add_weights(*self.edges, diagonal)
        return diagonal

    def product(self, x: Floats) -> Floats:
        """Ax."""
        return self.outflow(x, self.ground * x)[0]

    def energy(self, x: Floats) -> float:
        """xᵀAx."""
        return self.outflow(x, np.zeros(len(x)))[1] + float(np.einsum("i,i,i", self.ground, x, x))

    def outflow(self, x: Floats, out: Floats) -> tuple[Floats, float]:
        """`out` plus what leaves each node along the edges, in place; and the edges' energy."""
        if not x.shape == out.shape == self.ground.shape:
            raise ValueError(f"A vector of shape {x.shape} does not fit {len(self)} nodes.")
        return out, _add_outflow(*self.edges, x, out)

    def contracted(self, group: Ints, count: int) -> "Network":
        """PᵀAP, for P that is constant on each of `count` groups and zero on the group −1."""
        starts, ground = np.zeros(count + 2, np.int64), np.zeros(count)
        _count_between(*self.edges, self.ground, group, starts, ground)
        np.cumsum(starts, out=starts)
        earlier, weights = np.empty(starts[-1], np.uint32), np.empty(starts[-1])
        size = _gather_between(*self.edges, group, starts, earlier, weights, np.full(count, -1))
        return Network(starts[:-1], earlier[:size].copy(), weights[:size].copy(), ground)


@compiled
def _add_weights(starts: Ints, earlier: Ints, weights: Floats, out: Floats) -> None:
    for i in range(len(out)):
        for e in range(starts[i], starts[i + 1]):
            out[i] += weights[e]
            out[earlier[e]] += weights[e]


@compiled
def _add_outflow(starts: Ints, earlier: Ints, weights: Floats, x: Floats, out: Floats) -> float:
    energy = 0.0
    for i in range(len(x)):
        own, total = x[i], 0.0
        for e in range(starts[i], starts[i + 1]):
            drop = own - x[earlier[e]]
            flow = weights[e] * drop
            out[earlier[e]] -= flow
            total += flow
            energy += flow * drop
        out[i] += total
    return energy


@compiled
def _count_between(
    starts: Ints, earlier: Ints, weights: Floats, ground: Floats, group: Ints,
    counts: Ints, group_ground: Floats,
) -> None:  # fmt: skip
    """Count the edges from group a to earlier groups in counts[a + 2], and sum what grounds a."""
    for i in range(len(group)):
        a = group[i]
        if a >= 0:
            group_ground[a] += ground[i]
        for e in range(starts[i], starts[i + 1]):
            b = group[earlier[e]]
            if a != b:
                if min(a, b) < 0:
                    group_ground[max(a, b)] += weights[e]
                else:
                    counts[max(a, b) + 2] += 1


@compiled
def _gather_between(
    starts: Ints, earlier: Ints, weights: Floats, group: Ints,
    new_starts: Ints, new_earlier: Ints, new_weights: Floats, place: Ints,
) -> int:  # fmt: skip
    """Sort the edges between groups by their later group, then merge the parallel ones."""
    for i in range(len(group)):
        a = group[i]
        for e in range(starts[i], starts[i + 1]):
            b = group[earlier[e]]
            if a != b and min(a, b) >= 0:
                at = new_starts[max(a, b) + 1]
                new_earlier[at], new_weights[at] = min(a, b), weights[e]
                new_starts[max(a, b) + 1] = at + 1
    size = begin = 0
    for a in range(len(place)):
        end = new_starts[a + 1]
        for e in range(begin, end):
            b = new_earlier[e]
            if place[b] >= new_starts[a]:
                new_weights[place[b]] += new_weights[e]
            else:
                place[b], new_earlier[size], new_weights[size] = size, b, new_weights[e]
                size += 1
        begin, new_starts[a + 1] = end, size
    return size
