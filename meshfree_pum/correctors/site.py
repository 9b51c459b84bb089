"""Where the tiles are kept, and what the method and a space ask of any store and any basis."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, Protocol

from scipy.sparse import csr_array

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.correctors.assembly import galerkin_matrix, partial_matrix
from meshfree_pum.correctors.plan import Plan
from meshfree_pum.correctors.store import Step, TileStore, Wave
from meshfree_pum.correctors.tile import Block
from meshfree_pum.operators import CellMatrices, Tiling
from meshfree_pum.runtime import Runner

OnCells = Callable[[Ints], tuple[Floats, Floats]]
"""The matrices of some cells, and their row sums."""


class AnyBasis(Protocol):
    """As `Basis` describes it."""

    size: int
    columns: csr_array

    @property
    def nbytes(self) -> int: ...
    @property
    def precision(self) -> Any: ...
    @property
    def blocks(self) -> Iterable[Block]: ...
    def block_nodes(self) -> list[Ints]: ...
    def expand(self, x: Floats) -> Floats: ...
    def restrict(self, load: Floats) -> Floats: ...
    def evaluate(self, x: Floats, nodes: Ints, weights: Floats) -> Floats: ...
    def restrict_sparse(self, nodes: Ints, weights: Floats) -> Floats: ...
    def sparse(self, count: int) -> csr_array: ...


class Store(Protocol):
    """As `TileStore` describes it."""

    plan: Plan
    alphas: Floats

    def adopt(self, old: Any, cells: Ints) -> None: ...
    def waves(self, progress: bool | None) -> Iterator[Wave]: ...
    def condense(self, step: Step, tiles: Ints) -> None: ...
    def solve(self, step: Step, groups: Ints) -> None: ...
    def extend(self, step: Step, tiles: Ints) -> None: ...
    def basis(self) -> AnyBasis: ...
    def stiffness(self) -> csr_array: ...


class Site:
    """This process. A site is only ever handed its own stores and bases."""

    def store(
        self, plan: Plan, runner: Runner, with_matrix: bool = False, factorised: Any = None
    ) -> Store:
        """An empty store, but for the tiles that `factorised` has kept for the same problem."""
        return TileStore(plan, runner, with_matrix, factorised.tiles if factorised else {})

    def galerkin_matrix(
        self, basis: Any, tiling: Tiling, matrices: CellMatrices, runner: Runner
    ) -> csr_array:
        """BᵀM B for a mass matrix M."""
        return galerkin_matrix(basis, tiling, matrices, runner)

    def partial_matrix(
        self, basis: Any, tiling: Tiling, tiles: Ints, on_cells: OnCells, runner: Runner
    ) -> csr_array:
        """BᵀK B over some `tiles`."""
        return partial_matrix(basis, tiling, tiles, on_cells, runner)


HERE = Site()
