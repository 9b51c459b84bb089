"""The coarse basis and its constraints, checked to split the fine space as V = V_c ⊕ ker I."""

from typing import Any

import numpy as np
from scipy.sparse import csr_array, diags_array, hstack

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import format_point
from meshfree_pum.interpolation.base import Interpolation, PairingError
from meshfree_pum.linalg.native import uniform_kernel
from meshfree_pum.linalg.rows import column_peaks, row_sums
from meshfree_pum.linalg.sparse import row_of_entry
from meshfree_pum.operators import Operator
from meshfree_pum.operators.enrichment import Pair, times_near_kernel, translations
from meshfree_pum.partitions import Sampled
from meshfree_pum.partitions.independence import (
    SINGULAR,
    on_free_nodes,
    peak_place,
    weakest_direction,
)
from meshfree_pum.partitions.values import as_sparse


def coarse_pair(sampled: Sampled, interpolation: Interpolation) -> Pair:
    """The basis Φ and the constraints C, both (N × n), uncut at Dirichlet nodes.

    Refuses them unless CᵀΦ, summed over the other nodes, is invertible.
    """
    operator, scalar = sampled.fine.operator, scalar_pair(sampled, interpolation)

    def checked(motions: Floats) -> Pair:
        pair = times_near_kernel(operator, scalar, sampled.pu1.shape[1], motions)
        if not interpolation.pairs_by_design(sampled):
            require_pairing(operator, *pair, type(interpolation).__name__)
        return pair

    try:
        return checked(operator.near_kernel)
    except PairingError:
        # Functions that reproduce the linear ones, as hats do, make the rotations by themselves.
        if translations(operator).shape == operator.near_kernel.shape:
            raise
        return checked(translations(operator))


def scalar_pair(sampled: Sampled, interpolation: Interpolation) -> Pair:
    """Φ and C as `interpolation` gives them, finite and of the right shape."""
    require_interpolation(interpolation)
    operator, name = sampled.fine.operator, type(interpolation).__name__
    if interpolation.is_geometric() and interpolation.functions(sampled) is None:
        return sampled.pu1, interpolation.constraints(sampled)
    basis, added = sampled.pu1, interpolation.functions(sampled)
    if added is not None:
        basis = hstack([basis, _nodal(operator, added, f"{name}.functions")], format="csr")
    constraints = _nodal(operator, interpolation.constraints(sampled), f"{name}.constraints")
    if constraints.shape[1] != basis.shape[1]:
        raise PairingError(
            f"{name}.constraints returned {constraints.shape[1]} constraints, which cannot pair "
            f"with {basis.shape[1]} coarse functions. Return one column for each column of "
            "sampled.pu1, and then one for each added function."
        )
    return basis, constraints


def require_interpolation(interpolation: Interpolation) -> None:
    """Refuse an argument of the wrong kind."""
    if not isinstance(interpolation, Interpolation):
        raise InputError(
            f"interpolation is {interpolation!r}. Pass an Interpolation, such as Clement() or "
            "CellMeans()."
        )


def _nodal(operator: Operator, result: Any, name: str) -> csr_array:
    matrix = as_sparse(result, name)
    if matrix.shape[0] != operator.size:
        raise InputError(
            f"{name} returned shape {matrix.shape}. Return one row for each of the "
            f"{operator.size} fine nodes."
        )
    finite = np.isfinite(matrix.data)
    if not finite.all():
        e = np.argmin(finite)
        raise InputError(
            f"Column {matrix.indices[e]} of {name} is {matrix.data[e]} at "
            f"{format_point(operator.nodes[row_of_entry(matrix)[e]])}. Return finite values."
        )
    return matrix


def require_pairing(
    operator: Operator, basis: csr_array, constraints: csr_array, name: str, cut: bool = True
) -> None:
    """Refuse a singular CᵀΦ, whatever the scale of the columns of either.

    With `cut`, Φ is zero at the Dirichlet nodes, as it is in the multiscale space.
    """
    lead, rest = _diagonal_and_rest(
        constraints.indptr, constraints.indices, constraints.data,
        basis.indptr, basis.indices, basis.data, operator.fixed & cut, basis.shape[1],
    )  # fmt: skip
    if (abs(lead) > (1 + 1e-6) * rest).all():
        return
    free, rows = on_free_nodes(operator, basis) if cut else basis, constraints.T.tocsr()
    peaks = column_peaks(abs(free))
    free = free @ diags_array(1 / np.where(peaks > 0, peaks, 1.0))
    pairing = rows @ free
    # Scale by the size of the terms, not of their sums: a sum that cancels must stay small.
    signed = min(rows.data.min(initial=0.0), free.data.min(initial=0.0)) < 0
    terms = abs(rows) @ abs(free) if signed else pairing
    left, right = _equilibrate(terms)
    scaled = diags_array(left) @ pairing @ diags_array(right)
    excess = 2 * abs(scaled.diagonal()) - row_sums(abs(scaled))
    if excess.min() > 1e-6:
        return
    smallest, direction = weakest_direction(scaled)
    if smallest > SINGULAR:
        return
    j = int(np.argmax(abs(direction)))
    raise PairingError(
        f"The constraints of {name} do not pair with the coarse basis: CᵀΦ is singular, most of "
        f"all in constraint {j}, whose function peaks at {peak_place(operator, basis, j)}. Each "
        "constraint must see its own function and differ from the others. Use Clement(); or, if "
        "the fine mesh is too coarse for the partition, a smaller h."
    )


@uniform_kernel
def _diagonal_and_rest(
    starts: Ints,
    columns: Ints,
    constraints: Floats,
    indptr: Ints,
    indices: Ints,
    basis: Floats,
    fixed: Ints,
    count: int,
) -> tuple[Floats, Floats]:
    """The diagonal of CᵀΦ, and a bound on the rest of each row and on rounding, in one sweep."""
    lead, rest = np.zeros(count), np.zeros(count)
    for i in range(len(fixed)):
        if fixed[i]:
            continue
        for e in range(starts[i], starts[i + 1]):
            own, total = 0.0, 0.0
            for f in range(indptr[i], indptr[i + 1]):
                own += basis[f] * (indices[f] == columns[e])
                total += abs(basis[f])
            lead[columns[e]] += constraints[e] * own
            rest[columns[e]] += abs(constraints[e]) * (total - (1 - 1e-9) * abs(own))
    return lead, rest


def _equilibrate(terms: csr_array) -> tuple[Floats, Floats]:
    """Row and column factors that bring the sums of a matrix ≥ 0 near one (Sinkhorn)."""
    left = right = np.ones(terms.shape[0])
    transposed = terms.T.tocsr()
    for _ in range(8):
        sums = terms @ right
        left = 1 / np.where(sums > 0, sums, 1.0)
        sums = transposed @ left
        right = 1 / np.where(sums > 0, sums, 1.0)
    return left, right
