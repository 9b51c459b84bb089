"""What the user states: the coefficient, the source and the boundary conditions."""

from meshfree_pum.problem.coefficients import (
    Coefficient,
    as_coefficient,
    hole_pixels,
    sample_coefficient,
    widen,
)
from meshfree_pum.problem.conditions import Dirichlet, Flux, Where, label
from meshfree_pum.problem.problem import Problem, Source, as_source
from meshfree_pum.problem.raster import Raster
from meshfree_pum.problem.values import Function, evaluate
from meshfree_pum.problem.wells import Wells

__all__ = [
    "Coefficient",
    "Dirichlet",
    "Flux",
    "Function",
    "Problem",
    "Raster",
    "Source",
    "Wells",
    "Where",
    "as_coefficient",
    "as_source",
    "evaluate",
    "hole_pixels",
    "label",
    "sample_coefficient",
    "widen",
]
