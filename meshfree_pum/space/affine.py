"""What a family keeps: each term of K(θ), reduced once to the corrected basis.

The arrays here have a row for each of the p + 1 terms, so that a member needs only their sum with
the weights (θ, 1).
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine import FluxTest
from meshfree_pum.fine.lifts import Lift
from meshfree_pum.fine.split import Split, Term
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.operators.loose import LooseModes, unstacked
from meshfree_pum.runtime import require_memory
from meshfree_pum.space.galerkin import CorrectedGalerkin


class Affine:
    """The terms of `split` in the space `base`."""

    def __init__(self, base: CorrectedGalerkin, split: Split) -> None:
        self.base, self.split, tiling, dim = base, split, base.problem.tiling, base.dim
        self._meters: dict[FluxTest, MeterTerms] = {}
        self._lifts: WeakKeyDictionary[Lift, LiftTerms] = WeakKeyDictionary()
        self.halves: list[sparse.csr_array] = []
        """Each term's Galerkin matrix (dim, dim) is its half plus the transpose of that."""
        for term in self.terms():
            tiles = np.unique(tiling.of_cell[term.cells])
            reach = min(np.diff(base.basis.columns.indptr)[tiles].max(initial=0) ** 2, dim**2)
            require_memory(
                10.0 * reach * (split.count + 1 - len(self.halves)),
                f"A family of {split.count:,} parameters on {dim:,} functions",
                "Use fewer parameters, or a smaller space.",
            )
            whole = base.site.partial_matrix(
                base.basis, tiling, tiles, split.with_openings(term), base.runner
            )
            upper = sparse.triu(whole[:dim, :dim], format="csr")
            upper.data[upper.indices == row_of_entry(upper)] /= 2
            upper.eliminate_zeros()
            self.halves.append(upper)
        self.pattern = sum(map(abs, self.halves), sparse.eye_array(dim, format="csr"))
        self.pattern.sort_indices()
        self.keys = row_of_entry(self.pattern) * dim + self.pattern.indices
        first = np.cumsum([0] + [half.nnz for half in self.halves])
        kind = np.int32 if first[-1] < 2**31 else np.int64
        rows = [self.keys.searchsorted(row_of_entry(h) * dim + h.indices) for h in self.halves]
        data = np.concatenate([half.data for half in self.halves])
        self.table = sparse.csc_array(
            (data, np.concatenate(rows, dtype=kind), first.astype(kind)),
            (len(self.keys), len(rows)),
        )
        """The halves again, as columns over the entries of `pattern`: a sum is one product."""
        for half, own in zip(self.halves, np.split(self.table.data, first[1:-1]), strict=True):
            half.data = own

    @property
    def nbytes(self) -> int:
        return self.table.data.nbytes + sum(m.indices.nbytes for m in (self.table, *self.halves))

    def terms(self) -> Iterator[Term]:
        return map(self.split.term, range(self.split.count + 1))

    def loose(self, weights: Floats) -> LooseModes:
        """The base's loose modes, with the forces of that sum of the terms."""
        modes = self.base.loose
        if modes.floating.all():
            return modes
        piece, stacked = self._loose_forces
        forces = unstacked(stacked @ weights, piece, modes.piece, modes.slot)
        return replace(modes, forces=sparse.csc_array(forces * ~modes.floating))

    @cached_property
    def _loose_forces(self) -> tuple[Ints, Floats]:
        """Each coordinate's piece, and (size, slots, p + 1): the forces of the modes in a slot."""
        base, modes, functions = self.base, self.base.loose, self.base.problem.functions
        piece = np.zeros(base.size, np.int64)
        piece[functions.indices] = base.operator.cells.piece[row_of_entry(functions)]
        motions = base.expand(modes.vectors @ np.eye(modes.slot.max() + 1)[modes.slot]).T
        forces = [[base.restrict(self.split.forces(t, u)) for u in motions] for t in self.terms()]
        return piece, np.array(forces).T

    def meter(self, test: FluxTest) -> "MeterTerms":
        if test not in self._meters:
            self._meters[test] = MeterTerms(self, test)
        return self._meters[test]

    def lift(self, lift: Lift) -> "LiftTerms":
        if lift not in self._lifts:
            self._lifts[lift] = LiftTerms(self, lift)
        return self._lifts[lift]


class MeterTerms:
    """Each term's K ψ − drain, on the fine mesh (`stiff`) and in the space (`reduced`)."""

    def __init__(self, affine: Affine, test: FluxTest) -> None:
        self.base = affine.base.flux_meter(test)
        rows, reduced, self.openings = [], [], []
        for q, term in enumerate(affine.terms()):
            forces = affine.split.flux_forces(q, term, test, self.base.psi)
            rows.append(sparse.csr_array(forces[None]))
            reduced.append(affine.base.restrict(forces))
            self.openings.append(term.openings)
        self.stiff, self.reduced = sparse.vstack(rows, format="csr"), np.array(reduced)


class LiftTerms:
    """Each term's `loads` from a lift's values, and its `forces` and `energies` on the function."""

    def __init__(self, affine: Affine, lift: Lift) -> None:
        base, function, values = affine.base, lift.function, lift.values
        self.loads, self.forces = np.zeros((2, affine.split.count + 1, base.size))
        self.energies = np.zeros(len(self.loads))
        for q, term in enumerate(affine.terms()):
            forces = affine.split.forces(term, function)
            self.forces[q], self.energies[q] = base.restrict(forces), forces @ function
            if values.levels.any():
                self.loads[q] = base.restrict(term.openings.load(values))
        self.loads[-1] += base.restrict(values.load)
        self._function, self._values = function, values
        self._fluxes: dict[FluxTest, tuple[Floats, Floats]] = {}

    def fluxes(self, test: FluxTest, meter: MeterTerms) -> tuple[Floats, Floats]:
        """Each term's flux from the function, and from the values."""
        if test not in self._fluxes:
            psi, values = meter.base.psi, self._values
            given = -np.array([openings.work(test, psi, values) for openings in meter.openings])
            given[-1] += values.known(test) - psi @ values.load
            self._fluxes[test] = meter.stiff @ self._function, given
        return self._fluxes[test]
