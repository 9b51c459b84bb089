"""A direct solver for coarse matrices, whose rows are long and whose unknowns have places."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.linalg.sparse import nonzero
from meshfree_pum.runtime import require_memory

_LEAF = 200


class _Front(NamedTuple):
    pivots: Ints
    rest: Ints  # the later unknowns that the pivots couple to
    children: int


class CoarseCholesky:
    """Cholesky by nested dissection. Raises `LinAlgError` if the matrix is not definite.

    Only the rows and columns `kept` take part. `places` (n, d) need only be roughly right.
    """

    def __init__(self, matrix: sparse.csr_array, places: Floats, kept: Ints) -> None:
        self._fronts: list[_Front] = []
        left = np.zeros(matrix.shape[0], bool)
        left[kept] = True
        if len(kept):
            self._dissect(nonzero(matrix), places, kept, left)
        p = np.array([len(front.pivots) for front in self._fronts], np.float64)
        m = np.array([len(front.rest) for front in self._fronts], np.float64)
        require_memory(
            8 * (p @ (p + m) + 3 * (m**2).max(initial=0)),
            f"Factorising a coarse matrix of {len(kept):,} functions",
            "Use fewer points or smaller patches.",
        )
        self._factors: list[tuple[Floats, Floats]] = []
        updates: list[tuple[Ints, Floats]] = []
        for front in self._fronts:
            own = [updates.pop() for _ in range(front.children)]
            updates.append((front.rest, self._eliminate(matrix, front, own)))

    def _dissect(
        self, links: sparse.csr_array, places: Floats, own: Ints, left: np.ndarray
    ) -> Ints:
        """Order the fronts of `own`, and return their last one's rest. `left` is yet to be done."""
        children, pivots = [], own
        if len(own) > _LEAF:
            # Couplings reach over several tiles. Whatever couples across the middle separates.
            along = places[own, np.ptp(places[own], axis=0).argmax()]
            order = own[np.argsort(along, kind="stable")]
            rank, rows = np.full(len(left), -1), links[order]
            rank[order] = np.arange(len(own))
            reach = np.maximum.accumulate(np.maximum.reduceat(rank[rows.indices], rows.indptr[:-1]))
            cut = int(np.searchsorted(np.arange(len(own)) + reach, len(own)))
            beyond = np.zeros(len(left), bool)
            beyond[rows.indices[: rows.indptr[cut]]] = True
            second = order[cut:][~beyond[order[cut:]]]
            del rows
            if cut and len(second):
                children = [
                    self._dissect(links, places, part, left) for part in (order[:cut], second)
                ]
                pivots = own[left[own]]
        left[pivots] = False
        coupled = np.zeros(len(left), bool)
        coupled[np.concatenate([links[pivots].indices, *children])] = True
        self._fronts.append(_Front(pivots, np.flatnonzero(coupled & left), len(children)))
        return self._fronts[-1].rest

    def _eliminate(
        self, matrix: sparse.csr_array, front: _Front, updates: list[tuple[Ints, Floats]]
    ) -> Floats:
        """Keep the front's factor, and return the upper triangle of its Schur complement.

        The front is [[square, border], [borderᵀ, schur]]. LAPACK overwrites each part, transposed.
        """
        p, m, rows = len(front.pivots), len(front.rest), matrix[front.pivots]
        square, border = rows[:, front.pivots].toarray(), rows[:, front.rest].toarray()
        place, schur = np.full(matrix.shape[0], -1), np.zeros((m, m))
        place[front.pivots], place[front.rest] = np.arange(p), p + np.arange(m)
        while updates:
            labels, update = updates.pop()
            now, later = np.flatnonzero(place[labels] < p), np.flatnonzero(place[labels] >= p)
            pivots, rest = place[labels[now]], place[labels[later]] - p
            for i, pivot in zip(now, pivots, strict=True):
                line = np.concatenate([update[:i, i], update[i, i:]])
                square[pivot, pivots] += line[now]
                border[pivot, rest] += line[later]
            for j, i in enumerate(later):  # both fronts' rests ascend
                schur[rest[j], rest[j:]] += update[i, later[j:]]
            del update
        if not p:
            return schur
        factor, status = lapack.dpotrf(square.T, overwrite_a=1)
        if status:
            raise np.linalg.LinAlgError(f"function {front.pivots[status - 1]} depends on others")
        if m:
            border = blas.dtrsm(1.0, factor, border.T, side=1, overwrite_b=1).T
            schur = blas.dsyrk(-1.0, border.T, 1.0, schur.T, lower=1, overwrite_c=1).T
        self._factors.append((factor, border))
        return schur

    def solve(self, load: Floats) -> Floats:
        """The solution for a load (n,) or loads (n, m). It is zero where nothing is kept."""
        x, result = np.array(load, float), np.zeros(load.shape)
        fronts = [front for front in self._fronts if len(front.pivots) and load.size]
        steps = list(zip(fronts, self._factors, strict=False))
        for (pivots, rest, _), (factor, border) in steps:
            if x[pivots].any():  # the load of a few wells leaves most fronts idle
                x[pivots] = part = lapack.dtrtrs(factor, x[pivots], trans=1)[0]
                x[rest] -= border.T @ part
        for (pivots, rest, _), (factor, border) in reversed(steps):
            result[pivots] = lapack.dtrtrs(factor, x[pivots] - border @ result[rest])[0]
        return result
