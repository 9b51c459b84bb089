"""The coefficient A in each of its forms: checking it, and sampling it on a mesh.

Sampled values are scalars (n,), diagonal tensors (n, d) or full tensors (n, d, d).
"""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import Any

import numpy as np

from meshfree_pum.arrays import Bools, Floats, Ints, chunks
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import Box, CellMesh, bounding_box, format_point, to_physical
from meshfree_pum.problem.deck import Deck
from meshfree_pum.problem.raster import Raster, require_cover
from meshfree_pum.problem.values import Function, call, real_array

Coefficient = float | Floats | Raster | Deck | Function | Mapping[str, Any]
_CHUNK = 1 << 15
# Tensors that were rotated in single precision are symmetric to about this.
_ASYMMETRY = 1e-6


def as_coefficient(value: Any, domain: Any) -> Coefficient:
    """A checked copy of a user's coefficient. A function is checked when it is sampled."""
    bounds = bounding_box(domain)
    if isinstance(value, Deck):
        if domain != value.box:
            raise InputError(
                f"The coefficient is a deck on {value.box}, which brings its own cells, but the "
                "domain is another. Write Problem(deck.box, deck, ...)."
            )
        return value
    if isinstance(value, Mapping):
        return _by_region(value, domain, bounds)
    if isinstance(value, str | PathLike):
        raise InputError(
            f"The coefficient is the name {str(value)!r}. Give a real number, a function or a "
            "Raster; read_raster and read_deck read one from a file."
        )
    if not callable(value) and isinstance(domain, Box):
        array = real_array(value, "The coefficient")
        # A small array is more likely a tensor of the wrong size than a picture.
        if array.ndim >= domain.dim and max(array.shape) > 3:
            value = Raster(array, domain)
    return _single(value, bounds, "The coefficient")


def hole_pixels(coefficient: Coefficient) -> Bools | None:
    """Which of a raster's pixels are exactly zero; None if there is no hole."""
    if not isinstance(coefficient, Raster):
        return None
    holes = np.asarray(~coefficient.values.reshape(*coefficient.shape, -1).any(axis=-1))
    return holes if holes.any() else None


def sample_coefficient(coefficient: Coefficient, mesh: CellMesh, xi: Floats) -> Floats:
    """A at the reference points `xi` (q, d) of every cell: (nc, q), (nc, q, d) or (nc, q, d, d)."""
    cells = np.arange(mesh.layout.count)
    if isinstance(coefficient, Mapping):
        parts = [
            (mesh.regions[name], _sample(value, mesh, mesh.regions[name], xi))
            for name, value in coefficient.items()
            if len(mesh.regions[name])
        ]
    else:
        groups = [cells[part] for part in chunks(len(cells), _CHUNK)]
        parts = [(group, _sample(coefficient, mesh, group, xi)) for group in groups]
    rank = max(values.ndim for _, values in parts) - 2
    samples = np.empty((len(cells), len(xi)) + (mesh.dim,) * rank)
    for group, values in parts:
        samples[group] = widen(values, rank, mesh.dim)
    return samples


def widen(samples: Floats, rank: int, dim: int) -> Floats:
    """`samples` (n, q, ...) as diagonal (`rank` 1) or full (2) tensors, unless they are already."""
    if samples.ndim == 2 and rank >= 1:
        samples = samples[..., None] * np.ones(dim)
    if samples.ndim == 3 and rank == 2:
        samples = samples[..., None] * np.eye(dim)
    return samples


def _sample(value: Any, mesh: CellMesh, cells: Ints, xi: Floats) -> Floats:
    """One form of coefficient on `cells`, in a shape that broadcasts to (n, q, ...)."""
    if not callable(value):
        return np.asarray(value)[None, None]
    if isinstance(value, Raster):
        # One pixel for each cell, so that no quadrature point strays into a neighbouring hole.
        return value(mesh.centroids[cells])[:, None]
    points = to_physical(mesh, cells, xi).reshape(-1, mesh.dim)
    values, (n, d) = call(value, points, "The coefficient"), points.shape
    if values.shape not in [(n,), (n, d, d)]:
        raise InputError(
            f"The coefficient returned shape {values.shape} for points of shape {points.shape}. "
            f"Return ({n},) for a scalar or ({n}, {d}, {d}) for a tensor."
        )
    values = _elliptic(values, lambda i: f"The coefficient at {format_point(points[i])}")
    return values.reshape(len(cells), len(xi), *values.shape[1:])


def _single(value: Any, bounds: Box, name: str) -> Coefficient:
    if isinstance(value, Raster):
        require_cover(value, bounds, name)
        return _checked_raster(value, name)
    if callable(value):
        return value
    array, d = real_array(value, name), bounds.dim
    if array.shape not in [(), (d, d)]:
        raise InputError(
            f"{name} has shape {array.shape}, but the domain is {d}D. Give a number, a ({d}, {d}) "
            "tensor (np.diag makes a diagonal one), or Raster(values, box) for pixels."
        )
    array = _elliptic(array[None], lambda _: name)[0]
    return array if array.ndim else float(array)


def _checked_raster(raster: Raster, name: str) -> Raster:
    values = raster.values.reshape(-1, *raster.values.shape[raster.box.dim :])
    solid = np.flatnonzero(values.reshape(len(values), -1).any(axis=1))
    if not len(solid):
        raise InputError(f"{name} is 0 in every pixel, which leaves no domain. Give it a value.")

    def subject(i: int) -> str:
        index = np.array(np.unravel_index(solid[i], raster.shape))
        centre = raster.box.lower + (index + 0.5) * raster.spacing
        return f"{name} in pixel {index.tolist()}, at {format_point(centre)},"

    _elliptic(values[solid], subject)
    if values.ndim < 3:
        return raster
    return Raster((raster.values + raster.values.swapaxes(-1, -2)) / 2, raster.box)


def require_regions(values: Mapping[str, Any], domain: Any, name: str) -> None:
    """Refuse values by region that name an unknown one, or leave a cell out."""
    regions = domain.regions if isinstance(domain, CellMesh) else {}
    if not regions:
        raise InputError(
            f"{name} is given by region, but the domain has no regions. Use a Mesh with regions, "
            "or give it as a function of points."
        )
    covered = np.zeros(len(domain.cells), dtype=bool)
    for region in values:
        if region not in regions:
            raise InputError(f"{name} names the unknown region {region!r}. Use {list(regions)}.")
        covered[regions[region]] = True
    if not covered.all():
        missing = [region for region, cells in regions.items() if not covered[cells].all()]
        remedy = f"Give a value for {missing}" if missing else "Put every cell in a region"
        raise InputError(
            f"{name} has no value in {np.sum(~covered)} cells, the first at "
            f"{format_point(domain.centroids[covered.argmin()])}. {remedy}."
        )


def _by_region(values: Mapping[str, Any], domain: Any, bounds: Box) -> Coefficient:
    require_regions(values, domain, "The coefficient")
    checked = {}
    for name, value in values.items():
        checked[name] = _single(value, bounds, f"The coefficient of region {name!r}")
        if hole_pixels(checked[name]) is not None:
            raise InputError(
                f"The Raster of region {name!r} has zeros, but a region cannot have holes. Make "
                "it positive, or use one Raster as the whole coefficient."
            )
    return checked


def _elliptic(values: Floats, subject: Callable[[int], str]) -> Floats:
    """`values`, made exactly symmetric; `subject(i)` names entry i if it has to be refused."""

    def require(good: Bools, fault: str, remedy: str) -> None:
        if not good.all():
            i = int(good.reshape(len(values), -1).all(axis=1).argmin())
            raise InputError(f"{subject(i)} is {values[i].tolist()}, which is {fault}. {remedy}.")

    require(np.isfinite(values), "not finite", "Give a finite, positive value everywhere")
    positive = "Make it positive in every direction; only a Raster's all-zero pixel is a hole"
    diagonal = values if values.ndim < 3 else np.einsum("nii->ni", values)
    if values.ndim == 2 and (values >= 0).all():
        positive += (
            ". When reading a file, floor=1e-4 (--floor on the command line) raises such zeros to "
            "that fraction of the cell's largest value"
        )
    require(diagonal > 0, "not positive definite", positive)
    if values.ndim < 3:
        return values
    # With a unit diagonal, neither the units nor a strong anisotropy sway the tests.
    root = np.sqrt(diagonal)
    unit = values / root[:, :, None] / root[:, None, :]
    require(abs(unit - unit.swapaxes(1, 2)) <= _ASYMMETRY, "not symmetric", "Use (A + A.T) / 2")
    for size in range(2, values.shape[1] + 1):
        require(np.linalg.det(unit[:, :size, :size]) > 1e-15, "not positive definite", positive)
    return (values + values.swapaxes(1, 2)) / 2
