"""The form a(·, ·) on the fine space, as a sum of element matrices."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.linalg.assembly import assemble
from meshfree_pum.multigrid import Network, network_of_cells
from meshfree_pum.operators.cells import Cells
from meshfree_pum.operators.loose import LooseModes, find_loose_modes, grams
from meshfree_pum.operators.matrices import CellMatrices, Sum


class Contacts(NamedTuple):
    """Dirichlet `values` that reach their `nodes` through `conductances`, which K includes."""

    nodes: Ints
    conductances: Floats
    values: Floats
    other_sums: Floats
    """(N,): K·1 without them."""


@dataclass(frozen=True, eq=False)
class Operator:
    """K = Σ_c K_c on N unknowns, of which the `fixed` ones are held. Nothing in it changes.

    Whatever is costly is made on first use. The assembled matrices know nothing of `fixed`.
    """

    cells: Cells
    stiffness: CellMatrices
    """The K_c, with any reaction and Robin terms."""
    row_sums: Floats
    """(n, k): the K_c·1, to all their digits; or (0, k) if they all vanish."""
    mass: CellMatrices
    """The L² product."""
    capacity: CellMatrices
    """The product that weights problems in time and eigenvalues. It may be `mass` itself."""
    fixed: Bools
    near_kernel: Floats
    """Z (N, r): the motions that strain no cell, such as the constant or the rigid motions."""
    kernel_forces: Floats
    """K Z, to all its digits."""
    kernel_moments: Floats
    """M Z, for the L² product."""
    material: Floats
    """Each cell's stiffness per unit of volume: a scalar (n,), or a tensor (n, d) or (n, d, d)."""
    contrast: float
    """The ratio of the greatest stiffness to the least, which is infinite if it is not known."""
    contacts: Contacts | None = None

    @property
    def nodes(self) -> Floats:
        return self.cells.nodes

    @property
    def cell_nodes(self) -> Ints:
        return self.cells.cell_nodes

    @property
    def size(self) -> int:
        """N."""
        return len(self.cells.nodes)

    @cached_property
    def conductivity(self) -> Floats:
        """(n,): the mean eigenvalue of `material`."""
        a = self.material
        return a if a.ndim == 1 else (a if a.ndim == 2 else np.einsum("nii->ni", a)).mean(axis=1)

    @cached_property
    def is_scalar(self) -> bool:
        """Whether the near-kernel is the constant, which every partition of unity holds."""
        return self.near_kernel.shape[1] == 1 and not np.ptp(self.near_kernel)

    @cached_property
    def diagonal(self) -> Floats:
        """(N,) of K, as a scale. So a node that is joined to nothing gets the least, not 0."""
        diagonal = self.cells.scatter(self.stiffness.diagonals(len(self.cells)))
        if not diagonal.all():
            diagonal[diagonal == 0] = (
                diagonal.min(where=diagonal > 0, initial=diagonal.max()) or 1.0
            )
        return diagonal

    @cached_property
    def loose(self) -> LooseModes:
        parts = self.near_kernel, self.kernel_forces, self.kernel_moments
        return find_loose_modes(*parts, self.cells.piece, self.fixed, self.diagonal)

    @cached_property
    def floating(self) -> Bools:
        """(pieces,): whether each has a mode of no energy."""
        return np.bincount(self.loose.free.piece, minlength=self.cells.piece_count) > 0

    def on_cells(self, cells: Ints) -> tuple[Floats, Floats]:
        """The K_c of some cells, and their row sums."""
        return self.stiffness(cells), self.sums_on(cells)

    def sums_on(self, cells: Ints) -> Floats:
        return self.row_sums.take(cells, axis=0) if len(self.row_sums) else self.row_sums

    def assembled(self, matrices: CellMatrices) -> csr_array:
        return assemble(self.cell_nodes, self.size, matrices.whole(len(self.cells)))

    @cached_property
    def matrix(self) -> csr_array:
        """K."""
        return self.assembled(self.stiffness)

    @cached_property
    def network(self) -> Network:
        """K as differences between nodes, in under half the memory of `matrix`."""
        sums = self.cells.scatter(self.row_sums) if len(self.row_sums) else np.zeros(self.size)
        return network_of_cells(self.cell_nodes, self.stiffness, sums)

    @cached_property
    def mass_matrix(self) -> csr_array:
        return self.assembled(self.mass)

    @cached_property
    def capacity_matrix(self) -> csr_array:
        return self.mass_matrix if self.capacity is self.mass else self.assembled(self.capacity)

    def apply(self, u: Floats) -> Floats:
        """K u, for u (N,) or (N, m), with its digits at any contrast."""
        if u.ndim == 2:
            return np.array([self.apply(column) for column in u.T]).reshape(u.shape[::-1]).T
        return self.network.product(np.require(u, float, ["C", "W"]))

    def energy(self, u: Floats, data: float | Floats = 0.0) -> float:
        """a(u, u), for a function that has `data` times the Dirichlet values.

        Only `contacts` need to be told: fixed nodes have those values in u. An array gives their
        values themselves.
        """
        u = np.require(u, float, ["C", "W"])
        if self.contacts is None or not np.any(data):
            return max(self.network.energy(u), 0.0)
        nodes, conductances, values, other_sums = self.contacts
        across = float(conductances @ (u[nodes] - (data if np.ndim(data) else data * values)) ** 2)
        return replace(self.network, ground=other_sums).energy(u) + across

    def straining(self, u: Floats) -> Floats:
        """u less its rigid motion on each piece, in whose rounding a small energy would drown."""
        kernel, piece = self.near_kernel, self.cells.piece
        if self.is_scalar or self.kernel_forces.any():
            return u
        products = grams(piece, kernel, np.column_stack([kernel, u]), self.cells.piece_count)
        motion = np.linalg.pinv(products[:, :, :-1], hermitian=True) @ products[:, :, -1:]
        return u - np.einsum("nr,nr->n", kernel, motion[piece, :, 0])

    def shifted(self, stiffness_weight: float, capacity_weight: float) -> "Operator":
        """That sum of K and the capacity, as an operator of its own."""
        row_sums = capacity_weight * self.capacity.whole(len(self.cells)).sum(axis=2)
        if len(self.row_sums):
            row_sums += stiffness_weight * self.row_sums
        inertia = capacity_weight * (self.capacity_matrix @ self.near_kernel)
        return replace(
            self,
            stiffness=Sum(((stiffness_weight, self.stiffness), (capacity_weight, self.capacity))),
            row_sums=row_sums,
            contacts=None,
            kernel_forces=stiffness_weight * self.kernel_forces + inertia,
        )
