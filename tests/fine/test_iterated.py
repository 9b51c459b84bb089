"""The fine solve by iteration, against the factorisation, and the choice between the two."""

import numpy as np
import pytest
from pytest import approx

import meshfree_pum as pum
from meshfree_pum.runtime.memory import MemoryRefusal
from meshfree_pum.solvers import choice

ACROSS = {"xmin": pum.Dirichlet(301.0), "xmax": pum.Dirichlet(300.0)}
WELLS = pum.Wells([[0.2, 0.3], [0.8, 0.6]], [1, -1])


def spotted(shape, source=0.0, boundary=ACROSS, sides=1.0, holes=0.0, contrast=1e4, **terms):
    box = pum.Box(np.zeros(len(shape)), np.ones(len(shape)) * sides)
    draws = np.random.default_rng(0).random(shape)
    values = np.where(draws < 0.2, contrast, 1.0) * (draws < 1 - holes)
    return pum.Problem(box, pum.Raster(values, box), source, boundary, **terms)


def plate(boundary):
    problem = spotted((30, 30))
    pulled = pum.Wells([[0.2, 0.5], [0.8, 0.5]], [[-1, 0], [1, 0]])
    return pum.Elasticity(problem.domain, problem.coefficient, 0.3, pulled, boundary)


CASES = {
    "triangles": (lambda: spotted((40, 40)), "skfem"),
    "cubes": (lambda: spotted((10, 10, 10)), "grid"),
    "flat boxes": (lambda: spotted((10, 10, 10), sides=[1, 2, 0.05]), "grid"),
    "volumes": (lambda: spotted((12, 12, 12), contrast=100), "fv"),
    "floating volumes": (lambda: spotted((40, 40), WELLS, None), "fv"),
    "quadratic": (lambda: spotted((16, 16)), "skfem-p2"),
    "floating": (lambda: spotted((40, 40), WELLS, None), "grid"),
    "floating quadratic": (lambda: spotted((16, 16), WELLS, None), "skfem-p2"),
    "many pieces": (
        lambda: spotted((40, 40), 1.0, None, holes=0.55, contrast=10, reaction=1.0),
        "grid",
    ),
    "barely held": (lambda: spotted((40, 40), 1.0, None, reaction=1e-6, contrast=10), "grid"),
    "barely held quadratic": (
        lambda: spotted((16, 16), 1.0, None, reaction=1e-6, contrast=10),
        "skfem-p2",
    ),
    "strong reaction": (lambda: spotted((40, 40), reaction=1e7), "grid"),
    "clamped plate": (lambda: plate({"xmin": pum.Dirichlet([0, 0])}), "grid"),
    "free plate": (lambda: plate(None), "grid"),
}


def run_short(monkeypatch):
    def refuse(*_):
        raise MemoryRefusal

    monkeypatch.setattr(choice, "direct_solver", refuse)


@pytest.fixture
def factorisations(monkeypatch):
    """Those that were made, in a world where none is quick."""
    made, make = [], choice.direct_solver
    monkeypatch.setattr(choice, "_QUICK", 0)
    monkeypatch.setattr(choice, "_QUICK_FOR_A_NODE", 0)
    monkeypatch.setattr(choice, "direct_solver", lambda op: made.append(op) or make(op))
    return made


@pytest.mark.parametrize("name", CASES)
def test_without_room_for_a_factor_the_solution_is_the_same(monkeypatch, name):
    problem, backend = CASES[name]
    direct, fine = (pum.discretize(problem(), backend=backend) for _ in range(2))
    exact = direct.solve()
    run_short(monkeypatch)
    u = fine.solve()
    assert u.errors(exact).energy < 1e-9
    assert u.values == approx(exact.values, abs=1e-8 * abs(exact.values).max())
    assert u.estimate() < 1e-9


def test_the_network_is_the_matrix():
    fine = pum.discretize(spotted((5, 6, 4), sides=[1, 2, 3], reaction=2.0), backend="grid")
    x = np.random.default_rng(0).normal(size=(fine.dim, 2))
    assert fine.operator.apply(x) == approx(fine.stiffness @ x)
    assert fine.operator.energy(x[:, 0]) == approx(x[:, 0] @ fine.stiffness @ x[:, 0])


@pytest.mark.parametrize("backend", ["grid", "fv"])
def test_many_loads_get_a_factorisation_and_one_does_not(factorisations, backend):
    fine = pum.discretize(spotted((12, 12, 12), contrast=1e8), backend=backend)
    first = fine.solve()
    flux = first.flux("xmin")
    assert not factorisations
    assert max(fine.solve().errors(first).energy for _ in range(5)) < 1e-7
    assert len(factorisations) == 1
    other = pum.discretize(fine.problem, backend=backend)
    assert other.solve_many([None] * 5)[0].flux("xmin") == approx(flux, rel=1e-7)
    pum.eigenpairs(pum.discretize(spotted((40, 40)), backend="grid"), 2)
    assert len(factorisations) >= 3


def test_analyses_iterate_where_no_factor_fits(monkeypatch):
    direct, fine = (pum.discretize(spotted((20, 20)), backend="grid") for _ in range(2))
    loads = np.random.default_rng(0).normal(size=(len(fine.galerkin.free), 2))
    exact = [direct.galerkin.factor(*weights)(loads) for weights in [(1, 0), (0.1, 1), (0, 1)]]
    run_short(monkeypatch)
    for weights, x in zip([(1, 0), (0.1, 1), (0, 1)], exact, strict=True):
        assert fine.galerkin.factor(*weights)(loads) == approx(x, abs=1e-8 * abs(x).max())


def test_a_slow_iteration_gives_way_to_a_factor_or_warns(monkeypatch, factorisations):
    monkeypatch.setattr("meshfree_pum.solvers.iteration.MOST_STEPS", 3)
    monkeypatch.setattr(choice, "MOST_STEPS", 3)
    assert pum.discretize(spotted((40, 40))).solve().estimate() < 1e-9
    assert len(factorisations) == 1
    run_short(monkeypatch)
    with pytest.warns(pum.AccuracyWarning, match="did not converge"):
        pum.discretize(spotted((40, 40))).solve()
