import math

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.integrate import quad

import meshfree_pum as pum
from meshfree_pum.analyses.signals import moments

pytestmark = pytest.mark.usefixtures("always_krylov")
FIXED = {"all": pum.Dirichlet(0.0)}


def string(cells, boundary=FIXED):
    return pum.discretize(pum.Problem(pum.Box([0], [1]), 1.0, 0.0, boundary), 1 / cells)


def sine(x):
    return np.sin(np.pi * x[:, 0])


def bump(x):
    return np.exp(-(((x - 0.5) / 0.15) ** 2).sum(axis=1))


@pytest.mark.parametrize("cells", [300, 1000])
def test_a_standing_wave_keeps_its_phase_for_ten_periods(cells):
    states = pum.wave(string(cells), [0, 0.3, 7.77, 20.2], sine, lambda x: 2 * np.pi * sine(x))
    exact = np.cos(np.pi * states.times) + 2 * np.sin(np.pi * states.times)
    assert [u([[0.5]])[0] for u in states] == pytest.approx(exact, abs=1e-3)
    assert [u.flux("xmin") for u in states] == pytest.approx(-np.pi * exact, abs=3e-3)


@pytest.mark.parametrize("dt", [None, 5e-4])
def test_a_pulse_splits_and_travels(dt):
    def pulse(x):
        return np.exp(-(((x[:, 0] - 0.5) / 0.04) ** 2))

    u = pum.wave(string(2000), [0, 0.3], pulse, dt=dt)[-1]
    assert u.errors(lambda x: (pulse(x - 0.3) + pulse(x + 0.3)) / 2).l2 < 2e-3


@pytest.mark.filterwarnings("ignore:The space cannot carry")
def test_steps_keep_the_energy(space):
    # The midpoint rule's energy can be written with the states alone, at the half steps.
    dt, fine, steady = 0.05, space.fine, space.solve()
    states = pum.wave(space, dt * np.arange(400), bump, 1.0, dt=dt)
    u = np.array([state.values - steady.values for state in states])
    speed, mean = np.diff(u, axis=0) / dt, (u[1:] + u[:-1]) / 2
    energy = (speed @ fine.mass * speed + mean @ fine.stiffness * mean).sum(axis=1)
    assert energy == pytest.approx(energy[0], rel=1e-9)


@pytest.mark.filterwarnings("ignore::meshfree_pum.AccuracyWarning")
def test_the_default_keeps_the_energy(space):
    gap, fine, steady = 1e-6, space.fine, space.solve()
    times = np.add.outer([0, 0.4, 1.7], [0, gap]).ravel()
    u = np.array([state.values - steady.values for state in pum.wave(space, times, bump, 1.0)])
    speed, mean = (u[1::2] - u[::2]) / gap, (u[1::2] + u[::2]) / 2
    energy = (speed @ fine.mass * speed + mean @ fine.stiffness * mean).sum(axis=1)
    assert energy == pytest.approx(energy[0], rel=1e-6)


@pytest.mark.filterwarnings("ignore:The space cannot carry")
def test_steps_are_of_second_order(space):
    mode = pum.eigenpairs(space, 1)[1][0]
    data = space.solve(0.0), mode, [(mode, lambda t: math.sin(3 * t))]
    exact = pum.wave(space, [0, 0.4, 1], *data)
    errors = [
        pum.wave(space, exact.times, *data, dt=dt)[-1].errors(exact[-1]).l2
        for dt in (0.04, 0.02, 0.01)
    ]
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("cells", [300, 1000])
def test_resonance_grows_in_proportion_to_time(cells):
    source = [(sine, lambda t: math.cos(np.pi * t))]
    u = pum.wave(string(cells), [0, 10.5], source=source)[-1]
    assert u([[0.5]]) == pytest.approx(10.5 / (2 * np.pi), rel=1e-4)


@pytest.mark.parametrize("cells", [10, 500])
@pytest.mark.parametrize("dt", [None, 0.01])
def test_a_free_body_accelerates(cells, dt):
    free = string(cells, None)
    assert pum.wave(free, [1, 4], 1, 2, 4, dt=dt)[-1].values == pytest.approx(1 + 6 + 18)
    pushed = pum.wave(free, [0, 3], source=[(6, lambda t: t)], dt=dt)[-1]
    assert pushed.values == pytest.approx(27, rel=1e-5)


def test_too_many_modes_are_reported(monkeypatch):
    monkeypatch.setattr("meshfree_pum.analyses.exact._MOST_ENTRIES", 0)
    noise = pum.Raster(np.random.default_rng(0).normal(size=1000), pum.Box([0], [1]))
    with pytest.warns(pum.AccuracyWarning, match="excite more modes"):
        pum.wave(string(1000), [0, 3.3], noise)


def test_a_modest_space_follows_rough_data_with_all_its_modes(monkeypatch):
    monkeypatch.undo()
    fine = string(500)
    values, modes = pum.eigenpairs(fine, 499)
    shapes = np.array(modes)
    states = pum.wave(fine, [0, 3.3], 1.0)
    amplitudes = shapes @ fine.mass @ states[0].values * np.cos(values**0.5 * 3.3)
    assert states[1].values == pytest.approx(amplitudes @ shapes, abs=1e-6)


@given(st.floats(-12, 1.5), st.sampled_from([-1, 1j]), st.integers(0, 4))
def test_moments_are_their_integrals(power, direction, k):
    z = direction * 10.0**power
    exact = quad(lambda s: np.exp(z * (1 - s)) * s**k, 0, 1, complex_func=True)[0]
    value = moments(np.array([z]), 5)[k, 0]
    assert (value.real, value.imag) == pytest.approx((exact.real, exact.imag), rel=1e-9, abs=0)
