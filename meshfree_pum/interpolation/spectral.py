"""Interpolation onto the modes that a rough coefficient makes cheap."""

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Ints
from meshfree_pum.errors import InputError
from meshfree_pum.interpolation.base import Interpolation
from meshfree_pum.interpolation.cell_means import own_cells
from meshfree_pum.interpolation.clement import clement_constraints
from meshfree_pum.linalg.rows import dominant
from meshfree_pum.operators import Tiling
from meshfree_pum.operators.enrichment import Pair
from meshfree_pum.partitions import Sampled
from meshfree_pum.scalars import is_positive
from meshfree_pum.solvers import Modes, find_modes


class Spectral(Interpolation):
    """A-weighted cell means, plus each cell's Neumann eigenmodes with spacing² λ < `threshold`.

    The modes, taken against the A-weighted mass, are further constraints and further coarse
    functions, so `dim` grows where the coefficient needs it. The cells are the PU2's if it has one
    indicator for each PU1 function, and otherwise those where each PU1 function is largest.
    Weighted constraints hardly see a source where A is small: solve with `source_correctors=True`.
    """

    def __init__(self, threshold: float = 6.0) -> None:
        if not is_positive(threshold):
            raise InputError(f"threshold is {threshold!r}. Give a positive number, such as 6.")
        self.threshold: float = float(threshold)

    def constraints(self, sampled: Sampled) -> sparse.csr_array:
        return self._pair(sampled)[1]

    def functions(self, sampled: Sampled) -> sparse.csr_array:
        return self._pair(sampled)[0]

    def _pair(self, sampled: Sampled) -> Pair:
        """The added functions and all constraints, found once for each sampled partition."""
        if self not in sampled.found:
            sampled.found[self] = self._modes(sampled)
        modes, total = sampled.found[self], sampled.pu1.shape[1]
        constraints, count = modes.constraints, len(modes.groups)
        if count < total:  # a function with no node of its own keeps its Clément mean
            others = np.setdiff1d(np.arange(total), modes.groups)
            means = clement_constraints(sampled.fine.operator, sampled.pu1[:, others], lumped=True)
            added = total + np.arange(constraints.shape[1] - count)
            order = np.argsort(np.concatenate([modes.groups, added, others]))
            constraints = sparse.hstack([constraints, means], format="csr")[:, order]
        return modes.functions[:, count:], constraints

    def _modes(self, sampled: Sampled) -> Modes:
        """The modes, whose groups are the PU1's columns."""
        operator = sampled.fine.operator
        tiling = Tiling(operator, own_labels(sampled))
        return find_modes(operator, tiling, operator.conductivity, self.threshold, sampled.runner)

    def __repr__(self) -> str:
        return "Spectral()" if self.threshold == 6 else f"Spectral({self.threshold:g})"


def own_labels(sampled: Sampled) -> Ints:
    """(fine cells,): the column of the PU1 that each fine cell belongs to."""
    fine = sampled.fine.operator.cells
    if sampled.pu1_count == sampled.pu2_count and sampled.pu2.nnz == len(fine):
        cells = own_cells(sampled)
        if cells.nnz == len(fine):
            return cells.indices
    return dominant(sampled.pu1, fine.cell_nodes, fine.lumped_shape)
