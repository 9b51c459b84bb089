"""The problem of linear elasticity."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box, as_domain, bounding_box
from meshfree_pum.problem.conditions import Condition, Dirichlet, Flux, Where, as_boundary, label
from meshfree_pum.problem.problem import Problem, brief, require_wells
from meshfree_pum.problem.raster import Raster
from meshfree_pum.problem.scalar_fields import Field, as_field
from meshfree_pum.problem.vectors import as_vector_field, components
from meshfree_pum.problem.wells import Wells

YOUNG, POISSON, DENSITY = "Young's modulus", "Poisson's ratio", "The density"


class Elasticity(Problem):
    """The problem −div σ = g for the displacement u of an isotropic body; in time, ρ u_tt is added.

    `young`, `poisson` and `density` (ρ) are given as a scalar coefficient is, and a `Raster`'s
    zeros in `young` are holes. `source` (g) is the force on a unit of volume: a vector, a function
    or a `Raster` of vectors, or point loads as `Wells` with rates (n, d). `boundary` is
    `{where: a Dirichlet displacement or a Flux traction}`, and the rest is free. A component that
    is None is left free, so `Dirichlet((None, 0))` is a roller. In 2D, `plane` is "strain" or
    "stress".

    Loads must balance, in force and moment, along each rigid motion that nothing holds, and u has
    no part along such a motion.
    """

    def __init__(
        self,
        domain: Any,
        young: Field,
        poisson: Field,
        source: Any = 0.0,
        boundary: Mapping[Any, Condition] | None = None,
        *,
        density: Field = 1.0,
        plane: str = "strain",
    ) -> None:
        self.domain = as_domain(domain)
        bounds = bounding_box(self.domain)
        if bounds.dim == 1:
            raise InputError(
                "Elasticity needs a 2D or 3D domain. For a bar, use Problem(domain, young)."
            )
        if not isinstance(plane, str) or plane not in ("strain", "stress")[: 4 - bounds.dim]:
            remedy = "Give 'strain' or 'stress'" if bounds.dim == 2 else "Leave it out"
            raise InputError(f"plane is {plane!r}, and the domain is {bounds.dim}D. {remedy}.")
        self.plane, self.reaction = plane, 0.0
        self.coefficient = as_field(young, self.domain, YOUNG, positive=True)
        self.capacity = as_field(density, self.domain, DENSITY, positive=True)
        self.poisson = as_field(poisson, self.domain, POISSON, positive=None)
        for part in self.poisson.values() if isinstance(self.poisson, Mapping) else [self.poisson]:
            if isinstance(part, Raster | float):
                require_poisson(part.values if isinstance(part, Raster) else part)
        self.source = as_force(source, bounds)
        self.boundary = as_boundary(boundary, self.domain)
        self.conditions_by_axis()

    @property
    def young(self) -> Any:
        """Young's modulus."""
        return self.coefficient

    @property
    def density(self) -> Field:
        """The mass of a unit of volume."""
        return self.capacity

    def fields(self) -> list[Any]:
        """Internal: the data that may be rasters, the one that sets the mesh first."""
        forces: Any = [] if isinstance(self.source, Wells) else self.source
        return [self.young, self.poisson, *forces, self.density]

    def conditions_by_axis(self) -> list[dict[Where, Condition]]:
        """Internal: the scalar conditions on each component of u."""
        bounds = bounding_box(self.domain)
        result: list[dict[Where, Condition]] = [{} for _ in range(bounds.dim)]
        for where, condition in self.boundary.items():
            if not isinstance(condition, Dirichlet | Flux):
                raise InputError(
                    f"The condition on {label(where)} is a Robin, which Elasticity lacks. Give a "
                    "Dirichlet displacement or a Flux traction; a soft layer makes an elastic bed."
                )
            kind = type(condition)
            name = f"The {kind.__name__} value on {label(where)}"
            for own, part in zip(result, components(condition.value, bounds, name), strict=True):
                own[where] = Flux(0.0) if part is None else kind(part)
        return result

    def __repr__(self) -> str:
        domain = getattr(self.domain, "geom_type", self.domain)
        plane = f"plane {self.plane}, " * (bounding_box(self.domain).dim == 2)
        parts = [f"{type(c).__name__} on {label(where)}" for where, c in self.boundary.items()]
        return (
            f"Elasticity({domain}, {plane}young {brief(self.young)}, poisson "
            f"{brief(self.poisson)}, {', '.join(parts) or 'free'})"
        )


def as_force(source: Any, bounds: Box) -> Any:
    """A user's body force or point loads, checked against the domain's bounding box."""
    if isinstance(source, Wells):
        return require_wells(source, bounds.dim, (bounds.dim,))
    return as_vector_field(source, bounds, "The source")


def require_poisson(values: Any, place: Any = lambda _: "") -> None:
    """Refuse ratios at which a strain would cost no energy; `place(i)` says where entry i is."""
    bad = np.ravel((values <= -1) | (values >= 0.5))
    if bad.any():
        i = int(bad.argmax())
        raise InputError(
            f"{POISSON} is {np.ravel(values)[i]:g}{place(i)}. Give one above −1 and below 0.5; for "
            "rubber, 0.499 with backend='skfem-p2'."
        )
