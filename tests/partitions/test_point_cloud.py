"""Generated clouds are inside, even and repeatable."""

import numpy as np
import pytest
import shapely
from scipy.spatial import KDTree

import meshfree_pum as pum
from meshfree_pum.geometry import contains, measure, sample_domain
from meshfree_pum.partitions import weighted_cloud

RING = shapely.Point(0, 0).buffer(1).difference(shapely.Point(0, 0).buffer(0.6))
DOMAINS = {
    "line": pum.Box([0], [3]),
    "square": pum.Box([0, 0], [1, 1]),
    "long": pum.Box([0, 0], [20, 1]),
    "cube": pum.Box([0, 0, 0], [1, 2, 1]),
    "ring": RING,
    "mesh": pum.Box([0, 0], [2, 1]).mesh(3),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_a_cloud_is_even(name):
    domain = DOMAINS[name]
    points = pum.point_cloud(domain, 75)
    assert len(points) == 75 and contains(domain, points).all()
    spacing, tree = (measure(domain) / 75) ** (1 / points.shape[1]), KDTree(points)
    assert tree.query(points, k=2)[0][:, 1].min() > 0.7 * spacing
    assert tree.query(sample_domain(domain, 5000, 7))[0].max() < 1.1 * spacing


def test_points_on_a_needle_are_equally_spaced():
    x = np.sort(pum.point_cloud(pum.Box([0, 0], [1e4, 1]), 20)[:, 0])
    np.testing.assert_allclose(x, 250 + 500 * np.arange(20), atol=25)


@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_centroid_in_a_hole_moves_into_the_domain(n):
    assert contains(RING, pum.point_cloud(RING, n)).sum() == n


def test_the_seed_and_not_the_units_decides():
    cloud = pum.point_cloud(DOMAINS["square"], 30)
    np.testing.assert_array_equal(cloud, pum.point_cloud(DOMAINS["square"], 30))
    assert not np.allclose(cloud, pum.point_cloud(DOMAINS["square"], 30, seed=1))
    radii = pum.Shepard.covering(DOMAINS["square"], cloud).radii
    for scale, offset in [(1e-6, 0.0), (1e3, 6e6)]:
        box = pum.Box([offset] * 2, [offset + scale] * 2)
        moved = pum.point_cloud(box, 30)
        np.testing.assert_allclose((moved - offset) / scale, cloud, atol=1e-9)
        np.testing.assert_allclose(pum.Shepard.covering(box, moved).radii / scale, radii, 1e-8)


def test_a_weighted_cloud_follows_volume_and_avoids_gaps():
    # Both strips have volume 1, but the left one has nine times the samples.
    left, right = (np.arange(9000) + 0.5) / 9000, 2 + (np.arange(1000) + 0.5) / 1000
    volumes = np.repeat([1 / 9000, 1 / 1000], [9000, 1000])
    x = np.sort(weighted_cloud(np.append(left, right)[:, None], volumes, 4)[:, 0])
    np.testing.assert_allclose(x, [0.25, 0.75, 2.25, 2.75], atol=0.01)
    one = weighted_cloud(np.append(left, right)[:, None], volumes, 1)
    assert not 1 < one[0, 0] < 2


def test_a_cloud_beyond_memory_is_refused_at_once():
    with pytest.raises(pum.InputError, match="fewer points"):
        pum.point_cloud(DOMAINS["square"], 10**12)


@pytest.mark.parametrize(("n", "seed"), [(0, 0), (2.5, 0), (True, 0), (4, -1), (4, None)])
def test_bad_counts_are_refused(n, seed):
    with pytest.raises(pum.InputError, match="whole number"):
        pum.point_cloud(DOMAINS["square"], n, seed)
