"""The fine scale: backends, the fine space, solutions, and what a solution asks of any space."""

from meshfree_pum.fine.backend import Backend, Elements, find_backend, make_elements
from meshfree_pum.fine.discretization import discretize
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.galerkin import Galerkin
from meshfree_pum.fine.loads import FixedLoad
from meshfree_pum.fine.norms import Errors, energy, relative_energy
from meshfree_pum.fine.shapes import tabulate
from meshfree_pum.fine.solution import Solution
from meshfree_pum.fine.space import FineSpace
from meshfree_pum.fine.stored import system_from_arrays, system_to_arrays
from meshfree_pum.fine.system import FineSystem

__all__ = [
    "Backend",
    "Elements",
    "Errors",
    "FineSpace",
    "FineSystem",
    "FixedLoad",
    "FluxTest",
    "Galerkin",
    "Solution",
    "discretize",
    "energy",
    "find_backend",
    "make_elements",
    "relative_energy",
    "system_from_arrays",
    "system_to_arrays",
    "tabulate",
]
