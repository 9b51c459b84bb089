"""Scalar fields such as the reaction and the capacity, in any form that a coefficient takes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from meshfree_pum.arrays import Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box, CellMesh, bounding_box, format_point, to_physical
from meshfree_pum.problem.coefficients import require_regions
from meshfree_pum.problem.deck import CellValues
from meshfree_pum.problem.raster import Raster, require_cover
from meshfree_pum.problem.values import Function, evaluate, number_or_function, real_array

Field = float | Raster | Function | Mapping[str, Any]


def as_field(value: Any, domain: Any, name: str, positive: bool | None) -> Field:
    """A checked copy of a field that is `positive`, or else at least 0; with None, of any sign.

    A function is checked when it is sampled, and so are a raster's zeros, which may lie in holes.
    """
    if isinstance(value, Mapping):
        require_regions(value, domain, name)
        return {
            region: as_field(part, bounding_box(domain), f"{name} of region {region!r}", positive)
            for region, part in value.items()
        }
    if not callable(value) and isinstance(domain, Box) and real_array(value, name).ndim:
        value = Raster(value, domain)
    if isinstance(value, Raster):
        require_cover(value, bounding_box(domain), name)
        if value.values.ndim != value.box.dim:
            raise InputError(f"{name} is a Raster of tensors. Give one number for each pixel.")
        if positive is not None and value.values.min() < 0:
            raise _refusal(name, value.values.min(), " in a pixel", positive)
        return value
    value = number_or_function(value, name)
    if positive is not None and not callable(value) and (value < 0 or (positive and value == 0)):
        raise _refusal(name, value, "", positive)
    return value


def varies_in_a_cell(field: Field) -> bool:
    parts = field.values() if isinstance(field, Mapping) else [field]
    return any(callable(part) and not isinstance(part, Raster) for part in parts)


def sample_field(
    field: Field, mesh: CellMesh, xi: Floats, name: str, positive: bool | None
) -> Floats:
    """The field at the reference points `xi` (q, d) of every cell: (n_cells, q)."""
    samples = np.empty((mesh.layout.count, len(xi)))

    def fill(value: Any, cells: Ints) -> None:
        for part in chunks(len(cells), 1 << 15):
            if isinstance(value, Raster):  # one pixel for each cell, as for the coefficient
                samples[cells[part]] = value(mesh.centroids[cells[part]])[:, None]
            elif isinstance(value, CellValues):
                samples[cells[part]] = value.in_cells(mesh, cells[part])[:, None]
            else:
                points = to_physical(mesh, cells[part], xi).reshape(-1, mesh.dim)
                samples[cells[part]] = evaluate(value, points, name).reshape(-1, len(xi))

    if isinstance(field, Mapping):
        for region, value in field.items():
            fill(value, mesh.regions[region])
    else:
        fill(field, np.arange(len(samples)))
    least = samples.min()
    if positive is not None and (least < 0 or (positive and least == 0)):
        place = format_point(mesh.centroids[samples.argmin() // len(xi)])
        raise _refusal(name, least, f" in the cell at {place}", positive)
    return samples


def _refusal(name: str, value: float, place: str, positive: bool) -> InputError:
    wanted = "positive" if positive else "zero or positive"
    return InputError(f"{name} is {value:g}{place}. Make it {wanted} everywhere.")
