"""What the user states: the coefficient, the source and the boundary conditions."""

from meshfree_pum.problem.coefficients import (
    Coefficient,
    as_coefficient,
    hole_pixels,
    sample_coefficient,
    widen,
)
from meshfree_pum.problem.conditions import Condition, Dirichlet, Flux, Robin, Where, label
from meshfree_pum.problem.deck import Deck
from meshfree_pum.problem.elasticity import Elasticity
from meshfree_pum.problem.problem import Problem, Source, as_source
from meshfree_pum.problem.raster import Raster
from meshfree_pum.problem.scalar_fields import Field, sample_field
from meshfree_pum.problem.values import Function, evaluate
from meshfree_pum.problem.wells import Wells

__all__ = [
    "Coefficient",
    "Condition",
    "Deck",
    "Dirichlet",
    "Elasticity",
    "Field",
    "Flux",
    "Function",
    "Problem",
    "Raster",
    "Robin",
    "Source",
    "Wells",
    "Where",
    "as_coefficient",
    "as_source",
    "evaluate",
    "hole_pixels",
    "label",
    "sample_coefficient",
    "sample_field",
    "widen",
]
