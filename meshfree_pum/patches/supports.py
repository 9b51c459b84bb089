"""The supports of a sampled PU2, as a patch rule sees them."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.linalg.incidence import node_sets
from meshfree_pum.linalg.rows import indicator_matrix
from meshfree_pum.linalg.sparse import nonzero
from meshfree_pum.partitions.diameters import largest_diameter
from meshfree_pum.patches.hulls import Hulls
from meshfree_pum.patches.tiles import Tiles, sharing_a_column


class Supports:
    """The n2 supports ω̂_i. `tiles`, boolean (n2 × n_tiles), holds the tiles that each one meets."""

    def __init__(self, tiles: Tiles, weights: csr_array, diameter: float | None = None) -> None:
        self._tiles, self._weights, self._diameter = tiles, weights, diameter
        # For an indicator PU2 the supports are the tiles, and all that is known of those is reused.
        self._are_tiles = weights.shape[1] == tiles.count and (
            weights.nnz == len(tiles.of_cell) and bool((weights.indices == tiles.of_cell).all())
        )
        if self._are_tiles:
            self.tiles = nonzero(indicator_matrix(np.arange(tiles.count), tiles.count))
        else:
            self.tiles = (tiles.tiling.cells @ nonzero(weights)).T.tocsr()

    @cached_property
    def diameter(self) -> float:
        """Ĥ, the largest diameter of a support."""
        if self._diameter is not None:
            return self._diameter
        return largest_diameter(self._tiles.tiling.fine.nodes, self._node_sets)

    @cached_property
    def touching(self) -> csr_array:
        """Boolean (n2 × n2): which supports share a fine node. Each touches itself."""
        return self._tiles.touching if self._are_tiles else sharing_a_column(self._node_sets)

    def near(self, distance: float) -> csr_array:
        """Internal: the tiles within `distance` of each support."""
        tiles = self._tiles
        if self._are_tiles:
            return tiles.within(distance)
        return tiles.near(Hulls(tiles.tiling.fine.nodes - tiles.origin, self._node_sets), distance)

    @cached_property
    def _node_sets(self) -> csr_array:
        tiling = self._tiles.tiling
        if self._are_tiles:
            return tiling.nodes
        return node_sets(self._weights.T.tocsr(), tiling.fine.cell_nodes, tiling.nodes.shape[1])

    def __repr__(self) -> str:
        return f"Supports({self.tiles.shape[0]} functions on {self.tiles.shape[1]} tiles)"
