"""Boundary values apart from the conditions that carry them. They enter linearly, so they add."""

import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints, sums
from meshfree_pum.errors import InputError
from meshfree_pum.fine.boundary import BoundaryData, nodes_on_sides, robin_terms
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.integration import over_facets
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.parts import DIRICHLET, FLUX, Parts
from meshfree_pum.fine.volume_boundary import Faces
from meshfree_pum.geometry import boundary_facets
from meshfree_pum.problem import Function, Robin, Where, evaluate, label

_ARRAYS = ("lift", "load", "inflows", "levels", "errors")


@dataclass(frozen=True, eq=False)
class BoundaryValues:
    """Data on a boundary of f facets. No coefficient changes them."""

    lift: Floats
    """(N,): the values of the fixed nodes, and zero elsewhere."""
    load: Floats
    """(N,): that of the prescribed fluxes."""
    inflows: Floats
    """(f, components): those fluxes, through each facet."""
    levels: Floats
    """(f,): the values beyond the `Openings`."""
    errors: Floats
    """(pieces,): a bound on the quadrature error of the load's total."""
    held: bool = False
    """Whether they are Dirichlet values."""
    kept: bool = False
    """Whether they will come again, so that a space should keep what it makes of them."""

    @classmethod
    def zero(cls, size: int, facets: int, components: int, pieces: int) -> "BoundaryValues":
        shapes = size, size, (facets, components), facets, pieces
        return cls(**dict(zip(_ARRAYS, map(np.zeros, shapes), strict=True)))  # type: ignore[arg-type]

    def plus(self, terms: Sequence[tuple[float, "BoundaryValues"]]) -> "BoundaryValues":
        def total(name: str) -> Any:
            size = abs if name == "errors" else float
            return sum((size(c) * getattr(v, name) for c, v in terms), getattr(self, name))

        return replace(self, **{name: total(name) for name in _ARRAYS})

    @cached_property
    def is_zero(self) -> bool:
        return not (self.lift.any() or self.load.any() or self.levels.any())

    def known(self, test: FluxTest) -> float:
        """The prescribed flux through the facets of `test`."""
        return float(self.inflows[test.facets, test.axis].sum())


Terms = list[tuple[float, BoundaryValues]]


class Openings(NamedTuple):
    """Boundary `facets` through which conductance · (level − u) enters `nodes`: finite volumes'."""

    facets: Ints = np.empty(0, np.int64)
    nodes: Ints = np.empty(0, np.int64)
    conductances: Floats = np.empty(0)

    def load(self, values: BoundaryValues) -> Floats:
        return sums(self.nodes, self.conductances * values.levels[self.facets], len(values.load))

    def outward(self, test: FluxTest, psi: Floats) -> Floats:
        """What a test function loses through each. The difference comes first, for its digits."""
        return self.conductances * (psi[self.nodes] - np.isin(self.facets, test.facets))

    def work(self, test: FluxTest, psi: Floats, values: BoundaryValues) -> float:
        return float(self.outward(test, psi) @ values.levels[self.facets])


class Sides(ABC):
    """Makes the values on a system's boundary. `parts` is called when a name must be found."""

    def __init__(self, cells: MeshCells, components: int, parts: Callable[[], Parts]) -> None:
        self.cells, self._components, self._parts = cells, components, parts
        self._facets = boundary_facets(cells.mesh)
        self._entries: dict[str, int] = {}
        self._units: dict[tuple[int, int], BoundaryValues] = {}
        self._rests: dict[frozenset[int], Terms] = {}

    @abstractmethod
    def _own(self, values: BoundaryValues, facets: Bools, dropped: list[int]) -> None:
        """Fill in the problem's `held` or other values on `facets`, which the `dropped` lack."""

    @abstractmethod
    def _fill(
        self, values: BoundaryValues, entry: int, axis: int, value: Any, where: Where
    ) -> None:
        """Fill in one component of one entry."""

    @cached_property
    def parts(self) -> Parts:
        return self._parts()

    def zero(self, **flags: bool) -> BoundaryValues:
        size, pieces = self._components * len(self.cells.nodes), self.cells.piece_count
        zero = BoundaryValues.zero(size, len(self._facets), self._components, pieces)
        return replace(zero, **flags)  # type: ignore[arg-type]

    def read(self, boundary: Any) -> tuple[Terms, set[int]]:
        """A user's {where: value}, and the entries that it names. Numbers multiply kept values."""
        if not isinstance(boundary, Mapping):
            raise InputError(
                f"boundary is {reprlib.repr(boundary)}. Give a dict of new values for the "
                "problem's conditions, such as {'xmin': 2.0}."
            )
        terms: Terms = []
        named: set[int] = set()
        for where, value in boundary.items():
            entry = self._entry(where)
            if entry in named:
                raise InputError(f"boundary names the part {label(where)} twice. Keep one value.")
            named.add(entry)
            for axis, part in self.parts.scalars(entry, where, value, self.cells.mesh):
                if callable(part):
                    terms.append((1.0, self._on(entry, axis, part, where)))
                    continue
                if (entry, axis) not in self._units:
                    self._units[entry, axis] = self._on(entry, axis, 1.0, where)
                terms.append((part, self._units[entry, axis]))
        return [term for term in terms if not term[1].is_zero], named

    def rest(self, named: set[int]) -> Terms:
        """The problem's own values but for the `named` entries: the Dirichlet ones, and others."""
        key = frozenset(named)
        if key not in self._rests:
            facets = np.ones(len(self._facets), bool)
            if named:
                facets = ~np.isin(self.parts.of_facet, list(named))
            both = [self.zero(held=held, kept=True) for held in (True, False)]
            for values in both:
                self._own(values, facets, list(named))
            self._rests[key] = [(1.0, values) for values in both if not values.is_zero]
        return self._rests[key]

    def _entry(self, where: Any) -> int:
        if where in self._entries:
            return self._entries[where]
        entry = self.parts.find(where, self.cells.mesh)
        if where in self.parts.names:
            self._entries[where] = entry
        return entry

    def _on(self, entry: int, axis: int, value: Any, where: Where) -> BoundaryValues:
        held = bool(self.parts.kinds[entry, axis] == DIRICHLET)
        values = self.zero(held=held, kept=not callable(value))
        self._fill(values, entry, axis, value, where)
        return values

    def _add_fluxes(
        self, values: BoundaryValues, facets: Ints, axis: int, loads: Floats, errors: Any
    ) -> None:
        nodes = self.cells.cell_nodes[self._facets.cells[facets], : loads.shape[1]]
        np.add.at(values.load, self._components * nodes + axis, loads)
        np.add.at(values.errors, self.cells.piece[nodes[:, 0]], errors)
        values.inflows[facets, axis] = loads.sum(axis=1)


class ElementSides(Sides):
    """Of finite elements, which have `BoundaryData` for each component."""

    def __init__(
        self, cells: MeshCells, data: list[BoundaryData], parts: Callable[[], Parts]
    ) -> None:
        super().__init__(cells, len(data), parts)
        self._data = data

    def _own(self, values: BoundaryValues, facets: Bools, dropped: list[int]) -> None:
        for axis, data in enumerate(self._data):
            if values.held:
                own = ~np.isin(data.dirichlet_entries, dropped)
                nodes = self._components * data.dirichlet_nodes[own] + axis
                values.lift[nodes] = data.dirichlet_values[own]
            else:
                own = facets[data.flux_facets]
                loads, errors = data.flux_loads[own], data.flux_errors[own]
                self._add_fluxes(values, data.flux_facets[own], axis, loads, errors)

    def _fill(
        self, values: BoundaryValues, entry: int, axis: int, value: Any, where: Where
    ) -> None:
        cells, data, parts = self.cells, self._data[axis], self.parts
        own, function = np.flatnonzero(parts.of_facet == entry), _function(value, where)
        if values.held:
            nodes = data.dirichlet_nodes[data.dirichlet_entries == entry]
            if len(nodes):  # later entries may hold them all
                values.lift[self._components * nodes + axis] = function(cells.nodes[nodes])
        elif parts.kinds[entry, axis] == FLUX:
            integrals = over_facets(cells.mesh, cells.shapes, function, own)
            on_side = nodes_on_sides(cells.mesh, cells.shapes)[self._facets.sides[own]]
            self._add_fluxes(values, own, axis, integrals.loads * on_side, integrals.errors)
        elif not callable(value):
            robin = np.isin(data.robin_facets, own)
            loads = value * data.robin_matrices[robin].sum(axis=2)
            self._add_fluxes(values, data.robin_facets[robin], axis, loads, 0.0)
        elif parts.conditions:
            condition: Any = parts.conditions[entry]
            loads = robin_terms(cells, own, Robin(condition.transfer, value), where)[1]
            self._add_fluxes(values, own, axis, loads, 0.0)
        else:
            raise InputError(
                f"The new Robin value on {label(where)} is a function, and a loaded space does not "
                "hold the transfer to integrate it with. Give a number, or build the space again."
            )


class FaceSides(Sides):
    """Of finite volumes."""

    def __init__(self, cells: MeshCells, faces: Faces, parts: Callable[[], Parts]) -> None:
        super().__init__(cells, 1, parts)
        self._faces = faces

    def _own(self, values: BoundaryValues, facets: Bools, dropped: list[int]) -> None:
        faces = self._faces
        own = facets[faces.facets] & (faces.held == values.held)
        values.levels[faces.facets[own]] = faces.values[own]
        self._add_fluxes(values, faces.facets[own], 0, faces.inflows[own, None], faces.errors[own])

    def _fill(
        self, values: BoundaryValues, entry: int, axis: int, value: Any, where: Where
    ) -> None:
        own, function = np.flatnonzero(self.parts.of_facet == entry), _function(value, where)
        if self.parts.kinds[entry, axis] != FLUX:
            values.levels[own] = function(self._facets.centroids[own])
        elif callable(value):
            integrals = over_facets(self.cells.mesh, self.cells.shapes, function, own)
            self._add_fluxes(values, own, axis, integrals.loads[:, :1], integrals.errors)
        else:
            self._add_fluxes(values, own, axis, value * self._facets.areas[own, None], 0.0)


def _function(value: Any, where: Where) -> Function:
    return partial(evaluate, value, name=f"The new value on {label(where)}")
