"""The fine mesh of a problem."""

from copy import copy
from math import factorial
from typing import Any

import numpy as np

from meshfree_pum.arrays import Bools, Floats
from meshfree_pum.errors import InputError, warn_accuracy
from meshfree_pum.fine.backend import Backend
from meshfree_pum.geometry import (
    Box,
    CellMesh,
    Grid,
    Mesh,
    as_length,
    bounding_box,
    box_mesh,
    check_cell_count,
    measure,
    mesh_polygon,
    refine,
    submesh,
)
from meshfree_pum.problem import Deck, Problem, Raster, as_coefficient, hole_pixels
from meshfree_pum.runtime import require_memory

# No backend holds a cell in less.
_BYTES_PER_CELL = 200
_SLACK = 1e-6


def fine_mesh(problem: Problem, h: Any, backend: Backend) -> CellMesh:
    """A mesh of size `h`, of the backend's kind, without the coefficient's holes."""
    domain, coefficient = problem.domain, problem.coefficient
    if isinstance(coefficient, Deck):
        return coefficient.mesh
    h = None if h is None else as_length(h, "The mesh size h")
    if backend.cell_shape == "box" and not isinstance(domain, Box):
        raise InputError(
            f"The backend {backend} works on pixels and voxels, but the domain is a "
            f"{type(domain).__name__}. Use backend='skfem', or a Box with a Raster coefficient "
            "that is 0 outside the shape."
        )
    raster = next((f for f in problem.fields() if isinstance(f, Raster)), None)
    if h is None and raster is None and not isinstance(domain, Mesh):
        size = np.max(bounding_box(domain).upper - bounding_box(domain).lower)
        raise InputError(
            "The mesh size h is missing, and the problem has no Raster or Mesh to take it from. "
            f"Give one that resolves the coefficient, such as h={size / 128:.3g}."
        )

    mesh: CellMesh
    if isinstance(domain, Box):
        counts = _divisions(domain, h, raster)
        simplices = 1 if backend.cell_shape == "box" else factorial(domain.dim)
        _require_room(np.log10(counts).sum() + np.log10(simplices), h)
        shape = tuple(int(n) for n in counts)
        mesh = Grid(domain, shape) if backend.cell_shape == "box" else box_mesh(domain, shape)
    elif isinstance(domain, Mesh) and h is None:
        mesh = domain
    else:
        h = float(raster.spacing.min() if raster and h is None else h)
        _require_room(np.log10(measure(domain)) - bounding_box(domain).dim * np.log10(h), h)
        mesh = refine(domain, h) if isinstance(domain, Mesh) else mesh_polygon(domain, h)

    if isinstance(coefficient, Raster):
        warn_if_coarser(mesh, coefficient)
        if hole_pixels(coefficient) is not None:
            solid = _solid_cells(mesh, coefficient)
            if not solid.any():
                raise InputError(
                    "The coefficient is 0 in every cell of the mesh, which leaves no domain. "
                    "Use a smaller h, or a domain that holds some of the Raster's solid pixels."
                )
            mesh = submesh(mesh, solid)
    return mesh


def on_raster(problem: Problem, user: str) -> Problem:
    """The problem with a deck's raster in place of the deck, for a `user` that needs one."""
    deck = problem.coefficient
    if not isinstance(deck, Deck):
        return problem
    if deck.raster is None:
        raise InputError(
            f"{user} needs equal voxels, but this deck has unequal cells, faults or multipliers. "
            "Use the backend 'fv' on the deck's own cells, with no h."
        )
    problem = copy(problem)
    problem.coefficient = as_coefficient(deck.raster, problem.domain)
    return problem


def _solid_cells(mesh: CellMesh, raster: Raster) -> Bools:
    own = isinstance(mesh, Grid) and (mesh.bounds, mesh.shape) == (raster.box, raster.shape)
    values = raster.values if own else raster(mesh.centroids)
    return np.asarray(values.reshape(mesh.layout.count, -1).any(axis=1))


def warn_if_coarser(mesh: CellMesh, raster: Raster, name: str = "The coefficient") -> None:
    """Warn if a typical cell is larger than the raster's pixels, some of which it then misses."""
    count = mesh.layout.count
    sides = np.median(mesh.layout.extents(np.arange(0, count, max(1, count // 1000))), axis=0)
    pixels = np.where(np.array(raster.shape) > 1, raster.spacing, np.inf)
    if (sides > 1.001 * pixels).any():
        warn_accuracy(
            f"The fine cells ({_sides(sides)}) are larger than {name.lower()}'s pixels "
            f"({_sides(raster.spacing)}), so each takes one pixel's value and the rest are "
            f"ignored. Use h={pixels.min():.6g} or less."
        )


def _divisions(box: Box, h: float | None, raster: Raster | None) -> Floats:
    """Cells along each axis: no longer than `h`, and a whole number to a pixel where they fit."""
    lengths = box.upper - box.lower
    with np.errstate(over="ignore"):
        size = np.array(h, dtype=np.float64)
        if raster is not None:
            pixel = raster.spacing
            size = pixel if h is None else size
            size = np.where(size <= pixel * (1 + _SLACK), pixel / _round_up(pixel / size), size)
        return _round_up(lengths / np.maximum(size, np.finfo(float).tiny))


def _round_up(ratio: Floats) -> Floats:
    """Round up, but not for a rounding error's sake."""
    return np.maximum(np.ceil(ratio - np.minimum(_SLACK * ratio, 0.01)), 1)


def _require_room(digits: float, h: float | None) -> None:
    """Refuse a mesh of 10^`digits` cells that cannot fit in memory."""
    cells, cause = 10.0 ** min(digits, 300), "One cell a pixel" if h is None else f"h = {h:g}"
    check_cell_count(cells, cause)
    require_memory(
        _BYTES_PER_CELL * cells,
        f"{cause} gives a fine mesh of about {cells:.2g} cells, which",
        "Use a larger h; it is in the domain's own units.",
    )


def _sides(lengths: Floats) -> str:
    return " × ".join(f"{length:.4g}" for length in lengths)
