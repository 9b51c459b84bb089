"""The Galerkin method in a corrected space."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors import Basis, Correction, Plan, Runner, mass_matrix
from meshfree_pum.errors import InputError
from meshfree_pum.fine import FluxTest, Galerkin
from meshfree_pum.fine.galerkin import Solver
from meshfree_pum.linalg import BandedCholesky, apply_differences
from meshfree_pum.linalg.inverse import aligned_rows, combine_rows, small_inverse
from meshfree_pum.linalg.sparse import pattern, row
from meshfree_pum.space.blueprint import Blueprint
from meshfree_pum.space.iteration import estimate_error
from meshfree_pum.space.schwarz import TwoLevel


class CorrectedGalerkin(Galerkin):
    """Coordinates are the `dim` coarse coefficients, then those of the blueprint's fixed columns.

    `work` is the engine's finished run, whose factors later runs reuse; a loaded space has none.
    """

    def __init__(
        self,
        blueprint: Blueprint,
        basis: Basis,
        stiffness: sparse.csr_array,
        runner: Runner,
        work: Correction | None = None,
    ) -> None:
        self.blueprint, self.basis, self.stiffness = blueprint, basis, stiffness
        self.runner, self.work = runner, work
        self.system, self.dim, self.size = blueprint.system, blueprint.dim, blueprint.dim + 2
        self.free, self.lift = np.arange(self.dim), np.zeros(self.size)
        self.lift[self.dim] = float(self.system.lift.any() or self.system.flux_load.any())

    @classmethod
    def build(
        cls,
        blueprint: Blueprint,
        runner: Runner,
        progress: bool | None,
        previous: "CorrectedGalerkin | None" = None,
    ) -> "CorrectedGalerkin":
        """Run the engine. `previous` has the same tiles and PU2, and lends its finished work."""
        work = Correction(
            blueprint.plan(),
            runner,
            progress=progress,
            with_matrix=True,
            previous=previous.work if previous else None,
        )
        new = cls(blueprint, work.basis, work.stiffness, runner.local(), work)
        if previous and previous.system is new.system and "preconditioner" in vars(previous):
            new.preconditioner = previous.preconditioner.around(new)
        return new

    @cached_property
    def mass(self) -> sparse.csr_array:
        return mass_matrix(self.system, self.blueprint.layout.cells, self.basis, self.runner)

    def expand(self, x: Floats) -> Floats:
        return self.basis.expand(x)

    def restrict(self, f: Floats) -> Floats:
        return self.basis.restrict(f)

    def evaluate(self, x: Floats, nodes: Ints, weights: Floats) -> Floats:
        return self.basis.evaluate(x, nodes, weights)

    def restrict_sparse(self, nodes: Ints, weights: Floats) -> Floats:
        return self.basis.restrict_sparse(nodes, weights)

    # Pieces with no Dirichlet part

    @cached_property
    def _floating_nodes(self) -> sparse.csr_array:
        """(floating pieces, N): the weights that average over each."""
        system = self.system
        nodes = np.flatnonzero(system.floating[system.node_piece])
        piece = (np.cumsum(system.floating) - 1)[system.node_piece[nodes]]
        volumes = system.node_volumes[nodes]
        return sparse.csr_array(
            (volumes / np.bincount(piece, volumes)[piece], (piece, nodes)),
            shape=(system.floating.sum(), len(system.nodes)),
        )

    @cached_property
    def constants(self) -> Floats:  # type: ignore[override]
        # The corrected PU1 functions of a piece sum to one on it.
        meets = (pattern(self._floating_nodes) @ self.blueprint.functions).toarray() != 0
        result = np.zeros((self.size, len(meets)))
        result[: self.blueprint.partition_size] = meets.T[: self.blueprint.partition_size]
        return result

    @cached_property
    def _means(self) -> Floats:
        """(floating pieces, size): each column's mean there."""
        weights = self._floating_nodes
        rows = [
            self.restrict_sparse(row(weights, i).astype(np.int64), part)
            for i, part in enumerate(np.split(weights.data, weights.indptr[1:-1]))
            if len(part)
        ]
        return np.array(rows).reshape(-1, self.size)

    def centred(self, x: Floats, remainder: Floats | None = None) -> Floats:
        """Coordinates x, shifted so that with `remainder` the mean on each floating piece is 0."""
        if not len(self._means):
            return x
        means = self._means.dot(x)
        if remainder is not None:
            means += self._floating_nodes @ remainder
        return x - self.constants.dot(means)

    # Solving

    def _system_matrix(self, stiffness_weight: float, mass_weight: float) -> sparse.csr_array:
        matrix = stiffness_weight * self.stiffness
        if mass_weight:
            matrix = matrix + mass_weight * self.mass
        elif self.system.floating.any():
            # A spring on one function of each piece takes no force from a balanced load.
            diagonal, springs = matrix.diagonal(), np.zeros(self.size)
            held = np.argmax(np.where(self.constants > 0, diagonal[:, None], -np.inf), axis=0)
            scale = self.system.element_stiffness[:, 0, 0].min()
            springs[held] = np.maximum(diagonal[held], stiffness_weight * scale)
            matrix = matrix + sparse.diags_array(springs)
        return sparse.csr_array(matrix)[: self.dim, : self.dim]

    def factor(self, stiffness_weight: float, mass_weight: float) -> Solver:
        try:
            solve = BandedCholesky(self._system_matrix(stiffness_weight, mass_weight)).solve
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"The coarse matrix is singular to working precision: {error}. The functions "
                "overlap too much, or the contrast is too high. Use smaller radii or fewer points, "
                "and a contrast of at most about 1e12. In Python, check(fine, pu1) measures this."
            ) from None
        if mass_weight or not self.system.floating.any():
            return solve
        constants, means = self.constants[: self.dim], self._means[:, : self.dim].copy()

        def solve_centred(load: Floats) -> Floats:
            x = solve(load)
            x -= constants.dot(means.dot(x))
            return x

        return solve_centred

    @cached_property
    def _responses(self) -> Floats | None:
        """Row j is the solution for load j, if the space is small enough."""
        inverse = small_inverse(self._system_matrix(1.0, 0.0))
        if inverse is None:
            return None
        responses = np.zeros((self.size, self.size))
        responses[: self.dim, : self.dim] = inverse
        return aligned_rows(self.centred(responses).T)

    @cached_property
    def _unloaded(self) -> Floats | None:
        """The solution for the Dirichlet data alone, if there is a lift."""
        return self.centred(super().solve(np.zeros(self.size))) if self.lift.any() else None

    def solve(self, loads: Floats) -> Floats:
        responses = self._responses
        if responses is None:
            x = super().solve(loads)
            return self.centred(x) if self.lift[self.dim] else x
        if loads.ndim == 1:
            x = combine_rows(loads, responses)
            return x if self._unloaded is None else x + self._unloaded
        x = loads.T @ responses[:, : self.size]
        return (x if self._unloaded is None else x + self._unloaded).T

    def solve_own(self) -> Floats:
        """The coordinates of the problem's own solution, with any source corrector."""
        if not self.blueprint.corrects_source:
            return self.solve(self.load())
        own = np.zeros(self.size)
        own[-1] = 1.0
        return self.centred(self.solve(self.load() - self.stiffness @ own) + own)

    def solve_around(self, load: Floats, remainder: Floats) -> Floats:
        """The coordinates to add to a fine `remainder` for the best solution for a fine `load`."""
        residual = load - apply_differences(self.system.stiffness, remainder)
        return self.centred(self.solve(self.restrict(residual)), remainder)

    # Further corrector problems on the same patches

    def correct(self, functions: sparse.csr_array | None, loads: sparse.csr_array | None) -> Basis:
        """The corrected `functions` (N, m), plus the correctors of `loads` (N, m)."""
        return self._run(Plan(self.blueprint.setting, functions, loads))

    def _run(self, plan: Plan) -> Basis:
        return Correction(plan, self.runner, factors=self.work.factors if self.work else None).basis

    def flux_function(self, test: FluxTest) -> Floats:
        # With the corrected lift as the test function, a flux's error is quadratic in u's.
        place = (test.nodes, np.zeros(len(test.nodes), int))
        lift = sparse.csr_array((test.values, place), shape=(len(self.system.nodes), 1))
        return self.correct(lift, None).expand(np.ones(1))

    def local_corrector(self, i: int, j: int) -> Floats:
        """The nodal values of Q_i φ_j."""
        plan, system = self.blueprint, self.system
        support = plan.weights[:, [i]].tocoo()
        cells, nodes = support.row, system.cell_nodes[support.row]
        phi = plan.columns[:, [j]].toarray()[nodes, 0]
        local = np.einsum("c,cab,cb->ca", -support.data, system.element_stiffness[cells], phi)
        free = plan.setting.free_nodes(i)
        load = np.zeros((len(system.nodes), 1))
        load[free, 0] = np.bincount(nodes.ravel(), local.ravel(), len(load))[free]
        # A PU2 function that is 1 on the whole patch takes the whole load.
        whole = np.isin(plan.tile_of_cell, row(plan.patches, i))[:, None] * 1.0
        alone = replace(
            plan.setting,
            weights=plan.layout.spread_cells(sparse.csr_array(whole)),
            patches=pattern(plan.patches[[i]]),
        )
        return self._run(Plan(alone, None, sparse.csr_array(load))).expand(np.ones(1))

    # Iterating on the fine scale

    @cached_property
    def preconditioner(self) -> TwoLevel:
        blueprint = self.blueprint
        return TwoLevel(
            self.system, blueprint.layout.cells, self.runner, self, blueprint.has_low_modes
        )

    def estimate(self, values: Floats, load: Floats) -> float:
        return estimate_error(self.preconditioner, values, load).error
