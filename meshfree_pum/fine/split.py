"""K(θ) = Σ_q θ_q K_q + K_rest, where K_q is the conduction weighted by a function ψ_q."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats, Ints, chunks, sums
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.sides import Openings
from meshfree_pum.fine.volume_cells import star_matrices
from meshfree_pum.linalg.products import cell_product
from meshfree_pum.operators import CellMatrices, Cells

Sampler = Callable[[Floats], sparse.csr_array]
"""The values (n, p) of the ψ_q at points."""


class Term(NamedTuple):
    """One matrix of the sum: `on_cells`, which is zero beyond `cells`, and the `openings`."""

    cells: Ints
    on_cells: Callable[[Ints], tuple[Floats, Floats]]
    openings: Openings = Openings()


class Split(ABC):
    """The p + 1 terms of a system's K; the last is K_rest. `weights` is ψ_q on the cells."""

    def __init__(self, cells: Cells, weights: sparse.csr_array) -> None:
        self._cells, self._weights = cells, sparse.csc_array(weights)
        self.count: int = weights.shape[1]

    @abstractmethod
    def term(self, q: int) -> Term: ...

    @abstractmethod
    def system(self, theta: Floats) -> Any:
        """The `FineSystem` for θ."""

    def with_openings(self, term: Term) -> Callable[[Ints], tuple[Floats, Floats]]:
        """The whole matrices of a term's cells, and their row sums."""
        return term.on_cells

    def flux_forces(self, q: int, term: Term, test: FluxTest, psi: Floats) -> Floats:
        """The term's share of K ψ − drain."""
        forces = self._product(term, psi)
        return forces - sums(*test.drain, len(psi)) if q == self.count else forces

    def forces(self, term: Term, u: Floats) -> Floats:
        """The term's matrix times u (N,)."""
        _, nodes, conductances = term.openings
        return self._product(term, u) + sums(nodes, conductances * u[nodes], len(u))

    def _product(self, term: Term, u: Floats) -> Floats:
        column, total = np.array(u, float)[:, None], np.zeros(len(u))
        cells = term.cells[(u != 0)[self._cells.cell_nodes[term.cells]].any(axis=1)]
        for part in chunks(len(cells)):
            own = cells[part]
            nodes = self._cells.cell_nodes[own]
            total += cell_product(*term.on_cells(own), nodes, np.ones(len(own)), column)[:, 0]
        return total


class ElementSplit(Split):
    """Each cell's `conduction` is scaled, and its `rest` is not.

    `rescaled` makes the system from a factor for each cell.
    """

    def __init__(
        self, cells: Cells, weights: sparse.csr_array, conduction: CellMatrices, row_sums: Floats,
        rest: CellMatrices | None, rescaled: Callable[[Floats], Any],
    ) -> None:  # fmt: skip
        super().__init__(cells, weights)
        self._conduction, self._rest, self._rescaled = conduction, rest, rescaled
        self._row_sums = row_sums if row_sums.any() else row_sums[:0].copy()

    def term(self, q: int) -> Term:
        if q == self.count:
            return Term(np.arange(len(self._cells) if self._rest else 0), self._rest_on)
        weights, sums = _column(self._weights, q), self._row_sums

        def on_cells(cells: Ints) -> tuple[Floats, Floats]:
            own = weights[cells, None]
            return own[..., None] * self._conduction(cells), own * sums[cells] if len(
                sums
            ) else sums

        return Term(np.flatnonzero(weights), on_cells)

    def _rest_on(self, cells: Ints) -> tuple[Floats, Floats]:
        assert self._rest
        matrices = self._rest(cells)
        return matrices, matrices.sum(axis=2)

    def system(self, theta: Floats) -> Any:
        return self._rescaled(self._weights @ theta)


class VolumeSplit(Split):
    """Each conductance between two cells is scaled by ψ_q midway, and a half cell by its own.

    `links` (n, k) are the conductances of the stars, `held` marks the Dirichlet ones among the
    `openings`, and `rescaled` makes the system from factors for the cells and for the links.
    """

    def __init__(
        self, cells: Cells, weights: sparse.csr_array, sample: Sampler, links: Floats,
        openings: Openings, held: Any, reaction: Floats | None,
        rescaled: Callable[[Floats, Floats], Any],
    ) -> None:  # fmt: skip
        super().__init__(cells, weights)
        stars, self._links, self._rescaled = cells.cell_nodes, links, rescaled
        self._openings, self._held, self._reaction = openings, held, reaction
        self._slots = own, slot = np.nonzero(stars != stars[:, :1])
        midway = (cells.nodes[own] + cells.nodes[stars[own, slot]]) / 2
        self._on_links = sparse.csc_array(sample(midway) if len(own) else (0, self.count))

    def term(self, q: int) -> Term:
        weights, (_, nodes, conductances) = np.zeros(self._links.shape), self._openings
        if q < self.count:
            weights[self._slots] = self._links[self._slots] * _column(self._on_links, q)
            conductances = conductances * self._held * _column(self._weights, q)[nodes]
        else:
            weights[:, 0] = 0.0 if self._reaction is None else self._reaction
            conductances = conductances * ~self._held
        matrices, first = star_matrices(weights), np.eye(1, self._links.shape[1])
        return Term(
            np.union1d(np.flatnonzero(weights @ np.ones(first.size)), nodes[conductances > 0]),
            lambda cells: (matrices(cells), weights[cells] * first),
            self._openings._replace(conductances=conductances),
        )

    def with_openings(self, term: Term) -> Callable[[Ints], tuple[Floats, Floats]]:
        ground = sums(*term.openings[1:], len(self._cells))

        def on_cells(cells: Ints) -> tuple[Floats, Floats]:
            matrices, row_sums = term.on_cells(cells)
            matrices[:, 0, 0] += ground[cells]
            row_sums[:, 0] += ground[cells]
            return matrices, row_sums

        return on_cells

    def flux_forces(self, q: int, term: Term, test: FluxTest, psi: Floats) -> Floats:
        outward = sums(term.openings.nodes, term.openings.outward(test, psi), len(psi))
        return self._product(term, psi) + outward

    def system(self, theta: Floats) -> Any:
        on_links = np.ones(self._links.shape)
        on_links[self._slots] = self._on_links @ theta
        return self._rescaled(self._weights @ theta, on_links)


def _column(matrix: sparse.csc_array, q: int) -> Floats:
    own = slice(*matrix.indptr[q : q + 2])
    return sums(matrix.indices[own], matrix.data[own], matrix.shape[0])
