"""The boundary value problem."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box, as_domain, bounding_box
from meshfree_pum.problem.coefficients import Coefficient, as_coefficient
from meshfree_pum.problem.conditions import Condition, as_boundary, label
from meshfree_pum.problem.deck import CellValues, Deck
from meshfree_pum.problem.raster import Raster, require_cover
from meshfree_pum.problem.scalar_fields import Field, as_field
from meshfree_pum.problem.values import Function, number_or_function, real_array
from meshfree_pum.problem.wells import Wells

Source = float | Function | Raster | Wells


class Problem:
    """The problem −div A∇u + c u = g; in time, ρ u_t or ρ u_tt is added on the left.

    `domain` is a `Box`, a shapely polygon or a `Mesh`.
    `coefficient` (A) is a number, a (d, d) array, a function of points (n, d) that returns (n,) or
    (n, d, d), a `Raster`, or `{region name: any of these}`. It may also be a `Deck`, on its `box`.
    `source` (g) is a number, a function of points, a `Raster` or `Wells`.
    `boundary` is `{where: a Dirichlet, Flux or Robin}`, and the rest is insulated. `where` is
    "xmin" … "zmax", "all", a mesh's tag, or a predicate on points. Where entries overlap or meet,
    the later one holds; "all" gives way to every other entry.
    `reaction` (c ≥ 0) and `capacity` (ρ > 0) are given as a scalar coefficient is, or on a deck as
    one number for each cell.

    A piece of the domain with no Dirichlet or Robin part and no reaction floats: its sources must
    balance, and u has mean zero on it.
    """

    def __init__(
        self,
        domain: Any,
        coefficient: Coefficient,
        source: Source = 0.0,
        boundary: Mapping[Any, Condition] | None = None,
        *,
        reaction: Field = 0.0,
        capacity: Field = 1.0,
    ) -> None:
        if isinstance(domain, Deck) and domain is not coefficient:
            raise InputError(
                "The domain is a deck, which has its own permeabilities, but the coefficient is "
                "something else. Write Problem(deck.box, deck, ...)."
            )
        self.domain = as_domain(domain.box if isinstance(domain, Deck) else domain)
        bounds = bounding_box(self.domain)
        self.coefficient = as_coefficient(coefficient, self.domain)
        self.source = as_source(source, bounds)
        self.boundary = as_boundary(boundary, self.domain)
        for where, condition in self.boundary.items():
            if isinstance(condition.value, tuple):
                raise InputError(
                    f"The value on {label(where)} is the vector {condition.value}. Give one finite "
                    "number or a function of points; vectors are for Elasticity."
                )
        self.reaction = self._field(reaction, "The reaction", positive=False)
        self.capacity = self._field(capacity, "The capacity", positive=True)

    def _field(self, value: Any, name: str, positive: bool) -> Field:
        if isinstance(self.coefficient, Deck) and np.ndim(value):
            return CellValues(self.coefficient, real_array(value, name), name)
        return as_field(value, self.domain, name, positive)

    def fields(self) -> list[Any]:
        """Internal: the data that may be rasters, the one that sets the mesh first."""
        return [self.coefficient, self.source, self.reaction, self.capacity]

    def conditions_by_axis(self) -> list[dict[Any, Condition]]:
        """Internal: the scalar conditions on each component of u."""
        return [self.boundary]

    def __repr__(self) -> str:
        domain = getattr(self.domain, "geom_type", self.domain)
        parts = [f"{type(c).__name__} on {label(where)}" for where, c in self.boundary.items()]
        terms = [("reaction", self.reaction, 0), ("capacity", self.capacity, 1)]
        others = "".join(f"{name} {brief(v)}, " for name, v, usual in terms if v != usual)
        return (
            f"Problem({domain}, coefficient {brief(self.coefficient)}, {others}"
            f"source {brief(self.source)}, {', '.join(parts) or 'insulated'})"
        )


def as_source(source: Any, bounds: Box) -> Source:
    """A user's source, checked against the domain's bounding box."""
    if isinstance(source, Wells):
        return require_wells(source, bounds.dim, ())
    if isinstance(source, Raster):
        require_cover(source, bounds, "The source")
        if source.values.ndim != bounds.dim:
            raise InputError(
                f"The source is a Raster of shape {source.values.shape}, which holds tensors. "
                "Give one number for each pixel."
            )
        return source
    if isinstance(source, list | tuple) or (isinstance(source, np.ndarray) and source.ndim):
        raise InputError(
            "The source is a sequence or an array. Give a number, a function of points, "
            "Raster(values, box) or Wells(points, rates); solve_many takes a list of them."
        )
    if isinstance(source, Mapping):
        raise InputError(
            "The source is a dictionary. Give a number, a function of points, a Raster or Wells; "
            "pass boundary conditions by name, as boundary={...}."
        )
    return number_or_function(source, "The source")


def require_wells(wells: Wells, dim: int, shape: tuple[int, ...]) -> Wells:
    """`wells`, if they lie in `dim` dimensions and each rate has this `shape`."""
    if wells.points.shape[1] != dim:
        raise InputError(
            f"The Wells' points have shape {wells.points.shape}, but the domain is {dim}D. Give "
            f"them as (n, {dim})."
        )
    if wells.rates.shape[1:] != shape:
        raise InputError(
            f"The Wells' rates have shape {wells.rates.shape}. Give one number for each point in a "
            f"Problem, and in Elasticity one force: (n, {dim})."
        )
    return wells


def brief(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return str(value.tolist())
    if isinstance(value, Mapping):
        return f"by region {list(value)}"
    return getattr(value, "__name__", None) or repr(value)
