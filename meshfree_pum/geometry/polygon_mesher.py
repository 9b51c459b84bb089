"""Triangle meshes of polygons: a coarse triangulation by GEOS, refined and then smoothed."""

import numpy as np
import shapely
from shapely import MultiPolygon, Polygon

from meshfree_pum.arrays import Floats, Ints
from meshfree_pum.errors import InputError
from meshfree_pum.geometry import delaunay_refinement as delaunay
from meshfree_pum.geometry.domain import as_domain, bounding_box
from meshfree_pum.geometry.extent import rounding
from meshfree_pum.geometry.layout import Layout
from meshfree_pum.geometry.mesh import Mesh, mesh_of
from meshfree_pum.geometry.topology import label_rows, number_by_use, split_pinches
from meshfree_pum.geometry.validation import as_length, check_cell_count, format_point, orientations

SMOOTHING_STEPS = 3


def mesh_polygon(polygon: Polygon | MultiPolygon, h: float) -> Mesh:
    """Triangles that fill `polygon` exactly, with edges of about `h` and none over √2 h.

    Every vertex of the polygon is one of the mesh, and cells shrink towards edges shorter than h.
    Angles are 25° or more, except in corners sharper than 60° and in necks much thinner than h.
    """
    h, shape = as_length(h), as_domain(polygon)
    if not isinstance(shape, Polygon | MultiPolygon):
        raise InputError(f"Only a shapely polygon can be meshed here, not {shape!r}.")
    check_cell_count(2.7 * shape.area / h / h + shape.length / h, f"h = {h:g}")
    box = bounding_box(shape)
    noise = 16 * float(rounding(box).max())
    if h < 1000 * noise:
        raise InputError(
            f"h = {h:g} is too near the rounding error of coordinates in {box}. Move the polygon "
            "nearer to the origin."
        )
    h = min(h, float(np.linalg.norm(box.upper - box.lower)))

    points, cells = _triangulate(shape, noise)
    # Sorted, the Delaunay triangles no longer depend on how GEOS has broken ties.
    cells = _flip(points, cells, _twins(cells))
    cells = np.take_along_axis(cells, (cells.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    cells = cells[np.lexsort(cells.T)]
    twins = _twins(cells)
    points = np.column_stack([points, _floors(points, cells, twins, h, noise)])

    points, cells, twins = _refine(points, cells, twins, h, noise)
    for _ in range(SMOOTHING_STEPS):
        _smooth(points, cells, twins)
        cells = _flip(points, cells, twins)
    points, cells, _ = _refine(points, cells, twins, h, noise)
    if len(flat := cells[orientations(points[:, :2], cells) <= 0]):
        place = format_point(points[flat[0], :2].mean(axis=0))
        raise _untriangulable(f"it has no thickness at {place}", noise)

    # Strip by strip, as in a box mesh, so that neighbours are near in memory.
    x, y = ((points[cells.T, :2].mean(axis=0) - box.lower) / (np.sqrt(2) * h)).T
    cells = cells[np.lexsort((np.floor(1000 * np.pi * y), np.floor(x)))]
    order, number = number_by_use(cells)
    return mesh_of(Layout(points[order, :2], number[cells], box))


def _triangulate(shape: Polygon | MultiPolygon, noise: float) -> tuple[Floats, Ints]:
    """Counter-clockwise triangles on the polygon's own vertices."""
    try:
        # Unions and buffers leave twin vertices that differ only by rounding.
        tidy = shapely.remove_repeated_points(shape, noise)
        tidy = tidy if tidy.is_valid else shape
        triangles = shapely.get_parts(shapely.constrained_delaunay_triangles(tidy))
    except shapely.errors.GEOSException as error:
        raise _untriangulable(str(error), noise) from None
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    clockwise = ~shapely.is_ccw(shapely.get_exterior_ring(triangles))
    corners[clockwise] = corners[clockwise, ::-1]
    if abs(shapely.area(triangles).sum() - shape.area) > noise * shape.length:
        raise _untriangulable("the triangles do not add up to its area", noise)

    # Number the vertices along the rings: an order by coordinates would depend on rounding.
    outline = shapely.get_coordinates(tidy)
    every = np.concatenate([outline, corners.reshape(-1, 2)])
    _, first, label = np.unique(every @ [1, 1j], return_index=True, return_inverse=True)
    cells, origin = split_pinches(first[label[len(outline) :]].reshape(-1, 3))
    return every[origin], cells


def _untriangulable(cause: str, noise: float) -> InputError:
    return InputError(
        f"The polygon could not be cut into triangles: {cause}. Remove the parts that are as thin "
        f"as rounding error, with polygon.buffer(-e, join_style='mitre') and e = {100 * noise:.0e}."
    )


def _edges(cells: Ints) -> tuple[Ints, Ints]:
    """The tail and the head of every half-edge."""
    return cells.ravel(), np.roll(cells, -1, axis=1).ravel()


def _twins(cells: Ints) -> Ints:
    label, first = label_rows(np.column_stack(_edges(cells)))
    second = np.flatnonzero(first[label] != np.arange(cells.size))
    twins = np.full(cells.size, -1, dtype=np.int64)
    twins[second], twins[first[label[second]]] = first[label[second]], second
    return twins


def _floors(points: Floats, cells: Ints, twins: Ints, h: float, noise: float) -> Floats:
    """For each vertex, the length below which shape is no reason to refine near it."""
    floors = np.full(len(points), delaunay.FLOOR_CAP * h)
    tails, heads = (ends[twins < 0] for ends in _edges(cells))
    lengths = np.linalg.norm(points[tails] - points[heads], axis=1)
    for ends in (tails, heads):
        np.minimum.at(floors, ends, 0.23 * lengths)
    return np.maximum(floors, noise)


def _flip(points: Floats, cells: Ints, twins: Ints) -> Ints:
    """The constrained Delaunay triangles on the same vertices; `twins` is updated in place."""
    tails = cells.flatten()
    stack = np.tile(np.arange(len(tails), dtype=np.int64), 8 if len(tails) < 10**6 else 2)
    delaunay.flip(points, tails, twins, stack, len(tails))
    return tails.reshape(-1, 3)


def _refine(
    points: Floats, cells: Ints, twins: Ints, h: float, noise: float
) -> tuple[Floats, Ints, Ints]:
    tails, counts, before = cells.ravel(), (len(points), cells.size), None
    while counts != before:
        if before is None or counts[0] == len(points) or counts[1] + 6 > len(tails):
            points = np.pad(points, ((0, len(points)), (0, 0)))
            tails, twins = np.pad(tails, (0, len(tails) + 6)), np.pad(twins, (0, len(twins) + 6))
            stack = np.empty(len(tails) + 64, dtype=np.int64)
        before, counts = counts, delaunay.sweep(points, tails, twins, stack, *counts, h, noise)
    return points[: counts[0]], tails[: counts[1]].reshape(-1, 3), twins[: counts[1]]


def _smooth(points: Floats, cells: Ints, twins: Ints) -> None:
    """Move interior vertices to the mean of their neighbours, unless that spoils a triangle."""
    tails, heads = _edges(cells)
    old = points[:, 0] + 1j * points[:, 1]
    steps = old[heads] - old[tails]
    pull = np.bincount(tails, steps.real) + 1j * np.bincount(tails, steps.imag)
    pull[tails[twins < 0]] = 0
    new = old + pull / np.bincount(tails)
    least = np.minimum(_quality(old[cells.T]), 0.7) * (1 - delaunay.TIE)
    suspects = np.arange(len(cells))
    while len(suspects):
        spoilt = cells[suspects[_quality(new[cells[suspects].T]) < least[suspects]]]
        undone = np.zeros(len(points), dtype=bool)
        undone[spoilt] = new[spoilt] != old[spoilt]
        new[undone] = old[undone]
        suspects = np.flatnonzero(undone[cells.T].any(axis=0))
    points[:, 0], points[:, 1] = new.real, new.imag


def _quality(corners: np.ndarray) -> Floats:
    """Signed area over squared edges, 1 if equilateral, from complex corners (3, n)."""
    u, v = corners[1] - corners[0], corners[2] - corners[0]
    return 12**0.5 * (u.conj() * v).imag / (abs(u) ** 2 + abs(v) ** 2 + abs(u - v) ** 2)
