"""What every discretisation of a `Problem` on a mesh does in the same way."""

from abc import ABC, abstractmethod
from copy import copy
from functools import partial
from typing import Any, TypeVar

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.fine import loads
from meshfree_pum.fine.balance import Refinement
from meshfree_pum.fine.fluxes import FluxTest
from meshfree_pum.fine.mesh_cells import MeshCells
from meshfree_pum.fine.meshing import on_raster, warn_if_coarser
from meshfree_pum.fine.parts import Parts
from meshfree_pum.fine.sides import BoundaryValues, Terms
from meshfree_pum.fine.system import AnySource, FineSystem
from meshfree_pum.geometry import select_facets
from meshfree_pum.operators import CellMatrices, Operator
from meshfree_pum.problem import (
    Deck,
    Problem,
    Raster,
    Source,
    Wells,
    Where,
    as_coefficient,
    hole_pixels,
    widen,
)

T = TypeVar("T")


class MeshSystem(FineSystem, ABC):
    """A system whose `cells` have a mesh, so that it integrates sources and measures fluxes."""

    stored_parts: Parts | None = None
    """What a loaded system knows of its problem's `boundary`."""

    def __init__(
        self, problem: Problem, cells: MeshCells, operator: Operator,
        source: Source | loads.FixedLoad,
    ) -> None:  # fmt: skip
        super().__init__(operator, source)
        self._problem, self.cells = problem, cells
        self._flux_tests: dict[str | bytes, list[FluxTest]] = {}

    @property
    def problem(self) -> Problem:
        return self._problem

    def on_mesh(self, purpose: str) -> MeshCells:
        return self.cells

    def field_load(self, source: Any) -> Floats:
        return loads.field_load(self.cells, source)

    def well_load(self, wells: Wells) -> tuple[Ints, Floats]:
        return loads.well_load(self.cells, wells)

    def refinement(self, source: AnySource) -> Refinement | None:
        cells = self.cells
        if not callable(source) or (isinstance(source, Raster) and loads.resolves(cells, source)):
            return None
        return partial(loads.refined, cells, source)

    def flux_tests(self, where: Where) -> list[FluxTest]:
        if isinstance(where, str) and where in self._flux_tests:
            return self._flux_tests[where]
        selected = select_facets(self.cells.mesh, where)
        key = where if isinstance(where, str) else selected.tobytes()
        if key not in self._flux_tests:
            self._flux_tests[key] = self.tests_of_facets(selected)
        return self._flux_tests[key]

    @abstractmethod
    def tests_of_facets(self, selected: Ints) -> list[FluxTest]:
        """How to measure the flux of each component through these boundary facets."""

    def unit_stiffness(self) -> CellMatrices:
        return self.cells.laplacian()

    def parts(self) -> Parts:
        if self.stored_parts:
            return self.stored_parts
        try:
            boundary = self.problem.boundary
        except InputError:
            raise InputError(
                "boundary= needs the names of the problem's conditions, which a file of format "
                "version 1 does not hold. Build the space again, and save it anew."
            ) from None
        return Parts.of(boundary, self.problem.conditions_by_axis(), self.cells.mesh)

    def boundary_terms(self, boundary: Any) -> Terms:
        return super().boundary_terms({} if boundary is None else boundary)

    def no_values(self) -> BoundaryValues:
        return self.sides.zero()

    def in_place_of(self, old: "MeshSystem") -> FineSystem:
        """This system, made from `old` by rescaling its matrices, with a problem that says so."""
        self.left_out, self.stored_parts = old.left_out, old.stored_parts
        self._problem = copy(old.problem)
        self._problem.coefficient = partial(_material_at, self.cells, self.operator.material)
        return self

    # The steps of `with_coefficient`

    def require_backend(self, backend: T | None) -> T:
        if backend is None:
            raise InputError(
                "A loaded space cannot take a new coefficient, as its backend is not stored. "
                "Discretize the new problem and build the space afresh."
            )
        return backend

    def problem_with(self, coefficient: Any, holes: Bools | None) -> Problem:
        """The problem with a user's new coefficient, which must fit the mesh and its `holes`."""
        problem, old = copy(self.problem), self.problem.coefficient
        problem.coefficient = given = as_coefficient(coefficient, problem.domain)
        if isinstance(old, Deck):
            if not (isinstance(given, Deck) and given.has_cells_of(old)):
                raise InputError(
                    "The space is on a deck, so its new coefficient must be a deck with the same "
                    "cells and open connections. Give one, or discretize the new problem afresh."
                )
            return problem
        problem = on_raster(problem, "A space that was not built on a deck")
        if not np.array_equal(hole_pixels(problem.coefficient), holes):  # type: ignore[arg-type]
            raise self.other_holes()
        if isinstance(problem.coefficient, Raster):
            warn_if_coarser(self.cells.mesh, problem.coefficient)
        return problem

    def other_holes(self) -> InputError:
        return InputError(
            "The new coefficient's holes (a Raster's zeros) differ from the old one's, which "
            "changes the mesh. Keep the same zero pixels, or discretize the new problem afresh."
        )

    def kept_source(self) -> Source | loads.FixedLoad:
        """The source as it was integrated, as the user's function may have changed since."""
        return loads.FixedLoad(self.balanced_source()) if callable(self.source) else self.source


def _material_at(cells: MeshCells, material: Floats, points: Floats) -> Floats:
    a = material[cells.mesh.locate(points)[0]]
    return a if a.ndim == 1 else widen(a[:, None], 2, cells.dim)[:, 0]
