"""Linear algebra that knows nothing of the method: factorisations, and sparse and dense tools."""

from meshfree_pum.linalg.banded import BandedCholesky
from meshfree_pum.linalg.cholesky import Elimination, Pinned
from meshfree_pum.linalg.small import solve_semidefinite

__all__ = ["BandedCholesky", "Elimination", "Pinned", "solve_semidefinite"]
