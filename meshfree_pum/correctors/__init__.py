"""The corrector engine. It sees matrices and tiles, never a concrete partition or a backend."""

from meshfree_pum.correctors.assembly import mass_matrix
from meshfree_pum.correctors.basis import Basis, Block
from meshfree_pum.correctors.engine import Correction
from meshfree_pum.correctors.layout import Layout
from meshfree_pum.correctors.plan import Plan, Setting
from meshfree_pum.runtime import Runner, single_blas_thread

__all__ = [
    "Basis",
    "Block",
    "Correction",
    "Layout",
    "Plan",
    "Runner",
    "Setting",
    "mass_matrix",
    "single_blas_thread",
]
