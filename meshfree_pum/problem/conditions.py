"""Boundary conditions, and the names of the places where they hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from meshfree_pum.errors import InputError
from meshfree_pum.geometry import SIDES, CellMesh, bounding_box
from meshfree_pum.problem.values import Function, number_or_function
from meshfree_pum.problem.vectors import Vector, scalar_or_vector

Where = str | Function


@dataclass(frozen=True)
class Dirichlet:
    """The condition u = `value`, a number or a function of points (n, d) → (n,).

    In elasticity it is a displacement: 0, a function that returns (n, d), or d components, of
    which those that are None stay free.
    """

    value: float | Function | Vector

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", scalar_or_vector(self.value, "A Dirichlet value"))


@dataclass(frozen=True)
class Flux:
    """The condition A∇u·ν = `value`, a number or a function of points; ν points outward.

    A positive value feeds the domain, as a positive source does. In elasticity it is the traction
    σν, a force on a unit of area: d components, or a function that returns (n, d).
    """

    value: float | Function | Vector

    def __post_init__(self) -> None:
        object.__setattr__(self, "value", scalar_or_vector(self.value, "A Flux value"))


@dataclass(frozen=True)
class Robin:
    """The condition A∇u·ν = `transfer` · (`value` − u): exchange with surroundings at `value`.

    Both are numbers or functions of points, and `transfer` is not negative.
    """

    transfer: float | Function
    value: float | Function = 0.0

    def __post_init__(self) -> None:
        for name in ("transfer", "value"):
            checked = number_or_function(getattr(self, name), f"A Robin {name}")
            object.__setattr__(self, name, checked)
        if not callable(self.transfer) and self.transfer < 0:
            raise InputError(
                f"A Robin transfer is {self.transfer:g}, which would feed u as it grows. Give 0 or "
                "more: the condition is A∇u·ν = transfer · (value − u)."
            )


Condition = Dirichlet | Flux | Robin


def label(where: Where) -> str:
    """A part of the boundary, as a message shows it."""
    if isinstance(where, str):
        return repr(where)
    return f"the predicate {getattr(where, '__name__', where)}"


def as_boundary(boundary: Any, domain: Any) -> dict[Where, Condition]:
    """A checked copy of a problem's `boundary`."""
    if boundary is None:
        return {}
    if not isinstance(boundary, Mapping):
        raise InputError(
            f"The boundary must be a dict such as {{'all': Dirichlet(0)}}, not {boundary!r}."
        )
    tags = domain.boundaries if isinstance(domain, CellMesh) else []
    known = [*SIDES[: 2 * bounding_box(domain).dim], "all", *tags]
    for where, condition in boundary.items():
        if not callable(where) and where not in known:
            raise InputError(
                f"The boundary name {where!r} is unknown. Use one of "
                f"{', '.join(map(repr, known))} or, in Python, a predicate on points."
            )
        if not isinstance(condition, Condition):
            raise InputError(
                f"The condition on {label(where)} is {condition!r}, which does not say its kind. "
                "Write Dirichlet(value), Flux(value) or Robin(transfer, value)."
            )
    return dict(boundary)
