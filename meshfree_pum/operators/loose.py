"""Loose modes: the motions of a whole piece that nothing holds, or that something barely holds.

A *floating* mode has no energy: the constant on an insulated body, or a rigid motion. A load must
do no work on it, and a solution has no part along it. With a faint reaction or a poor Robin side
the mode has an energy, but one that is lost in the rounding of K. Either way a factorisation of K
must not meet it. So u = w + V c, where w is zero at one *anchor* for each mode, and the equations
for c come from the forces K V, which are known to all their digits.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Bools, Floats, Ints, sums

Solver = Callable[[Floats], Floats]
_ROUNDING = 1e-13
_BARELY_HELD = 1e-8  # a mode's energy, over what the diagonal of K alone would give it


@dataclass(frozen=True, eq=False)
class LooseModes:
    """q modes in a space of n coordinates. The matrices are sparse, (n, q)."""

    vectors: sparse.csc_array
    """V. The columns are orthogonal in L², and their largest nodal value is 1."""
    forces: sparse.csc_array
    """K V."""
    means: sparse.csc_array
    """M V, scaled so that meansᵀ u is the part of u along each mode."""
    floating: Bools
    anchors: Ints
    piece: Ints
    """(q,) ascending: the piece that each mode moves."""

    @classmethod
    def none(cls, size: int) -> "LooseModes":
        empty, nothing = sparse.csc_array((size, 0)), np.zeros(0, np.int64)
        return cls(empty, empty, empty, np.zeros(0, bool), nothing, nothing)

    def __len__(self) -> int:
        return len(self.piece)

    @property
    def slot(self) -> Ints:
        """(q,): each mode's number among those of its piece."""
        return ranks_within(self.piece)

    @cached_property
    def free(self) -> "LooseModes":
        """The floating modes alone."""
        if self.floating.all():
            return self
        chosen = np.flatnonzero(self.floating)
        return LooseModes(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    def centred(self, u: Floats) -> Floats:
        """u without its part along the floating modes."""
        free = self.free
        return u - free.vectors @ (free.means.T @ u) if len(free) else u

    def shifted(self, stiffness_weight: float, inertia: sparse.csc_array) -> "LooseModes":
        """The modes of `stiffness_weight` K + B, for a definite B with B V = `inertia`."""
        forces = sparse.csc_array(stiffness_weight * self.forces + inertia)
        return replace(self, forces=forces, floating=np.zeros(len(self), bool))

    def solver(self, anchored: Solver, group: Ints) -> Solver:
        """A solver for K, from one that holds the anchors at zero.

        `group` (n,) labels sets of coordinates that K does not couple, which can share a solve.
        """
        held = np.flatnonzero(~self.floating)
        if not len(held):
            return (lambda load: self.centred(anchored(load))) if len(self) else anchored
        forces, own = self.forces[:, held], group[self.anchors[held]]
        slot = ranks_within(own)
        stacked = anchored(forces @ np.eye(slot.max() + 1)[slot])
        harmonic = self.vectors[:, held] - unstacked(stacked, group, own, slot)
        harmonic = sparse.csc_array(harmonic @ orthonormalising(harmonic.T @ forces, slot))
        return lambda load: self.centred(anchored(load) + harmonic @ (harmonic.T @ load))


def ranks_within(labels: Ints) -> Ints:
    """Each entry's number among those with the same label."""
    order, ranks = np.argsort(labels, kind="stable"), np.empty(len(labels), np.int64)
    ranks[order] = np.arange(len(labels)) - labels[order].searchsorted(labels[order])
    return ranks


def unstacked(stacked: Floats, piece: Ints, pieces: Ints, slots: Ints) -> sparse.csc_array:
    """(n, q): column i is column `slots[i]` of `stacked` on piece `pieces[i]`, and else zero."""
    column = np.full((max(piece.max(), pieces.max()) + 1, stacked.shape[1]), -1)
    column[pieces, slots] = np.arange(len(pieces))
    columns = column[piece]
    present = (columns >= 0) & (stacked != 0)
    first = np.append(0, np.cumsum(present.sum(axis=1)))
    shape = (len(piece), len(pieces))
    return sparse.csr_array((stacked[present], columns[present], first), shape=shape).tocsc()


def grams(labels: Ints, left: Floats, right: Floats, count: int) -> Floats:
    """(count, r, r): leftᵀ right over the rows that carry each label."""
    result = [[sums(labels, a * b, count) for b in right.T] for a in left.T]
    return np.array(result).transpose(2, 0, 1)


def orthonormalising(gram: sparse.sparray, slot: Ints) -> sparse.csc_array:
    """T with Tᵀ `gram` T = I, by Gram–Schmidt. Modes in the same `slot` must be orthogonal."""
    turn = sparse.eye_array(len(slot), format="csc")
    for current in range(slot.max(initial=-1) + 1):
        products = sparse.csr_array(turn.T @ gram @ turn)
        scale = np.ones(len(slot))
        scale[slot == current] = products.diagonal()[slot == current] ** -0.5
        own, later = sparse.diags_array((slot == current) * scale**2), slot > current
        turn = turn @ (sparse.diags_array(scale) - own @ products @ sparse.diags_array(1.0 * later))
    return sparse.csc_array(turn)


def choose_anchors(vectors: sparse.csc_array, slot: Ints, diagonal: Floats) -> Ints:
    """A coordinate for each mode, by Gaussian elimination. A stiff one costs the fewest digits."""
    anchors, weights = np.empty(len(slot), np.int64), np.sqrt(abs(diagonal))
    for turn in range(slot.max(initial=-1) + 1):
        modes = np.flatnonzero(slot == turn)
        part = vectors[:, modes]
        scores, column = abs(part.data) * weights[part.indices], np.diff(part.indptr)
        best = np.repeat(np.maximum.reduceat(scores, part.indptr[:-1]), column)
        good = np.flatnonzero(scores >= 0.9 * best)
        anchors[modes] = part.indices[good[good.searchsorted(part.indptr[:-1])]]
        if turn < slot.max():
            rows = sparse.csr_array(vectors)[anchors[modes]]
            pivots = sparse.diags_array(1 / rows[:, modes].diagonal())
            vectors = sparse.csc_array(vectors - part @ pivots @ rows)
    return anchors


def find_loose_modes(
    kernel: Floats, forces: Floats, moments: Floats, piece: Ints, fixed: Bools, diagonal: Floats
) -> LooseModes:
    """The loose modes in the span of Z = `kernel` (N, r) on each piece, from K Z and M Z."""
    count, r = int(piece.max()) + 1, kernel.shape[1]

    def restricted(gram: Floats, basis: Floats, valid: Bools) -> tuple[Floats, Floats]:
        """The eigenpairs of a form in a basis, over its trace. Invalid columns get the value −1."""
        gram = basis.swapaxes(1, 2) @ gram @ basis * (valid[:, None] & valid[:, :, None])
        trace = np.einsum("pii->p", gram)
        gram /= np.where(trace > 0, trace, 1.0)[:, None, None]
        values, turn = np.linalg.eigh(gram - np.eye(r) * ~valid[:, None])
        return values, basis @ turn

    def measured(gram: Floats, basis: Floats) -> Floats:
        return np.einsum("pai,pab,pbi->pi", basis, gram, basis)

    mass = grams(piece, kernel, moments, count)
    sizes, basis = restricted(mass, np.tile(np.eye(r), (count, 1, 1)), np.ones((count, r), bool))
    independent = sizes > _ROUNDING
    basis /= np.sqrt(np.where(independent, sizes, 1.0))[:, None]
    held, basis = restricted(
        grams(piece[fixed], kernel[fixed], kernel[fixed], count), basis, independent
    )
    loose = abs(held) < _ROUNDING
    energy = grams(piece, kernel, forces, count)
    energies, basis = restricted((energy + energy.swapaxes(1, 2)) / 2, basis, loose)
    loose, floating = energies > -0.5, abs(energies) < _ROUNDING
    if (loose & ~floating).any():
        stiff = measured(grams(piece, kernel, diagonal[:, None] * kernel, count), basis)
        barely = floating | (measured(energy, basis) < _BARELY_HELD * stiff)
        loose &= (loose & barely).any(axis=1, keepdims=True)

    pieces, slots = np.nonzero(loose)
    if not len(pieces):
        return LooseModes.none(len(piece))
    vectors, work, means = (
        unstacked(np.einsum("na,nai->ni", part, basis[piece]) * kept, piece, pieces, slots)
        for part, kept in [
            (kernel, ~fixed[:, None]),
            (forces, ~fixed[:, None] & ~floating[piece]),
            (moments, 1.0),
        ]
    )
    peaks = np.maximum.reduceat(abs(vectors.data), vectors.indptr[:-1])
    scales = peaks, peaks, measured(mass, basis)[loose] / peaks
    for matrix, scale in zip((vectors, work, means), scales, strict=True):
        matrix.data /= np.repeat(scale, np.diff(matrix.indptr))
    anchors = choose_anchors(vectors, ranks_within(pieces), diagonal)
    return LooseModes(vectors, work, means, floating[loose], anchors, pieces)
