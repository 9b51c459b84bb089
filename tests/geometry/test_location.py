"""Point location, quadrature and sampling."""

import math
from itertools import product

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

from meshfree_pum import Box, InputError, Mesh
from meshfree_pum.geometry import (
    Grid,
    as_points,
    boundary_facets,
    bounding_box,
    box_mesh,
    cell_quadrature,
    contains,
    facet_quadrature,
    find_cells,
    measure,
    sample_boundary,
    sample_domain,
    to_physical,
)

KINDS = list(product(("box", "grid", "graded"), (1, 2, 3)))


def holed(kind, dim, scale=1.0, offset=0.0):
    """A mesh of the unit cube, scaled and moved, whose middle cell is a hole."""
    mask = np.ones((5,) * dim, dtype=bool)
    mask[(2,) * dim] = False
    box = Box([offset] * dim, [offset + scale] * dim)
    if kind != "graded":
        return (Grid if kind == "grid" else box_mesh)(box, 5, mask)
    mesh = box_mesh(Box([0] * dim, [1] * dim), 5, mask)
    graded = np.interp(mesh.points, np.linspace(0, 1, 6), [0, 1e-5, 0.4, 0.6, 0.99, 1])
    return Mesh(offset + scale * graded, mesh.cells)


def position(mesh, cells, xi):
    return to_physical(mesh, cells, xi[:, None])[:, 0]


@pytest.mark.parametrize(("kind", "dim"), KINDS)
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1e3, 6e6), (0.7, 6e6)])
def test_points_are_found_whatever_the_units(kind, dim, scale, offset):
    mesh = holed(kind, dim, scale, offset)
    assert np.array_equal(mesh.locate(mesh.centroids)[0], np.arange(len(mesh.cells)))
    unit = np.random.default_rng(0).uniform(-0.1, 1.1, (500, dim))
    ring = abs(unit - 0.5).max(axis=1)
    inside = (ring < 0.5) & (ring > 0.1)
    assert np.array_equal(contains(mesh, offset + scale * unit), inside)

    facets = boundary_facets(mesh)
    rim = to_physical(mesh, facets.cells, facet_quadrature(mesh, 3)[0][facets.sides])
    points = np.concatenate([offset + scale * unit[inside], mesh.points, *rim])
    # Snapping into a cell magnifies rounding by its aspect ratio.
    error = 1e-15 * (scale + offset) * (1e5 if kind == "graded" else 4)
    for nudged in points, np.nextafter(points, np.inf), np.nextafter(points, -np.inf):
        cells, xi = mesh.locate(nudged)
        assert abs(position(mesh, cells, xi) - points).max() <= error
        assert xi.min() >= 0 and (xi if kind == "grid" else xi.sum(axis=1)).max() <= 1 + 1e-14


@pytest.mark.parametrize(("kind", "dim"), KINDS)
def test_outside_points_are_refused(kind, dim):
    mesh = holed(kind, dim)
    with pytest.raises(InputError, match=r"Point 1, \(0.5.*outside.*hole"):
        mesh.locate([[0.1] * dim, [0.5] * dim])
    with pytest.raises(InputError, match=r"outside.*not in Box"):
        mesh.locate([[1 + 1e-7] * dim, [1e300] * dim])
    assert mesh.locate(np.empty((0, dim)))[1].shape == (0, dim)


@pytest.mark.parametrize(("kind", "dim"), KINDS)
def test_snapping_finds_the_closest_point(kind, dim):
    mesh, rng = holed(kind, dim), np.random.default_rng(0)
    far, hole = rng.uniform(-2, 3, (300, dim)), rng.uniform(0.4, 0.6, (50, dim))
    far = far[abs(far - 0.5).max(axis=1) > 0.1]
    assert np.allclose(position(mesh, *find_cells(mesh, far, nearest=True)), far.clip(0, 1))
    moved = position(mesh, *find_cells(mesh, hole, nearest=True)) - hole
    assert np.allclose(np.linalg.norm(moved, axis=1), 0.1 - abs(hole - 0.5).max(axis=1))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([0.5, 0.5], "single point"),
        (np.zeros((2, 5)), "Transpose"),
        (np.zeros((4, 3)), r"\(n, 2\)"),
        ([[0, np.inf]], "finite"),
        ([[0, None]], "finite"),
        ([[0, 1j]], "real"),
        ([[0, 1], [2]], "regular"),
    ],
)
def test_bad_points(points, message):
    with pytest.raises(InputError, match=message):
        as_points(points, 2)


@pytest.mark.parametrize(("kind", "dim"), KINDS)
@pytest.mark.parametrize("degree", range(7))
def test_quadrature_integrates_monomials(kind, dim, degree):
    mesh = holed(kind, dim)
    xi, weights = cell_quadrature(mesh, degree)
    assert weights.min() > 0
    x = to_physical(mesh, slice(None), xi)
    facets, (side_xi, side_weights) = boundary_facets(mesh), facet_quadrature(mesh, degree)
    y = to_physical(mesh, facets.cells, side_xi[facets.sides])
    for powers in map(np.array, product(range(degree + 1), repeat=dim)):
        if powers.sum() != degree:
            continue
        volume = surface = 0
        for sign, low, high in (1, 0.0, 1.0), (-1, 0.4, 0.6):
            lines = (high ** (powers + 1) - low ** (powers + 1)) / (powers + 1)
            volume += sign * lines.prod()
            surface += lines.prod() * ((low**powers + high**powers) / lines).sum()
            if kind != "grid" and sign == 1:
                exact = math.prod(map(math.factorial, [dim, *powers])) / math.factorial(
                    degree + dim
                )
                assert (xi**powers).prod(axis=1) @ weights == pytest.approx(exact, rel=1e-12)
        assert mesh.volumes @ (x**powers).prod(axis=2) @ weights == pytest.approx(volume)
        assert facets.areas @ (y**powers).prod(axis=2) @ side_weights == pytest.approx(surface)


DOMAINS = [
    Box([2], [3]),
    Box([0, 0], [4, 1]),
    Box([0, 0, 0], [0.1, 0.2, 0.3]),
    shapely.Point(6e6, 6e6).buffer(1e3).difference(shapely.Point(6e6, 6e6).buffer(300)),
    shapely.LineString([(0, 0), (1, 1)]).buffer(1e-3, cap_style="flat"),
    holed("graded", 2),
    holed("grid", 3),
    holed("box", 3),
]


@pytest.mark.parametrize("domain", DOMAINS, ids=range(len(DOMAINS)))
def test_samples_fill_the_domain(domain):
    box, points = bounding_box(domain), sample_domain(domain, 2000, 3)
    assert points.shape == (2000, box.dim) and contains(domain, points).all()
    assert np.array_equal(points, sample_domain(domain, 2000, 3))
    # Every domain here is symmetric about its centre. Random points would miss by 0.006.
    assert abs(((points - box.lower) / (box.upper - box.lower)).mean(axis=0) - 0.5).max() < 0.003
    spacing = (measure(domain) / 2000) ** (1 / box.dim)
    assert KDTree(points).query(sample_domain(domain, 500, 4))[0].max() < 2.5 * spacing


@pytest.mark.parametrize("domain", DOMAINS, ids=range(len(DOMAINS)))
def test_boundary_samples_are_dense_and_distinct(domain):
    box = bounding_box(domain)
    spacing = 0.11 * (box.upper - box.lower).max()
    points = sample_boundary(domain, spacing)
    tree = KDTree(points)
    assert contains(domain, points).all()
    assert tree.query(sample_boundary(domain, spacing / 3.3))[0].max() <= 0.71 * spacing
    assert tree.query(sample_boundary(domain, 100 * spacing))[0].max() == 0
    assert tree.query(points, k=2)[0][:, 1].min() > 1e-9 * spacing
