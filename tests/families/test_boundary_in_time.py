"""`heat` and `wave` with boundary values that vary in time."""

import math
import warnings

import numpy as np
import pytest

import meshfree_pum as pum
from meshfree_pum import Dirichlet, Flux, InputError, Robin

ROD, SQUARE = pum.Box([0], [1]), pum.Box([0, 0], [1, 1])
X = np.array([[0.125], [0.375], [0.875]])
SIDES = ["xmin", "xmax", "ymin", "ymax"]


def rod(backend, coarse, right=None):
    problem = pum.Problem(ROD, 1.0, 0.0, {"xmin": Dirichlet(7.0), "xmax": right or Flux(0.0)})
    fine = pum.discretize(problem, 1 / (36 if backend == "skfem-p2" else 444), backend)
    return pum.multiscale_space(fine, pum.Hats(ROD.mesh(18))) if coarse else fine


@pytest.mark.parametrize("options", [{}, {"dt": 0.002}, {"tol": 1e-5}], ids=str)
@pytest.mark.parametrize("coarse", [False, True])
@pytest.mark.parametrize("backend", ["skfem-p2", "fv"])
def test_heat_against_a_closed_form(backend, coarse, options):
    """u = exp(t + x), for which u_x = 2 (1.5 u − u)."""
    boundary = {"xmin": [(1.0, math.exp)], "xmax": [(1.5 * math.e, math.exp)]}
    space, times = rod(backend, coarse, Robin(2.0)), [0, 0.2, 0.5]
    states = pum.heat(space, times, lambda x: np.exp(x[:, 0]), boundary=boundary, **options)
    for t, u in zip(times[1:], states[1:], strict=True):
        assert u(X) == pytest.approx(np.exp(t + X[:, 0]), rel=1e-3)
        assert [u.flux("xmin"), u.flux("xmax")] == pytest.approx(
            [-math.exp(t), math.exp(t + 1)], rel=1e-3
        )


@pytest.mark.parametrize("options", [{}, {"dt": 0.002}], ids=str)
@pytest.mark.parametrize("coarse", [False, True])
def test_a_travelling_wave(coarse, options):
    """u = sin(2 (t − x)), driven by its value at one end and its slope at the other."""
    boundary = {
        "xmin": [(1.0, lambda t: math.sin(2 * t))],
        "xmax": [(-2.0, lambda t: math.cos(2 * t - 2))],
    }
    start = (lambda x: np.sin(-2 * x[:, 0]), lambda x: 2 * np.cos(2 * x[:, 0]))
    u = pum.wave(rod("skfem-p2", coarse), [0, 1.3], *start, boundary=boundary, **options)[-1]
    assert u(X) == pytest.approx(np.sin(2 * (1.3 - X[:, 0])), abs=2e-3)
    assert u.flux("xmin") == pytest.approx(2 * math.cos(2.6), abs=0.02)


def test_a_jump_starts_the_same_run_later():
    space = rod("skfem-p2", False)
    late = pum.heat(space, [0, 1, 1.05], boundary={"xmin": [(2.0, lambda t: t > 1)]})
    expected = pum.heat(space, [0, 0.05], boundary={"xmin": 2.0})[-1]
    assert [abs(late[1].values).max(), late[1].flux("xmin")] == pytest.approx([0, 0], abs=1e-5)
    assert late[2](X) == pytest.approx(expected(X), abs=0.01)


@pytest.mark.parametrize("run", [pum.heat, pum.wave])
def test_constant_values_give_the_restated_problem(case, run):
    values = case.numbers | {"xmin": case.functions["xmin"]}
    boundary = values | {side: [(values[side], lambda t: 0.5)] * 2 for side in SIDES[:3]}
    states = run(case.space().fine, [0, 0.3], boundary=boundary)
    for u, exact in zip(states, run(case.make(values), [0, 0.3]), strict=True):
        assert u.values == pytest.approx(exact.values, abs=2e-3)
        if run is pum.heat:
            assert u.flux("xmin") == pytest.approx(exact.flux("xmin"), rel=1e-3)


def test_a_space_and_a_member_follow_the_fine_run(case):
    boundary = {side: [(case.numbers[side], math.sin)] for side in SIDES}
    space, times = case.space(), [0, 1, 2]
    zones = pum.Shepard.covering(space.fine.mesh.bounds, case.points(3))
    for each in space, space.parametrized(zones)([0.8, 1.0, 1.3]):
        source = [(None, math.cos)]
        u, exact = (pum.heat(s, times, 0, source, boundary=boundary)[-1] for s in (each, each.fine))
        error = u.errors(exact).l2
        assert error < 0.02
        assert u.estimate() == pytest.approx(error, rel=0.5, abs=1e-5)
        assert u.flux("xmin") == pytest.approx(exact.flux("xmin"), rel=0.03, abs=0.02)


def test_a_member_settles_on_its_own_steady_state(case_named):
    family = case_named("grid").space().parametrized(pum.Hats(SQUARE.mesh(1)))
    space = family([0.6, 1.5, 2.0, 0.9])
    u, exact = pum.heat(space, [0, 100])[-1], space.fine.solve()
    assert u.errors(exact).l2 < 0.01
    assert u.flux("xmin") == pytest.approx(exact.flux("xmin"), rel=0.01)


@pytest.mark.parametrize(("frequency", "warns"), [(3, False), (3000, True)])
def test_a_skin_that_is_too_thin_for_the_space_is_reported(frequency, warns):
    fine = rod("grid", False)
    space = pum.multiscale_space(fine, pum.Hats(ROD.mesh(6)))
    times = np.linspace(0, 10 / frequency, 5)
    boundary = {"xmin": [(1.0, lambda t: math.sin(frequency * t))]}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        u = pum.heat(space, times, boundary=boundary)[-1]
    error = u.errors(pum.heat(fine, times, boundary=boundary)[-1]).l2
    assert bool(caught) == warns
    assert error > 0.1 if warns else error < 0.02


@pytest.mark.parametrize(
    ("boundary", "message"),
    [
        ({"xmin": (1.0, math.sin)}, "list of pairs"),
        ({"xmin": [(1.0, 2.0)]}, "list of pairs"),
        ({"xmin": [(1.0, lambda t: math.nan)]}, r"boundary\['xmin'\]\[0\]'s function of time"),
        ({"xmin": math.sin}, "points"),
        ({"all": [(1.0, math.sin)]}, "no condition"),
        ([(1.0, math.sin)], "Give a dict"),
    ],
)
def test_bad_values_are_refused(boundary, message):
    with pytest.raises(InputError, match=message):
        pum.heat(rod("grid", False), [0, 1], boundary=boundary)
