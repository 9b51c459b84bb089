"""Shepard, Voronoi, Hats and Indicators against their formulas."""

import numpy as np
import pytest
import shapely
from hypothesis import given, strategies as st
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

import meshfree_pum as pum

SQUARE = pum.Box([0, 0], [1, 1])
UNITS = [(1e-6, 0.0), (1e3, 6e6)]


def random_cloud(kind, n, dim, rng):
    points = rng.random((n, dim))
    if kind == "clustered":
        points[2:] = 0.3 + 1e-3 * points[2:]
    elif kind == "collinear":
        points = np.outer(points[:, 0], np.linspace(1, 0.5, dim))
    return points


CLOUDS = st.sampled_from(["scattered", "clustered", "collinear"]), st.integers(1, 40)
CASES = (*CLOUDS, st.integers(1, 3), st.integers(0, 999))


@given(*CASES)
def test_shepard_and_voronoi_match_their_formulas(kind, n, dim, seed):
    rng = np.random.default_rng(seed)
    points, x = random_cloud(kind, n, dim, rng), rng.random((1500, dim))
    x[:200] = 0.3 + 1e-3 * x[:200]
    radii = np.append(2.0, rng.uniform(0.01, 0.5, n - 1))
    distances = cdist(x, points)
    q = np.minimum(distances / radii, 1)
    weights = (1 - q) ** 4 * (4 * q + 1)
    values = pum.Shepard(points, radii).evaluate(x).toarray()
    np.testing.assert_allclose(values, weights / weights.sum(axis=1, keepdims=True), atol=1e-12)
    owner = pum.Voronoi(points).evaluate(x).toarray().argmax(axis=1)
    np.testing.assert_allclose(distances[np.arange(len(x)), owner], distances.min(axis=1), 1e-6)


@given(*CASES)
def test_covering_covers_with_radii_near_the_voronoi_reach(kind, n, dim, seed):
    points = random_cloud(kind, n, dim, np.random.default_rng(seed))
    steps = {1: 4000, 2: 150, 3: 30}[dim]
    x = np.indices((steps + 1,) * dim).reshape(dim, -1).T / steps
    radii = pum.Shepard.covering(pum.Box([0] * dim, [1] * dim), points).radii
    distances = cdist(x, points)
    least = distances.min(axis=1)
    assert (radii[distances.argmin(axis=1)] >= 1.2 * least).all()
    slack = np.sqrt(dim) / steps
    most = np.where(distances <= least[:, None] + slack, distances, 0).max(axis=0) + slack
    assert (radii <= 1.5 * most).all()


@pytest.mark.parametrize("dim", [2, 3])
def test_only_the_rim_of_a_tight_cluster_gets_large_radii(dim):
    rng = np.random.default_rng(0)
    points = np.vstack([0.5 + 1e-4 * rng.standard_normal((800, dim)), rng.random((5, dim))])
    radii = pum.Shepard.covering(pum.Box([0] * dim, [1] * dim), points).radii
    assert set(np.flatnonzero(radii > 0.02)) >= set(ConvexHull(points[:800]).vertices)
    assert np.quantile(radii, 0.85) < 1e-3


def test_covering_a_polygon_counts_only_what_lies_in_it():
    corner = shapely.box(0, 0, 1, 1).difference(shapely.box(0.1, 0.1, 1, 1))
    shepard = pum.Shepard.covering(corner, [[0.5, 0.05], [0.05, 0.5], [3, 3]])
    ratios = shepard.radii[:2] / np.hypot(0.5, 0.05)
    assert ((ratios >= 1.2) & (ratios <= 1.5)).all()
    assert shepard.evaluate(shapely.get_coordinates(corner)).toarray()[:, 2].max() == 0


@pytest.mark.parametrize(("dim", "pixels", "n"), [(2, 20, 30), (2, 90, 3), (3, 8, 20), (3, 24, 4)])
def test_covering_the_mesh_of_a_porous_image(dim, pixels, n):
    rng, box = np.random.default_rng(0), pum.Box([0] * dim, [1] * dim)
    raster = pum.Raster(1.0 * (rng.random((pixels,) * dim) < 0.6), box)
    mesh = pum.discretize(pum.Problem(box, raster), backend="grid").mesh
    points = rng.random((n, dim))
    distances = cdist(np.vstack([mesh.points, mesh.centroids]), points)
    radii = pum.Shepard.covering(mesh, points).radii
    assert (radii[distances.argmin(axis=1)] > 1.15 * distances.min(axis=1)).all()
    assert radii.max() < 1.5 * (distances.min(axis=1).max() + 0.5 / pixels)


def test_an_inverse_distance_weight_interpolates():
    points = np.array([[0.0], [0.25], [1.0]])
    shepard = pum.Shepard(points, 2.0, weight=lambda q: (1 / q - 1) ** 2)
    np.testing.assert_array_equal(shepard.evaluate(points).toarray(), np.eye(3))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_hats_reproduce_linear_functions_and_indicators_hold_their_centroids(dim):
    mesh = pum.Box([0] * dim, [1] * dim).mesh(3)
    x = np.random.default_rng(0).random((300, dim))
    np.testing.assert_allclose(pum.Hats(mesh).evaluate(x) @ mesh.points, x, atol=1e-12)
    assert pum.Hats(mesh).evaluate(mesh.points).nnz == len(mesh.points)
    cells = pum.Indicators(mesh).evaluate(mesh.centroids).toarray()
    np.testing.assert_array_equal(cells, np.eye(len(mesh.cells)))


def test_hats_reach_a_little_beyond_their_mesh():
    angles = np.arange(8) * np.pi / 4
    rim = np.column_stack([np.cos(angles), np.sin(angles)])
    octagon = pum.Mesh([*rim, [0, 0]], [[i, (i + 1) % 8, 8] for i in range(8)])
    values = pum.Hats(octagon).evaluate([[np.cos(np.pi / 8), np.sin(np.pi / 8)]]).toarray()
    np.testing.assert_allclose(values, [[0.5, 0.5, 0, 0, 0, 0, 0, 0, 0]])
    with pytest.raises(pum.InputError, match=r"\(2, 0\) uncovered"):
        pum.Hats(octagon).evaluate([[2.0, 0.0]])


@pytest.mark.parametrize(("scale", "offset"), UNITS)
def test_ties_fall_the_same_way_in_any_units(scale, offset):
    def patterns(scale, offset):
        box = pum.Box([offset] * 2, [offset + scale] * 2)
        coarse, x = box.mesh(3), box.mesh(18).points
        shepard = pum.Shepard(coarse.points, scale / 3)
        partitions = [pum.Voronoi(coarse.points), pum.Indicators(coarse), pum.Hats(coarse), shepard]
        return [partition.evaluate(x).toarray() > 0 for partition in partitions]

    for here, there in zip(patterns(1.0, 0.0), patterns(scale, offset), strict=True):
        np.testing.assert_array_equal(here, there)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pum.Shepard([[0, 0], [1, 1], [0, 0]], 1), "Points 0 and 2 are duplicates"),
        (lambda: pum.Voronoi([[0.5], [0.5]]), r"both at \(0.5\)"),
        (lambda: pum.Voronoi(np.empty((0, 2))), "no points"),
        (lambda: pum.Shepard([[0, np.nan]], 1), "finite"),
        (lambda: pum.Shepard([[0, 0], [1, 1]], [1, 2, 3]), "shape"),
        (lambda: pum.Shepard([[0, 0], [1, 1]], [1, -2]), "radius of point 1"),
        (lambda: pum.Shepard([[0, 0]], "wide"), "radii"),
        (lambda: pum.Shepard([[0, 0]], 1, weight="cubic"), "function of q"),
        (lambda: pum.Shepard([[0, 0]], 1, lambda q: q - 1).evaluate([[0, 0]]), "not negative"),
        (lambda: pum.Shepard([[0, 0]], 1, lambda q: 1.0).evaluate([[0, 0]]), "shape"),
        (lambda: pum.Shepard([[0, 0]], 1).evaluate([[0, 0], [1, 1]]), r"\(1, 1\) uncovered"),
        (lambda: pum.Shepard([[0, 0]], 1).evaluate(np.zeros((4, 3))), "partition in 2D"),
        (lambda: pum.Shepard.covering(SQUARE, [[0.5]]), "shape"),
        (lambda: pum.Hats(SQUARE), "needs a coarse Mesh"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(pum.InputError, match=message):
        make()


def test_the_users_arrays_are_copied():
    points, radii = np.array([[0.0], [1.0]]), np.array([2.0, 2.0])
    shepard = pum.Shepard(points, radii)
    points[0], radii[0] = 0.5, 9.0
    np.testing.assert_allclose(shepard.evaluate([[0.5]]).toarray(), [[0.5, 0.5]])
