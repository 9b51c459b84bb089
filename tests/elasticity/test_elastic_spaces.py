"""Multiscale spaces and analyses of elastic bodies, against the fine space."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

import meshfree_pum as pum
from meshfree_pum import Dirichlet, Elasticity, Flux, Wells

SQUARE = pum.Box([0, 0], [1, 1])
YOUNG = np.where(np.random.default_rng(0).random((12, 12)) < 0.3, 50.0, 1.0)
BOUNDARY = {"xmin": Dirichlet((0.01, 0)), "ymin": Dirichlet((None, 0)), "xmax": Flux((1, 0.5))}
POINTS = np.random.default_rng(1).random((6, 2))


def composite(young=YOUNG, backend="grid", h=1 / 36):
    problem = Elasticity(SQUARE, young, 0.3, (0, -1), BOUNDARY, density=1 + YOUNG / 50)
    return pum.discretize(problem, h, backend)


@pytest.fixture(scope="module")
def space():
    return pum.multiscale_space(composite(), tol=0.01)


class Strips(pum.PU1):
    def evaluate(self, points):
        return np.maximum(1 - abs(4 * points[:, :1] - np.arange(5)), 0)


@pytest.mark.parametrize(
    "pu1",
    [
        None,
        Strips(),
        pum.Hats(SQUARE.mesh(3)),
        pum.Shepard.covering(SQUARE, pum.point_cloud(SQUARE, 9)),
    ],
)
def test_any_partition_meets_a_tolerance(pu1):
    fine = composite(backend="skfem-p2", h=None)
    u = pum.multiscale_space(fine, pu1, tol=0.01).solve()
    assert u.errors(fine.solve()).energy <= 0.01


def test_queries_agree_with_the_fine_space(space):
    u, exact = space.solve(), space.fine.solve()
    assert u.estimate() == pytest.approx(u.errors(exact).energy, rel=0.25)
    assert u.flux("xmin") == pytest.approx(exact.flux("xmin"), rel=1e-3)
    loads = [Wells([[0.7, 0.6]], [[1, 2]]), (1, 0)]
    for load, v in zip(loads, space.solve_many(loads, source_correctors=True), strict=True):
        assert v.errors(space.fine.solve(load)).energy < 0.03
    assert space.solve(loads[0], tol=1e-6)(POINTS) == pytest.approx(
        space.fine.solve(loads[0])(POINTS), rel=1e-4
    )


def test_a_few_points_stay_coarse(space, monkeypatch):
    u, many = space.solve(), np.tile(POINTS, (500, 1))
    expected = space.solve()(many)[:6], space.solve().flux_density(many)[:6]
    monkeypatch.setattr(space.galerkin.basis, "expand", None)
    assert u(POINTS) == pytest.approx(expected[0])
    assert u.flux_density(POINTS) == pytest.approx(expected[1])


def test_vibration_and_waves(space):
    (values, modes), (exact, _) = pum.eigenpairs(space, 4), pum.eigenpairs(space.fine, 4)
    assert values == pytest.approx(exact, rel=0.01)
    rest, quarter = space.solve(), np.pi / 2 / np.sqrt(values[0])
    states = pum.wave(space, [0, quarter, 2 * quarter], rest + modes[0])
    assert (states[2] - rest).errors(-modes[0]).l2 < 0.01


def test_a_free_body_flies_and_spins():
    fine = pum.discretize(Elasticity(SQUARE, YOUNG, 0.3))

    def spin(x):
        return x[:, ::-1] * [-1, 1]

    for space in (fine, pum.multiscale_space(fine)):
        u = pum.wave(space, [0, 2], (1, 0), spin, (0, -1))[-1]
        assert u(POINTS) == pytest.approx(2 * spin(POINTS) + [1, -2], abs=1e-6)


def test_an_update_is_a_fresh_build_on_an_executor(space):
    young = YOUNG.copy()
    young[5, 5] = 7.0
    pu1 = pum.Shepard.covering(SQUARE, pum.point_cloud(SQUARE, 16))
    new = pum.multiscale_space(space.fine, pu1).updated(young)
    with ThreadPoolExecutor(2) as executor:
        fresh = pum.multiscale_space(composite(young), pu1, executor=executor)
    assert new.solve().errors(fresh.solve()).energy < 1e-6
    assert new.solve().flux_density(POINTS) == pytest.approx(fresh.solve().flux_density(POINTS))


def test_a_saved_space_answers_as_before(space, tmp_path):
    space.save(tmp_path / "body.pum")
    loaded = pum.load(tmp_path / "body.pum")
    assert loaded.fine.problem.young(POINTS) == pytest.approx(space.fine.problem.young(POINTS))
    for load in (None, Wells([[0.7, 0.6]], [[1, 2]])):
        u, v = space.solve(load), loaded.solve(load)
        assert v.von_mises(POINTS) == pytest.approx(u.von_mises(POINTS))
        assert v.flux("xmin") == pytest.approx(u.flux("xmin"))
    assert pum.eigenpairs(loaded, 2)[0] == pytest.approx(pum.eigenpairs(space, 2)[0])


def test_a_floating_block_in_three_dimensions():
    young = np.where(np.random.default_rng(0).random((8, 8, 8)) < 0.2, 1e4, 1.0)
    pull = {"zmin": Flux((0, 0, -1)), "zmax": Flux((0, 0, 1))}
    problem = Elasticity(pum.Box([0] * 3, [1] * 3), young, 0.3, 0, pull)
    fine = pum.discretize(problem, backend="grid")
    assert pum.multiscale_space(fine, tol=0.02).solve().errors(fine.solve()).energy <= 0.02


def particles(contrast):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(48, 48)), 1.5)
    return np.where(noise > 0.8 * noise.std(), contrast, 1.0)


def hanging(young):
    problem = Elasticity(SQUARE, young, 0.3, (0, -1), {"xmin": Dirichlet(0)})
    return pum.discretize(problem, backend="grid")


def test_a_contrast_that_rounding_may_spoil_is_reported():
    space = pum.multiscale_space(hanging(particles(1e8)))
    assert space.solve().errors(space.fine.solve()).energy < 0.02
    with pytest.warns(pum.AccuracyWarning, match=r"stiffness of 1e\+09.*near 1e8"):
        stiffer = space.updated(particles(1e9))
    with pytest.warns(pum.AccuracyWarning, match=r"stiffness of 1e\+09.*near 1e8"):
        pum.multiscale_space(stiffer.fine)
    with pytest.raises(pum.InputError, match="1e8 in elasticity"):
        hanging(particles(1e16)).solve()


def test_spectral_constraints_lack_only_the_source():
    fine, cloud = hanging(particles(100.0)), pum.point_cloud(SQUARE, 16)
    space = pum.multiscale_space(
        fine, pum.Shepard.covering(SQUARE, cloud), interpolation=pum.Spectral()
    )
    assert space.solve(source_correctors=True).errors(fine.solve()).energy < 1e-5
