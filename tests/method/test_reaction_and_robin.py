"""Reaction, capacity and Robin sides, against closed forms and the plain engine."""

import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.optimize import brentq

import meshfree_pum as pum
import plain_engine
from meshfree_pum import Box, Dirichlet, Problem, Robin
from meshfree_pum_skfem import P1

BACKENDS = ["skfem", "skfem-p2", "grid"]
LINE, SQUARE = Box([0], [1]), Box([0, 0], [1, 1])
ROUGH = pum.Raster(np.random.default_rng(0).lognormal(0, 1.5, (32, 32)), SQUARE)


def unit_box(dim):
    return Box([0] * dim, [1] * dim)


def both(fine, tol=1e-3):
    return fine, pum.multiscale_space(fine, tol=tol)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("dim", [1, 2])
def test_a_cooling_fin_with_a_convecting_tip(dim, backend):
    a, m, tip = 3.0, 2.0, 5.0
    boundary = {"xmin": Dirichlet(1.0), "xmax": Robin(tip)}
    problem = Problem(unit_box(dim), a, 0.0, boundary, reaction=a * m**2)
    b = tip / (a * m)
    size = math.cosh(m) + b * math.sinh(m)

    def exact(x):
        return (np.cosh(m * (1 - x[:, 0])) + b * np.sinh(m * (1 - x[:, 0]))) / size

    for space in both(pum.discretize(problem, 1 / 32, backend)):
        u = space.solve()
        assert u.errors(exact).l2 < 1e-3 and u.errors(exact).energy < 0.02
        heat = a * m * (math.sinh(m) + b * math.cosh(m)) / size
        assert u.flux("xmin") == pytest.approx(heat, rel=1e-3)
        assert u.flux("xmax") == pytest.approx(-tip / size, rel=1e-3)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("biot", [1e-8, 1.0, 1e8])
def test_a_slab_between_two_fluids(biot, backend):
    layers = pum.Raster([[1.0], [100.0], [4.0], [0.5]], SQUARE)
    problem = Problem(SQUARE, layers, 0.0, {"xmin": Robin(biot, 20), "xmax": Robin(3 * biot, -5)})
    flux = 25 / (1 / biot + np.mean(1 / layers.values) + 1 / (3 * biot))
    for space in both(pum.discretize(problem, 1 / 24, backend), 1e-4):
        u = space.solve()
        assert (u.flux("xmin"), u.flux("xmax")) == pytest.approx((flux, -flux), rel=1e-5)
        assert u([[0, 0.3]]) == pytest.approx(20 - flux / biot, rel=1e-3)


@pytest.mark.parametrize("contrast", [1, 1e6])
@pytest.mark.parametrize("backend", BACKENDS)
def test_a_nearly_floating_body_keeps_its_level_and_its_shape(backend, contrast):
    def source(x):
        return 1 + np.cos(np.pi * x[:, 0])

    a = pum.Raster([[1.0], [contrast]], SQUARE)
    fine = pum.discretize(Problem(SQUARE, a, source, reaction=1e-8), 1 / 32, backend)
    for space in (*both(fine), pum.multiscale_space(fine)):
        u = space.solve()
        assert (fine.mass @ u.values).sum() == pytest.approx(1e8, rel=1e-7)
        drop = u([[0, 0.5]]) - u([[1, 0.5]])
        assert drop == pytest.approx((1 + 1 / contrast) / np.pi**2, rel=0.02)


@pytest.mark.parametrize("exponent", [-8, -4, 0, 4, 8])
def test_a_boundary_layer_of_any_width(exponent):
    m = 10 ** (exponent / 2)
    x = np.union1d(np.linspace(0, 1, 200), np.linspace(0, min(1, 12 / m), 400))
    mesh = pum.Mesh(x[:, None], np.column_stack([np.arange(len(x) - 1), np.arange(1, len(x))]))
    fine = pum.discretize(Problem(mesh, 1.0, m**2, {"xmin": Dirichlet(0)}, reaction=m**2))
    for space in both(fine):
        u = space.solve()
        assert u.flux("xmin") == pytest.approx(-m * math.tanh(m), rel=1e-4)
        assert u.errors(fine.solve()).energy <= 1e-3


@pytest.mark.parametrize("backend", BACKENDS)
def test_a_convecting_slab_cools_and_rings_by_its_first_mode(backend):
    a, rho, c, biot = 2.0, 5.0, 3.0, 1.5
    root = brentq(lambda z: z * math.tan(z) - biot, 0.1, 1.5)
    rate = (a * root**2 + c) / rho
    problem = Problem(LINE, a, 0.0, {"xmax": Robin(a * biot)}, reaction=c, capacity=rho)

    def mode(x):
        return np.cos(root * x[:, 0])

    for space in both(pum.discretize(problem, 1 / 400, backend)):
        values, (first,) = pum.eigenpairs(space, 1)
        assert values[0] == pytest.approx(rate, rel=1e-4)
        assert rho * first.values @ space.fine.mass @ first.values == pytest.approx(1)
        for options in ({}, {"dt": 0.01}):
            cooled = pum.heat(space, [0, 0.7], mode, **options)[-1]
            assert cooled([[0]]) == pytest.approx(math.exp(-0.7 * rate), rel=2e-3)
            lost = a * biot * math.cos(root) * math.exp(-0.7 * rate)
            assert cooled.flux("xmax") == pytest.approx(-lost, rel=2e-3)
            rung = pum.wave(space, [0, 0.7], mode, **options)[-1]
            assert rung([[0]]) == pytest.approx(math.cos(0.7 * rate**0.5), rel=2e-3)


def test_an_insulated_body_settles_at_the_mean_weighted_by_capacity():
    capacity = pum.Raster([[1.0], [9.0]], SQUARE)
    fine = pum.discretize(Problem(SQUARE, ROUGH, capacity=capacity))
    for space in both(fine, 0.01):
        last = pum.heat(space, [0, 1e3], fine.nodes[:, 0])[-1]
        np.testing.assert_allclose(last.values, (0.25 + 9 * 0.75) / 10, rtol=1e-9)
        values, modes = pum.eigenpairs(space, 2)
        assert values[0] == 0
        np.testing.assert_allclose(modes[0].values, 5**-0.5)


@given(
    exponent=st.integers(-8, 8),
    backend=st.sampled_from(BACKENDS),
    side=st.sampled_from([None, Dirichlet(1.0), Robin(lambda x: 4 * x[:, 1], np.ones(()))]),
)
def test_tolerance_and_estimate_hold_for_any_reaction(exponent, backend, side):
    a, c = pum.Raster(ROUGH.values[:20, :20], SQUARE), 10.0**exponent
    boundary = side and {"xmin": side}
    problem = Problem(SQUARE, a, lambda x: x[:, 0], boundary, reaction=lambda x: c * x[:, 1])
    fine = pum.discretize(problem, backend=backend)
    u = pum.multiscale_space(fine, tol=0.01).solve()
    error = u.errors(fine.solve()).energy
    assert error <= 0.01 and u.estimate() == pytest.approx(error, rel=0.15, abs=1e-7)


@pytest.mark.parametrize("rule", [pum.Layers(1), pum.Distance(math.inf)], ids=repr)
@pytest.mark.parametrize("reaction", [0.0, 1e-8, 50.0])
def test_against_the_plain_engine(reaction, rule):
    boundary = {"xmin": Robin(reaction / 7 + 1e-9), "ymax": Robin(0.0, 3.0)}
    fine = pum.discretize(Problem(SQUARE, ROUGH, 1.0, boundary, reaction=reaction))
    space = pum.multiscale_space(fine, pum.Hats(SQUARE.mesh(4)), patches=rule)
    basis, _ = plain_engine.build(plain_engine.inputs_of(space))
    assert abs(space.basis - basis[:, :-1]).max() < 1e-8


def test_updating_and_saving(tmp_path):
    def build(a):
        boundary = {"xmin": Robin(2.0, lambda x: x[:, 1]), "xmax": Dirichlet(0)}
        problem = Problem(SQUARE, a, 1.0, boundary, reaction=ROUGH, capacity=lambda x: 1 + x[:, 0])
        return pum.multiscale_space(pum.discretize(problem, 1 / 32), pum.Hats(SQUARE.mesh(5)))

    fresh, updated = build(ROUGH), build(1.0).updated(ROUGH)
    fresh.save(tmp_path / "space.pum")
    for space in (updated, pum.load(tmp_path / "space.pum")):
        assert max(space.solve().errors(fresh.solve())) < 1e-9
        assert space.solve().flux("xmin") == pytest.approx(fresh.solve().flux("xmin"))
        assert pum.eigenpairs(space, 3)[0] == pytest.approx(pum.eigenpairs(fresh, 3)[0])


def test_a_backend_with_a_reaction_of_its_own():
    class Reacting(pum.Backend):
        def elements(self, mesh):
            elements = P1().elements(mesh)
            plain = elements.stiffness
            elements.stiffness = lambda cells, a: plain(cells, a) + 30 * elements.mass(cells)
            return elements

    exact = pum.discretize(Problem(SQUARE, ROUGH, 1.0, reaction=30.0)).solve()
    for space in both(pum.discretize(Problem(SQUARE, ROUGH, 1.0), backend=Reacting())):
        assert space.solve().errors(exact).energy <= 1e-3


def test_fields_by_region_and_with_holes():
    grid = SQUARE.mesh(4)
    left = grid.centroids[:, 0] < 0.5
    regions = {"left": np.flatnonzero(left), "right": np.flatnonzero(~left)}
    mesh = pum.Mesh(grid.points, grid.cells, regions=regions)
    fine = pum.discretize(Problem(mesh, 1.0, reaction={"left": 0, "right": 6}))
    assert fine.stiffness.sum() == pytest.approx(3)
    holed = np.array([[1.0, 0], [1, 1]])
    fine = pum.discretize(Problem(SQUARE, pum.Raster(holed, SQUARE), capacity=4 * holed), 1 / 4)
    assert pum.eigenpairs(fine, 1)[1][0].values == pytest.approx(3**-0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reaction": -1}, "reaction is -1"),
        ({"reaction": np.nan}, "finite"),
        ({"reaction": lambda x: x[:, 0] - 0.5}, r"reaction is -0.\d+ in the cell at"),
        ({"reaction": np.ones((4, 4, 2))}, "tensors"),
        ({"reaction": {"a": 1}}, "no regions"),
        ({"capacity": 0}, "capacity is 0"),
        ({"capacity": np.eye(4)}, "capacity is 0 in the cell at"),
        ({"boundary": {"xmin": Robin(lambda x: x[:, 1] - 0.5)}}, "transfer on 'xmin' is -"),
    ],
)
def test_bad_terms_are_refused(options, message):
    with pytest.raises(pum.InputError, match=message):
        pum.discretize(Problem(SQUARE, 1.0, **options), 1 / 4)


@pytest.mark.parametrize("arguments", [(-1,), (np.inf,), (1, np.nan), ("2",)])
def test_a_bad_robin_condition_is_refused(arguments):
    with pytest.raises(pum.InputError, match="Robin"):
        Robin(*arguments)
