"""The paper's table and its statements, for hats and for Shepard functions."""

import math
from functools import cache

import numpy as np
import pytest
import shapely

import meshfree_pum as pum

BOX = pum.Box([0, 0], [1, 1])
IDEAL = pum.Distance(math.inf)
both = pytest.mark.parametrize("kind", ["hats", "shepard"])


def wave(x):
    """A source that no coarse space here contains."""
    return np.cos(np.pi * x[:, 0])


@cache
def arc(cells):
    return pum.discretize(pum.gallery.arc(), 1 / cells)


@cache
def mild(cells):
    """Rough, at a contrast of 10, so that rates show on small meshes."""
    values = np.random.default_rng(0).uniform(1, 10, (32, 32))
    return pum.discretize(pum.Problem(BOX, pum.Raster(values, BOX), wave), 1 / cells)


def build(fine, kind, n, rule):
    """A space of spacing about 1/n, with the paper's operator."""
    if kind == "hats":
        pu1, pu2 = pum.Hats(BOX.mesh(n)), pum.Indicators(BOX.mesh(n))
    else:
        pu1, pu2 = pum.Shepard.covering(BOX, pum.point_cloud(BOX, n * n)), None
    return pum.multiscale_space(fine, pu1, pu2=pu2, patches=rule, interpolation=pum.Clement())


def coarse_functions(space):
    return space.pu1.evaluate(space.fine.nodes).toarray()


def rate(sizes, errors):
    return -np.polyfit(np.log(sizes), np.log(errors), 1)[0]


# From an independent implementation on the same meshes. The paper's own mesh is not known.
@pytest.mark.parametrize(
    ("n", "m", "expected"),
    [
        (2, 0, (0.860621, 0.934142, 0.845105)),
        (4, 0, (0.865814, 0.965950, 0.848382)),
        (4, 1, (0.244137, 0.471653, 0.430493)),
        (8, 1, (0.401441, 0.688450, 0.569845)),
        (8, 2, (0.039698, 0.172931, 0.158993)),
        (16, 2, (0.067179, 0.289961, 0.225203)),
    ],
)
def test_the_table(n, m, expected):
    errors = build(arc(256), "hats", n, pum.Layers(m)).solve().errors(arc(256).solve())
    assert (errors.l2, errors.h1, errors.energy) == pytest.approx(expected, rel=1e-4)


@both
@pytest.mark.parametrize("rule", [pum.Layers(0), pum.Layers(1), pum.Distance(1.5), IDEAL], ids=repr)
def test_corrected_functions_sum_to_one_and_correctors_are_fine_scale(kind, rule):
    space = build(arc(48), kind, 6, rule)
    np.testing.assert_allclose(space.basis.sum(axis=1), 1, atol=1e-9)
    phi = coarse_functions(space)
    correctors, weighted = space.basis.toarray() - phi, space.fine.mass @ phi
    assert abs(correctors).max() > 0.05
    assert abs(weighted.T @ correctors / weighted.sum(axis=0)[:, None]).max() < 1e-8


@both
def test_the_ideal_space_is_orthogonal_to_the_fine_scales(kind):
    def largest_cosine(space):
        fine, phi = space.fine, coarse_functions(space)
        v = np.random.default_rng(0).normal(size=(fine.dim, 20))
        w = v - phi @ np.linalg.solve(phi.T @ fine.mass @ phi, phi.T @ (fine.mass @ v))
        forces = fine.stiffness @ w
        norms = np.outer(space.stiffness.diagonal(), (w * forces).sum(axis=0)) ** 0.5
        return abs(space.basis.T @ forces / norms).max()

    assert largest_cosine(build(arc(48), kind, 6, IDEAL)) < 1e-11
    assert largest_cosine(build(arc(48), kind, 6, pum.Layers(1))) > 1e-4


@both
def test_correctors_decay_exponentially(kind):
    fine = mild(64)
    ideal = build(fine, kind, 16, IDEAL)
    i = int(np.argmin([abs(fine.mesh.centroids[ideal.patch(i).support]).max() for i in range(256)]))
    j = int(coarse_functions(ideal)[fine.cell_nodes[ideal.patch(i).support]].sum((0, 1)).argmax())
    q = ideal.corrector(i, j).values
    local, radius = q[fine.cell_nodes], np.linalg.norm(fine.mesh.centroids, axis=1)
    energies = np.einsum("ca,cab,cb->c", local, fine.operator.stiffness.whole(len(local)), local)
    tails = np.sqrt([energies[radius > k / 16].sum() for k in (0, 3, 6, 9, 12, 15)])
    # A power law would fall ever more slowly.
    assert (tails[1:] < tails[:-1] / 5).all()


@both
def test_the_ideal_error_falls_at_least_like_h(kind):
    sizes, exact = [2, 4, 8, 16], arc(64).solve(wave)
    errors = [build(arc(64), kind, n, IDEAL).solve(wave).errors(exact).energy for n in sizes]
    assert rate(sizes, errors) > 1 and (np.diff(errors) < 0).all()


@both
def test_with_logarithmic_patches_the_error_falls_like_h_and_h_squared(kind):
    sizes, exact = [4, 8, 16], mild(96).solve()
    spaces = [build(mild(96), kind, n, pum.Layers(round(math.log2(n)))) for n in sizes]
    errors = [space.solve().errors(exact) for space in spaces]
    assert rate(sizes, [error.energy for error in errors]) > 1
    assert rate(sizes, [error.l2 for error in errors]) > 2
    assert spaces[-1].patch_share < 0.3


def test_the_ideal_method_is_exact_for_a_source_in_the_coarse_space():
    assert build(arc(64), "hats", 4, IDEAL).solve().errors(arc(64).solve()).energy < 1e-9


@both
@pytest.mark.parametrize("k", [0.3, 1, 1.7])
def test_distance_contains_what_brute_force_finds(kind, k):
    fine = arc(24)
    space = build(fine, kind, 6, pum.Distance(k))
    cells = shapely.polygons(fine.mesh.points[fine.mesh.cells])
    patches = [space.patch(i) for i in range(36)]
    corners = [fine.mesh.points[np.unique(fine.mesh.cells[patch.support])] for patch in patches]
    diameter = max(np.linalg.norm(x[:, None] - x, axis=2).max() for x in corners)
    for patch in patches:
        gaps = shapely.distance(cells, shapely.union_all(cells[patch.support]))
        assert np.isin(np.flatnonzero(gaps < k * diameter * (1 - 1e-9)), patch.cells).all()
        assert gaps[patch.cells].max() <= (k + 1.5) * diameter


def test_the_defaults_on_the_arc():
    fine = arc(256)
    space = pum.multiscale_space(fine, pum.Shepard.covering(BOX, pum.point_cloud(BOX, 289)))
    assert space.dim == 289 and space.patch_share < 0.3
    assert space.solve().errors(fine.solve()).energy <= 0.05


@pytest.mark.parametrize(("layer", "permeability"), [(1, 1.500814), (85, 125.0432)])
def test_the_defaults_on_spe10(data, layer, permeability):
    fine = pum.discretize(pum.gallery.spe10_layer(data / "spe10" / "model2.npz", layer))
    domain = fine.problem.domain
    space = pum.multiscale_space(fine, pum.Shepard.covering(domain, pum.point_cloud(domain, 300)))
    u, exact = space.solve(), fine.solve()
    assert len(space.pu1.points) <= 300 and space.patch_share < 0.3
    assert u.errors(exact).energy <= 0.05
    assert exact.flux("ymin") * 2200 / 1200 == pytest.approx(permeability, rel=1e-5)
    assert u.flux("ymin") * 2200 / 1200 == pytest.approx(permeability, rel=0.005)
