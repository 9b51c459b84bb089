"""Linear algebra that knows nothing of the method: factorisations, and sparse and dense tools."""

from meshfree_pum.linalg.cholesky import Elimination, Pinned
from meshfree_pum.linalg.coarse import CoarseCholesky
from meshfree_pum.linalg.small import solve_semidefinite

__all__ = ["CoarseCholesky", "Elimination", "Pinned", "solve_semidefinite"]
