"""The fine finite element space."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.fine.assembly import sums
from meshfree_pum.fine.direct import DirectSolver, has_high_contrast
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.galerkin import Galerkin, Solver
from meshfree_pum.fine.norms import relative_energy
from meshfree_pum.fine.solution import Solution
from meshfree_pum.fine.system import FineSystem
from meshfree_pum.geometry import CellMesh
from meshfree_pum.linalg import apply_differences
from meshfree_pum.problem import Problem, Source


class FineSpace:
    """The finite element space V_h that resolves the coefficient. `discretize` makes one."""

    def __init__(self, system: FineSystem) -> None:
        self._system = system
        self._galerkin = NodalGalerkin(system)

    @property
    def problem(self) -> Problem:
        """The problem that was discretised."""
        return self._system.problem

    @property
    def fine(self) -> "FineSpace":
        """This space itself, so that `space.fine` serves for either kind of space."""
        return self

    @property
    def dim(self) -> int:
        """The number N of nodes, with those on the Dirichlet boundary."""
        return len(self._system.nodes)

    @property
    def nodes(self) -> Floats:
        """(N, d): where the nodal values sit."""
        return _read_only(self._system.nodes)

    @property
    def cell_nodes(self) -> Ints:
        """(n_cells, k): the nodes of each cell."""
        return _read_only(self._system.cell_nodes)

    @property
    def mesh(self) -> CellMesh:
        """The fine mesh."""
        return self._system.mesh

    @property
    def left_out(self) -> int:
        """The number of cells dropped because holes cut them off from the Dirichlet boundary."""
        return self._system.left_out

    @property
    def stiffness(self) -> csr_array:
        """(N, N): ∫ A∇φ_i·∇φ_j, with no boundary condition applied."""
        return self._system.stiffness

    @property
    def mass(self) -> csr_array:
        """(N, N): ∫ φ_i φ_j."""
        return self._system.mass

    def solve(self, source: Source | None = None) -> Solution:
        """The solution for the problem's own source, or for another with the same boundary data.

        The first call factorises the matrix, and later ones reuse that.
        """
        kept = self._system.frozen(source)
        return Solution(self, self._galerkin.solve(self._galerkin.load(kept)), kept)

    def solve_many(self, sources: Iterable[Source | None]) -> list[Solution]:
        """One solution for each of `sources`."""
        if not isinstance(sources, Iterable):
            raise InputError(f"solve_many needs a list of sources, not {sources!r}. Use solve.")
        kept, galerkin = [self._system.frozen(source) for source in sources], self._galerkin
        solutions = []
        for part in chunks(len(kept), 16):
            x = galerkin.solve(np.column_stack([galerkin.load(source) for source in kept[part]]))
            solutions += [Solution(self, x[:, i].copy(), s) for i, s in enumerate(kept[part])]
        return solutions

    def __repr__(self) -> str:
        system = self._system
        islands = f", {self.left_out:,} cut-off cells left out" if self.left_out else ""
        return (
            f"FineSpace({self.dim:,} nodes, {len(system.cell_nodes):,} cells of degree "
            f"{system.elements.degree} in {self.mesh.dim}D, "
            f"{len(system.boundary.dirichlet_nodes):,} Dirichlet nodes{islands})"
        )


class NodalGalerkin(Galerkin):
    """The whole fine space: a function's coordinates are its nodal values."""

    def __init__(self, system: FineSystem) -> None:
        self.system, self.size = system, len(system.nodes)
        self.free, self.lift = np.flatnonzero(~system.fixed), system.lift

    @cached_property
    def stiffness(self) -> csr_array:
        return self.system.stiffness

    @cached_property
    def mass(self) -> csr_array:
        return self.system.mass

    @cached_property
    def constants(self) -> Floats:  # type: ignore[override]
        floating = np.flatnonzero(self.system.floating)
        return (self.system.node_piece[:, None] == floating).astype(np.float64)

    @cached_property
    def _start(self) -> Floats:
        # Rounding is relative to what is solved for. So an offset in a piece's Dirichlet values is
        # taken out, and a piece with one value and no load comes out exactly constant.
        system = self.system
        level = np.clip(0.0, *system.dirichlet_range)
        return np.where(system.fixed, self.lift, level[system.node_piece])

    def expand(self, x: Floats) -> Floats:
        return x

    def restrict(self, f: Floats) -> Floats:
        return f

    def evaluate(self, x: Floats, nodes: Ints, weights: Floats) -> Floats:
        return np.einsum("nk,nk->n", x[nodes], weights)

    def restrict_sparse(self, nodes: Ints, weights: Floats) -> Floats:
        return sums(nodes, weights, self.size)

    def factor(self, stiffness_weight: float, mass_weight: float) -> Solver:
        return DirectSolver(self.system, stiffness_weight, mass_weight)

    def flux_function(self, test: FluxTest) -> Floats:
        vector = self.restrict_sparse(*test.weights)
        if "solver" in vars(self) and has_high_contrast(self.system):
            # In a good conductor the gradient of u drowns in rounding. A harmonic test function is
            # flat there too, and so measures the flux where u has its digits.
            vector[self.free] = -self.solver(self.apply_stiffness(vector)[self.free])
        return vector

    def apply_stiffness(self, x: Floats) -> Floats:
        return apply_differences(self.stiffness, x)

    def estimate(self, values: Floats, load: Floats) -> float:
        residual = load - self.apply_stiffness(values)
        error = np.zeros(self.size)
        error[self.free] = self.solver(residual[self.free])
        return relative_energy(self.system, error, values + error)


def _read_only(array: Any) -> Any:
    view = array.view()
    view.flags.writeable = False
    return view
