"""Sampling on a fine space: users' classes, refusals, and splitting at slits and holes."""

import numpy as np
import pytest
import shapely
from hypothesis import given, strategies as st
from scipy import ndimage, sparse
from scipy.spatial.distance import pdist

import meshfree_pum as pum
from meshfree_pum.partitions import CellPartition, NodalPartition, sample

SQUARE = pum.Box([0, 0], [1, 1])
WALLS = {"all": pum.Dirichlet(0)}


class Own(pum.PU1):
    def __init__(self, function):
        self.function = function

    def evaluate(self, points):
        return self.function(points)


def space(coefficient=1.0, h=1 / 24, boundary=None, backend="skfem", box=SQUARE):
    return pum.discretize(pum.Problem(box, coefficient, boundary=boundary), h, backend)


def shepard(n, box=SQUARE):
    return pum.Shepard.covering(box, pum.point_cloud(box, n))


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_users_dense_or_sparse_class_equals_the_builtin(dim, backend):
    box = pum.Box([0] * dim, [1] * dim)
    fine, builtin = space(h=1 / (0, 400, 20, 7)[dim], backend=backend, box=box), shepard(6, box)
    expected = builtin.evaluate(fine.nodes).toarray()
    for convert in (lambda a: a.toarray(), sparse.coo_matrix):
        own = Own(lambda x, convert=convert: convert(builtin.evaluate(x)))
        sampled = sample(fine, own, own)
        np.testing.assert_allclose(sampled.pu1.toarray(), expected, atol=1e-12)
        weights = builtin.evaluate(fine.mesh.centroids).toarray()
        np.testing.assert_allclose(sampled.pu2.toarray(), weights, atol=1e-12)


def test_a_wide_dense_result_is_asked_for_in_chunks():
    sizes, hats = [], pum.Hats(SQUARE.mesh(30))

    def dense(x):
        sizes.append(len(x))
        return hats.evaluate(x).toarray()

    assert sample(space(h=1 / 60), Own(dense)).pu1.shape == (61**2, 31**2)
    assert sum(sizes) == 61**2 and max(sizes) * 31**2 <= 2**20


def test_supports_and_diameters_are_derived():
    fine, partition = space(), shepard(7)
    inside = partition.evaluate(fine.mesh.centroids).toarray().T > 0
    np.testing.assert_array_equal(partition.supports(fine).toarray(), inside)
    expected = [pdist(fine.nodes[np.unique(fine.cell_nodes[cells])]).max() for cells in inside]
    np.testing.assert_allclose(partition.diameters(fine), expected)


def test_the_default_pu2_is_the_largest_function_on_each_cell():
    fine = space()
    sampled = sample(fine, Own(shepard(9).evaluate))
    means = sampled.pu1.toarray()[fine.cell_nodes].mean(axis=1)
    np.testing.assert_array_equal(sampled.pu2_origin[sampled.pu2.indices], means.argmax(axis=1))


def columns(*functions):
    return Own(lambda x: np.column_stack([f(x[:, 0]) for f in functions]))


@pytest.mark.parametrize(
    ("partition", "message"),
    [
        (columns(lambda x: x, lambda x: 1 - x / 2), r"sum to 1.5 at \(1, "),
        (columns(lambda x: np.where(x > 0.9, np.nan, 1)), "not finite"),
        (columns(lambda x: x < 0.9), "uncovered"),
        (columns(lambda x: x / 2, lambda x: 1 - x, lambda x: x / 2), "dependent.*them 0, 2,"),
        (Own(lambda x: np.ones(len(x))), "two-dimensional"),
        (Own(lambda x: None), "NoneType"),
        (Own(lambda x: np.ones((1, len(x)))), "one row for each point"),
        (Own(lambda x: np.ones((len(x), len(x))) / len(x)), "a column for every function"),
        (pum.Shepard([[0.5, 0.5]], 0.6), "uncovered"),
        (pum.Hats(SQUARE.mesh(48)), "too coarse"),
        (Own(pum.Hats(SQUARE.mesh(72)).evaluate), "too coarse"),
        (pum.Shepard(np.random.default_rng(0).random((700, 2)), 0.2), "too coarse"),
        (pum.Voronoi([[0.5, 0.5]]), "may jump"),
        (pum.Hats, "the class Hats"),
    ],
)
def test_what_is_no_pu1_is_refused(partition, message):
    with pytest.raises(pum.InputError, match=message):
        sample(space(), partition)


def test_a_function_on_dirichlet_nodes_alone_is_refused():
    with pytest.raises(pum.InputError, match=r"too coarse.*Dirichlet"):
        sample(space(boundary=WALLS), pum.Hats(SQUARE.mesh(24)))


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
def test_a_slit_splits_the_functions_that_cross_it(backend):
    pixels = np.ones((21, 20))
    pixels[10, :16] = 0
    fine = space(pum.Raster(pixels, SQUARE), None, backend=backend)
    points = [[x, y] for x in (1 / 6, 0.499, 5 / 6) for y in (0.125, 0.375, 0.625, 0.875)]
    sampled = sample(fine, pum.Shepard.covering(SQUARE, points), pum.Voronoi(points))
    assert sampled.pu1_origin.tolist() == [*range(12), 4, 5, 6]
    assert sampled.pu2_origin.tolist() == [*range(12), 4, 5, 6]
    for j in np.flatnonzero(np.isin(sampled.pu1_origin, (4, 5))):
        x = fine.nodes[sampled.pu1[:, [j]].toarray()[:, 0] > 0, 0]
        assert x.max() < 0.5 or x.min() > 0.5


def test_a_function_is_parted_where_only_its_fringe_rounds_the_tip_of_a_slit():
    pixels = np.ones((41, 40))
    pixels[20, :25] = 0
    fine = space(pum.Raster(pixels, SQUARE), None)
    points = [[x, y] for x in (1 / 6, 0.499, 5 / 6) for y in (0.125, 0.375, 0.875)]
    shepard = pum.Shepard(points, [0.4, 0.4, 0.4, 0.3, 0.3, 0.4, 0.4, 0.4, 0.4])
    assert 0 < shepard.evaluate([[0.5, 0.625]])[0, 4] < 0.3
    sampled = sample(fine, shepard)
    lobes = sampled.pu1[:, np.flatnonzero(sampled.pu1_origin == 4)].toarray()
    beside = fine.nodes[:, 1] < 0.55
    sides = [set(fine.nodes[beside & (lobe > 0), 0] < 0.5) for lobe in lobes.T]
    assert sides == [{True}, {False}]


@pytest.mark.parametrize(("x", "top", "seed"), [(0.43, 0.7, 0), (0.5, 0.75, 2)])
def test_a_slit_at_most_doubles_the_error(x, top, seed):
    def error(domain):
        problem = pum.Problem(
            domain, lambda p: 1.5 + np.sin(40 * p[:, 0]), 1.0, {"xmin": pum.Dirichlet(0)}
        )
        fine = pum.discretize(problem, 1 / 50)
        pu1 = pum.Shepard.covering(domain, pum.point_cloud(domain, 100, seed))
        return pum.multiscale_space(fine, pu1).solve().errors(fine.solve()).energy

    square = shapely.box(0, 0, 1, 1)
    assert error(square.difference(shapely.box(x, 0, x + 0.005, top))) < 2 * error(square)


def test_a_function_over_a_hole_is_dropped():
    pixels = np.ones((20, 20))
    pixels[3:17, 3:17] = 0
    mesh = SQUARE.mesh(4)
    sampled = sample(space(pum.Raster(pixels, SQUARE), None), pum.Hats(mesh))
    assert set(range(25)) - set(sampled.pu1_origin) >= {12}
    assert (abs(mesh.points[sampled.pu1_origin] - 0.5).max(axis=1) == 0.5).sum() == 16


@pytest.mark.parametrize("n", [3, 5, 7])
def test_hats_on_a_mesh_that_is_not_nested_stay_whole(n):
    fine, hats = space(h=1 / 23), pum.Hats(SQUARE.mesh(n))
    expected = hats.evaluate(fine.nodes).toarray()
    np.testing.assert_allclose(sample(fine, hats).pu1.toarray(), expected, atol=1e-14)


@given(st.integers(0, 999), st.sampled_from([2, 3]), st.booleans())
def test_pieces_in_a_porous_image_are_connected_and_well_conditioned(seed, dim, walls):
    rng, box = np.random.default_rng(seed), pum.Box([0] * dim, [1] * dim)
    noise = ndimage.gaussian_filter(rng.standard_normal((36 if dim == 2 else 12,) * dim), 0.8)
    raster = pum.Raster(1.0 * (noise > np.quantile(noise, 0.5)), box)
    boundary = {(lambda x: x[:, 0] < 0.1): pum.Dirichlet(0)} if walls else None
    fine, points = space(raster, None, boundary, "grid", box), rng.random((12, dim))
    sampled = sample(fine, pum.Shepard.covering(box, points), pum.Voronoi(points))
    values, free = sampled.pu1.toarray(), ~fine.operator.fixed
    np.testing.assert_allclose(values.sum(axis=1), 1)
    assert np.linalg.cond(values[free] / np.linalg.norm(values[free], axis=0)) < 100
    for cells in sampled.pu2.toarray().T > 0:
        nodes = fine.cell_nodes[cells]
        links = sparse.coo_array(
            (np.ones(nodes.size), (np.repeat(nodes[:, 0], nodes.shape[1]), nodes.ravel())),
            shape=(fine.dim, fine.dim),
        )
        assert len(set(sparse.csgraph.connected_components(links)[1][nodes.ravel()])) == 1


def test_discrete_partitions_carry_over_to_another_mesh():
    coarse, fine, mesh = space(h=1 / 8), space(h=1 / 16), SQUARE.mesh(4)
    first = sample(coarse, pum.Hats(mesh), pum.Indicators(mesh))
    nodal = NodalPartition(coarse.operator.cells, first.pu1)
    cells = CellPartition(coarse.operator.cells, first.pu2.indices)
    for target in (coarse, fine):
        got, expected = (
            sample(target, nodal, cells),
            sample(target, pum.Hats(mesh), pum.Indicators(mesh)),
        )
        assert abs(got.pu1 - expected.pu1).max() < 1e-12 and (got.pu2 != expected.pu2).nnz == 0
