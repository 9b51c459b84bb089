"""The corrected coarse space."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from os import PathLike
from typing import Any, NoReturn

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.fine import FineSpace, Solution
from meshfree_pum.fine.driven import solve_driven
from meshfree_pum.interpolation import Interpolation
from meshfree_pum.linalg.sparse import read_only, row
from meshfree_pum.partitions import PU1, PU2
from meshfree_pum.patches import PatchRule
from meshfree_pum.problem import Source
from meshfree_pum.runtime import clock
from meshfree_pum.scalars import is_whole
from meshfree_pum.solvers import as_tolerance, iterate
from meshfree_pum.space.family import Family
from meshfree_pum.space.galerkin import CorrectedGalerkin, warn_of_contrast
from meshfree_pum.space.recipe import Recipe

_ENTRIES_AT_ONCE = 2**24


@dataclass(frozen=True, eq=False)
class Patch:
    """The patch ω̂^m of one PU2 function."""

    cells: Ints
    """The fine cells in the patch."""
    support: Ints
    """Those on which the PU2 function is positive."""
    nodes: Ints
    """The fine nodes at which a corrector on it may differ from zero."""
    share: float
    """Its fraction of the domain."""

    def __repr__(self) -> str:
        return (
            f"Patch({len(self.cells):,} cells, {len(self.nodes):,} free nodes, "
            f"{self.share:.1%} of the domain)"
        )


class MultiscaleSpace:
    """The span V_c^m of the corrected functions φ_j + Q^m φ_j. `multiscale_space` makes one."""

    def __init__(
        self,
        fine: FineSpace,
        galerkin: CorrectedGalerkin,
        recipe: Recipe | None,
        build_time: float,
        tol: float | None = None,
    ) -> None:
        self._fine, self.galerkin, self._recipe = fine, galerkin, recipe
        self._build_time, self.tol = build_time, tol

    @property
    def fine(self) -> FineSpace:
        """The fine space that this is a subspace of."""
        return self._fine

    @property
    def dim(self) -> int:
        """The number of basis functions."""
        return self.galerkin.dim

    @property
    def basis(self) -> sparse.csr_array:
        """(fine nodes, dim): the corrected functions, which are zero on the Dirichlet boundary."""
        return read_only(self._basis)

    @cached_property
    def _basis(self) -> sparse.csr_array:
        return self.galerkin.basis.sparse(self.dim)

    @property
    def stiffness(self) -> sparse.csr_array:
        """(dim, dim): basisᵀ · fine.stiffness · basis."""
        return read_only(self._stiffness)

    @cached_property
    def _stiffness(self) -> sparse.csr_array:
        return self.galerkin.stiffness[: self.dim, : self.dim]

    @property
    def mass(self) -> sparse.csr_array:
        """(dim, dim): basisᵀ · fine.mass · basis."""
        return read_only(self._mass)

    @cached_property
    def _mass(self) -> sparse.csr_array:
        return self.galerkin.mass[: self.dim, : self.dim]

    @property
    def pu1(self) -> PU1:
        """The partition whose functions were corrected."""
        return self._made_from("pu1").sampled.given_pu1

    @property
    def pu2(self) -> PU2:
        """The partition that localises the correctors."""
        return self._made_from("pu2").pu2

    @property
    def interpolation(self) -> Interpolation:
        """The operator I."""
        return self._made_from("interpolation").interpolation

    @property
    def patches(self) -> PatchRule:
        """The rule that gives this space's patches; after adapting, the ones that it ended on.

        Passed to `multiscale_space`, it also brings this space's kind of corrector.
        """
        return self._made_from("patches").rule.for_correctors(self.correctors)

    @property
    def correctors(self) -> str:
        """The kind of corrector: "classical" or "superlocal"."""
        return self.galerkin.problem.kind.name

    @property
    def patch_share(self) -> float:
        """The mean fraction of the domain in a patch."""
        return float(self.galerkin.problem.shares().mean())

    @property
    def build_time(self) -> float:
        """The seconds that building this space took, without the compiling of a first run."""
        return self._build_time

    def solve(
        self,
        source: Source | Floats | None = None,
        *,
        tol: float | None = None,
        source_correctors: bool = False,
        boundary: Mapping[Any, Any] | None = None,
    ) -> Solution:
        """The solution for the problem's own source, or for another.

        An array (N,) is a load vector. A plain solve is one small back-substitution.
        `source_correctors` also solves for the source on the patches that it loads, which wells
        and high contrast need. `tol` then iterates on the fine mesh, until the relative energy
        error is at most that.

        `boundary` is `{where: value}`, with new values for some of the problem's conditions. A
        function is corrected on the patches along its part; numbers need that only the first time.
        """
        galerkin = self.galerkin
        if tol is not None:
            tol = as_tolerance(tol)
        u: Solution
        if boundary is not None or not galerkin.carries_boundary:
            u = solve_driven(self, source, boundary, source_correctors)
        elif source_correctors:
            u = self.solve_many([source], source_correctors=True)[0]
        elif source is None:
            u = Solution(self, galerkin.solve_own())
        else:
            kept = galerkin.system.frozen(source)
            u = Solution(self, galerkin.solve(galerkin.load(kept)), kept)
        if tol is None:
            return u
        remainder, _ = iterate(galerkin.preconditioner, u.unknowns, u.steady_load(), tol, u.data)
        if u.remainder is not None:
            remainder += u.remainder
        return u.corrected(galerkin.centred(u.coordinates, remainder), remainder)

    def solve_many(
        self, sources: Iterable[Source | Floats | None], *, source_correctors: bool = False
    ) -> list[Solution]:
        """One solution for each of `sources`. Source correctors share the patches' work."""
        if not isinstance(sources, Iterable):
            raise InputError(f"solve_many needs a list of sources, not {sources!r}. Use solve.")
        galerkin, sources = self.galerkin, list(sources)
        if not galerkin.carries_boundary:
            return [self.solve(source, source_correctors=source_correctors) for source in sources]
        finished = galerkin.traits.corrects_source or not source_correctors
        others = [i for i, source in enumerate(sources) if source is not None or not finished]
        if source_correctors:
            solve, step = self._solve_corrected, max(1, _ENTRIES_AT_ONCE // self.fine.dim)
        else:
            solve, step = self._solve_plain, max(1, _ENTRIES_AT_ONCE // self.dim)
        solutions: dict[int, Solution] = {}
        for start in range(0, len(others), step):
            batch = others[start : start + step]
            kept = [galerkin.system.frozen(sources[i]) for i in batch]
            solutions.update(zip(batch, solve(kept), strict=True))
        return [solutions[i] if i in solutions else self.solve() for i in range(len(sources))]

    def _solve_plain(self, sources: list[Any]) -> list[Solution]:
        x = self.galerkin.solve(np.array([self.galerkin.load(source) for source in sources]).T)
        return [Solution(self, *pair) for pair in zip(x.T.copy(), sources, strict=True)]

    def _solve_corrected(self, sources: list[Any]) -> list[Solution]:
        galerkin, system = self.galerkin, self.galerkin.system
        loads = np.array([system.balanced_load(source) for source in sources])
        # Balancing spreads rounding errors over the whole domain, and they need no corrector.
        parts = loads - system.boundary_load
        parts[abs(parts) <= 1e-14 * abs(parts).max(axis=1, keepdims=True)] = 0.0
        correctors = galerkin.correct(None, sparse.csr_array(parts.T))
        remainders: Floats = correctors.expand(np.eye(len(sources))).T.copy()
        return [
            Solution(self, galerkin.solve_around(load, remainder), source, remainder)
            for source, load, remainder in zip(sources, loads, remainders, strict=True)
        ]

    def patch(self, i: int) -> Patch:
        """The patch of the PU2's function i."""
        problem = self.galerkin.problem
        i = _as_index(i, problem.patches.shape[0], "i", "PU2 functions")
        tiles = row(problem.patches, i)
        return Patch(
            np.flatnonzero(np.isin(problem.tiling.of_cell, tiles)),
            np.sort(problem.weights.matrix[:, [i]].tocoo().row).astype(np.int64),
            problem.free_nodes(i),
            float(problem.shares()[i]),
        )

    def corrector(self, i: int, j: int) -> Solution:
        """The local corrector Q_i φ_j on patch i, as a function of the fine space.

        Summed over i and added to φ_j, these give column j of `basis`.
        """
        i = _as_index(i, self.galerkin.problem.patches.shape[0], "i", "PU2 functions")
        j = _as_index(j, self.dim, "j", "basis functions")
        return Solution(self.fine, self.galerkin.local_corrector(i, j), homogeneous=True)

    def preconditioner(self) -> LinearOperator:
        """A symmetric two-level preconditioner (N, N), with this space as its coarse level.

        It approximates the inverse of `fine.stiffness` on the nodes that are not Dirichlet nodes,
        and is the identity on those that are.
        """
        apply, size = self.galerkin.preconditioner.apply, self.fine.dim

        def product(residual: Floats) -> Floats:
            return apply(np.asarray(residual, float).ravel())

        return LinearOperator((size, size), matvec=product, rmatvec=product, dtype=float)

    def updated(self, coefficient: Any) -> "MultiscaleSpace":
        """A new space for another coefficient, with the same partitions and patches.

        Only what the change touches is recomputed. A space that was built with `tol` is checked
        again, and an `AccuracyWarning` says if it now misses it.
        """
        start, old, recipe = clock(), self.galerkin, self._made_from("updated()")
        system, changed = old.system.with_coefficient(coefficient)
        fine, traits = FineSpace(system), old.traits._replace(has_low_modes=False)
        recipe, problem = recipe.on(fine, old.problem, old.runner)
        galerkin = CorrectedGalerkin.build(
            system, problem, traits, old.runner, None, old, changed, self.tol or 0.0, old.site
        )
        new = MultiscaleSpace(fine, galerkin, recipe, clock() - start, self.tol)
        if self.tol is None:
            warn_of_contrast(system.operator)
        elif (error := new.solve().estimate()) > self.tol:
            warn_accuracy(
                f"With the new coefficient the estimated error is {error:.2g}, above tol="
                f"{self.tol:g}. Adapt a new space with multiscale_space(space.fine, tol="
                f"{self.tol:g}), or iterate with space.solve(tol={self.tol:g})."
            )
        return new

    def parametrized(self, pu: PU2) -> Family:
        """The spaces for the coefficients A · Σ θ_q ψ_q, where the ψ_q are the functions of `pu`.

        They share this space's basis, which suits multipliers that vary smoothly. The sum scales
        each fine cell by its value at the centre, and not the reaction, capacity or Robin terms.
        """
        return Family(self.galerkin, pu, partial(Member, self, self._recipe))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the space, with its fine space, to one file that `load` reads."""
        from meshfree_pum.io.archive import save

        save(self, path)

    def __repr__(self) -> str:
        galerkin = self.galerkin
        return (
            f"MultiscaleSpace({self.dim:,} functions on {galerkin.frame.size:,} fine nodes, "
            f"{galerkin.problem.patches.shape[0]:,} patches covering {self.patch_share:.1%} of "
            f"the domain each, basis of {galerkin.basis.nbytes / 2**20:,.1f} MiB, built in "
            f"{self.build_time:.2f} s)"
        )

    def _made_from(self, wanted: str) -> Recipe:
        if self._recipe is None:
            raise InputError(
                f"{wanted} is not available on a loaded space: the file holds matrices, not the "
                "backend, partitions and interpolation that made them. Use the space that was "
                "saved, or build it again with multiscale_space."
            )
        return self._recipe


class Member(MultiscaleSpace):
    """A space of a `Family`: the basis of `parent`, with another coefficient."""

    def __init__(
        self, parent: MultiscaleSpace, recipe: Recipe | None, galerkin: CorrectedGalerkin,
        seconds: float,
    ) -> None:  # fmt: skip
        super().__init__(parent.fine, galerkin, recipe, seconds)
        self._parent = parent

    @cached_property
    def fine(self) -> FineSpace:  # type: ignore[override]
        return FineSpace(self.galerkin.system)

    def corrector(self, i: int, j: int) -> Solution:
        return self._parent.corrector(i, j)

    def updated(self, coefficient: Any) -> NoReturn:
        _refuse_member("updated()", "Call it on that space")

    def parametrized(self, pu: PU2) -> NoReturn:
        _refuse_member("parametrized()", "Call it on that space")

    def save(self, path: str | PathLike[str]) -> NoReturn:
        _refuse_member("save()", "Save that space and θ, and call parametrized after loading")


def _refuse_member(what: str, remedy: str) -> NoReturn:
    raise InputError(
        f"{what} is not available on a member of a family, which borrows the basis of the space "
        f"that the family was made from. {remedy}."
    )


def _as_index(value: Any, count: int, name: str, what: str) -> int:
    if not is_whole(value, 0, count - 1):
        raise InputError(
            f"{name} is {value!r}, but there are {count} {what}. Give a whole number from 0 to "
            f"{count - 1}."
        )
    return int(value)
