"""The mass matrix of corrected functions."""

from typing import Any

import numpy as np
from scipy import sparse

from meshfree_pum.correctors.basis import Basis, assemble, in_batches
from meshfree_pum.correctors.tile import project
from meshfree_pum.fine import FineSystem
from meshfree_pum.linalg.runner import Runner
from meshfree_pum.linalg.sparse import Held, row


def mass_matrix(
    system: FineSystem, tile_cells: sparse.csr_array, basis: Basis, runner: Runner
) -> sparse.csr_array:
    """basisᵀ M basis, tile by tile. `tile_cells` (tiles, cells) lists each tile's cells."""

    def task(tile: int) -> tuple[Any, ...]:
        cells, block = row(tile_cells, tile), basis.blocks[tile]
        rows, volumes = block.rows(system.cell_nodes[cells]), system.mesh.volumes[cells]
        sums = np.outer(volumes, system.reference_mass.sum(axis=1))
        diagonal = np.bincount(rows.ravel(), sums.ravel(), len(block.nodes))
        return volumes[:, None, None] * system.reference_mass, rows, diagonal, block.values.array

    total = sparse.csr_array((basis.size, basis.size))
    for tiles in in_batches(basis.columns, np.arange(len(basis.blocks))):
        matrices = runner.map(project, task, tiles.tolist())
        total = total + assemble(basis.columns[tiles], [Held(matrix) for matrix in matrices])
    return total
