"""The classical enrichment of the partition of unity method."""

from itertools import product

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats
from meshfree_pum.errors import InputError
from meshfree_pum.interpolation.base import Interpolation, PairingError, ignores_coefficient
from meshfree_pum.interpolation.cell_means import CellMeans
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.operators.enrichment import Pair, local_products, translations
from meshfree_pum.partitions import Sampled
from meshfree_pum.partitions.independence import SINGULAR, on_free_nodes, weakest_direction
from meshfree_pum.scalars import is_whole

_HIGHEST = 6


class Polynomials(Interpolation):
    """The φ_j times the polynomials up to `degree`, constrained by the same moments on each cell.

    A smooth source then needs no corrector of its own, and eigenvalues converge faster. It needs
    superlocal correctors to pay, and one PU2 cell for each function, as `CellMeans` does. Hats
    reproduce linear functions, so their products are linearly dependent, and are refused.
    """

    def __init__(self, degree: int) -> None:
        if not is_whole(degree, 0, _HIGHEST):
            raise InputError(f"degree is {degree!r}. Give a whole number from 0 to {_HIGHEST}.")
        self.degree: int = int(degree)

    @ignores_coefficient
    def constraints(self, sampled: Sampled) -> sparse.csr_array:
        return self._pair(sampled)[1]

    @ignores_coefficient
    def functions(self, sampled: Sampled) -> sparse.csr_array:
        return self._pair(sampled)[0]

    def _pair(self, sampled: Sampled) -> Pair:
        """The added functions and all constraints, made once for each sampled partition."""
        if self in sampled.found:
            return sampled.found[self]
        operator, phi = sampled.fine.operator, sampled.pu1
        means, components = CellMeans().constraints(sampled), translations(operator)
        # Any centre and length near each support's keep the monomials apart.
        sizes, places = abs(phi).T, operator.nodes - operator.nodes[0]
        centres = sizes @ places / sizes.sum(axis=1)[:, None]
        exponents = product(range(self.degree + 1), repeat=operator.cells.dim)
        powers = np.array(sorted((p for p in exponents if sum(p) <= self.degree), key=sum))

        def monomials(matrix: sparse.csr_array) -> Floats:
            nodes = row_of_entry(matrix)
            offsets = (places[nodes] - centres[matrix.indices]) / np.ptp(places, axis=0).max()
            values = (offsets[:, None] ** powers).prod(axis=2)
            return (values[:, :, None] * components[nodes][:, None]).reshape(len(nodes), -1)

        constant = components.shape[1]
        functions, moments = local_products(operator, (phi, means), monomials)
        _require_independent(sampled, sparse.hstack(functions, format="csr"))
        added = sparse.hstack([phi[:, :0], *functions[constant:]], format="csr")
        sampled.found[self] = added, sparse.hstack([means, *moments[constant:]], format="csr")
        return sampled.found[self]

    def __repr__(self) -> str:
        return f"Polynomials({self.degree})"


def _require_independent(sampled: Sampled, functions: sparse.csr_array) -> None:
    free = on_free_nodes(sampled.fine.operator, functions)
    gram = free.T @ free
    scale = sparse.diags_array(gram.diagonal() ** -0.5)
    if weakest_direction(scale @ gram @ scale)[0] <= SINGULAR:
        raise PairingError(
            f"The products of {type(sampled.given_pu1).__name__} and the polynomials are linearly "
            "dependent. That is so for any partition that reproduces linear functions, as hats do, "
            "and on supports of too few fine nodes. Use Shepard functions, a lower degree or a "
            "smaller h."
        )
