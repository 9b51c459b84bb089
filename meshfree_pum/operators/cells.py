"""The fine cells: which unknowns each one couples, where it lies and how large it is."""

from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from meshfree_pum.arrays import Bools, Floats, Ints, sums
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box, CellMesh
from meshfree_pum.linalg.dissection import cell_corners


class Cells:
    """n cells of k unknowns each, out of N. No coefficient changes them.

    A node is one unknown with its place, so in a vector problem several nodes share a place.
    Cells on a mesh have shape functions too; these have none.
    """

    centroids: Floats
    """(n, d)"""
    volumes: Floats
    """(n,)"""
    bounds: Box
    lumped_shape: Floats
    """(k,): each node's share of its cell. They sum to 1, and none is negative."""
    mean_shape: Floats
    """(k,): the weights of the mean over a cell. For quadratic elements some are negative."""
    piece: Ints
    """(N,): the connected piece of the domain that each node is in."""
    degree = 1
    """How many layers of nodes a layer of cells adds."""
    centred = False
    """Whether node i is the centre of cell i, which has all of its mass and its loads."""

    def __init__(self, nodes: ArrayLike, cell_nodes: ArrayLike) -> None:
        # Writable and contiguous, so that compiled loops meet one type.
        self.nodes: Floats = np.require(nodes, np.float64, ["C", "W"])
        self.cell_nodes: Ints = np.require(cell_nodes, np.int64, ["C", "W"])
        self.dim: int = self.nodes.shape[1]

    def __len__(self) -> int:
        return len(self.cell_nodes)

    def has_nodes_of(self, other: "Cells") -> bool:
        """Whether nodal values mean the same function on both."""
        pairs = (self.nodes, other.nodes), (self.cell_nodes, other.cell_nodes)
        return all(a is b or np.array_equal(a, b) for a, b in pairs)

    def scatter(self, local: Floats) -> Floats:
        """Add up values (n, k) at the cells' nodes: (N,)."""
        return sums(self.cell_nodes.ravel(), local.ravel(), len(self.nodes))

    @cached_property
    def piece_count(self) -> int:
        return int(self.piece.max()) + 1

    @cached_property
    def node_volumes(self) -> Floats:
        """(N,): the weights that integrate nodal values."""
        return self.scatter(np.outer(self.volumes, self.mean_shape))

    @cached_property
    def lumped_volumes(self) -> Floats:
        """(N,): each node's share of the domain, which is positive for any degree."""
        if np.allclose(self.lumped_shape, self.mean_shape):
            return self.node_volumes
        return self.scatter(np.outer(self.volumes, self.lumped_shape))

    @cached_property
    def corners(self) -> Floats:
        """(n, d): the places by which a nested dissection sorts the cells."""
        return cell_corners(self.nodes, self.cell_nodes)

    @property
    def leaf(self) -> int:
        """How many cells a dissection leaves together."""
        return max(2, round((12, 20, 40)[self.dim - 1] * len(self) / len(self.nodes)))

    @property
    def domain(self) -> Box | CellMesh:
        """What a partition of unity must cover."""
        return self.bounds

    @property
    def fills_its_box(self) -> bool:
        """Whether the cells are known to leave no hole in `bounds`."""
        return False

    def covers(self, points: Floats) -> Bools:
        """Whether each point lies in a cell; with no mesh, within a cell's size of a centroid."""
        gaps, cells = KDTree(self.centroids).query(points)
        return gaps <= self.volumes[cells] ** (1 / self.dim) / 2

    def nearest(self, points: Floats) -> Ints:
        """The cell that holds each point, or else the nearest."""
        return KDTree(self.centroids).query(points)[1]

    def probe(self, points: ArrayLike) -> tuple[Ints, Floats]:
        """Nodes (n, k) and weights (n, k), with which u(points) = Σ weights · u[nodes]."""
        refuse_without_shapes("A value at a point", "Read `values`, which lie at `nodes`")


def refuse_without_shapes(what: str, remedy: str) -> NoReturn:
    raise InputError(
        f"{what} needs a mesh and shape functions, and a space made by from_elements has only "
        f"matrices. {remedy}."
    )
