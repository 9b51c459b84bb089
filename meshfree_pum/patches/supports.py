"""The supports of a sampled PU2, as a patch rule sees them."""

from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.partitions.extent import largest_diameter
from meshfree_pum.partitions.matrices import indicator_matrix, nonzero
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
            self.tiles = (tiles._cell_sets @ nonzero(weights)).T.tocsr()

    @cached_property
    def diameter(self) -> float:
        """Ĥ, the largest diameter of a support."""
        if self._diameter is not None:
            return self._diameter
        return largest_diameter(self._tiles._nodes, self._node_sets)

    @cached_property
    def touching(self) -> csr_array:
        """Boolean (n2 × n2): which supports share a fine node. Each touches itself."""
        return self._tiles.touching if self._are_tiles else sharing_a_column(self._node_sets)

    @cached_property
    def _node_sets(self) -> csr_array:
        if self._are_tiles:
            return self._tiles._node_sets
        return self._tiles._nodes_of(nonzero(self._weights).T.tocsr())

    @cached_property
    def _hulls(self) -> Hulls:
        return self._tiles._hulls if self._are_tiles else Hulls(self._tiles._nodes, self._node_sets)

    def __repr__(self) -> str:
        return f"Supports({self.tiles.shape[0]} functions on {self.tiles.shape[1]} tiles)"
