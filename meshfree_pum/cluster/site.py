"""The site of a space that stays on a cluster."""

from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.cluster.store import ClusterStore
from meshfree_pum.cluster.workers import Workers
from meshfree_pum.correctors import Plan, Site
from meshfree_pum.correctors.site import OnCells
from meshfree_pum.operators import CellMatrices, Tiling
from meshfree_pum.operators.matrices import Stored
from meshfree_pum.runtime import Runner


class ClusterSite(Site):
    """The workers of a Dask client."""

    def __init__(self, client: Any) -> None:
        self._workers = Workers(client)

    def store(
        self, plan: Plan, runner: Runner, with_matrix: bool = False, factorised: Any = None
    ) -> ClusterStore:
        return ClusterStore(plan, self._workers, with_matrix, factorised)

    def galerkin_matrix(
        self, basis: Any, tiling: Tiling, matrices: CellMatrices, runner: Runner
    ) -> sparse.csr_array:
        return basis.galerkin_matrix(np.arange(tiling.count), lambda c: (matrices.take(c), None))

    def partial_matrix(
        self, basis: Any, tiling: Tiling, tiles: Ints, on_cells: OnCells, runner: Runner
    ) -> sparse.csr_array:
        def stored(cells: Ints) -> tuple[CellMatrices, Floats]:
            matrices, row_sums = on_cells(cells)
            return Stored(matrices), row_sums

        return basis.galerkin_matrix(tiles, stored)
