"""What a finished space does with its work: updates, fluxes and source correctors."""

import math

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import meshfree_pum as pum
from meshfree_pum.correctors import schedule

BOX = pum.Box([0, 0], [1, 1])
FLOW = {"xmin": pum.Dirichlet(1.0), "xmax": pum.Dirichlet(0.0)}
MIXED = {**FLOW, "ymin": pum.Flux(lambda x: x[:, 0])}
ROUGH = np.random.default_rng(0).lognormal(0, 1, (48, 48))


def source(x):
    return np.cos(np.pi * x[:, 0])


def fine_space(values=ROUGH, boundary=None, source=source, backend="skfem"):
    problem = pum.Problem(BOX, pum.Raster(values, BOX), source, boundary)
    return pum.discretize(problem, backend=backend)


def shepard(count):
    return pum.Shepard.covering(BOX, pum.point_cloud(BOX, count))


def changed(values, where=np.s_[2:5, 3:6], factor=100.0):
    values = values.copy()
    values[where] *= factor
    return values


def assert_same(ours, theirs):
    for name in ("basis", "stiffness", "mass"):
        a, b = getattr(ours, name), getattr(theirs, name)
        assert abs(a - b).max() <= 1e-8 * abs(b).max(), name
    u, v = ours.solve(), theirs.solve()
    assert u.errors(v).energy < 1e-8
    assert u.flux("xmin") == pytest.approx(v.flux("xmin"), rel=1e-8)


class Weighted(pum.Interpolation):
    """Constraints that change with the coefficient."""

    def constraints(self, sampled):
        return sampled.fine.stiffness.diagonal()[:, None] * sampled.pu1


@pytest.mark.parametrize("waves", [False, True])
@pytest.mark.parametrize("boundary", [None, MIXED], ids=["insulated", "mixed"])
@pytest.mark.parametrize("kind", ["hats", "shepard", "overlapping", "weighted"])
def test_an_update_is_a_fresh_build_that_redoes_only_nearby_work(
    kind, boundary, waves, monkeypatch
):
    if waves:
        monkeypatch.setattr(schedule, "KEPT_BYTES", 0)
    mesh, cloud = BOX.mesh(8), shepard(100)
    options = {
        "hats": {"pu1": pum.Hats(mesh), "pu2": pum.Indicators(mesh), "patches": pum.Layers(1)},
        "shepard": {"pu1": cloud, "patches": pum.Layers(1)},
        "overlapping": {"pu1": cloud, "pu2": cloud, "patches": pum.Layers(0)},
        "weighted": {"pu1": cloud, "patches": pum.Layers(1), "interpolation": Weighted()},
    }[kind]
    old = pum.multiscale_space(fine_space(ROUGH, boundary), **options)
    identity = np.eye(old.galerkin.size)
    before = old.galerkin.expand(identity), old.galerkin.stiffness.toarray(), old.solve().values

    new = old.updated(pum.Raster(changed(ROUGH), BOX))

    assert_same(new, pum.multiscale_space(fine_space(changed(ROUGH), boundary), **options))
    assert new.solve().errors(old.solve()).l2 > 1e-5
    after = old.galerkin.expand(identity), old.galerkin.stiffness.toarray(), old.solve().values
    assert all(map(np.array_equal, before, after))
    redone, everything = new.galerkin.store.tasks, old.galerkin.store.tasks
    assert 0 < redone["solve"] < everything["solve"] * (0.5 if waves else 0.2)
    assert 0 < redone["extend"] < everything["extend"] * 0.4
    assert 0 < redone["condense"] < everything["condense"] * (0.7 if waves else 0.1)


@pytest.mark.parametrize("waves", [False, True])
def test_the_same_coefficient_costs_nothing(waves, monkeypatch):
    if waves:
        monkeypatch.setattr(schedule, "KEPT_BYTES", 0)
    old = pum.multiscale_space(fine_space(ROUGH, MIXED), shepard(30))
    new = old.updated(pum.Raster(ROUGH, BOX))
    assert new.galerkin.store.tasks.total() == 0
    assert_same(new, old)


@settings(max_examples=10)
@given(
    steps=st.lists(st.tuples(st.integers(0, 23), st.integers(0, 23), st.booleans()), max_size=4),
    rule=st.sampled_from([pum.Layers(0), pum.Layers(1), pum.Distance(math.inf)]),
    boundary=st.sampled_from([None, MIXED]),
)
def test_chains_of_updates_in_either_mode(steps, rule, boundary):
    values, cloud = ROUGH[:24, :24], shepard(30)
    space = pum.multiscale_space(fine_space(values, boundary, backend="grid"), cloud, patches=rule)
    for i, j, waves in steps:
        values = changed(values, np.s_[i : i + 2, j], 7.0)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(schedule, "KEPT_BYTES", 0 if waves else schedule.KEPT_BYTES)
            space = space.updated(pum.Raster(values, BOX))
    fresh = pum.multiscale_space(fine_space(values, boundary, backend="grid"), cloud, patches=rule)
    assert_same(space, fresh)
    assert abs(space.corrector(4, 4).values - fresh.corrector(4, 4).values).max() < 1e-8


def test_an_update_to_another_kind_of_coefficient():
    tensor, cloud = np.array([[3.0, 1.0], [1.0, 2.0]]), shepard(30)
    old = pum.multiscale_space(pum.discretize(pum.Problem(BOX, 1.0, source, FLOW), 1 / 24), cloud)
    fine = pum.discretize(pum.Problem(BOX, tensor, source, FLOW), 1 / 24)
    assert_same(old.updated(tensor), pum.multiscale_space(fine, cloud))
    with pytest.raises(pum.InputError, match="positive"):
        old.updated(-1.0)


@pytest.mark.parametrize("backend", ["skfem", "skfem-p2", "grid"])
def test_the_flux_is_the_energy_and_its_error_is_quadratic(backend):
    fine = fine_space(ROUGH[:32, :32], FLOW, 0.0, backend)
    u, exact = pum.multiscale_space(fine, shepard(49), patches=pum.Layers(1)).solve(), fine.solve()
    assert u.flux("xmin") == pytest.approx(u.values @ fine.stiffness @ u.values, rel=1e-10)
    assert u.flux("xmin") / exact.flux("xmin") - 1 == pytest.approx(u.errors(exact).energy ** 2)
    assert u.flux("xmax") == pytest.approx(-u.flux("xmin"), rel=1e-9)
    assert u.flux("ymin") == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("source_correctors", [False, True])
@pytest.mark.parametrize("load", [None, 2.0, pum.Wells([[0.3, 0.4], [0.01, 0.7]], [1.0, 2.0])])
def test_fluxes_balance_the_source_and_approach_the_fine_ones(load, source_correctors):
    fine = fine_space(ROUGH, MIXED)
    u = pum.multiscale_space(fine, shepard(64)).solve(load, source_correctors=source_correctors)
    exact = fine.solve(load)
    assert u.flux("all") == pytest.approx(exact.flux("all"), abs=1e-8)
    assert u.flux("ymin") == pytest.approx(0.5)
    for side in FLOW:
        assert u.flux(side) == pytest.approx(exact.flux(side), abs=0.01)


@pytest.mark.parametrize("boundary", [None, MIXED], ids=["insulated", "mixed"])
@pytest.mark.parametrize("overlapping", [False, True])
def test_source_correctors_make_the_ideal_method_exact(overlapping, boundary):
    fine, cloud = fine_space(ROUGH[:24, :24], boundary), shepard(12)
    space = pum.multiscale_space(
        fine, cloud, pu2=cloud if overlapping else None, patches=pum.Distance(math.inf)
    )
    sources = [None, pum.Wells([[0.2, 0.2], [0.9, 0.6]], [1, -1]), 0.0]
    for load, u in zip(sources, space.solve_many(sources, source_correctors=True), strict=True):
        assert abs(u.values - fine.solve(load).values).max() < 1e-9


@pytest.mark.parametrize("fixed", [{}, {"xmax": pum.Dirichlet(1.0)}], ids=["floating", "held"])
def test_the_error_from_flux_data_falls_with_the_patches(fixed):
    fine = fine_space(ROUGH, {"xmin": pum.Flux(1.0), "xmax": pum.Flux(-1.0), **fixed}, 0.0)
    cloud, exact = shepard(64), fine.solve()
    errors = [
        pum.multiscale_space(fine, cloud, patches=pum.Layers(m)).solve().errors(exact).energy
        for m in (1, 3, 5, 20)
    ]
    assert errors[1] < errors[0] / 5 and errors[2] < errors[1] / 5 and errors[3] < 1e-9
