"""The fine finite element space."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints, chunks, frozen
from meshfree_pum.errors import InputError
from meshfree_pum.fine.driven import solve_driven
from meshfree_pum.fine.given import given_system
from meshfree_pum.fine.nodal import NodalGalerkin
from meshfree_pum.fine.solution import Solution
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import CellMesh
from meshfree_pum.linalg.sparse import read_only
from meshfree_pum.problem import Problem, Source


class FineSpace:
    """The space V_h that resolves the coefficient. `discretize` or `from_elements` makes one."""

    def __init__(self, system: FineSystem) -> None:
        self.system, self.operator, self.galerkin = system, system.operator, NodalGalerkin(system)

    @classmethod
    def from_elements(
        cls,
        nodes: ArrayLike,
        cell_nodes: ArrayLike,
        stiffness: ArrayLike,
        mass: ArrayLike,
        *,
        load: ArrayLike | None = None,
        fixed: ArrayLike | None = None,
        near_kernel: ArrayLike | None = None,
    ) -> "FineSpace":
        """A fine space from any code's symmetric, positive semidefinite element matrices.

        `nodes` (N, d) is the place of each unknown; in a vector problem, places repeat.
        `cell_nodes` (n, k) lists each cell's unknowns, and the matrices are (n, k, k). `load` is
        (N,), and `fixed` a mask of the unknowns that are held at zero. `near_kernel` (N, r) spans
        the motions that strain no cell; by default it is the constant.

        The space has no shape functions. So sources are load vectors, and there are no point
        values, fluxes, pictures or `updated`.
        """
        return cls(given_system(nodes, cell_nodes, stiffness, mass, load, fixed, near_kernel))

    @property
    def problem(self) -> Problem:
        """The problem that was discretised."""
        return self.system.problem

    @property
    def fine(self) -> "FineSpace":
        """This space itself, so that `space.fine` serves for either kind of space."""
        return self

    @property
    def dim(self) -> int:
        """The number N of unknowns, fixed or not: one for each node, or in elasticity d."""
        return self.operator.size

    @property
    def nodes(self) -> Floats:
        """(n_nodes, d): where the nodal values sit."""
        return frozen(self.system.places.nodes)

    @property
    def cell_nodes(self) -> Ints:
        """(n_cells, k): the nodes of each cell."""
        return frozen(self.system.places.cell_nodes)

    @property
    def mesh(self) -> CellMesh:
        """The fine mesh."""
        return self.system.on_mesh("`mesh`").mesh

    @property
    def left_out(self) -> int:
        """The number of cells dropped because holes cut them off from the Dirichlet boundary."""
        return self.system.left_out

    @property
    def stiffness(self) -> csr_array:
        """(N, N): ∫ A∇φ_i·∇φ_j with the reaction and Robin terms, but no Dirichlet condition.

        Like every matrix of a space it is read-only: change a `.copy()`.
        """
        return read_only(self.operator.matrix)

    @property
    def mass(self) -> csr_array:
        """(N, N): ∫ φ_i φ_j."""
        return read_only(self.operator.mass_matrix)

    def solve(
        self, source: Source | Floats | None = None, *, boundary: Mapping[Any, Any] | None = None
    ) -> Solution:
        """The solution for the problem's own source, or for another.

        `boundary` is `{where: value}`, with new values for some of the problem's conditions.
        An array (N,) is a load vector. The matrix is factorised and kept, if that is quick, or
        once there are five loads. Otherwise, and if the factor would not fit in memory, an
        iteration runs to a relative energy error of 1e-10.
        """
        if boundary is not None:
            return solve_driven(self, source, boundary)
        kept = self.system.frozen(source)
        return Solution(self, self.galerkin.solve(self.galerkin.load(kept)), kept)

    def solve_many(self, sources: Iterable[Source | Floats | None]) -> list[Solution]:
        """One solution for each of `sources`."""
        if not isinstance(sources, Iterable):
            raise InputError(f"solve_many needs a list of sources, not {sources!r}. Use solve.")
        kept, galerkin = [self.system.frozen(source) for source in sources], self.galerkin
        solutions = []
        for part in chunks(len(kept), 16):
            x = galerkin.solve(np.column_stack([galerkin.load(source) for source in kept[part]]))
            solutions += [Solution(self, x[:, i].copy(), s) for i, s in enumerate(kept[part])]
        return solutions

    def __repr__(self) -> str:
        cells = self.operator.cells
        unit = "unknowns" if self.system.value_shape else "nodes"
        islands = f", {self.left_out:,} cut-off cells left out" if self.left_out else ""
        return (
            f"FineSpace({self.dim:,} {unit}, {len(cells):,} cells of degree "
            f"{cells.degree} in {cells.dim}D, "
            f"{self.operator.fixed.sum():,} Dirichlet {unit}{islands})"
        )
