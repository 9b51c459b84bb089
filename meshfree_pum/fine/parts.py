"""The parts of the boundary that a problem names, and a user's new values for them."""

import reprlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from meshfree_pum.arrays import Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine.boundary import entries_of_facets
from meshfree_pum.geometry import CellMesh, select_facets
from meshfree_pum.problem import Condition, Dirichlet, Flux, Robin, Where, label
from meshfree_pum.problem.values import number_or_function
from meshfree_pum.problem.vectors import components

FREE, DIRICHLET, FLUX, ROBIN = range(4)
_KINDS = {Dirichlet: DIRICHLET, Flux: FLUX, Robin: ROBIN}


@dataclass(frozen=True, eq=False)
class Parts:
    """The entries of a problem's `boundary`, numbered as `BoundaryData` numbers them."""

    names: list[Where]
    kinds: Ints
    """(entries, components). A component that a `Dirichlet` leaves out is FREE."""
    of_facet: Ints
    """The entry that holds on each boundary facet, or −1."""
    conditions: list[Condition] | None = None
    """A loaded space has none."""

    @classmethod
    def of(cls, boundary: Mapping[Where, Condition], by_axis: list[Any], mesh: CellMesh) -> "Parts":
        """`by_axis` has the scalar conditions on each component of u."""
        names, of_facet = entries_of_facets(by_axis[0], mesh)
        kinds = np.array([[_kind(own[name]) for own in by_axis] for name in names], np.int64)
        kinds = kinds.reshape(len(names), len(by_axis))
        whole = np.array([_kind(boundary[name]) for name in names], np.int64)
        kinds[kinds != whole[:, None]] = FREE
        return cls(names, kinds, of_facet, [boundary[name] for name in names])

    def find(self, where: Any, mesh: CellMesh) -> int:
        """The entry with this name, or else with the same facets."""
        if where in self.names:
            entry = self.names.index(where)
            if entry in self.of_facet:
                return entry
            raise InputError(
                f"The condition on {label(where)} holds nowhere: it has no facets, or later "
                "entries cover them. Give new values to those entries."
            )
        with suppress(InputError):
            selected = select_facets(mesh, where)
            entry = int(self.of_facet[selected[0]])
            if entry >= 0 and np.array_equal(selected, np.flatnonzero(self.of_facet == entry)):
                return entry
        known = ", ".join(label(name) if name else "a predicate" for name in self.names) or "none"
        raise InputError(
            f"boundary gives a value to {label(where)}, but the problem has no condition on just "
            f"that part; it has {known}. Name one of those, or state the condition in the Problem: "
            "Flux(0) keeps a side insulated until it gets a value."
        )

    def scalars(
        self, entry: int, where: Where, value: Any, mesh: CellMesh
    ) -> Iterator[tuple[int, Any]]:
        """The axis and the number or function of each component of `value` that is not zero."""
        name, kinds = f"The new value on {label(where)}", self.kinds[entry]
        if isinstance(value, list | tuple) and any(isinstance(v, list | tuple) for v in value):
            raise InputError(
                f"{name} is {reprlib.repr(value)}. Give one number, vector or function of points; "
                "only heat and wave take a list of values with functions of time."
            )
        if isinstance(value, Condition):
            old = self.conditions[entry] if self.conditions else None
            transfers = (getattr(condition, "transfer", None) for condition in (old, value))
            if _kind(value) not in kinds or next(transfers) != next(transfers):
                raise InputError(
                    f"{name} is {value}, which may change the kind of condition or its transfer. "
                    "Give the value alone, or state a new Problem."
                )
            value = value.value
        parts: Any = (
            components(value, mesh.bounds, name)
            if len(kinds) > 1
            else [number_or_function(value, name)]
        )
        for axis, (part, kind) in enumerate(zip(parts, kinds, strict=True)):
            idle = part is None or part == 0
            if (kind == FREE and not idle) or (kind == DIRICHLET and part is None):
                raise InputError(
                    f"{name} is {reprlib.repr(value)}, but the problem's condition "
                    f"{'holds' if idle else 'does not hold'} component {axis}. Give None for just "
                    "the components that it leaves free."
                )
            if not idle:
                yield axis, part


def _kind(condition: Condition) -> int:
    return next(number for kind, number in _KINDS.items() if isinstance(condition, kind))
