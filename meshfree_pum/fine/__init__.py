"""The fine scale: backends, the fine space, solutions, and what a solution asks of any space."""

from meshfree_pum.fine.backend import Backend, Elements, find_backend, make_elements
from meshfree_pum.fine.discretization import discretize
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.galerkin import Galerkin
from meshfree_pum.fine.loads import FixedLoad
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.norms import Errors
from meshfree_pum.fine.shapes import tabulate
from meshfree_pum.fine.solution import Solution
from meshfree_pum.fine.space import FineSpace
from meshfree_pum.fine.system import AnySource, FineSystem

__all__ = [
    "AnySource",
    "Backend",
    "Elements",
    "Errors",
    "FineSpace",
    "FineSystem",
    "FixedLoad",
    "FluxTest",
    "Galerkin",
    "MeshCells",
    "Solution",
    "discretize",
    "find_backend",
    "make_elements",
    "tabulate",
]
