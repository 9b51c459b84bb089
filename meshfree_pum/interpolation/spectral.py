"""Interpolation onto the modes that a rough coefficient makes cheap."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FineSystem
from meshfree_pum.interpolation.base import Interpolation
from meshfree_pum.interpolation.cell_means import own_cells
from meshfree_pum.interpolation.clement import clement_constraints
from meshfree_pum.interpolation.modes import Modes, find_modes
from meshfree_pum.linalg.sparse import pattern
from meshfree_pum.partitions import Sampled
from meshfree_pum.partitions.matrices import dominant, indicator_matrix
from meshfree_pum.runtime import Runner
from meshfree_pum.scalars import is_positive

Pair = tuple[sparse.csr_array, sparse.csr_array]
_FOUND: WeakKeyDictionary[Sampled, tuple["Spectral", Pair]] = WeakKeyDictionary()


class Spectral(Interpolation):
    """A-weighted cell means, plus each cell's Neumann eigenmodes with spacing² λ < `threshold`.

    The modes, taken against the A-weighted mass, are further constraints and further coarse
    functions, so `dim` grows where the coefficient needs it. The cells are the PU2's if it has one
    indicator for each PU1 function, and otherwise those where each PU1 function is largest.
    Weighted constraints hardly see a source where A is small: solve with `source_correctors=True`.
    """

    _with_mean = False

    def __init__(self, threshold: float = 6.0) -> None:
        if not is_positive(threshold):
            raise InputError(f"threshold is {threshold!r}. Give a positive number, such as 6.")
        self.threshold: float = float(threshold)

    def constraints(self, sampled: Sampled) -> sparse.csr_array:
        return self._pair(sampled)[1]

    def functions(self, sampled: Sampled) -> sparse.csr_array:
        return self._pair(sampled)[0]

    def _pair(self, sampled: Sampled, runner: Runner | None = None) -> Pair:
        """The added functions and all constraints, found once for each sampled partition."""
        if sampled not in _FOUND or _FOUND[sampled][0] is not self:
            self._remember(sampled, self._find(sampled, runner or Runner()))
        return _FOUND[sampled][1]

    def _find(self, sampled: Sampled, runner: Runner) -> Modes:
        return self._modes(sampled.fine._system, pattern(_cells(sampled).T), runner)

    def _modes(
        self,
        system: FineSystem,
        groups: sparse.csr_array,
        runner: Runner,
        shares: sparse.csr_array | None = None,
    ) -> Modes:
        weight = self._weight(system)
        return find_modes(system, groups, weight, self.threshold, runner, self._with_mean, shares)

    def _remember(self, sampled: Sampled, modes: Modes) -> None:
        """Keep `modes`, whose groups are the PU1's columns."""
        constraints, count, total = modes.constraints, len(modes.groups), sampled.pu1.shape[1]
        if count < total:  # a function with no node of its own keeps its Clément mean
            others = np.setdiff1d(np.arange(total), modes.groups)
            means = clement_constraints(sampled.fine._system, sampled.pu1[:, others], lumped=True)
            added = total + np.arange(constraints.shape[1] - count)
            order = np.argsort(np.concatenate([modes.groups, added, others]))
            constraints = sparse.hstack([constraints, means], format="csr")[:, order]
        _FOUND[sampled] = self, (modes.functions[:, count:], constraints)

    def _weight(self, system: FineSystem) -> Floats:
        return system.conductivity

    def __repr__(self) -> str:
        return "Spectral()" if self.threshold == 6 else f"Spectral({self.threshold:g})"


def _cells(sampled: Sampled) -> sparse.csr_array:
    """(fine cells, dim): the group that each fine cell is in."""
    system, values = sampled.fine._system, sampled.pu1
    paired = sampled._counts is not None and sampled._counts[0] == sampled._counts[1]
    if paired and sampled.pu2.nnz == len(system.cell_nodes):
        cells = own_cells(sampled)
        if cells.nnz == len(system.cell_nodes):
            return cells
    labels = dominant(values, system.cell_nodes, system.lumped_shape)
    return indicator_matrix(labels, values.shape[1])
