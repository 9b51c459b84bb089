"""From scalar coarse functions to those of an operator: their products with the near-kernel."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from meshfree_pum.arrays import Floats
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.operators.loose import grams
from meshfree_pum.operators.operator import Operator

Pair = tuple[sparse.csr_array, sparse.csr_array]
_DEPENDENT = 1e-11  # of a factor's squared norm, left after removing the earlier ones


def translations(operator: Operator) -> Floats:
    """The leading columns of Z that share no node: in a vector problem, one for each component."""
    overlaps = (np.cumsum(operator.near_kernel != 0, axis=1) > 1).any(axis=0)
    return operator.near_kernel[:, ~overlaps]


def times_near_kernel(operator: Operator, pair: Pair, count: int, factors: Floats) -> Pair:
    """Replace the first `count` functions φ_j and constraints c_j by φ_j ψ and c_j ψ.

    The ψ span the columns of `factors` (N, r).
    """
    if operator.is_scalar:
        return pair
    first = pair[0][:, :count], pair[1][:, :count]
    products = local_products(operator, first, lambda matrix: factors[row_of_entry(matrix)])
    functions, constraints = (
        sparse.hstack([*parts, whole[:, count:]], format="csr")
        for parts, whole in zip(products, pair, strict=True)
    )
    return functions, constraints


def local_products(
    operator: Operator, pair: Pair, factors: Callable[[sparse.csr_array], Floats]
) -> list[list[sparse.csr_array]]:
    """The functions φ_j ψ_jm and the constraints c_j ψ_jm, as a matrix for each m.

    `factors` gives r values at each entry of a matrix, and the ψ_jm are an orthonormal basis of
    them where φ_j and c_j meet. Those that the free nodes there cannot tell apart are left out.
    """
    weights = sparse.csr_array(abs(pair[0].multiply(pair[1])))
    own, count, values = weights.indices, weights.shape[1], factors(weights)
    data = weights.data * ~operator.fixed[row_of_entry(weights)]
    data /= np.maximum(np.bincount(own, data, count), np.finfo(float).tiny)[own]
    turn = gram_schmidt(grams(own, values, data[:, None] * values, count))

    def products(matrix: sparse.csr_array) -> Iterator[sparse.csr_array]:
        local = factors(matrix)
        for psi in turn.transpose(2, 0, 1):
            product = matrix.copy()
            product.data *= np.einsum("er,er->e", local, psi[matrix.indices])
            product.eliminate_zeros()
            yield product[:, psi.any(axis=1)]

    return [list(products(matrix)) for matrix in pair]


def gram_schmidt(gram: Floats) -> Floats:
    """For Gram matrices (n, r, r), T with Tᵀ gram T = I, but a zero column where dependent."""
    turn = np.tile(np.eye(gram.shape[1]), (len(gram), 1, 1))
    for m in range(gram.shape[1]):
        products = np.einsum("na,nab,nbl->nl", turn[:, :, m], gram, turn)
        square = np.where(products[:, m] > _DEPENDENT * gram[:, m, m], products[:, m], np.inf)
        turn[:, :, m + 1 :] -= turn[:, :, [m]] * (products[:, m + 1 :] / square[:, None])[:, None]
        turn[:, :, m] /= np.sqrt(square)[:, None]
    return turn
