"""What defines the corrector Q."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.kinds import Kind, Surroundings
from meshfree_pum.correctors.patch import ANCHOR, MULTIPLIER, NODE
from meshfree_pum.linalg.sparse import pattern_of, row, row_of_entry
from meshfree_pum.operators import Operator, TiledMatrix, Tiling


@dataclass(frozen=True, eq=False)
class CorrectorProblem:
    """Find Q_i φ_j, zero outside patch i and with Cᵀ Q_i φ_j = 0, such that for all such w

    a(Q_i φ_j, w) = −∫ φ̂_i A∇φ_j·∇w.
    """

    operator: Operator
    """a(·, ·)."""
    functions: sparse.csr_array
    """Φ (N, dim), not yet cut at the fixed nodes."""
    constraints: TiledMatrix
    """C (N, dim), whose kernel is the fine scales V_f."""
    weights: TiledMatrix
    """The φ̂_i on each fine cell: (cells, n2)."""
    tiling: Tiling
    patches: sparse.csr_array
    """The tiles of each patch ω̂_i: boolean (n2, tiles)."""
    kind: Kind

    @property
    def dim(self) -> int:
        return int(self.functions.shape[1])

    def free_nodes(self, i: int) -> Ints:
        """The nodes at which the correctors on patch i may differ from zero."""
        tiling = self.tiling
        nodes, counts = np.unique(tiling.nodes[row(self.patches, i)].indices, return_counts=True)
        return nodes[(counts == tiling.sharing[nodes]) & ~tiling.fixed[nodes]]

    def shares(self) -> Floats:
        """(n2,): the fraction of the domain in each patch."""
        return self.patches @ self.tiling.volumes / self.tiling.volumes.sum()

    @cached_property
    def surroundings(self) -> Surroundings:
        return self.kind.surroundings(self.operator, self.tiling, self.constraints)

    @cached_property
    def kept(self) -> sparse.csr_array:
        """Each tile's unknowns once condensed: node a as a, and then constraint j as N + j."""
        nodes, constraints, size = (
            self.tiling.skeleton,
            self.constraints.present,
            self.operator.size,
        )
        first = nodes.indptr + constraints.indptr
        labels = np.empty(first[-1], np.int64)
        labels[np.arange(nodes.nnz) + constraints.indptr[row_of_entry(nodes)]] = nodes.indices
        labels[np.arange(constraints.nnz) + nodes.indptr[row_of_entry(constraints) + 1]] = (
            size + constraints.indices
        )
        return pattern_of(first, labels, size + constraints.shape[1])

    @cached_property
    def roles(self) -> tuple[Ints, Ints]:
        """For each unknown of `kept`: NODE, ANCHOR or MULTIPLIER, and how many tiles share it.

        A node is free in a patch that holds all of its tiles. For a fixed node the number is 0.
        """
        tiling, size = self.tiling, self.operator.size
        role, sharing = np.full(self.kept.shape[1], MULTIPLIER), np.zeros(self.kept.shape[1], int)
        role[:size], sharing[:size] = NODE, np.where(tiling.fixed, 0, tiling.sharing)
        role[tiling.anchors] = ANCHOR
        return role, sharing
