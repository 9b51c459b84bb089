"""The fine problem as algebra: all that solvers, partitions and correctors see of it."""

from meshfree_pum.operators.cells import Cells
from meshfree_pum.operators.loose import LooseModes, Solver
from meshfree_pum.operators.matrices import (
    CellMatrices,
    Scaled,
    Scattered,
    Stored,
    Sum,
    kernel_forces,
)
from meshfree_pum.operators.operator import Contacts, Operator
from meshfree_pum.operators.tiling import TiledMatrix, Tiling

__all__ = [
    "CellMatrices",
    "Cells",
    "Contacts",
    "LooseModes",
    "Operator",
    "Scaled",
    "Scattered",
    "Solver",
    "Stored",
    "Sum",
    "TiledMatrix",
    "Tiling",
    "kernel_forces",
]
