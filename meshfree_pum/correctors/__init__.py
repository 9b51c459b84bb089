"""The corrector engine. It sees an operator and tiles, never a partition or a backend.

Start reading at `method.py`.
"""

from meshfree_pum.correctors.basis import Basis
from meshfree_pum.correctors.kinds import Classical, Kind
from meshfree_pum.correctors.method import correct
from meshfree_pum.correctors.plan import Plan
from meshfree_pum.correctors.problem import CorrectorProblem
from meshfree_pum.correctors.site import HERE, AnyBasis, Site, Store
from meshfree_pum.correctors.superlocal import Superlocal
from meshfree_pum.correctors.tile import Block

KINDS: dict[str, Kind] = {kind.name: kind for kind in (Classical(), Superlocal())}

__all__ = [
    "HERE",
    "KINDS",
    "AnyBasis",
    "Basis",
    "Block",
    "Classical",
    "CorrectorProblem",
    "Kind",
    "Plan",
    "Site",
    "Store",
    "Superlocal",
    "correct",
]
