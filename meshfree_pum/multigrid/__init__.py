"""Iterative solvers for symmetric positive definite matrices. They know nothing of the method."""

from meshfree_pum.multigrid.cg import Operator, Solved, Step, solve, steps
from meshfree_pum.multigrid.choice import preconditioner
from meshfree_pum.multigrid.cycle import NetworkMultigrid
from meshfree_pum.multigrid.network import Network
from meshfree_pum.multigrid.tree import SpanningTree

__all__ = [
    "Network",
    "NetworkMultigrid",
    "Operator",
    "Solved",
    "SpanningTree",
    "Step",
    "preconditioner",
    "solve",
    "steps",
]
