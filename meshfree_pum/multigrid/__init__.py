"""Iterative solvers for symmetric positive definite matrices. They know nothing of the method."""

from meshfree_pum.multigrid.assembly import network_of_cells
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
    "network_of_cells",
    "preconditioner",
    "solve",
    "steps",
]
