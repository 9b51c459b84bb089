"""Warnings, `tol` and `estimate` of the analyses, against the fine matrices' own eigenvectors."""

import math
import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import linalg

import meshfree_pum as pum
from meshfree_pum.analyses.signals import resolve
from meshfree_pum.runtime.memory import MemoryRefusal

BOX = pum.Box((0, 0), (1, 1))
SIDES = {"xmin": pum.Dirichlet(0.0), "xmax": pum.Dirichlet(0.0)}
KINDS = ["plain", "floating", "robin", "capacity", "vector"]


def bump(x):
    return np.exp(-((x - [0.48, 0.52]) ** 2).sum(axis=1) / 0.15**2)


def spot(pixels, value, width):
    values, middle = np.ones((pixels, pixels)), slice((pixels - width) // 2, (pixels + width) // 2)
    values[middle, middle] = value
    return pum.Raster(values, BOX)


def hats(fine, cells=4):
    return pum.multiscale_space(fine, pum.Hats(BOX.mesh(cells)), patches=pum.Layers(3))


@cache
def spotted(kind):
    """A space that lacks the slow modes of an inclusion."""
    a = spot(24, 1e-4, 4)
    if kind == "vector":
        return hats(pum.discretize(pum.Elasticity(BOX, spot(16, 1e-4, 4), 0.3)))
    problem = {
        "plain": pum.Problem(BOX, a, 1.0, SIDES),
        "floating": pum.Problem(BOX, a),
        "robin": pum.Problem(BOX, a, 1.0, {"all": pum.Robin(3.0, 0.1)}, reaction=0.05),
        "capacity": pum.Problem(BOX, spot(24, 0.01, 4), 1.0, SIDES, capacity=spot(24, 100, 4)),
    }[kind]
    return hats(pum.discretize(problem, backend="grid"))


@cache
def spectrum(fine):
    free = np.flatnonzero(~fine.operator.fixed)
    k, m = (x.toarray()[free][:, free] for x in (fine.stiffness, fine.operator.capacity_matrix))
    values, found = linalg.eigh(k, m)
    vectors = np.zeros((fine.dim, len(free)))
    vectors[free] = found
    return np.where(values < 1e-9, 0.0, values), vectors


def exact_run(run, fine, times, initial, load, omega):
    """From rest, under `load` · cos ωt and the Robin data."""
    (values, vectors), t = spectrum(fine), np.array(times)[:, None]
    a, b = initial @ fine.operator.capacity_matrix @ vectors, load @ vectors
    steady = fine.system.boundary_load @ vectors / np.where(values > 0, values, 1)
    if run is pum.heat:
        free, gain = np.exp(-values * t), b / (values + 1j * omega)
    else:
        free, gain = np.cos(values**0.5 * t), b / (values - omega**2)
    return (
        steady + (a - steady) * free + (gain * (np.exp(1j * omega * t) - free)).real
    ) @ vectors.T


def sizes(fine, rows):
    return np.sqrt((rows @ fine.mass * rows).sum(axis=1))


def driven(run, space, initial=bump, **options):
    """A run, the L² errors of its states, and the norms of the true ones."""
    fine, times = space.fine, [0, 0.03, 0.4, 1.5]
    start, load = (
        initial(fine.operator.nodes) * ~fine.operator.fixed,
        fine.mass @ fine.operator.nodes[:, 0],
    )
    states = run(space, times, start, source=[(load, lambda t: math.cos(7 * t))], **options)
    exact = exact_run(run, fine, times, start, load, 7)
    ours = np.array([u.values.ravel() for u in states])
    return states, sizes(fine, ours - exact), sizes(fine, exact)


@pytest.fixture
def never_dense(always_krylov, monkeypatch):
    monkeypatch.setattr("meshfree_pum.analyses.tolerance._MOST_VECTORS", {1: 120, 2: 120})


@pytest.mark.parametrize("kind", KINDS)
def test_skipped_eigenvalues_are_reported_measured_and_found(kind):
    space = spotted(kind)
    exact = spectrum(space.fine)[0][:7]
    with pytest.warns(pum.AccuracyWarning, match="cannot carry these eigenpairs"):
        values, modes = pum.eigenpairs(space, 7)
    errors = (values - exact) / np.where(exact > 0, exact, 1)
    assert errors.max() > 0.1
    assert [u.estimate() for u in modes] == pytest.approx(errors, rel=1e-4, abs=0)
    values, modes = pum.eigenpairs(space, 7, tol=1e-3)
    assert values == pytest.approx(exact, rel=1e-3, abs=0)
    assert max(u.estimate() for u in modes) < 1e-3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("run", [pum.heat, pum.wave])
def test_a_run_that_the_space_cannot_carry_is_reported_measured_and_mended(kind, run):
    with pytest.warns(pum.AccuracyWarning, match="cannot carry this run"):
        states, errors, norms = driven(run, spotted(kind))
    assert errors.max() > 0.1 * norms.max()
    assert [u.estimate() for u in states] == pytest.approx(errors / norms, rel=0.4, abs=1e-9)
    assert states[2:][1].estimate() == states[3].estimate()
    _, errors, norms = driven(run, spotted(kind), tol=1e-3)
    assert errors.max() < 1e-3 * norms.max()


@pytest.mark.parametrize(("run", "tol"), [(pum.heat, 1e-7), (pum.wave, 1e-2), (pum.wave, 1e-5)])
def test_rough_data_meet_the_tolerance(never_dense, run, tol):
    def noise(x):
        return np.random.default_rng(0).normal(size=len(x))

    states, errors, norms = driven(run, spotted("robin"), noise, tol=tol)
    assert errors.max() < tol * norms.max()
    assert states.times.tolist() == [0, 0.03, 0.4, 1.5]


@pytest.mark.parametrize("dt", [None, 0.01])
@pytest.mark.parametrize("large", [False, True])
def test_the_warning_follows_the_drift_of_a_wave(dt, large, monkeypatch):
    if large:
        monkeypatch.setattr("meshfree_pum.analyses.pencil.Pencil.is_small", False)
    fine = pum.discretize(pum.Problem(BOX, spot(24, 1, 4), 0.0, SIDES), backend="grid")
    space, start, seen = hats(fine, 6), np.sin(2 * np.pi * fine.nodes[:, 0]), set()
    for end in (0.02, 0.25, 4.25, 30.25):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            states = pum.wave(space, [0, end], start, dt=dt and dt * max(1, end / 4))
        exact = np.array(pum.wave(fine, [0, end], start, dt=dt and dt * max(1, end / 4)))
        errors, norms = sizes(fine, np.array(states) - exact), sizes(fine, exact)
        assert errors.max() > 0.02 * norms.max() if caught else errors.max() < 0.1 * norms.max()
        assert states[1].estimate() == pytest.approx(errors[1] / norms[1], rel=0.4)
        seen.add(bool(caught))
    assert seen == {False, True}


def test_heat_starts_from_the_given_state_and_may_forget_it():
    fine = pum.discretize(pum.Problem(BOX, spot(24, 1, 4), 0.0, {"xmin": pum.Dirichlet(1.0)}))
    space = hats(fine, 6)
    first, last = pum.heat(space, [0, 0.3])
    assert first.values == pytest.approx(1.0 * (fine.nodes[:, 0] == 0), abs=1e-14)
    assert first.estimate() < 1e-12
    assert last.estimate() == pytest.approx(last.errors(pum.heat(fine, [0, 0.3])[1]).l2, rel=0.4)
    with pytest.warns(pum.AccuracyWarning, match="at t = 0.0001"):
        pum.heat(space, [0, 1e-4, 0.3], lambda x: 9 * np.cos(40 * x[:, 0]))
    with pytest.raises(pum.InputError, match="sums and multiples"):
        (last - first).estimate()


def test_a_loaded_space_judges_itself(tmp_path):
    spotted("capacity").save(tmp_path / "space.pum")
    loaded = pum.load(tmp_path / "space.pum")
    with pytest.warns(pum.AccuracyWarning, match="cannot carry"):
        pum.heat(loaded, [0, 1], source=pum.Wells([[0.5, 0.5]], [1.0]))
    exact = spectrum(spotted("capacity").fine)[0][:3]
    assert pum.eigenpairs(loaded, 3, tol=0.01)[0] == pytest.approx(exact, rel=0.01)


def test_a_space_that_lacks_nothing_is_never_blamed():
    fine = pum.discretize(pum.Problem(BOX, 1.0), 1 / 4)
    space = pum.multiscale_space(fine, pum.Hats(fine.mesh))
    assert pum.eigenpairs(space, space.dim)[0] == pytest.approx(spectrum(fine)[0])
    assert pum.wave(space, [0, 50], bump)[1].estimate() < 1e-8


@pytest.mark.parametrize("boundary", [None, SIDES])
@pytest.mark.parametrize("largest", [0, 10**6])
def test_a_solid_is_judged_with_or_without_a_factorisation(boundary, largest, monkeypatch):
    monkeypatch.setattr("meshfree_pum.analyses.complement._LARGEST_FACTORISED_IN_3D", largest)
    cube = pum.Box([0] * 3, [1] * 3)
    fine = pum.discretize(pum.Problem(cube, 1.0, 0.0, boundary), 1 / 8, "grid")
    space = pum.multiscale_space(fine, pum.Hats(cube.mesh(2)), patches=pum.Distance(math.inf))
    with pytest.warns(pum.AccuracyWarning, match="cannot carry"):
        values = pum.eigenpairs(space, space.dim)[0]
    assert values[-1] > 1.1 * spectrum(fine)[0][space.dim - 1]
    pum.heat(space, [0, 10], 1.0, 0.0)


def test_what_memory_or_rounding_stops_is_reported(monkeypatch):
    def refuse(*_):
        raise MemoryRefusal("No room.")

    space = hats(pum.discretize(pum.Problem(BOX, 1.0, 1.0, SIDES), 1 / 12), 6)
    calls = (lambda **o: pum.eigenpairs(space, 1, **o)), (lambda **o: pum.heat(space, [0, 1], **o))
    for call in calls:
        with pytest.warns(pum.AccuracyWarning, match="tol=1e-15"):
            call(tol=1e-15)
        for bad in (0, 1, "0.1", math.nan):
            with pytest.raises(pum.InputError, match="tol is"):
                call(tol=bad)
    for module in ("eigen", "run"):
        monkeypatch.setattr(f"meshfree_pum.analyses.{module}.fine_pencil", refuse)
    for call in calls:
        with pytest.warns(pum.AccuracyWarning, match="may be missed.*No room"):
            call(tol=0.01)


@pytest.mark.parametrize("tol", [None, 0.01, 1e-8])
def test_a_cluster_does_not_stall(tol, monkeypatch):
    monkeypatch.setattr("meshfree_pum.analyses.lanczos._LARGEST_DENSE_IN_A_CLUSTER", 0)
    fine = chequerboard()
    values = pum.eigenpairs(fine, 3, tol=tol)[0]
    assert values == pytest.approx(spectrum(fine)[0][:3], rel=tol or 3e-5)


@cache
def chequerboard():
    values = np.where((np.indices((32, 32)) // 2).sum(axis=0) % 2, 1e6, 1.0)
    return pum.discretize(pum.Problem(BOX, pum.Raster(values, BOX), 1.0, SIDES), backend="grid")


@given(st.floats(0.01, 0.45), st.floats(0.55, 1))
def test_a_part_of_a_signal_has_its_integral(first, last):
    panels = resolve(lambda t: np.cos(9 * t) + (t > 0.5), np.array([0.0, 1.0]))
    times = np.array([first, last])
    exact = np.diff(np.sin(9 * times))[0] / 9 + last - 0.5
    for part, slack in (panels.over(times), 1e-7), (panels.coarsened(times), 1e-3):
        assert part.response(np.zeros(1), times)[1, 0] == pytest.approx(exact, abs=slack)
