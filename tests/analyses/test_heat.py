import math
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import linalg

import meshfree_pum as pum
from meshfree_pum.analyses.pencil import Pencil

pytestmark = pytest.mark.usefixtures("always_krylov")
LINE, SQUARE = pum.Box([0], [1]), pum.Box((0, 0), (1, 1))
COLD = {"all": pum.Dirichlet(0.0)}


def line(cells, boundary=None, source=0.0):
    return pum.discretize(pum.Problem(LINE, 1.0, source, boundary), 1 / cells)


def sine(x):
    return np.sin(np.pi * x).prod(axis=1)


def total(u):
    return (u.space.fine.mass @ u.values).sum()


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
def test_a_mode_decays_at_its_rate_however_far(backend):
    fine = pum.discretize(pum.Problem(SQUARE, 1.0, 0.0, COLD), 1 / 32, backend)
    times = [0, 1e-7, 0.01, 0.5]
    for t, u in zip(times, pum.heat(fine, times, sine), strict=True):
        exact = math.exp(-2 * np.pi**2 * t) * sine(fine.nodes)
        assert abs(u.values - exact).max() <= (2e-3 + 0.04 * t) * exact.max()


@pytest.mark.parametrize("contrast", [1, 1e6])
def test_rough_data_follow_the_matrix_exponential(contrast):
    random = np.random.default_rng(0)
    values = np.where(random.random((22, 22)) < 0.3, contrast, 1.0)
    fine = pum.discretize(pum.Problem(SQUARE, pum.Raster(values, SQUARE)))
    times = np.array([0, 1e-9, 1e-6, 1e-4, 1.1e-4, 0.02, 1.0])
    states = pum.heat(fine, times, pum.Raster(random.random((22, 22)), SQUARE))
    rates, modes = linalg.eigh(fine.stiffness.toarray(), fine.mass.toarray())
    rates[0] = 0
    start = modes.T @ fine.mass @ states[0].values
    for t, u in zip(times, states, strict=True):
        assert abs(u.values - modes @ (np.exp(-rates * t) * start)).max() < 3e-5


@pytest.mark.parametrize("dt", [None, 1e11])
def test_the_end_is_the_steady_solution(space, dt):
    last, steady = pum.heat(space, [0, 1e12], -3.0, dt=dt)[-1], space.solve()
    assert last.errors(steady).energy < 1e-7
    assert last.flux("xmin") == pytest.approx(steady.flux("xmin"), rel=1e-7)
    assert pum.heat(space, [0, 0.01], steady)[-1].errors(steady).energy < 1e-7


def test_steps_are_of_second_order(space):
    source = [(1.0, lambda t: math.sin(9 * t)), (pum.Wells([[0.6, 0.3]], [1]), math.cos)]
    exact = pum.heat(space, [1, 1.1, 1.4], 0.5, source)
    errors = [
        pum.heat(space, exact.times, 0.5, source, dt=dt)[-1].errors(exact[-1]).l2
        for dt in (0.02, 0.01, 0.005)
    ]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("cells", [100, 1000])
@pytest.mark.parametrize("dt", [None, 0.002])
def test_a_sudden_boundary_value_does_not_ring(cells, dt):
    fine = line(cells, {"xmin": pum.Dirichlet(1.0)})
    x = fine.nodes[:, 0]
    states = pum.heat(fine, np.arange(6) * 0.002, dt=dt)
    assert np.array_equal(states[0].values, x == 0)
    for t, u in zip(states.times[1:], states[1:], strict=True):
        assert np.diff(u.values[np.argsort(x)]).max() < 1e-5
        assert u.values == pytest.approx([math.erfc(s / 2 / t**0.5) for s in x], abs=6e-3)
        assert u.flux("xmin") == pytest.approx((np.pi * t) ** -0.5, rel=0.05)


@pytest.mark.parametrize("dt", [None, 1e-4])
def test_the_fluxes_and_the_source_add_up_to_the_gain(rough, dt):
    for name, slack in [("small", 1e-4), ("large", 1e-4), ("multiscale", 0.02)]:
        source = [(2.0, lambda t: 30 * t)]
        before, now, after = pum.heat(rough[name], [0, 0.0999, 0.1, 0.1001], 0, source, dt=dt)[1:]
        gain = (total(after) - total(before)) / 2e-4
        assert now.flux("all") + 6 == pytest.approx(gain, rel=slack)


@pytest.mark.parametrize("pixels", [9, 27])
@pytest.mark.parametrize("dt", [None, 1e17])
def test_each_floating_piece_keeps_its_own_heat(pixels, dt):
    values = np.ones((pixels, pixels))
    values[pixels // 3] = 0
    fine = pum.discretize(pum.Problem(SQUARE, pum.Raster(values, SQUARE)))
    left = fine.nodes[:, 0] < 1 / 3 + 1e-9
    for space in (fine, pum.multiscale_space(fine)):
        last = pum.heat(space, [0, 1e18], lambda x: x[:, 0], dt=dt)[-1]
        assert last.values == pytest.approx(np.where(left, 1 / 6, 2 / 3 + 0.5 / pixels), rel=1e-8)
        fed = pum.heat(space, [0, 1e18], source=pum.Wells([[0.1, 0.5]], [1e-18]), dt=dt)[-1]
        assert fed.values == pytest.approx(3.0 * left, abs=1e-8)


def test_quadrature_error_does_not_feed_a_balanced_problem():
    fine = line(50, source=lambda x: (x[:, 0] < 0.313) - 0.313)
    assert pum.heat(fine, [0, 1e9])[-1].errors(fine.solve()).l2 < 1e-6


@pytest.mark.parametrize("cells", [20, 500])
@pytest.mark.parametrize(
    ("signal", "integral"),
    [
        (lambda t: math.exp(-(((t - 0.6137) / 2e-4) ** 2)), 2e-4 * math.sqrt(math.pi)),
        (lambda t: 0.3 < t <= 0.301, 1e-3),
        (lambda t: math.sin(2 * np.pi * 1024 * t) ** 2, 0.5),
        (lambda t: math.sqrt(1 - t), 2 / 3),
    ],
)
def test_quick_sources_are_noticed(cells, signal, integral):
    source = [(pum.Wells([[0.3]], [1.0]), signal)]
    assert total(pum.heat(line(cells), [0, 1], 0, source)[-1]) == pytest.approx(integral, rel=1e-5)


@pytest.mark.parametrize("omega", [0.1, 40.0, 3000.0])
def test_a_driven_mode_has_its_closed_form(omega):
    fine, rate = line(500, COLD), np.pi**2
    states = pum.heat(fine, [0, 0.013, 0.4, 1], source=[(sine, lambda t: math.cos(omega * t))])
    t = states.times
    exact = ((np.exp(1j * omega * t) - np.exp(-rate * t)) / (rate + 1j * omega)).real
    assert [u([[0.5]])[0] for u in states] == pytest.approx(exact, abs=2e-5 * abs(exact).max())


def test_noise_in_time_is_reported(monkeypatch):
    monkeypatch.setattr("meshfree_pum.analyses.signals._MOST_PANELS", 2000)
    random = np.random.default_rng(0)
    with pytest.warns(pum.AccuracyWarning, match="varies too quickly"):
        pum.heat(line(4), [0, 1], source=[(1.0, lambda t: random.random())])


def test_uneven_times_cost_few_factorisations(rough, monkeypatch):
    shifts, shifted = [], Pencil.shifted
    monkeypatch.setattr(Pencil, "shifted", lambda p, tau: shifts.append(tau) or shifted(p, tau))
    pum.heat(rough["large"], np.append(0, np.geomspace(1e-9, 1e6, 200)))
    assert len(shifts) <= 2
    shifts.clear()
    pum.heat(rough["large"], 1e6 + np.linspace(0, 0.3, 31), dt=0.01)
    assert len(shifts) == 2


@given(
    length=st.sampled_from([1e-6, 1e3]),
    a=st.sampled_from([1e-15, 1e9]),
    size=st.sampled_from([1e-20, 1e20]),
    cells=st.sampled_from([30, 450]),
    dt=st.sampled_from([None, 0.01]),
    run=st.sampled_from([pum.heat, pum.wave]),
)
def test_units_do_not_matter(length, a, size, cells, dt, run):
    def last(length, a, size):
        start, unit = 6e3 * length, (length**2 / a) ** (1 if run is pum.heat else 0.5)
        box = pum.Box([start], [start + length])
        fine = pum.discretize(pum.Problem(box, a, 0, {"xmin": pum.Dirichlet(size)}), length / cells)
        states = run(
            fine,
            [0, 0.1 * unit],
            lambda x: size * np.cos(np.pi * (x[:, 0] - start) / length),
            source=[(size * a / length**2, lambda t: math.sin(20 * t / unit))],
            dt=dt and dt * unit,
        )
        return states[-1].values / size

    assert last(length, a, size) == pytest.approx(last(1, 1, 1), abs=1e-5)


def test_the_multiscale_space_follows_the_fine_one_on_the_arc():
    fine = pum.discretize(pum.gallery.arc(), 1 / 96)
    space = pum.multiscale_space(fine)
    for initial in (0.0, lambda x: 1.0 * (x[:, 0] < 0.4)):
        coarse, reference = (pum.heat(s, [0, 0.2], initial)[-1] for s in (space, fine))
        assert "values" not in vars(coarse)
        assert coarse.errors(reference).l2 < 0.02
        assert total(coarse) == pytest.approx(total(reference), abs=1e-9)


def test_a_run_continues_from_a_state_of_any_space(rough, space):
    whole = pum.heat(space, [0, 0.05, 0.1])
    assert pum.heat(space, [0.05, 0.1], whole[1])[-1].errors(whole[-1]).l2 < 1e-5
    for other in rough.values():
        assert pum.heat(other, [0.05, 0.1], whole[1])[-1].errors(whole[-1]).l2 < 0.03


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
def test_a_raster_keeps_its_bounds_and_its_total(backend):
    values = 1.0 * (np.random.default_rng(0).random((4, 4)) < 0.5)
    fine = pum.discretize(pum.Problem(SQUARE, 1.0), 1 / 8, backend)
    (u,) = pum.heat(fine, [0], pum.Raster(values, SQUARE))
    assert -1e-14 <= u.values.min() <= u.values.max() <= 1 + 1e-14
    assert total(u) == pytest.approx(values.mean())


def test_the_result_is_a_read_only_sequence(tmp_path):
    times = np.array([0.0, 0.5, 2.0])
    states = pum.heat(line(4, source=1.0), times)
    times[1] = 7
    assert [total(u) for u in reversed(states)] == pytest.approx([2, 0.5, 0])
    assert states[1:].times.tolist() == [0.5, 2]
    assert "3 states from t = 0 to 2" in repr(states)
    with pytest.raises(TypeError):
        states[0] = states[1]
    with pytest.raises(ValueError, match="read-only"):
        states.times[0] = 1
    states.write(tmp_path / "run.pvd")
    listed = list(ElementTree.parse(tmp_path / "run.pvd").iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in listed] == [0, 0.5, 2]
    assert all((tmp_path / entry.get("file")).exists() for entry in listed)


@pytest.mark.parametrize("run", [pum.heat, pum.wave])
@pytest.mark.parametrize("dt", [None, 0.5])
def test_spaces_with_nothing_to_do(run, dt):
    fixed = line(1, {"all": pum.Dirichlet(2.0)})
    assert run(fixed, [0, 1], dt=dt)[-1].values.tolist() == [2, 2]
    assert not run(line(500), [0, 1], source=[], dt=dt)[-1].values.any()
    assert run(line(500), [0, 1], 3.0, dt=dt)[-1].values == pytest.approx(3)
    assert run(line(500), [5], sine, source=[(1, abs)], dt=dt)[0]([[0.5]]) == pytest.approx(1)


@pytest.mark.parametrize("run", [pum.heat, pum.wave])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"space": pum.gallery.arc()}, "needs a space"),
        ({"times": 1.0}, "list of finite times"),
        ({"times": []}, "list of finite times"),
        ({"times": [0, np.nan]}, "list of finite times"),
        ({"times": [0, 2, 1]}, "must increase"),
        ({"dt": 0}, "positive time step"),
        ({"dt": "1"}, "positive time step"),
        ({"dt": 1e-300}, "longer step"),
        ({"initial": np.zeros(6)}, "initial state must be"),
        ({"initial": lambda x: x[:, 0] * np.nan}, "initial state is nan"),
        ({"initial": pum.Raster([1.0], pum.Box([0], [0.5]))}, "does not cover"),
        ({"source": (1.0, math.sin)}, "list of pairs"),
        ({"source": [(1.0, 2.0)]}, "list of pairs"),
        ({"source": [(1.0, lambda t: np.inf)]}, "is inf at t = 0"),
        ({"source": [(1.0, lambda t: [t, t])]}, "one number"),
        ({"source": [(1.0, lambda t: 1 / t)]}, "failed"),
        ({"source": pum.Wells([[2.0]], [1])}, "cannot be placed"),
    ],
)
def test_bad_input_is_refused(run, arguments, message):
    with pytest.raises(pum.InputError, match=message):
        run(**{"space": line(4), "times": [0, 1], **arguments})
