"""The paper's weighted Clément operator."""

import numpy as np
from scipy.sparse import csr_array

from meshfree_pum.errors import InputError
from meshfree_pum.interpolation.base import Interpolation, ignores_coefficient
from meshfree_pum.operators import Operator
from meshfree_pum.partitions import Sampled


class Clement(Interpolation):
    """I(v) = Σ_j v_j φ_j with v_j = (v, φ_j) / (1, φ_j).

    With `lumped`, the products use positive weights at the nodes. Then a constraint involves only
    nodes where its function is positive, which `split_clusters` needs.
    """

    def __init__(self, lumped: bool = False) -> None:
        if not isinstance(lumped, bool | np.bool_):
            raise InputError(f"lumped is {lumped!r}. Give True or False.")
        self.lumped = bool(lumped)

    @ignores_coefficient
    def constraints(self, sampled: Sampled) -> csr_array:
        return clement_constraints(sampled.fine.operator, sampled.pu1, self.lumped)

    def pairs_by_design(self, sampled: Sampled) -> bool:
        # CᵀΦ is then a Gram matrix of functions that `sample` has found independent.
        operator = sampled.fine.operator
        return (
            self.is_geometric() and operator.is_scalar and (self.lumped or not operator.fixed.any())
        )

    def __repr__(self) -> str:
        return "Clement(lumped=True)" if self.lumped else "Clement()"


def clement_constraints(operator: Operator, values: csr_array, lumped: bool) -> csr_array:
    """M φ_j / (1, φ_j) for nodal values (N × n)."""
    lumps = operator.cells.lumped_volumes
    integrals = lumps @ abs(values)
    if lumped:
        result = values.copy()
        result.data *= np.repeat(lumps, np.diff(values.indptr))
    else:
        result = operator.mass_matrix @ values
        result.sort_indices()
        # Quadratic vertex functions have no positive integral, so a very narrow φ_j may have none.
        exact = operator.cells.node_volumes @ values
        integrals = np.where(exact > integrals / 2, exact, integrals)
    result.data /= integrals[result.indices]
    return result
