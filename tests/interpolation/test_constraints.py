"""Constraints against the assembled mass matrix and closed forms, and their pairing."""

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import ndimage, sparse

import meshfree_pum as pum
from meshfree_pum.interpolation import coarse_pair
from meshfree_pum.partitions import sample

SQUARE = pum.Box([0, 0], [1, 1])
everywhere = pytest.mark.parametrize(
    ("dim", "backend"), [(d, b) for d in (1, 2, 3) for b in ("skfem", "skfem-p2", "grid")]
)


def cloud_sampled(dim=2, backend="skfem", widen=1.0):
    box = pum.Box([0] * dim, [1] * dim)
    fine = pum.discretize(pum.Problem(box, 1.0), 1 / (0, 100, 20, 6)[dim], backend)
    points = pum.point_cloud(box, 9)
    shepard = pum.Shepard(points, widen * pum.Shepard.covering(box, points).radii)
    return sample(fine, shepard, pum.Voronoi(points))


@everywhere
def test_clement_is_the_mass_matrix_times_the_basis(dim, backend):
    sampled = cloud_sampled(dim, backend)
    basis, constraints = coarse_pair(sampled, pum.Clement())
    expected = sampled.fine.mass @ basis.toarray()
    np.testing.assert_allclose(constraints.toarray(), expected / expected.sum(axis=0), atol=1e-14)
    assert sparse.csr_array(
        (constraints.data, constraints.indices, constraints.indptr)
    ).has_canonical_format


@everywhere
def test_lumped_clement_is_a_positive_mean_on_the_functions_own_nodes(dim, backend):
    sampled = cloud_sampled(dim, backend)
    basis, lumped = coarse_pair(sampled, pum.Clement(lumped=True))
    np.testing.assert_array_equal(np.sign(lumped.toarray()), np.sign(basis.toarray()))
    np.testing.assert_allclose(lumped.sum(axis=0), 1)
    consistent = coarse_pair(sampled, pum.Clement())[1]
    assert abs((lumped - consistent).T @ sampled.fine.nodes).max() < 0.03


@everywhere
def test_cell_means_of_the_coordinates_are_the_centroids(dim, backend):
    sampled = cloud_sampled(dim, backend)
    mesh, cells = sampled.fine.mesh, sampled.pu2.toarray().T
    centroids = (cells * mesh.volumes) @ mesh.centroids / (cells @ mesh.volumes)[:, None]
    constraints = coarse_pair(sampled, pum.CellMeans())[1]
    np.testing.assert_allclose(constraints.T @ sampled.fine.nodes, centroids)


def test_cell_means_need_a_cell_for_each_function():
    mesh, fine = SQUARE.mesh(4), cloud_sampled().fine
    with pytest.raises(pum.InputError, match="32 cells for 25 functions"):
        coarse_pair(sample(fine, pum.Hats(mesh), pum.Indicators(mesh)), pum.CellMeans())
    assert coarse_pair(sample(fine, pum.Hats(mesh)), pum.CellMeans())[1].shape == (fine.dim, 25)


def test_each_piece_across_a_slit_takes_its_part_of_the_cell():
    line = pum.Box([0], [1])
    pixels = np.where(np.arange(20) == 10, 0.0, 1.0)
    fine = pum.discretize(pum.Problem(line, pum.Raster(pixels, line)))
    points = [[0.1], [0.5], [0.9]]
    sampled = sample(fine, pum.Shepard.covering(line, points), pum.Voronoi(points))
    means = coarse_pair(sampled, pum.CellMeans())[1].T @ fine.nodes[:, 0]
    np.testing.assert_allclose(means, [0.15, 0.4, 0.85, 0.625])


@given(st.integers(0, 999), st.sampled_from(["voronoi", "overlap", "clusters"]), st.booleans())
def test_every_operator_pairs_in_a_porous_image(seed, kind, walls):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).standard_normal((32, 32)), 0.8)
    pixels = np.where(noise > -0.05, np.where(noise.T > 0, 1e6, 1.0), 0.0)
    boundary = {(lambda x: x[:, 0] < 0.2): pum.Dirichlet(0)} if walls else None
    fine = pum.discretize(pum.Problem(SQUARE, pum.Raster(pixels, SQUARE), 0.0, boundary))
    shepard = pum.Shepard.covering(SQUARE, pum.point_cloud(SQUARE, 12, seed))
    pu1 = pum.split_clusters(fine, shepard) if kind == "clusters" else shepard
    sampled = sample(fine, pu1, shepard if kind == "overlap" else pum.Voronoi(shepard.points))
    free = ~fine.operator.fixed
    for operator in (pum.Clement(), pum.Clement(lumped=True), pum.CellMeans()):
        basis, constraints = coarse_pair(sampled, operator)
        assert np.linalg.cond((constraints[free].T @ basis[free]).toarray()) < 1e4


class Altered(pum.Interpolation):
    def __init__(self, change, added=None):
        self.change, self.added = change, added

    def constraints(self, sampled):
        return self.change(pum.Clement().constraints(sampled).toarray())

    def functions(self, sampled):
        return self.added


@pytest.mark.parametrize("widen", [1.0, 2.5])
def test_pairing_ignores_the_scale_and_order_of_constraints(widen):
    sampled = cloud_sampled(widen=widen)
    scales = (-1e5) ** np.arange(-4, 5)
    constraints = coarse_pair(sampled, Altered(lambda c: c[:, ::-1] * scales))[1]
    assert constraints.shape == sampled.pu1.shape
    with pytest.raises(pum.InputError, match="do not pair"):
        coarse_pair(sampled, Altered(lambda c: c[:, [0, *range(8)]] * scales))


@pytest.mark.parametrize("scale", [1e-20, 1.0, 1e20])
def test_added_functions_come_after_the_partitions(scale):
    sampled = cloud_sampled()
    bump = scale * np.cos(9 * sampled.fine.nodes[:, :1])
    extra = sampled.fine.mass @ bump
    basis, _ = coarse_pair(sampled, Altered(lambda c: np.hstack([c, extra]), bump))
    np.testing.assert_array_equal(basis.toarray(), np.hstack([sampled.pu1.toarray(), bump]))
    with pytest.raises(pum.InputError, match="do not pair"):
        coarse_pair(sampled, Altered(lambda c: np.hstack([c, extra]), scale + 0 * bump))


def test_a_constraint_that_only_rounding_pairs_is_refused():
    sampled = cloud_sampled()
    basis = sampled.pu1.toarray()
    blind = np.cos(40 * sampled.fine.nodes[:, :1])
    blind -= basis @ np.linalg.lstsq(basis, blind)[0]
    with pytest.raises(pum.InputError, match="constraint 8"):
        coarse_pair(sampled, Altered(lambda c: np.hstack([c[:, :8], blind])))


@pytest.mark.parametrize(
    ("operator", "message"),
    [
        (Altered(lambda c: c[:, 1:]), "8 constraints, which cannot pair with 9"),
        (Altered(lambda c: c.T), "one row for each of the 441 fine nodes"),
        (Altered(lambda c: c * np.nan), "Return finite values"),
        (Altered(lambda c: c * (np.arange(9) != 4)), "constraint 4"),
        (Altered(lambda c: c, np.ones((3, 1))), "functions returned shape"),
        ("clement", "Pass an Interpolation"),
    ],
)
def test_bad_operators_are_refused(operator, message):
    with pytest.raises(pum.InputError, match=message):
        coarse_pair(cloud_sampled(), operator)
