"""From scalar coarse functions to those of an operator: their products with the near-kernel."""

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

    The ψ are an orthonormal basis of the columns of `factors` (N, r) where φ_j and c_j meet. Those
    that cannot be told apart there, or that lie on fixed nodes alone, are left out.
    """
    if operator.is_scalar:
        return pair
    weights = sparse.csr_array(abs(pair[0][:, :count].multiply(pair[1][:, :count])))
    nodes, own = row_of_entry(weights), weights.indices
    data = weights.data * ~operator.fixed[nodes]
    data /= np.maximum(np.bincount(own, data, count), np.finfo(float).tiny)[own]
    turn = gram_schmidt(grams(own, factors[nodes], data[:, None] * factors[nodes], count))

    def products(matrix: sparse.csr_array) -> sparse.csr_array:
        part = matrix[:, :count]
        local, columns = factors[row_of_entry(part)], []
        for psi in turn.transpose(2, 0, 1):
            column = part.copy()
            column.data *= np.einsum("er,er->e", local, psi[part.indices])
            column.eliminate_zeros()
            columns.append(column[:, psi.any(axis=1)])
        return sparse.hstack([*columns, matrix[:, count:]], format="csr")

    return products(pair[0]), products(pair[1])


def gram_schmidt(gram: Floats) -> Floats:
    """For Gram matrices (n, r, r), T with Tᵀ gram T = I, but a zero column where dependent."""
    turn = np.tile(np.eye(gram.shape[1]), (len(gram), 1, 1))
    for m in range(gram.shape[1]):
        products = np.einsum("na,nab,nbl->nl", turn[:, :, m], gram, turn)
        square = np.where(products[:, m] > _DEPENDENT * gram[:, m, m], products[:, m], np.inf)
        turn[:, :, m + 1 :] -= turn[:, :, [m]] * (products[:, m + 1 :] / square[:, None])[:, None]
        turn[:, :, m] /= np.sqrt(square)[:, None]
    return turn
