"""The two kinds of partition of unity."""

from abc import ABC, abstractmethod
from typing import Any

from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.fine import FineSpace
from meshfree_pum.linalg.incidence import node_sets
from meshfree_pum.linalg.sparse import nonzero
from meshfree_pum.operators import Cells
from meshfree_pum.partitions.diameters import set_diameters
from meshfree_pum.partitions.values import partition_values


class PU2(ABC):
    """Functions φ̂_i ≥ 0 that sum to one and may jump: the paper's (PU 2).

    They only localise the corrector problems. A subclass needs `evaluate` alone.
    """

    @abstractmethod
    def evaluate(self, points: Floats) -> Any:
        """The values at `points` (n, d): an (n, n_functions) array, dense or sparse."""

    def supports(self, fine: FineSpace) -> Any:
        """The fine cells in each support: boolean (n_functions, n_cells), dense or sparse.

        By default, those at whose centroid the function is positive. Patches grow from these.
        """
        return nonzero(self.sample_on_cells(fine.operator.cells)).T.tocsr()

    def diameters(self, fine: FineSpace) -> Floats:
        """The diameter of each support, (n_functions,). The largest is the H of `Distance`."""
        cells = csr_array(self.supports(fine), dtype=bool)
        return set_diameters(fine.nodes, node_sets(cells, fine.cell_nodes, len(fine.nodes)))

    def sample_on_cells(self, cells: Cells) -> csr_array:
        """Internal: the checked weight of each function on each fine cell."""
        return partition_values(self, cells.centroids)


class PU1(PU2):
    """Independent Lipschitz functions φ_j that sum to one: the paper's (PU 1).

    They span the coarse space. A subclass needs `evaluate` alone. The functions may change sign,
    as those of moving least squares do, although the paper's proofs assume that they do not.
    """

    def sample_on_nodes(self, cells: Cells) -> csr_array:
        """Internal: the checked value of each function at each fine node."""
        return partition_values(self, cells.nodes, signed=True)

    def is_given_on(self, cells: Cells) -> bool:
        """Internal: whether it is defined by values at these nodes, which need no splitting."""
        return False

    def parent_functions(self, columns: Ints, count: int) -> tuple[Ints, int]:
        """Internal: the functions that some of its `count` columns are pieces of, and how many."""
        return columns, count

    def peak_points(self) -> Floats | None:
        """Internal: a point where each function is large, if that is known."""
        return None

    def default_pu2(self) -> PU2 | None:
        """Internal: a cell for each function. None gives each fine cell to its largest function."""
        return None

    def has_a_cell_each_in(self, pu2: PU2 | None) -> bool:
        """Internal: whether the means over the cells of `pu2` are its natural constraints."""
        return pu2 is None

    def needs_lumping(self) -> bool:
        """Internal: whether a constraint must stay on the nodes where its function is positive."""
        return False
