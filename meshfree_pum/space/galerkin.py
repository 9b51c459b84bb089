"""The Galerkin method in a corrected space."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from meshfree_pum.arrays import Floats, Ints, sums
from meshfree_pum.correctors import HERE, AnyBasis, CorrectorProblem, Plan, Site, Store, correct
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.fine import AnySource, FineSystem, FluxTest, Galerkin
from meshfree_pum.fine.lifts import Lift, Lifts
from meshfree_pum.fine.sides import BoundaryValues
from meshfree_pum.linalg import CoarseCholesky
from meshfree_pum.linalg.inverse import aligned_rows, combine_rows, small_inverse
from meshfree_pum.linalg.products import cell_product
from meshfree_pum.linalg.sparse import pattern, row
from meshfree_pum.operators import CellMatrices, LooseModes, Operator, Solver
from meshfree_pum.runtime import Runner
from meshfree_pum.solvers import TwoLevel, estimate_error
from meshfree_pum.space.loose import coarse_modes

_NO_CELLS = np.empty(0, np.int64)
_LARGE_BASIS = 2**25  # entries
_ALWAYS_INVERTED = 600
_HIGHEST_VECTOR_CONTRAST = 2e8


class Traits(NamedTuple):
    """What is known of a space beyond its corrector problem."""

    partition_size: int
    """In a scalar problem, the first so many functions sum to one."""
    corrects_source: bool = False
    has_low_modes: bool = False
    """Whether the functions are known to hold every tile's modes of low energy."""


def uncorrected(system: FineSystem, problem: CorrectorProblem) -> sparse.csr_array:
    """(N, dim + 2): Φ cut at the fixed nodes, the lift of the Dirichlet values, and zero."""
    phi, fixed, shape = problem.functions, system.operator.fixed, (system.size, problem.dim + 2)
    if not fixed.any():
        return sparse.csr_array((phi.data, phi.indices, phi.indptr), shape=shape)
    data = np.where(np.repeat(fixed, np.diff(phi.indptr)), 0.0, phi.data)
    cut = sparse.csr_array((data, phi.indices, phi.indptr), shape=shape)
    return cut + _column(system.lift, problem.dim, shape)  # the sum drops the zeros


def _rounding(operator: Operator) -> float:
    """A cautious guess at the relative energy error that single precision brings into a basis.

    It strains each cell by 3e-8 of the solution's size, and most of all where it is stiff.
    """
    if not operator.loose.floating.all():  # a barely held body moves far more than it is strained
        return np.inf
    conductivity, across = operator.conductivity, np.ptp(operator.cells.corners)
    return float(3e-7 * across * np.sqrt(conductivity.mean() / np.quantile(conductivity, 0.1)))


def warn_of_contrast(operator: Operator) -> None:
    """For a space whose error nobody measures. Rounding spares constants, but not rotations."""
    if operator.is_scalar:
        return
    contrast = operator.conductivity.max() / operator.conductivity.min()
    if contrast > _HIGHEST_VECTOR_CONTRAST:
        warn_accuracy(
            f"At a contrast in stiffness of {contrast:.1g}, rounding may spoil a multiscale space. "
            "Cap the contrast near 1e8, make a very soft phase a hole (0 in a Raster), or give "
            "tol=, which measures the error."
        )


def _column(
    values: Floats, index: int = 0, shape: tuple[int, int] | None = None
) -> sparse.csr_array:
    present = values != 0
    first = np.concatenate([[0], np.cumsum(present)])
    entries = values[present], np.full(first[-1], index), first
    return sparse.csr_array(entries, shape=shape or (len(values), 1))


class CorrectedGalerkin(Galerkin):
    """Coordinates are the `dim` coarse coefficients, and then those of two fixed columns.

    Column `dim` carries the boundary data: the corrected lift of the Dirichlet values, and the
    corrector of the boundary load. Column `dim + 1` is the corrector of the problem's own source,
    or zero. `store` is the engine's finished work, which later runs reuse; a loaded space has none.
    """

    def __init__(
        self,
        system: FineSystem,
        problem: CorrectorProblem,
        traits: Traits,
        basis: AnyBasis,
        stiffness: sparse.csr_array,
        alphas: Floats,
        runner: Runner,
        store: Store | None = None,
        site: Site = HERE,
    ) -> None:
        lift = np.zeros(problem.dim + 2)
        lift[problem.dim] = float(system.lift.any() or system.boundary_load.any())
        super().__init__(system, np.arange(problem.dim), lift)
        self.problem, self.traits, self.basis, self.dim = problem, traits, basis, problem.dim
        self.runner, self.store, self._stiffness, self.alphas = runner, store, stiffness, alphas
        self.site = site
        self.smoother: TwoLevel | None = None
        """The fine-scale part of `preconditioner`, once it is made."""

    @classmethod
    def build(
        cls,
        system: FineSystem,
        problem: CorrectorProblem,
        traits: Traits,
        runner: Runner,
        progress: bool | None,
        previous: "CorrectedGalerkin | None" = None,
        changed: Ints = _NO_CELLS,
        allowed: float = 0.0,
        site: Site = HERE,
    ) -> "CorrectedGalerkin":
        """Run the engine. `previous` has the same tiles and PU2, and differs in `changed` cells.

        A large basis is kept in single precision if that errs far less than is `allowed`.
        """
        columns, tiling = uncorrected(system, problem), problem.tiling
        loads = _column(system.boundary_load, problem.dim, columns.shape)
        if traits.corrects_source:
            source = system.balanced_load() - system.boundary_load
            loads += _column(source, problem.dim + 1, columns.shape)
        plan = Plan(problem, tiling.values(columns), tiling.loads(loads) if loads.nnz else None)
        if plan.basis_entries > _LARGE_BASIS and _rounding(system.operator) < allowed:
            plan.precision = np.float32
        store = site.store(plan, runner, True)
        if previous and previous.store and previous.store.plan.precision is plan.precision:
            store.adopt(previous.store, changed)
        basis = correct(store, progress)
        new = cls(
            system,
            problem,
            traits,
            basis,
            store.stiffness(),
            store.alphas,
            runner.local(),
            store,
            site,
        )
        if previous and previous.system is system:
            new.smoother = previous.smoother
        return new

    @property
    def stiffness(self) -> sparse.csr_array:
        return self._stiffness

    @cached_property
    def mass(self) -> sparse.csr_array:
        return self._projected(self.operator.mass)

    @cached_property
    def capacity(self) -> sparse.csr_array:
        if self.operator.capacity is self.operator.mass:
            return self.mass
        return self._projected(self.operator.capacity)

    def _projected(self, matrices: CellMatrices) -> sparse.csr_array:
        return self.site.galerkin_matrix(self.basis, self.problem.tiling, matrices, self.runner)

    @cached_property
    def loose(self) -> LooseModes:
        functions = uncorrected(self.system, self.problem)
        diagonal, count = self.stiffness.diagonal(), self.traits.partition_size
        return coarse_modes(self.operator, functions, count, self.basis, diagonal)

    def expand(self, x: Floats) -> Floats:
        return self.basis.expand(x)

    def restrict(self, f: Floats) -> Floats:
        return self.basis.restrict(f)

    def evaluate(self, x: Floats, nodes: Ints, weights: Floats) -> Floats:
        return self.basis.evaluate(x, nodes, weights)

    def restrict_sparse(self, nodes: Ints, weights: Floats) -> Floats:
        return self.basis.restrict_sparse(nodes, weights)

    def centred(self, x: Floats, remainder: Floats) -> Floats:
        """Coordinates x, shifted so that with `remainder` the sum has no floating part."""
        shift = self.loose.free.vectors @ (remainder @ self.operator.loose.free.means)
        return self.loose.centred(x) - shift

    # Solving

    def _solver(self, matrix: sparse.csr_array, loose: LooseModes, anchored: Solver) -> Solver:
        """A solver on all coordinates, from one for `matrix` that keeps to `_unanchored`."""
        group = np.zeros(self.size, np.int64)
        if not loose.floating.all():
            group[: self.dim] = connected_components(matrix[: self.dim, : self.dim], False)[1]
        return loose.solver(anchored, group)

    @cached_property
    def _unanchored(self) -> Ints:
        return np.delete(self.free, self.loose.anchors)

    def factor(self, stiffness_weight: float, capacity_weight: float) -> Solver:
        matrix, loose = self.stiffness, self.loose
        if stiffness_weight != 1:
            matrix = stiffness_weight * matrix
        if capacity_weight:
            matrix = sparse.csr_array(matrix + capacity_weight * self.capacity)
            loose = loose.shifted(stiffness_weight, capacity_weight * self.capacity @ loose.vectors)
        tiles = self.basis.columns.T
        places = tiles @ self.problem.tiling.centers / np.maximum(tiles.sum(axis=1), 1)[:, None]
        try:
            cholesky = CoarseCholesky(matrix, places, self._unanchored)
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"The coarse matrix is singular to working precision: {error}. The functions "
                "overlap too much, or the contrast is too high. Use smaller radii or fewer points, "
                "and a contrast of at most about 1e12, or 1e8 in elasticity. In Python, "
                "check(fine, pu1) measures the overlap."
            ) from None
        solve = self._solver(matrix, loose, cholesky.solve)
        return lambda load: solve(np.concatenate([load, np.zeros((2, *load.shape[1:]))]))[:-2]

    @cached_property
    def _responses(self) -> Floats | None:
        """Row j is the solution for load j, if the space is small enough."""
        inverse = small_inverse(self.stiffness, self._unanchored)
        if inverse is None:
            return None
        return aligned_rows(
            self._solver(self.stiffness, self.loose, inverse.dot)(np.eye(self.size)).T
        )

    @cached_property
    def _unloaded(self) -> Floats | None:
        """The solution for the boundary column alone, if there is one."""
        return super().solve(np.zeros(self.size)) if self.lift.any() else None

    def solve(self, loads: Floats) -> Floats:
        # A larger inverse beats a back-substitution only where most of its rows are skipped.
        pays = self.dim <= _ALWAYS_INVERTED or 3 * np.count_nonzero(loads) < len(loads)
        responses = self._responses if pays else None
        if responses is None:
            return super().solve(loads)
        if loads.ndim == 1:
            x = combine_rows(loads, responses)
            return x if self._unloaded is None else x + self._unloaded
        x = loads.T @ responses[:, : self.size]
        return (x if self._unloaded is None else x + self._unloaded).T

    def solve_own(self) -> Floats:
        """The coordinates of the problem's own solution, with any source corrector."""
        if not self.traits.corrects_source:
            return self.solve(self.load())
        own = np.zeros(self.size)
        own[-1] = 1.0
        return self.loose.centred(self.solve(self.load() - self.stiffness @ own) + own)

    def solve_around(self, load: Floats, remainder: Floats) -> Floats:
        """The coordinates to add to a fine `remainder` for the best solution for a fine `load`."""
        residual = load - self.operator.apply(remainder)
        return self.centred(self.solve(self.restrict(residual)), remainder)

    # Further corrector problems on the same patches

    def correct(
        self,
        functions: sparse.csr_array | None,
        loads: sparse.csr_array | None,
    ) -> AnyBasis:
        """The corrected `functions` (N, m), plus the correctors of `loads` (N, m)."""
        tiling = self.problem.tiling
        phi = None if functions is None else tiling.values(functions)
        g = None if loads is None else tiling.loads(loads)
        return self._run(Plan(self.problem, phi, g, self.alphas))

    def _run(self, plan: Plan) -> AnyBasis:
        return correct(self.site.store(plan, self.runner, factorised=self.store))

    def flux_function(self, test: FluxTest) -> Floats:
        # With a corrected test function, a flux's error is quadratic in u's.
        held, drain = (_column(sums(*part, self.system.size)) for part in (test.held, test.drain))
        return self.correct(held, drain).expand(np.ones(1))

    def lift_function(self, values: BoundaryValues) -> Floats:
        return self._corrected(values.lift, self.system.load_of(values))

    def source_lifts(self, source: AnySource, wanted: bool) -> Lifts:
        if source is None and self.traits.corrects_source:
            return self._own_source_lifts
        if not wanted:
            return []
        none, load = self.system.no_values(), self.system.source_load(source)
        return [(1.0, Lift(self, none, self._corrected(none.lift, load)))] if load.any() else []

    @cached_property
    def _own_source_lifts(self) -> Lifts:
        function = self.operator.loose.centred(self.expand(np.eye(1, self.size, self.size - 1)[0]))
        return [(1.0, Lift(self, self.system.no_values(), function))] if function.any() else []

    def _corrected(self, function: Floats, load: Floats) -> Floats:
        corrected = self.correct(_column(function), _column(load)).expand(np.ones(1))
        return self.operator.loose.centred(corrected)

    def local_corrector(self, i: int, j: int) -> Floats:
        """The nodal values of Q_i φ_j."""
        problem, tiling = self.problem, self.problem.tiling
        phi_hat = problem.weights.matrix[:, [i]].tocoo()
        phi = uncorrected(self.system, problem)[:, [j]].toarray()
        nodes = self.operator.cell_nodes[phi_hat.row]
        load = -cell_product(*self.operator.on_cells(phi_hat.row), nodes, phi_hat.data, phi)
        # A PU2 function that is 1 on the whole patch takes the whole load.
        whole = np.isin(tiling.of_cell, row(problem.patches, i)).astype(np.float64)
        alone = replace(
            problem,
            weights=tiling.cell_values(_column(whole)),
            patches=pattern(problem.patches[[i]]),
        )
        # The part of the load on the rim must go to a tile inside the patch.
        loads = tiling.loads(_column(load[:, 0]), among=row(problem.patches, i))
        return self._run(Plan(alone, None, loads, self.alphas[[i]])).expand(np.ones(1))

    # Iterating on the fine scale

    @property
    def preconditioner(self) -> TwoLevel:
        if self.smoother is None:
            tiling, lacks_modes = self.problem.tiling, not self.traits.has_low_modes
            self.smoother = TwoLevel.on(self.operator, tiling, self.runner, lacks_modes)
        return self.smoother.around(self._coarse_step)

    def _coarse_step(self, residual: Floats) -> Floats:
        return self.expand(np.append(self.solver(self.restrict(residual)[:-2]), [0.0, 0.0]))

    def estimate(self, values: Floats, load: Floats, data: float | Floats = 1.0) -> float:
        return estimate_error(self.preconditioner, values, load, data).error
