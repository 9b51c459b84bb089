"""Fine cells with one unknown each, and the conductances that join them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.shapes import Shapes
from meshfree_pum.geometry import CellMesh
from meshfree_pum.operators import Scaled


@dataclass(frozen=True, eq=False)
class Conduction:
    """What a coefficient makes of n cells. Each connection belongs to one of its two cells."""

    stars: Ints
    """(n, k): each cell itself, and then the cells that it connects to, padded with itself."""
    conductances: Floats
    """(n, k): from each cell to the others of its star. The operator shares this array, and writes
    what leads out of the domain into its first column."""
    halves: Floats
    """From the cell's centre to each boundary facet."""
    material: Floats
    """A in each cell: (n,) or (n, d)."""


def star_matrices(weights: Floats) -> Scaled:
    """The matrices of w₀ u₀² + Σ_j w_j (u₀ − u_j)², for `weights` (n, k)."""
    drops = -np.eye(weights.shape[1])
    drops[:, 0] = 1.0
    return Scaled(weights, np.einsum("ti,tj->tij", drops, drops))


class VolumeCells(MeshCells):
    """Node i is the centre of cell i, on which a function is constant. An element is a star."""

    centred = True

    def __init__(self, mesh: CellMesh, stars: Ints) -> None:
        own = np.eye(1, stars.shape[1])
        constant = Shapes(np.zeros((1, mesh.dim), np.int64), own)
        super().__init__(mesh, mesh.centroids, stars, constant, own.T @ own)

    @cached_property
    def node_volumes(self) -> Floats:
        return self.volumes

    @cached_property
    def corners(self) -> Floats:
        return self.mesh.layout.places()

    def laplacian(self) -> Scaled:
        weights = np.zeros(self.cell_nodes.shape)
        for part, _, inverse_squares in self._links():
            volumes = self.volumes[self.cell_nodes[part]]
            weights[part] = (volumes + volumes[:, :1]) / 2 * inverse_squares
        return star_matrices(weights)

    def slope_weights(self) -> Floats:
        weights = np.empty((self.dim, *self.cell_nodes.shape))
        for part, offsets, _ in self._links():
            weights[:, part] = np.linalg.pinv(offsets).swapaxes(0, 1)
        weights[:, :, 0] = -weights[:, :, 1:].sum(axis=2)
        return weights

    def _links(self) -> Iterator[tuple[slice, Floats, Floats]]:
        """In parts: the vectors (n, k, d) to a star's nodes, and 1 / their squares, or else 0."""
        for part in chunks(len(self)):
            offsets = self.nodes[self.cell_nodes[part]] - self.nodes[part, None]
            squares = (offsets**2).sum(axis=2)
            yield part, offsets, 1 / np.where(squares > 0, squares, np.inf)
