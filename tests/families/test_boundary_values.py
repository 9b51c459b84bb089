"""`solve(boundary=...)`, against the problem that states those values itself."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, strategies as st

import meshfree_pum as pum
from meshfree_pum import Dirichlet, Flux, InputError, Robin

SQUARE = pum.Box([0, 0], [1, 1])
SIDES = ["xmin", "xmax", "ymin", "ymax"]


def fluxes(u):
    return np.array([u.flux(side) for side in SIDES])


@pytest.mark.parametrize("kind", ["numbers", "functions"])
def test_a_fine_space_solves_the_restated_problem(case, kind):
    values, points = getattr(case, kind), case.points()
    u, exact = case.space().fine.solve(boundary=values), case.make(values).solve()
    assert u.values == pytest.approx(exact.values, abs=1e-10)
    assert u(points) == pytest.approx(exact(points), abs=1e-10)
    assert fluxes(u) == pytest.approx(fluxes(exact), abs=1e-9)
    assert u.flux_density(exact.space.nodes) == pytest.approx(
        exact.flux_density(exact.space.nodes), abs=1e-8
    )
    assert u.estimate() < 1e-9


@pytest.mark.parametrize("kind", ["numbers", "functions"])
def test_a_multiscale_space_is_accurate_and_knows_it(case, kind):
    space, values = case.space(), getattr(case, kind)
    u, exact = space.solve(boundary=values), case.make(values).solve()
    error = u.errors(exact).energy
    assert error < 0.05
    assert u.estimate() == pytest.approx(error, rel=0.15, abs=1e-9)
    assert fluxes(u) == pytest.approx(fluxes(exact), abs=3e-3 * abs(fluxes(exact)).max())
    polished = space.solve(boundary=values, tol=1e-7)
    assert polished.errors(exact).energy < 1e-7
    assert polished(case.points()) == pytest.approx(exact(case.points()), abs=1e-6)
    assert (u - space.solve()).errors(exact - space.fine.solve()).energy < 0.05


@pytest.mark.parametrize("correctors", ["classical", "superlocal"])
@pytest.mark.parametrize("backend", ["grid", "fv"])
def test_new_values_are_as_accurate_as_a_space_built_for_them(case_named, backend, correctors):
    case, hats = case_named(backend), pum.Hats(SQUARE.mesh(4))
    values = case.numbers | {"xmin": case.functions["xmin"]}
    old, new = (
        pum.multiscale_space(fine, hats, patches=pum.Layers(1), correctors=correctors)
        for fine in (case.make(), case.make(values))
    )
    exact = new.fine.solve()
    expected = new.solve().errors(exact).energy
    assert old.solve(boundary=values).errors(exact).energy == pytest.approx(expected, rel=0.05)


def test_numbers_stay_coarse(case_named, stays_coarse):
    case = case_named("grid")
    space, wells, points = case.space(), case.wells, case.points()
    fluxes(space.solve(wells, boundary={"xmin": 1, "xmax": 1}))
    exact = case.make({"xmin": 4, "xmax": -2}).solve(wells)
    expected = fluxes(exact), exact(points)
    stays_coarse()
    u = space.solve(wells, boundary={"xmin": 4, "xmax": -2})
    assert fluxes(u) == pytest.approx(expected[0], rel=0.01)
    assert u(points) == pytest.approx(expected[1], abs=0.05)


@given(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6), st.sampled_from(["grid", "fv"]))
def test_a_rod_between_a_wall_and_a_bath(wall, bath, backend):
    rod = pum.Box([0], [2])
    problem = pum.Problem(rod, 4.0, 0.0, {"xmin": Dirichlet(0), "xmax": Robin(2.0)})
    u = pum.discretize(problem, 0.25, backend).solve(boundary={"xmin": wall, "xmax": bath})
    assert u.flux("xmin") == pytest.approx(wall - bath, abs=1e-12 * (abs(wall) + abs(bath) + 1))


@pytest.mark.parametrize("backend", ["grid", "fv"])
def test_an_insulated_body_needs_fluxes_that_balance(backend):
    problem = pum.Problem(SQUARE, 2.0, 0.0, {"xmin": Flux(0.0), "xmax": Flux(0.0)})
    fine = pum.discretize(problem, 1 / 12, backend)
    for space in fine, pum.multiscale_space(fine, pum.Hats(SQUARE.mesh(3))):
        u = space.solve(boundary={"xmin": -2.0, "xmax": 2.0})
        assert u.values == pytest.approx(fine.nodes[:, 0] - 0.5, abs=2e-3)
        assert space.solve(3.0, boundary={"xmin": -3.0}).flux("xmin") == pytest.approx(-3)
        with pytest.raises(InputError, match="does not balance"):
            space.solve(boundary={"xmin": 1.0})


def test_a_loaded_space_takes_new_values(case, tmp_path):
    case.space().save(tmp_path / "space.pum")
    loaded, values = pum.load(tmp_path / "space.pum"), case.numbers
    values["xmin"] = case.functions["xmin"]
    u, expected = (space.solve(boundary=values) for space in (loaded, case.space()))
    assert u.values == pytest.approx(expected.values, abs=1e-9)
    assert fluxes(u) == pytest.approx(fluxes(expected), abs=1e-9)
    if case.name == "grid":
        with pytest.raises(InputError, match="Give a number"):
            loaded.solve(boundary=case.functions)


def test_a_predicate_names_its_part_also_after_loading(tmp_path):
    def door(x):
        return (x[:, 0] == 0) & (x[:, 1] < 0.5)

    problem = pum.Problem(SQUARE, 1.0, 0.0, {door: Dirichlet(1.0), "xmax": Dirichlet(0.0)})
    space = pum.multiscale_space(pum.discretize(problem, 1 / 8), pum.Hats(SQUARE.mesh(2)))
    space.save(tmp_path / "space.pum")
    for each in space, pum.load(tmp_path / "space.pum"):
        assert each.solve(boundary={door: 3}).values == pytest.approx(3 * space.solve().values)


def test_a_file_with_no_parts_says_so():
    space = pum.load(Path(__file__).parents[1] / "io" / "version_1.pum")
    with pytest.raises(InputError, match="Build the space again"):
        space.solve(boundary={"xmin": 2.0})


@pytest.mark.parametrize(
    ("name", "boundary", "message"),
    [
        ("grid", [1.0], "Give a dict"),
        ("grid", {"all": 1.0}, "no condition on just that part"),
        ("grid", {"left": 1.0}, "no condition on just that part"),
        ("grid", {3: 1.0}, "no condition on just that part"),
        ("grid", {"xmin": np.nan}, "finite number"),
        ("grid", {"xmin": None}, "real number"),
        ("grid", {"xmin": [(1.0, np.sin)]}, "heat and wave"),
        ("grid", {"xmin": lambda x: x[:, 0] * np.nan}, "new value on 'xmin'"),
        ("grid", {"xmin": Flux(1.0)}, "kind of condition"),
        ("grid", {"xmax": Robin(3.0, 1.0)}, "transfer"),
        ("grid", {"xmin": 1.0, lambda x: x[:, 0] == 0: 2.0}, "twice"),
        ("elastic", {"xmin": 1.0}, "it is a vector"),
        ("elastic", {"ymin": (1.0, 1.0)}, "does not hold component 0"),
        ("elastic", {"xmin": (None, 1.0)}, "holds component 0"),
    ],
)
def test_bad_values_are_refused(case_named, name, boundary, message):
    with pytest.raises(InputError, match=message):
        case_named(name).space().solve(boundary=boundary)
