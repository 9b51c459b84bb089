"""Tiles and patch rules against brute force over the fine cells."""

import math

import numpy as np
import pytest
import shapely
from hypothesis import given, strategies as st
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import pdist

import meshfree_pum as pum
from meshfree_pum.partitions import sample
from meshfree_pum.patches import make_patches, make_tiles, patches_for

SQUARE = pum.Box([0, 0], [1, 1])


def space(box=SQUARE, n=24, backend="skfem"):
    return pum.discretize(pum.Problem(box, 1.0), (box.upper - box.lower).max() / n, backend)


def cloud_sampled(fine, n, seed=0, overlapping=False):
    box = fine.problem.domain
    shepard = pum.Shepard.covering(box, pum.point_cloud(box, n, seed))
    return sample(fine, shepard, shepard if overlapping else pum.Voronoi(shepard.points))


def patch_cells(sampled, rule):
    """Boolean (n2 × n_cells)."""
    tiles, _, patches = patches_for(sampled, rule)
    assert patches.has_sorted_indices and patches.dtype == bool
    return patches.toarray()[:, tiles.of_cell]


@given(
    st.integers(1, 3),
    st.sampled_from(["skfem", "skfem-p2", "grid"]),
    st.floats(0.01, 1.5),
    st.booleans(),
    st.integers(0, 99),
)
def test_distance_contains_what_brute_force_finds(dim, backend, k, overlapping, seed):
    fine = space(pum.Box([0] * dim, [1] * dim), (0, 200, 20, 6)[dim], backend)
    sampled = cloud_sampled(fine, 14, seed, overlapping)
    supports = [np.unique(fine.cell_nodes[cells]) for cells in sampled.pu2.toarray().T > 0]
    reach = k * max(pdist(fine.nodes[nodes]).max() for nodes in supports)
    for nodes, patch in zip(supports, patch_cells(sampled, pum.Distance(k)), strict=True):
        gaps = KDTree(fine.nodes[nodes]).query(fine.nodes)[0][fine.cell_nodes].min(axis=1)
        assert patch[gaps <= reach].all()


@given(st.floats(0, 0.8), st.integers(0, 99))
def test_within_is_the_exact_distance_between_hulls_in_2d(distance, seed):
    fine = space(n=40)
    tiles = make_tiles(fine.operator, cloud_sampled(fine, 30, seed).pu2)
    nodes = [fine.nodes[fine.cell_nodes[tiles.of_cell == t].ravel()] for t in range(tiles.count)]
    hulls = shapely.convex_hull([shapely.linestrings(x) for x in nodes])
    gaps, near = shapely.distance(hulls[:, None].copy(), hulls), tiles.within(distance).toarray()
    assert near[gaps <= distance].all() and not near[gaps > distance + 1e-6].any()


def test_within_rounds_outward_only_a_little_in_3d():
    box = pum.Box([0] * 3, [1] * 3)
    fine, corners = space(box, 10, "grid"), np.indices((5,) * 3).reshape(3, -1).T
    cubes = pum.Voronoi((corners + 0.5) / 5)
    tiles = make_tiles(fine.operator, sample(fine, pum.Hats(box.mesh(1)), cubes).pu2)
    gaps = np.linalg.norm(np.maximum(abs(corners[:, None] - corners) - 1, 0), axis=2) / 5
    near = tiles.within(0.5).toarray()
    assert near[gaps <= 0.5].all() and not near[gaps > 0.52].any()
    np.testing.assert_allclose(tiles.centers, cubes.points)
    np.testing.assert_allclose(tiles.volumes, 1 / 125)
    np.testing.assert_array_equal(tiles.touching.toarray(), gaps == 0)


def test_distance_runs_from_the_support_to_the_whole_domain():
    sampled = cloud_sampled(space(), 12)
    np.testing.assert_array_equal(patch_cells(sampled, pum.Distance(0)), sampled.pu2.toarray().T)
    for k in (1e300, math.inf):
        assert patch_cells(sampled, pum.Distance(k)).all()
    assert patch_cells(sampled, pum.Layers(10**9)).all()


@pytest.mark.parametrize("m", [0, 1, 2])
@pytest.mark.parametrize("overlapping", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_layers_add_the_supports_that_touch(dim, overlapping, m):
    box = pum.Box([0] * dim, [1] * dim)
    mesh = box.mesh((0, 12, 6, 3)[dim])
    fine, hats = space(box, (0, 48, 12, 6)[dim]), pum.Hats(mesh)
    sampled = sample(fine, hats, hats if overlapping else pum.Indicators(mesh))
    supports = sampled.pu2.toarray().T > 0
    for patch, got in zip(supports, patch_cells(sampled, pum.Layers(m)), strict=True):
        for _ in range(m):
            touching = np.isin(fine.cell_nodes, fine.cell_nodes[patch]).any(axis=1)
            patch = supports[supports[:, touching].any(axis=1)].any(axis=0)
        np.testing.assert_array_equal(got, patch)
    assert make_tiles(fine.operator, sampled.pu2).count == len(mesh.cells)


def test_tiles_of_overlapping_balls_round_outward_little():
    sampled = cloud_sampled(space(n=64), 36, overlapping=True)
    rounded, exact = patch_cells(sampled, pum.Distance(0)), sampled.pu2.toarray().T > 0
    assert rounded[exact].all() and rounded.sum() < 2 * exact.sum()


def test_a_patch_does_not_jump_a_slit():
    pixels = np.ones((41, 40))
    pixels[20, :36] = 0
    fine = pum.discretize(pum.Problem(SQUARE, pum.Raster(pixels, SQUARE)))
    sampled, x = cloud_sampled(fine, 49), fine.mesh.centroids
    own = sampled.pu2.indices[np.argmin(np.linalg.norm(x - [0.47, 0.1], axis=1))]
    assert x[patch_cells(sampled, pum.Distance(1))[own], 0].max() < 0.5
    assert patch_cells(sampled, pum.Distance(math.inf))[own].all()


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0.0), (1e3, 6e6)])
def test_patches_are_the_same_in_any_units(scale, offset):
    def patches(scale, offset):
        box = pum.Box([offset] * 2, [offset + scale] * 2)
        fine, mesh = space(box, 48, "grid"), box.mesh(6)
        meshed = sample(fine, pum.Hats(mesh), pum.Indicators(mesh))
        both = (meshed, cloud_sampled(fine, 20, overlapping=True))
        return [patch_cells(sampled, pum.Distance(k)) for sampled in both for k in (0.5, 1)]

    for here, there in zip(patches(1.0, 0.0), patches(scale, offset), strict=True):
        np.testing.assert_array_equal(here, there)


class Fixed(pum.PatchRule):
    def __init__(self, answer):
        self.answer = answer

    def extend(self, tiles, supports):
        return self.answer


def line_of_cells(pu2=pum.Indicators):
    box = pum.Box([0], [1])
    return sample(space(box, 24), pum.Hats(box.mesh(6)), pu2(box.mesh(6)))


@pytest.mark.parametrize("convert", [np.asarray, sparse.coo_array])
def test_a_users_rule_gains_the_support_and_loses_what_is_detached(convert):
    sampled = line_of_cells()
    rule = Fixed(convert(np.eye(6, k=1) + np.eye(6, k=3)))
    patches = make_patches(sampled.fine.operator, sampled.pu2, rule)[2]
    np.testing.assert_array_equal(patches.toarray(), np.eye(6) + np.eye(6, k=1))


def test_overridden_supports_and_diameters_are_used():
    class Long(pum.Indicators):
        def diameters(self, fine):
            return np.full(6, 0.4)

    class Wide(pum.Indicators):
        def supports(self, fine):
            return super().supports(fine).toarray() | (fine.mesh.centroids[:, 0] < 0.5)

    assert patch_cells(line_of_cells(), pum.Distance(1))[0].mean() == pytest.approx(3 / 6)
    assert patch_cells(line_of_cells(Long), pum.Distance(1))[0].mean() == pytest.approx(4 / 6)
    assert patch_cells(line_of_cells(Wide), pum.Layers(0))[0].mean() == pytest.approx(3 / 6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pum.Distance(-1), "at least 0"),
        (lambda: pum.Distance(math.nan), "at least 0"),
        (lambda: pum.Distance("2"), "at least 0"),
        (lambda: pum.Layers(1.5), "whole number"),
        (lambda: 2, "Pass a PatchRule"),
        (lambda: Fixed(np.ones((6, 5))), "each of the 6 tiles"),
        (lambda: Fixed(np.full((6, 6), np.nan)), "the value nan"),
        (lambda: Fixed([[0], [1, 2]]), "must return a matrix"),
    ],
)
def test_bad_rules_are_refused(make, message):
    with pytest.raises(pum.InputError, match=message):
        patches_for(line_of_cells(), make())
