"""Meshing shapely polygons."""

import numpy as np
import pytest
import shapely
from hypothesis import assume, given, settings, strategies as st
from shapely import LineString, Point, Polygon, affinity

from meshfree_pum import InputError, Mesh
from meshfree_pum.geometry import boundary_facets, contains, mesh_polygon, pieces

SQUARE = shapely.box(0, 0, 1, 1)


def slit(width):
    return SQUARE - LineString([(0.3, -0.1), (0.6, 0.7)]).buffer(width / 2, cap_style="flat")


SHAPES = {
    "square": SQUARE,
    "re-entrant": SQUARE - shapely.box(0.5, 0.5, 1, 1),
    "slit": slit(1e-6),
    "holes": SQUARE - Point(0.3, 0.3).buffer(0.2) - Point(0.7, 0.7).buffer(1e-3),
    "disc": Point(0, 0).buffer(0.5, quad_segs=200),
    "two parts": SQUARE | shapely.box(1, 1, 2, 2),
    "touching hole": Polygon(SQUARE.exterior, [[(0.5, 0), (0.7, 0.4), (0.3, 0.4)]]),
}


def checked_angles(polygon, h):
    """Mesh the polygon, check all that holds for any polygon, and return the mesh's angles."""
    mesh = mesh_polygon(polygon, h)
    assert np.array_equal(Mesh(mesh.points, mesh.cells).points, mesh.points)
    assert mesh.volumes.sum() == pytest.approx(polygon.area, rel=1e-9, abs=0)
    # A hanging node or a bridged slit would change the length of the boundary.
    assert boundary_facets(mesh).areas.sum() == pytest.approx(polygon.length, rel=1e-9, abs=0)
    assert contains(polygon, mesh.centroids).all()
    corners = (mesh.points @ [1, 1j])[mesh.cells]
    ahead, behind = np.roll(corners, -1, 1) - corners, np.roll(corners, 1, 1) - corners
    assert abs(ahead).max() <= 2**0.5 * h
    angles = np.degrees(np.angle(behind / ahead))
    assert angles.min() > 0 and angles.max() < 160
    return angles


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize("h", [0.04, 0.3])
def test_cells_are_well_shaped(name, h):
    assert checked_angles(SHAPES[name], h).min() >= 25


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e3, 6e6)])
def test_units_do_not_change_the_mesh(name, scale, offset):
    mesh = mesh_polygon(SHAPES[name], 0.07)
    moved = mesh_polygon(
        shapely.transform(SHAPES[name], lambda x: offset + scale * x), 0.07 * scale
    )
    assert np.array_equal(moved.cells, mesh.cells)
    assert np.allclose((moved.points - offset) / scale, mesh.points, rtol=0, atol=1e-7)


def test_edges_are_about_h():
    mesh = mesh_polygon(SQUARE, 0.02)
    edges = np.linalg.norm(mesh.jacobians(), axis=1)
    assert edges.mean() == pytest.approx(0.02, rel=0.1) and edges.min() > 0.008


@pytest.mark.parametrize(
    "polygon",
    [slit(1e-9), shapely.box(0, 0, 1, 1e-7), Polygon([(0, 0), (1, 0), (0.8, 1e-4)])],
    ids=["slit", "strip", "needle"],
)
def test_thin_features_cost_few_cells(polygon):
    assert len(checked_angles(polygon, 0.05)) < 2 * len(mesh_polygon(SQUARE, 0.05).cells)


def test_parts_that_touch_at_a_point_stay_apart():
    assert pieces(mesh_polygon(SHAPES["two parts"], 0.3))[0] == 2


def test_twin_vertices_and_a_constant_z_are_dropped():
    ring = [(0, 0, 5), (1, 0, 5), (1, 0, 5), (1, 1, 5), (1 - 1e-16, 1, 5), (0, 1, 5)]
    assert checked_angles(Polygon(ring), 0.2).min() >= 25


coordinate = st.integers(0, 997).map(lambda i: i / 997)
spots = st.tuples(coordinate, coordinate)
outlines = st.one_of(
    st.just(SQUARE),
    st.lists(spots, min_size=3, max_size=10, unique=True).map(
        lambda ring: shapely.make_valid(Polygon(ring), method="structure", keep_collapsed=False)
    ),
    st.sets(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=8).map(
        lambda pixels: shapely.union_all(
            [shapely.box(i / 5, j / 5, (i + 1) / 5, (j + 1) / 5) for i, j in sorted(pixels)]
        )
    ),
)
cuts = st.builds(
    lambda a, b, width: LineString([a, b]).buffer(10**width, quad_segs=3),
    spots,
    spots,
    st.floats(-6, -0.7),
)


@settings(max_examples=150)
@given(outlines, st.lists(cuts, max_size=3), st.integers(0, 89), st.floats(0.04, 2))
def test_random_polygons(outline, holes, turn, h):
    polygon = affinity.rotate(outline - shapely.union_all([Polygon(), *holes]), turn)
    assume(polygon.is_valid and polygon.area > 1e-4 and polygon.minimum_clearance > 1e-10)
    checked_angles(polygon, h)


@pytest.mark.parametrize("seed", range(30))
def test_turned_pixels_have_vertices_nearly_in_line(seed):
    rng = np.random.default_rng(seed)
    pixels = [shapely.box(i, j, i + 1, j + 1) for i, j in np.argwhere(rng.random((12, 12)) < 0.7)]
    polygon = affinity.rotate(shapely.union_all(pixels), rng.uniform(0, 90))
    assert checked_angles(polygon, 5).min() >= 25


@pytest.mark.parametrize(
    ("polygon", "h", "message"),
    [
        (Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), 0.1, "Self-intersection"),
        (Polygon(), 0.1, "empty"),
        (SQUARE.exterior, 0.1, "not LinearRing"),
        (Polygon([(0, 0, 0), (1, 0, 0), (0, 1, 1)]), 0.1, "z coordinate varies"),
        (Polygon([(0, 0), (1, 0), (1, 1), (2, 2), (1 - 2e-16, 1), (0, 1)]), 0.1, "no thickness"),
        (Polygon([(1, 1), (2, 2), (1.5, 1.5 + 3e-16)]), 0.1, "no thickness"),
        (SQUARE, 1e-5, "limit"),
        (SQUARE, 1e-200, "limit"),
        (SQUARE, -1, "positive length"),
        (SQUARE, None, "positive length"),
    ],
)
def test_bad_polygons(polygon, h, message):
    with pytest.raises(InputError, match=message):
        mesh_polygon(polygon, h)
