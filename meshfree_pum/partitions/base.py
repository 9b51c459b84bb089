"""The two kinds of partition of unity."""

from abc import ABC, abstractmethod
from typing import Any

from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats
from meshfree_pum.fine import FineSpace, FineSystem
from meshfree_pum.partitions.extent import set_diameters
from meshfree_pum.partitions.incidence import node_sets
from meshfree_pum.partitions.matrices import nonzero
from meshfree_pum.partitions.values import partition_values


class PU2(ABC):
    """Functions φ̂_i ≥ 0 that sum to one and may jump: the paper's (PU 2).

    They only localise the corrector problems. A subclass needs `evaluate` alone.
    """

    # Whether `evaluate` is known to be sparse and valid, so that it needs no chunks and no checks.
    _trusted = False

    @abstractmethod
    def evaluate(self, points: Floats) -> Any:
        """The values at `points` (n, d): an (n, n_functions) array, dense or sparse."""

    def supports(self, fine: FineSpace) -> Any:
        """The fine cells in each support: boolean (n_functions, n_cells), dense or sparse.

        By default, those at whose centroid the function is positive. Patches grow from these.
        """
        return nonzero(self._on_cells(fine._system)).T.tocsr()

    def diameters(self, fine: FineSpace) -> Floats:
        """The diameter of each support, (n_functions,). The largest is the H of `Distance`."""
        cells = csr_array(self.supports(fine), dtype=bool)
        return set_diameters(fine.nodes, node_sets(cells, fine.cell_nodes, len(fine.nodes)))

    def _on_cells(self, system: FineSystem) -> csr_array:
        """The checked weight of each function on each fine cell."""
        return partition_values(self, system.mesh.centroids)

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "evaluate" in vars(cls) and "_trusted" not in vars(cls):
            cls._trusted = False


class PU1(PU2):
    """Independent Lipschitz functions φ_j ≥ 0 that sum to one: the paper's (PU 1).

    They span the coarse space. A subclass needs `evaluate` alone.
    """

    def _on_nodes(self, system: FineSystem) -> csr_array:
        """The checked value of each function at each fine node."""
        return partition_values(self, system.nodes)

    def _anchors(self) -> Floats | None:
        """A point where each function is large, if that is known."""
        return None
