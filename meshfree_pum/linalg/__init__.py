"""Linear algebra that knows nothing of the method: direct solvers and compiled building blocks."""

from meshfree_pum.linalg.banded import BandedCholesky
from meshfree_pum.linalg.cholesky import ElementCholesky
from meshfree_pum.linalg.sparse import Rows, apply_differences

__all__ = ["BandedCholesky", "ElementCholesky", "Rows", "apply_differences"]
