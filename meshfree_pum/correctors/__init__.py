"""The corrector engine. It sees an operator and tiles, never a partition or a backend.

Start reading at `method.py`.
"""

from meshfree_pum.correctors.assembly import galerkin_matrix, partial_matrix
from meshfree_pum.correctors.basis import Basis
from meshfree_pum.correctors.kinds import Classical, Kind
from meshfree_pum.correctors.method import correct
from meshfree_pum.correctors.plan import Plan
from meshfree_pum.correctors.problem import CorrectorProblem
from meshfree_pum.correctors.store import TileStore
from meshfree_pum.correctors.superlocal import Superlocal
from meshfree_pum.correctors.tile import Block

KINDS: dict[str, Kind] = {kind.name: kind for kind in (Classical(), Superlocal())}

__all__ = [
    "KINDS",
    "Basis",
    "Block",
    "Classical",
    "CorrectorProblem",
    "Kind",
    "Plan",
    "Superlocal",
    "TileStore",
    "correct",
    "galerkin_matrix",
    "partial_matrix",
]
