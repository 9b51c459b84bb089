"""A tile: its interior is eliminated once, and later a solution is extended into it.

A tile has n nodes, of which the first `interior` are eliminated, and c constraints. Its kept
unknowns are its skeleton nodes followed by its constraints' multipliers. It holds plain arrays of
its own cells alone, so it can travel to any executor.
"""

from typing import Any, NamedTuple

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.correctors.loops import bordered
from meshfree_pum.linalg import Elimination, Pinned
from meshfree_pum.linalg.indexing import renumber
from meshfree_pum.linalg.products import cell_product, symmetric_product
from meshfree_pum.operators import CellMatrices


class Columns(NamedTuple):
    """The j columns that are present in a tile, and the PU2 functions that are."""

    functions: Floats  # (n, j) to be corrected
    loads: Floats  # (n, j); or (0, j) if the tile has none
    weights: Floats  # (PU2 functions, cells)
    basis_width: int  # the first so many columns are coarse functions


class Loads(NamedTuple):
    """The correctors' right-hand sides on a tile."""

    condensed: list[Floats]  # (kept, j) for each PU2 function
    energies: list[float]  # for each: Σ_j ∫ φ̂_i A∇φ_j·∇φ_j over the coarse functions
    trace: Floats  # (skeleton, j): the uncorrected functions
    particular: Floats  # (interior, j): U⁻ᵀ g; or (0, j) if there is no load


class Block(NamedTuple):
    """A tile's part of the corrected columns."""

    nodes: Ints
    values: Pinned  # (nodes, the tile's columns)

    def expand(self, x: Floats) -> Floats:
        """The values at `nodes`, for coordinates (columns, m)."""
        return self.values.array @ x

    def restrict(self, load: Floats) -> Floats:
        """The transpose of `expand`."""
        return self.values.array.T @ load

    def galerkin_matrix(self, matrices: Floats, row_sums: Floats, cell_nodes: Ints) -> Floats:
        """BᵀK B for the matrices of the tile's cells, whose nodes are numbered as in the space."""
        labels = np.concatenate([self.nodes, cell_nodes.ravel()])
        renumber(labels)
        rows, values = (
            labels[len(self.nodes) :].reshape(cell_nodes.shape),
            np.asarray(self.values.array, float),
        )
        image = cell_product(matrices, row_sums, rows, np.ones(len(rows)), values)
        return symmetric_product(values, image)


class TileCut(NamedTuple):
    """A tile as it is cut out of the operator."""

    nodes: Ints
    cell_nodes: Ints  # (cells, k), as indices into `nodes`
    matrices: CellMatrices
    row_sums: Floats
    on_skeleton: Bools
    corners: Floats
    leaf: int
    constraints: Floats  # (n, c)

    def factorised(self) -> "Tile":
        return Tile(self)


class Tile:
    """With K = UᵀU on the interior, `schur` is the Schur complement of [[K, C], [Cᵀ, 0]]."""

    def __init__(self, cut: TileCut) -> None:
        self._matrices, self._row_sums = cut.matrices, cut.row_sums
        self.factor = Elimination.of_cells(
            cut.cell_nodes,
            cut.matrices.whole(len(cut.cell_nodes)),
            cut.corners,
            cut.leaf,
            cut.on_skeleton,
        )
        self._cell_nodes = self.factor.rows.reshape(cut.cell_nodes.shape)
        self._order = np.empty_like(self.factor.rank)
        self._order[self.factor.rank] = np.arange(len(cut.nodes))
        self.nodes, border = self.ordered(cut.nodes), self.ordered(cut.constraints)
        self.factor.forward(border)
        self._border = border[: self.factor.eliminated]  # U⁻ᵀC
        self.schur = Pinned(bordered(self.factor.take_schur(), border))

    def factorised(self) -> "Tile":
        return self

    def ordered(self, values: np.ndarray) -> np.ndarray:
        """Rows in the order of the cut's nodes, put into the order of elimination."""
        return values.take(self._order, axis=0) if len(values) else values

    def load(self, phi_hat: Floats, g: Floats, phi: Floats) -> Floats:
        """∫ φ̂ (g w − A∇φ·∇w) for each w. A load is shared out by the mean of φ̂ over the tile."""
        r = self.stiffness_times(phi, -phi_hat)
        return r + phi_hat.mean() * g if len(g) else r

    def stiffness_times(self, u: Floats, weights: Floats) -> Floats:
        """Σ_c weights[c] K_c u."""
        matrices = self._matrices.whole(len(weights))
        return cell_product(matrices, self._row_sums, self._cell_nodes, weights, u)

    def condense(
        self, right_sides: list[Floats], functions: Floats, loads: Floats, basis_width: int
    ) -> Loads:
        """Eliminate the interior from `right_sides`, each (n, j). They and `loads` are used up."""
        interior, condensed, energies = self.factor.eliminated, [], []
        for r in right_sides:
            energies.append(-float(np.vdot(functions[:, :basis_width], r[:, :basis_width])))
            self.factor.forward(r)
            condensed.append(np.concatenate([r[interior:], -self._border.T.dot(r[:interior])]))
        if len(loads):
            self.factor.forward(loads)
        return Loads(condensed, energies, functions[interior:].copy(), loads[:interior])

    def extend(self, kept: Floats, loads: Loads, places: Ints, precision: Any) -> Block:
        """Solve K B + C μ = g inside, for the values (kept, columns) of B and μ on the skeleton.

        g is zero but in the columns `places`.
        """
        interior, shared = self.factor.eliminated, len(self.nodes) - self.factor.eliminated
        block = np.empty((len(self.nodes), kept.shape[1]))
        np.dot(self._border, -kept[shared:], out=block[:interior])
        if len(loads.particular):
            block[:interior, places] += loads.particular
        block[interior:] = kept[:shared]
        self.factor.backward(block)
        return Block(self.nodes, Pinned(block.astype(precision, copy=False)))

    def energies(self, block: Block) -> Floats:
        """The block's stiffness matrix."""
        values = np.asarray(block.values.array, float)
        image = self.stiffness_times(values, np.ones(len(self._cell_nodes)))
        return symmetric_product(values, image)
