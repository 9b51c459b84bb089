"""Solving with an operator on the fine scale: directly, or by iteration with an error bound."""

from meshfree_pum.solvers.choice import FineSolver
from meshfree_pum.solvers.direct import direct_solver, has_high_contrast
from meshfree_pum.solvers.iteration import as_tolerance, estimate_error, iterate, relative_energy
from meshfree_pum.solvers.modes import Modes, find_modes
from meshfree_pum.solvers.two_level import TwoLevel

__all__ = [
    "FineSolver",
    "Modes",
    "TwoLevel",
    "as_tolerance",
    "direct_solver",
    "estimate_error",
    "find_modes",
    "has_high_contrast",
    "iterate",
    "relative_energy",
]
